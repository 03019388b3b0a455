//! The caller's side of a call: when to ask what has arrived, and when to give up.
//!
//! The caller sends all that it may, polls, and is then silent until the answer has come. So it
//! works where a station is deaf while it sends. Nothing is sent again until an answer says that it
//! is missing.

use std::ops::RangeInclusive;

use rand::RngExt;

use super::wire::Address;
use crate::policy::Random;

/// The datagrams that may be on their way at once.
pub(super) const WINDOW: usize = 64;
/// The slots for which an answer is awaited. They vary, so that two callers do not keep step.
const ANSWER_SLOTS: RangeInclusive<u64> = 4..=7;
/// The wait grows by as much again after this many polls in vain, up to a factor.
const POLLS_TO_SLOW: u64 = 6;
const MOST_SLOWING: u64 = 4;
/// A call is not given up on fewer polls, however long a duty cycle made them take.
const FEWEST_POLLS: u64 = 12;

pub(super) struct Call {
    pub address: Address,
    /// While a poll is unanswered, the slot from which another may go.
    waits_until: Option<u64>,
    /// The first poll since the last progress, and how many there have been.
    stuck_since: Option<u64>,
    polls: u64,
}

impl Call {
    pub(super) fn new(to: u16, random: &mut Random) -> Self {
        Self {
            address: Address {
                to,
                call: random.random(),
                token: 0,
            },
            waits_until: None,
            stuck_since: None,
            polls: 0,
        }
    }

    pub(super) fn is_answered(&self) -> bool {
        self.address.token != 0
    }

    pub(super) fn is_waiting(&self, slot: u64) -> bool {
        self.waits_until.is_some_and(|until| slot < until)
    }

    pub(super) fn has_polled(&self) -> bool {
        self.waits_until.is_some()
    }

    pub(super) fn note_poll(&mut self, slot: u64, random: &mut Random) {
        let slowing = (1 + self.polls / POLLS_TO_SLOW).min(MOST_SLOWING);
        self.waits_until = Some(slot + random.random_range(ANSWER_SLOTS) * slowing);
        self.stuck_since.get_or_insert(slot);
        self.polls += 1;
    }

    pub(super) fn stop_waiting(&mut self) {
        self.waits_until = None;
    }

    pub(super) fn note_progress(&mut self) {
        self.stuck_since = None;
        self.polls = 0;
    }

    /// Whether nothing has come of it for `patience` slots.
    pub(super) fn has_failed(&self, slot: u64, patience: u64) -> bool {
        let is_overdue = self
            .stuck_since
            .is_some_and(|since| slot - since >= patience);
        is_overdue && self.polls >= FEWEST_POLLS && !self.is_waiting(slot)
    }
}
