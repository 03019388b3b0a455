//! A radio that comes back after it was lost.

use std::sync::{Arc, Mutex, Weak};

use tracing::{info, warn};

use super::{
    Burst, Cursor, DeviceSetup, Fault, Profile, Radio, SampleBuffer, family::argument, locked,
};
use crate::{
    Result, clock,
    system::system,
    units::{Hertz, Span, Time},
};

/// The wait between attempts to reopen doubles from the first of these to the second.
const FIRST_WAIT: Span = Span::from_millis(100);
const LONGEST_WAIT: Span = Span::from_millis(5000);

type BoxedRadio = Box<dyn Radio + Send>;
pub type OpenDevice = Arc<dyn Fn(&DeviceSetup) -> Result<BoxedRadio> + Send + Sync>;

/// A device. While it is gone, every call fails at once and a thread tries to open it again.
pub(crate) struct ReopeningRadio {
    setup: DeviceSetup,
    open: OpenDevice,
    profile: Profile,
    connection: Connection,
    reopens: u64,
}

enum Connection {
    Up(BoxedRadio),
    /// Where the thread puts it. That gives up once this is dropped.
    Down(Arc<Mutex<Option<BoxedRadio>>>),
}

impl ReopeningRadio {
    pub(crate) fn open(mut setup: DeviceSetup, open: OpenDevice) -> Result<Self> {
        let radio = open(&setup)?;
        let profile = radio.profile().clone();
        // What was learned belongs to this radio, not to whichever is found next.
        if argument(&setup.args, "serial").is_none() && !profile.identity.serial.is_empty() {
            setup.args += &format!(",serial={}", profile.identity.serial);
        }
        Ok(Self {
            setup,
            open,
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
        let opened = Arc::default();
        let place = Arc::downgrade(&opened);
        let lost = std::mem::replace(&mut self.connection, Connection::Down(opened));
        let (setup, open) = (self.setup.clone(), self.open.clone());
        let work = move || {
            // SoapySDR hands out the same dead instance for as long as any handle to it lives.
            drop(lost);
            keep_trying(&setup, &open, &place);
        };
        if let Err(problem) = system().spawn("reopen", Box::new(work)) {
            warn!("{problem}");
        }
    }

    /// Takes up the radio if it is back.
    fn reconnect(&mut self) {
        let Connection::Down(opened) = &self.connection else {
            return;
        };
        let is_sought = Arc::weak_count(opened) > 0;
        let found = locked(opened).take();
        match found {
            Some(radio) => {
                info!("reopened the radio {}", self.setup.args);
                self.connection = Connection::Up(radio);
                self.reopens += 1;
            }
            None if is_sought => {}
            None => self.reopen(),
        }
    }
}

/// Tries to open the radio until that works, or its `place` is gone.
fn keep_trying(setup: &DeviceSetup, open: &OpenDevice, place: &Weak<Mutex<Option<BoxedRadio>>>) {
    let mut wait = FIRST_WAIT;
    let mut last_error = None;
    loop {
        system().sleep(wait);
        let Some(place) = place.upgrade() else { return };
        match open(setup) {
            Ok(radio) => return *locked(&place) = Some(radio),
            Err(error) if last_error.as_ref() == Some(&error) => {}
            Err(error) => warn!(
                "still trying to reopen the radio: {}",
                last_error.insert(error)
            ),
        }
        wait = LONGEST_WAIT.min(wait + wait);
    }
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
            Connection::Down(_) => clock::date_lead(),
        }
    }

    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault> {
        self.reconnect();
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
