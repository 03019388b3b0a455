//! A queue that decides whether an agent sends, and for how long, and tells how its bursts fare at the
//! far end. An agent without one fills every slot that it wins.

use std::ops::Range;

use crate::units::{Span, Time};

pub(crate) trait Outbox {
    /// Starts the slot at `start`, for which the policy has `chosen` a channel, and brings each channel's far end up to date.
    fn begin_slot(&mut self, start: Time, chosen: usize, far_ends: &mut [FarEnd]) -> Wish;

    /// Readies a payload for `channel` that starts `at` a time and lasts at `most` this long, in place
    /// of any before, and gives its length.
    fn load(&mut self, channel: usize, at: Time, most: Span) -> Option<Span>;

    /// Ends a slot that had so much `airtime`.
    fn conclude(&mut self, fate: PayloadFate, airtime: Span);

    /// Takes what the slot showed of `channel`, and the packets that arrive there in an idle second.
    fn observe(&mut self, channel: usize, is_busy: bool, rate: f64);

    /// The next frame that was heard from an agent like this one.
    fn next_kin_frame(&mut self) -> Option<KinFrame>;
}

pub(crate) struct KinFrame {
    pub channel: usize,
    pub during: Range<Time>,
    pub heard_as: KinSign,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum KinSign {
    Decoded,
    /// Its head alone.
    Head,
    /// It was decoded on the next channel, and its crystal put so many times the noise into this one.
    Spill(f32),
}

/// Whether to send in a slot, and where to be.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Wish {
    pub sends: bool,
    /// Whether it leaves the slot to a peer, whose burst is then no collision.
    pub awaits_answer: bool,
    pub channel: usize,
}

/// What became of a slot's payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum PayloadFate {
    Sent,
    /// It met another agent's, or was cut short. Some of it may have been heard.
    Spoilt,
    /// Another agent was first.
    Yielded,
    Unsent,
}

/// How a channel looks to those whom an agent sends to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct FarEnd {
    /// The chance that it is busy there, when it is idle here.
    pub busy: f64,
    /// The packets that arrive there in an idle second.
    pub rate: f64,
    /// The share of bursts that arrive, as against the best channel.
    pub arrival: f64,
}

impl Default for FarEnd {
    fn default() -> Self {
        Self {
            busy: 0.0,
            rate: 0.0,
            arrival: 1.0,
        }
    }
}

impl FarEnd {
    /// For how long after a look the chance of meeting a packet there stays within `limit`, where
    /// packets arrive here at `own_rate`.
    pub(crate) fn safe_exposure(self, own_rate: f64, limit: f64) -> Span {
        let seconds = match limit - self.busy {
            _ if limit >= 1.0 => f64::INFINITY,
            ..=0.0 => 0.0,
            left => left / self.rate.max(own_rate),
        };
        Span::from_secs(seconds)
    }
}
