//! What the commands do, apart from their flags and their printing.

pub(crate) mod calibrate;
pub(crate) mod emit;
pub(crate) mod init;
pub(crate) mod link;
pub(crate) mod probe;
pub(crate) mod radios;
pub(crate) mod report;
pub(crate) mod run;
pub(crate) mod sense;
mod slot_clock;
pub(crate) mod survey;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use self::radios::DeviceAccess;

/// The seed of a run in virtual time that names none, so that it repeats exactly.
const DEFAULT_SEED: u64 = 1;

/// What a job needs from the program that runs it.
pub(crate) struct Host {
    pub access: DeviceAccess,
    /// Once this is set, the job ends in good order.
    pub stop: Arc<AtomicBool>,
    /// Called with the number of steps done, and with their total if that is known.
    pub progress: Box<dyn Fn(u64, Option<u64>)>,
}

impl Host {
    fn wants_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
