//! The request to stop, and how long a job may still wait after it.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicBool, Ordering::Relaxed},
};

use super::system;
use crate::units::{Span, Time};

/// All of a job's outputs have this long between them. With the slot that was under way, a stop then
/// takes under 2 s.
const CLOSING: Span = Span::from_millis(1100);
/// One that is closed after another has used up that time still gets this long.
const LEAST_WAIT: Span = Span::from_millis(50);
const POLL: Span = Span::from_millis(1);

/// Clones share one request.
#[derive(Debug, Clone, Default)]
pub struct Stop {
    flag: Arc<AtomicBool>,
    noticed: Arc<OnceLock<Time>>,
    /// It is asked for only this long after its flag is set.
    delay: Span,
}

impl Stop {
    /// One that is asked for by setting `flag`.
    pub fn on(flag: Arc<AtomicBool>) -> Self {
        Self {
            flag,
            ..Self::default()
        }
    }

    /// The same, but it leaves this `delay` for last words.
    pub(crate) fn delayed(self, delay: Span) -> Self {
        Self { delay, ..self }
    }

    /// Whether its flag is set.
    pub(crate) fn is_coming(&self) -> bool {
        self.flag.load(Relaxed)
    }

    pub fn is_asked(&self) -> bool {
        self.asked_at().is_some()
    }

    /// Waits until something `is_done`. False if that would hold up a stop.
    pub fn wait_until(&self, mut is_done: impl FnMut() -> bool) -> bool {
        let least = system().monotonic() + LEAST_WAIT;
        while !is_done() {
            let deadline = self.asked_at().map(|asked| least.max(asked + CLOSING));
            if deadline.is_some_and(|deadline| system().monotonic() > deadline) {
                return false;
            }
            system().sleep(POLL);
        }
        true
    }

    fn asked_at(&self) -> Option<Time> {
        let noticed =
            (self.is_coming()).then(|| *self.noticed.get_or_init(|| system().monotonic()))?;
        Some(noticed + self.delay)
            .filter(|&asked| self.delay == Span::ZERO || system().monotonic() >= asked)
    }
}
