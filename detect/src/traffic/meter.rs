//! From one channel's looks to the time for which it was idle.
//!
//! A packet makes a look loud however little of it the packet fills. But the look's power tells how
//! much: it is that share of the power of the look beside it, which the packet fills whole.

use std::ops::Range;

use super::Heard;
use crate::{
    LookLevel, LookReading,
    units::{Span, Time},
};

/// A look between two loud ones holds a gap if it is this many of its deviations weaker.
const GAP_DEVIATIONS: f32 = 3.5;
/// In a channel that has been busy for longer than this, such a look is a fade and no gap.
const LONGEST_TRAIN: Span = Span::from_millis(50);

/// Follows one channel through time.
#[derive(Debug, Clone)]
pub(super) struct Meter {
    slot: Span,
    /// The length of the user's packets.
    packet: Span,
    /// The latest stretch of listening without a pause.
    listened: Option<Range<Time>>,
    /// Whether the last look was busy, and since when the channel has been as it was then.
    is_busy: bool,
    since: Time,
    /// The signal's power in the last look but one, and in the last, where that is known.
    signals: [Option<f32>; 2],
    /// The length of the last look, and the relative deviation of its power.
    last: (Span, f32),
}

impl Meter {
    pub fn new(slot: Span, packet: Span) -> Self {
        Self {
            slot,
            packet,
            listened: None,
            is_busy: true,
            since: Time::ZERO,
            signals: [None; 2],
            last: (Span::ZERO, 0.0),
        }
    }

    /// Adds the next look to what has been `heard`. It is busy anyway if a signal `is_steady`.
    pub fn hear(
        &mut self,
        during: Range<Time>,
        look: LookReading,
        is_steady: bool,
        heard: &mut Heard,
    ) {
        let is_busy = match look.level {
            LookLevel::Clipped => return,
            LookLevel::Quiet => is_steady,
            LookLevel::Faint => is_steady || self.is_busy || !look.is_click(),
            LookLevel::Loud => true,
        };
        let length = during.end - during.start;
        let pause = (self.listened.as_ref()).map(|listened| (during.start - listened.end).abs());
        let is_unbroken = pause.is_some_and(|pause| pause + pause < length);
        if let Some(pause) = pause.filter(|&pause| !self.is_busy && pause <= self.slot) {
            heard.arrivals.onsets += f64::from(is_busy);
            heard.arrivals.onset_s += (self.last.0 + pause).as_secs();
        }
        let listened_since = match self.listened.take().filter(|_| is_unbroken) {
            Some(listened) => listened.start,
            None => {
                self.signals = [None; 2];
                during.start
            }
        };
        let signal = match is_busy {
            true => look.signal.filter(|_| !is_steady),
            false => Some(0.0),
        };
        let is_train = during.start - self.since < LONGEST_TRAIN;
        heard.idle_s += self.idle_in_last_look(signal, is_train);
        self.signals = [self.signals[1], signal];
        self.last = (length, look.scatter);
        self.listened = Some(listened_since..during.end);
        if is_busy != self.is_busy {
            (self.is_busy, self.since) = (is_busy, during.start);
        }

        // The part of this look that lies at least a packet's length after `since`.
        let a_packet_after =
            |since: Time| (during.end - since - self.packet).clamp(Span::ZERO, length);
        heard.heard_s += length.as_secs();
        heard.tried_s += a_packet_after(listened_since).as_secs();
        if !is_busy {
            heard.idle_s += length.as_secs();
            heard.clear_s += a_packet_after(self.since.max(listened_since)).as_secs();
        }
    }

    /// The idle seconds in the last look, if it was busy, now that the `next` one's signal is known.
    /// If it `is_train`, gaps between two packets are sought too.
    fn idle_in_last_look(&self, next: Option<f32>, is_train: bool) -> f64 {
        let [before, Some(signal)] = self.signals else {
            return 0.0;
        };
        let whole = before.unwrap_or(0.0).max(next.unwrap_or(0.0));
        if !self.is_busy || whole <= signal.max(0.0) {
            return 0.0;
        }
        let idle = 1.0 - signal.max(0.0) / whole;
        let (length, scatter) = self.last;
        let is_edge = before == Some(0.0) || next == Some(0.0);
        match is_edge || is_train && idle > GAP_DEVIATIONS * scatter {
            true => f64::from(idle) * length.as_secs(),
            false => 0.0,
        }
    }
}
