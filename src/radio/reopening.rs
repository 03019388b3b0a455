//! A radio that comes back after it was lost.

use std::{
    path::PathBuf,
    sync::mpsc::{self, Receiver, RecvTimeoutError, Sender},
    thread,
    time::Duration,
};

use tracing::{info, warn};

use super::{Burst, Cursor, DeviceSetup, Fault, Profile, Radio, Samples, family::argument, soapy};
use crate::{
    Result,
    units::{Hertz, Time},
};

const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

type Opened = Box<dyn Radio + Send>;

/// A SoapySDR device. While it is gone, every call fails at once and a thread tries to open it again.
pub(crate) struct Reopening {
    setup: DeviceSetup,
    worker: Option<PathBuf>,
    profile: Profile,
    link: Link,
    reopens: u64,
}

enum Link {
    Up(Opened),
    /// Dropping `_waiting` tells the thread to give up.
    Down {
        opened: Receiver<Opened>,
        _waiting: Sender<()>,
    },
}

impl Reopening {
    /// Opens the device: in a child process of the `worker` program, which contains a driver's crash, or in this one.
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
            link: Link::Up(radio),
            reopens: 0,
        })
    }

    fn with<T>(
        &mut self,
        call: impl FnOnce(&mut dyn Radio) -> Result<T, Fault>,
    ) -> Result<T, Fault> {
        let Link::Up(radio) = &mut self.link else {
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
        let ((deliver, opened), (waiting, given_up)) = (mpsc::channel(), mpsc::channel::<()>());
        let lost = std::mem::replace(
            &mut self.link,
            Link::Down {
                opened,
                _waiting: waiting,
            },
        );
        let (setup, worker) = (self.setup.clone(), self.worker.clone());
        thread::spawn(move || {
            // SoapySDR hands out the same dead instance for as long as any handle to it lives.
            drop(lost);
            let (mut wait, mut last_error) = (FIRST_WAIT, None);
            while given_up.recv_timeout(wait) == Err(RecvTimeoutError::Timeout) {
                match soapy::open(&setup, worker.as_deref()) {
                    Ok(radio) => return drop(deliver.send(radio)),
                    Err(error) if last_error.as_ref() == Some(&error) => {}
                    Err(error) => warn!(
                        "still trying to reopen the radio: {}",
                        last_error.insert(error)
                    ),
                }
                wait = LONGEST_WAIT.min(wait * 2);
            }
        });
    }
}

impl Radio for Reopening {
    fn profile(&self) -> &Profile {
        &self.profile
    }

    fn now(&self) -> Time {
        match &self.link {
            Link::Up(radio) => radio.now(),
            Link::Down { .. } => Time::now(),
        }
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        if let Link::Down { opened, .. } = &self.link
            && let Ok(radio) = opened.try_recv()
        {
            info!("reopened the radio {}", self.setup.args);
            self.link = Link::Up(radio);
            self.reopens += 1;
        }
        self.with(|radio| radio.tune(center, send))
    }

    fn read(&mut self, cursor: &mut Cursor, count: usize, out: &mut Samples) -> Result<(), Fault> {
        self.with(|radio| radio.read(cursor, count, out))
    }

    fn submit(&mut self, burst: Burst) {
        if let Link::Up(radio) = &mut self.link {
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
