//! The caller's side of a call: when to ask what has arrived, and when to give up.
//!
//! The caller sends for a *turn*, polls, and is then silent until the answer has come. So it
//! works where a station is deaf while it sends. Nothing is sent again until an answer says that it
//! is missing. Each answer costs a slot, so turns grow while nothing is lost and the far end has
//! nothing to send.

use std::ops::RangeInclusive;

use rand::RngExt;

use super::{terms::Terms, wire::Address};
use crate::{
    policy::Random,
    units::{Span, Time},
};

/// The datagrams that may be on their way at once.
pub(super) const WINDOW: usize = 64;
/// A turn has at least so many slots, and lasts at most this long if that is more.
const SHORTEST_TURN: u32 = 3;
const LONGEST_TURN: Span = Span::from_millis(2000);
/// The slots for which an answer is awaited. They vary, so that two callers do not keep step.
const ANSWER_SLOTS: RangeInclusive<u32> = 4..=7;
/// The wait grows by as much again after this many polls in vain, up to a factor.
const POLLS_TO_SLOW: u32 = 6;
const MOST_SLOWING: u32 = 4;
/// A call is not given up on fewer polls, however long a duty cycle made them take.
const FEWEST_POLLS: u32 = 12;
/// After so many, the far end may well be gone.
const POLLS_TO_STALL: u32 = 3;

pub(super) struct Call {
    pub address: Address,
    /// The slots of a turn, and when the one at hand began.
    turn: u32,
    turn_began: Option<Time>,
    /// While a poll is unanswered: its channel, and the time from which another may go.
    awaited: Option<(usize, Time)>,
    /// The first poll since the last progress, and how many there have been.
    stuck_since: Option<Time>,
    pub polls: u32,
}

/// The slots of the longest turn.
pub(super) fn longest_turn(terms: &Terms) -> u32 {
    SHORTEST_TURN.max((LONGEST_TURN / terms.slot) as u32)
}

impl Call {
    pub(super) fn new(to: u16, number: u16) -> Self {
        Self {
            address: Address {
                to,
                call: number.into(),
                token: 0,
            },
            turn: SHORTEST_TURN,
            turn_began: None,
            awaited: None,
            stuck_since: None,
            polls: 0,
        }
    }

    /// The call that takes its place.
    pub(super) fn next(&self) -> Self {
        Self::new(self.address.to, (self.address.call + 1) as u16)
    }

    pub(super) fn is_answered(&self) -> bool {
        self.address.token != 0
    }

    pub(super) fn is_waiting(&self, now: Time) -> bool {
        self.awaited.is_some_and(|(_, until)| now < until)
    }

    /// The channel of the poll that is unanswered, if one is.
    pub(super) fn polled_on(&self) -> Option<usize> {
        self.awaited.map(|(channel, _)| channel)
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.polls >= POLLS_TO_STALL
    }

    /// Whether a burst in the slot that begins `now` is the last of its turn.
    pub(super) fn is_turn_ending(&self, now: Time, terms: &Terms) -> bool {
        self.turn_began
            .is_some_and(|began| now - began >= terms.slots(self.turn - 1))
    }

    pub(super) fn note_data(&mut self, now: Time) {
        self.turn_began.get_or_insert(now);
    }

    pub(super) fn lengthen_turn(&mut self, terms: &Terms) {
        self.turn = (2 * self.turn).min(longest_turn(terms));
    }

    pub(super) fn shorten_turn(&mut self) {
        self.turn = SHORTEST_TURN;
    }

    pub(super) fn note_poll(
        &mut self,
        channel: usize,
        now: Time,
        terms: &Terms,
        random: &mut Random,
    ) {
        let slowing = (1 + self.polls / POLLS_TO_SLOW).min(MOST_SLOWING);
        let slots = random.random_range(ANSWER_SLOTS) * slowing;
        // The far end is taken to have this station's duty cycle.
        let wait = terms.slots(slots) + terms.short_burst_gap();
        self.awaited = Some((channel, now + wait));
        self.turn_began = None;
        self.stuck_since.get_or_insert(now);
        self.polls = self.polls.saturating_add(1);
    }

    pub(super) fn stop_waiting(&mut self) {
        self.awaited = None;
    }

    pub(super) fn note_progress(&mut self) {
        self.stuck_since = None;
        self.polls = 0;
    }

    /// Whether nothing has come of it for `patience`.
    pub(super) fn has_failed(&self, now: Time, patience: Span) -> bool {
        let is_overdue = (self.stuck_since).is_some_and(|since| now - since >= patience);
        is_overdue && self.polls >= FEWEST_POLLS && !self.is_waiting(now)
    }
}
