//! What only the program does, apart from its flags and its printing.

pub(crate) mod band_log;
pub(crate) mod calibrate;
pub(crate) mod emit;
pub(crate) mod init;
pub(crate) mod probe;
pub(crate) mod report;
pub(crate) mod sense;
mod starter;
pub(crate) mod survey;
pub(crate) mod sweep_log;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use idlehop_core::jobs::radios::DeviceAccess;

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
