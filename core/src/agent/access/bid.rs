//! One slot's attempt on a channel: what is planned, and how it went.

use std::ops::Range;

use super::signature::Signature;
use crate::{
    reason::Reason,
    units::{Band, Hertz, Span, Time},
};

/// How an attempt on a channel went.
#[derive(Debug, Clone, Default)]
pub(in crate::agent) struct Attempt {
    /// The time on the air that the guard booked.
    pub airtime: Span,
    /// When the look before the last burst ended.
    pub looked: Option<Time>,
    /// The agent would have noticed another one on the channel.
    pub contended: bool,
    pub collided: bool,
    /// When a payload that went out whole was on the air.
    pub payload: Option<Range<Time>>,
    /// What ended the attempt early.
    pub reason: Option<Reason>,
}

/// The channel that an agent has chosen in a slot.
#[derive(Debug, Clone, Copy)]
pub(in crate::agent) struct Target {
    pub start: Time,
    pub channel: usize,
    pub band: Band,
    /// Its centre less the capture's.
    pub offset: Hertz,
}

/// A burst to come. Without a payload it is a signature alone.
#[derive(Debug, Clone, Copy)]
pub(super) struct PlannedBurst {
    pub(super) at: Time,
    pub(super) signature: Signature,
    pub(super) payload: Span,
}

impl PlannedBurst {
    /// A burst from `start` in the slot of `target`, with the longest payload that `schedule`
    /// allows.
    pub(super) fn longest(
        schedule: &super::Schedule,
        target: Target,
        start: Span,
        signature: Signature,
    ) -> Self {
        Self {
            at: target.start + start,
            signature,
            payload: schedule.payload_from(start, signature.keying),
        }
    }

    /// When its signature ends.
    pub(super) fn signature_end(self) -> Time {
        self.at + self.signature.keying.length()
    }

    pub(super) fn end(self) -> Time {
        self.signature_end() + self.payload
    }
}

/// What the sender waits for.
#[derive(Debug, Clone, Copy)]
pub(super) enum Awaiting {
    Look,
    SignatureEnd,
    BurstEnd,
}

/// A slot's bursts: the one at hand, and the one that follows if the channel is won.
#[derive(Debug, Clone, Copy)]
pub(in crate::agent) struct Bid {
    pub(super) target: Target,
    pub(super) burst: PlannedBurst,
    pub(super) then: Option<PlannedBurst>,
    pub(super) awaiting: Awaiting,
    /// The channel's linear noise power.
    pub(super) noise: f32,
}

impl Bid {
    /// Whether nothing remains but to wait for the burst's end.
    pub(in crate::agent) fn is_settled(&self) -> bool {
        matches!(self.awaiting, Awaiting::BurstEnd)
    }
}
