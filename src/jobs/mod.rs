//! What the commands do, apart from their flags and their printing.

pub(crate) mod calibrate;
pub(crate) mod emit;
pub(crate) mod init;
pub(crate) mod link;
pub(crate) mod probe;
pub(crate) mod report;
pub(crate) mod rig;
pub(crate) mod run;
pub(crate) mod scan;
mod slot_clock;
pub(crate) mod survey;

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering},
};

use self::rig::Access;

/// What a job needs from the program that runs it.
pub(crate) struct Host {
    pub access: Access,
    /// Once this is set, the job ends in good order.
    pub stop: Arc<AtomicBool>,
    /// Is told how many steps are done, and of how many if that is known.
    pub progress: Box<dyn Fn(u64, Option<u64>)>,
}

impl Host {
    fn wants_stop(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }
}
