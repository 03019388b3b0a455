//! A queue that decides whether an agent sends, and for how long. An agent without one fills every
//! slot that it wins.

use crate::units::{Band, Span};

pub(crate) trait Outbox {
    /// Starts a slot, and tells whether there is anything to send in it.
    fn begin_slot(&mut self) -> bool;

    /// Readies a payload for `channel` that lasts at `most` this long, in place of any before, and
    /// gives its length.
    fn load(&mut self, channel: Band, most: Span) -> Option<Span>;

    /// Ends the slot.
    fn conclude(&mut self, fate: Fate);
}

/// What became of a slot's payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Fate {
    Sent,
    /// It met another agent's, or was cut short. Some of it may have been heard.
    Spoilt,
    Unsent,
}
