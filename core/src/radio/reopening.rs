//! A radio that comes back after it was lost.

use std::{
    path::{Path, PathBuf},
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use tracing::{info, warn};

use super::{
    Burst, Cursor, DeviceSetup, Fault, Profile, Radio, SampleBuffer, family::argument, soapy,
};
use crate::{
    Result, clock,
    units::{Hertz, Span, Time},
};

/// The wait between attempts to reopen doubles from the first of these to the second.
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

type BoxedRadio = Box<dyn Radio + Send>;

/// A SoapySDR device. While it is gone, every call fails at once and a thread tries to open it
/// again.
pub(crate) struct ReopeningRadio {
    setup: DeviceSetup,
    worker: Option<PathBuf>,
    profile: Profile,
    connection: Connection,
    reopens: u64,
}

enum Connection {
    Up(BoxedRadio),
    /// Dropping `_waiting` tells the thread to give up.
    Down {
        opened: Receiver<BoxedRadio>,
        _waiting: Sender<()>,
    },
}

impl ReopeningRadio {
    /// Opens the radio in a child process of the `worker` program, so that a driver's crash ends
    /// only that process. Without a `worker`, opens it in this one.
    pub(crate) fn open(mut setup: DeviceSetup, worker: Option<PathBuf>) -> Result<Self> {
        let radio = soapy::open(&setup, worker.as_deref())?;
        let profile = radio.profile().clone();
        // What was learned belongs to this radio, not to whichever is found next.
        if argument(&setup.args, "serial").is_none() && !profile.identity.serial.is_empty() {
            setup.args += &format!(",serial={}", profile.identity.serial);
        }
        Ok(Self {
            setup,
            worker,
            profile,
            connection: Connection::Up(radio),
            reopens: 0,
        })
    }

    /// Makes `call` if the radio is there, and starts to reopen it if the call finds it gone.
    fn with<T>(
        &mut self,
        call: impl FnOnce(&mut dyn Radio) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let Connection::Up(radio) = &mut self.connection else {
            return Err(Fault::Disconnected);
        };
        let result = call(radio.as_mut());
        if matches!(result, Err(Fault::Disconnected)) {
            warn!(
                "lost the radio {}; slots are unknown until it is back",
                self.setup.args
            );
            self.reopen();
        }
        result
    }

    fn reopen(&mut self) {
        let (deliver, opened) = mpsc::channel();
        let (waiting, given_up) = mpsc::channel();
        let lost = std::mem::replace(
            &mut self.connection,
            Connection::Down {
                opened,
                _waiting: waiting,
            },
        );
        let setup = self.setup.clone();
        let worker = self.worker.clone();
        thread::spawn(move || {
            // SoapySDR hands out the same dead instance for as long as any handle to it lives.
            drop(lost);
            if let Some(radio) = keep_trying(&setup, worker.as_deref(), &given_up) {
                let _ = deliver.send(radio);
            }
        });
    }
}

/// Tries to open the radio until that works, or until the other end of `given_up` is dropped.
fn keep_trying(
    setup: &DeviceSetup,
    worker: Option<&Path>,
    given_up: &Receiver<()>,
) -> Option<BoxedRadio> {
    let mut wait = FIRST_WAIT;
    let mut last_error = None;
    while given_up.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
        match soapy::open(setup, worker) {
            Ok(radio) => return Some(radio),
            Err(error) if last_error.as_ref() == Some(&error) => {}
            Err(error) => warn!(
                "still trying to reopen the radio: {}",
                last_error.insert(error)
            ),
        }
        wait = LONGEST_WAIT.min(wait * 2);
    }
    None
}

impl Radio for ReopeningRadio {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        clock::monotonic()
    }

    fn date_lead(&self) -> Span {
        match &self.connection {
            Connection::Up(radio) => radio.date_lead(),
            Connection::Down { .. } => clock::date_lead(),
        }
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        if let Connection::Down { opened, .. } = &self.connection
            && let Ok(radio) = opened.try_recv()
        {
            info!("reopened the radio {}", self.setup.args);
            self.connection = Connection::Up(radio);
            self.reopens += 1;
        }
        self.with(|radio| radio.tune(center, send))
    }

    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault> {
        self.with(|radio| radio.read(cursor, count, out))
    }

    fn submit(&mut self, burst: Burst) {
        if let Connection::Up(radio) = &mut self.connection {
            radio.submit(burst);
        }
    }

    fn finish(&mut self) -> Result<(), Fault> {
        self.with(|radio| radio.finish())
    }

    fn reopens(&self) -> u64 {
        self.reopens
    }
}
