//! Which slot is next, and the wait for it.

use std::{
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Instant,
};

use crate::{
    radio::Radio,
    units::{Span, Time},
};

/// How often a wait checks the clock and the stop request.
const POLL: Span = Span::from_millis(50);
/// A clock this far from where it should be has stepped, or the host has slept.
const CLOCK_JUMP: Span = Span::from_millis(1000);

/// Numbers the slots: by a live radio's clock, or from 0 in virtual time.
pub struct SlotClock {
    length: Span,
    /// Whether virtual time passes no faster than real time.
    paced: bool,
    /// When slot 0 of paced virtual time began.
    began: Option<Instant>,
    /// The number of the slot that was given last.
    last: Option<u64>,
}

impl SlotClock {
    pub fn new(length: Span, paced: bool) -> Self {
        Self {
            length,
            paced,
            began: None,
            last: None,
        }
    }

    /// Waits for the next slot to start, and gives its number. None if `stop` is set first.
    pub fn next(&mut self, radio: Option<&dyn Radio>, stop: &AtomicBool) -> Option<u64> {
        let live = radio.filter(|radio| radio.profile().live);
        let mut slot = match (self.last, live) {
            (Some(last), _) => last + 1,
            (None, Some(radio)) => radio.now().slot(self.length) + 1,
            (None, None) => 0,
        };
        while !stop.load(Ordering::Relaxed) {
            let start = Time::of_slot(slot, self.length);
            let now = match (live, self.paced) {
                (Some(radio), _) => radio.now(),
                (None, true) => {
                    Time::ZERO + self.began.get_or_insert_with(Instant::now).elapsed().into()
                }
                (None, false) => start,
            };
            let wait = start - now;
            if live.is_some() && wait.abs() > CLOCK_JUMP + self.length {
                tracing::warn!(
                    "the clock is {} from where it should be; slots go on from it",
                    wait.abs()
                );
                slot = now.slot(self.length) + 1;
            } else if wait > Span::ZERO {
                thread::sleep(wait.min(POLL).duration());
            } else {
                self.last = Some(slot);
                return self.last;
            }
        }
        None
    }
}
