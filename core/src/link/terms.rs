//! What a station's radio and slot allow it, and how it saves airtime under a duty cycle.

use std::ops::Range;

use rand::RngExt;

use crate::{
    policy::Random,
    radio::Duplex,
    units::{Span, Time},
};

/// A burst is *short* unless its data takes this many times its overhead, or fills it.
const WORTHWHILE: f64 = 4.0;
/// Short bursts may use this share of a duty cycle. So answers and small datagrams gather, and many
/// go in one.
const SHORT_SHARE: f64 = 0.4;
/// What they have not used is kept for this long.
const SAVED: Span = Span::from_millis(20_000);
/// A question, a poll, its answer and data, with slots between for listening and for a busy channel.
const ANSWER_TIME_SLOTS: f64 = 12.0;
/// What one costs varies by these factors. Two stations that collided would otherwise wait equally long, and
/// collide again.
const PRICES: Range<f64> = 0.75..1.25;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Terms {
    pub duplex: Duplex,
    pub slot: Span,
    pub duty_cycle: f64,
    pub max_hit_chance: f64,
    /// A burst's airtime besides its payload, and its longest payload.
    pub overhead: Span,
    pub full_payload: Span,
    /// The time from a look until the shortest burst is over.
    pub least_exposure: Span,
    /// The time from a frame's end until a station like this one has surely heard it.
    pub hearing_delay: Span,
    /// Whether it may take another channel than its policy's. A library user's policy is always obeyed, and
    /// so is `random`, which is there to be compared with.
    pub may_choose: bool,
    /// None for a station whose slots stay where they are.
    pub timing: Option<Timing>,
}

/// A station's claim to lead the time.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Rank {
    Gps,
    Plain,
    /// It cannot send, so it follows any.
    Listener,
}

/// What a station knows of its own time.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Timing {
    pub rank: Rank,
    /// How far its host's date is ahead of the monotonic time, at the start.
    pub date_lead: Span,
    /// How far apart the slot allows two clocks to be.
    pub clock_error: Span,
    /// A burst starts about this long after its time, give or take the `doubt`.
    pub lateness: Span,
    pub doubt: Span,
    /// See [`Stamp::layout`](super::wire::Stamp::layout).
    pub layout: u8,
}

impl Terms {
    /// For a station that nothing limits, such as one that reads or writes a file.
    pub(crate) fn free(duplex: Duplex, slot: Span) -> Self {
        Self {
            duplex,
            slot,
            duty_cycle: 1.0,
            max_hit_chance: 1.0,
            overhead: Span::ZERO,
            full_payload: slot,
            least_exposure: Span::ZERO,
            hearing_delay: Span::ZERO,
            may_choose: false,
            timing: None,
        }
    }

    /// The time until so many slots later. It ends within the slot before, so that a clock that is
    /// corrected a little does not add one.
    pub(super) fn slots(&self, count: u32) -> Span {
        self.slot * (f64::from(count) - 0.5)
    }

    /// The time in which a station that is asked something can open a call and answer.
    pub(super) fn answer_time(&self) -> Span {
        self.slot * ANSWER_TIME_SLOTS + self.short_burst_gap() * 3.0
    }

    /// About how long it takes to get so much `airtime` of payload onto an idle channel.
    pub(super) fn time_to_send(&self, airtime: Span) -> Span {
        let used = self.full_payload / (self.full_payload + self.overhead);
        airtime
            * (self.full_payload / self.slot)
                .min(self.duty_cycle * used)
                .recip()
    }

    /// The least time of data in a burst that is not short.
    pub(super) fn worthwhile(&self) -> Span {
        (self.overhead * WORTHWHILE).min(self.full_payload)
    }

    /// About how long the duty cycle keeps two short bursts apart.
    pub(super) fn short_burst_gap(&self) -> Span {
        self.time_to_earn(self.overhead * 2.0)
    }

    fn time_to_earn(&self, airtime: Span) -> Span {
        airtime * (f64::from(self.duty_cycle < 1.0) / (SHORT_SHARE * self.duty_cycle))
    }
}

/// Paces short bursts.
#[derive(Default)]
pub(super) struct Thrift {
    paid_by: Option<Time>,
}

impl Thrift {
    pub(super) fn allows(&self, now: Time) -> bool {
        self.paid_by.is_none_or(|time| time <= now)
    }

    pub(super) fn spend(&mut self, now: Time, airtime: Span, terms: &Terms, random: &mut Random) {
        let from = self.paid_by.map_or(now, |time| time.max(now - SAVED));
        self.paid_by = Some(from + terms.time_to_earn(airtime) * random.random_range(PRICES));
    }
}
