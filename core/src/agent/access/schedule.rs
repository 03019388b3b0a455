//! When in the slot an agent may send, and how it contends for that.

use std::ops::{Range, RangeInclusive};

use super::signature::Keying;
use crate::{
    radio::{Duplex, Latency, ramp_time},
    transmit::SlotTerms,
    units::{Hertz, Span},
};

/// The chips of a keyed signature: the fewest that are accepted, and the default where the slot has
/// room.
const FEWEST_CHIPS: u32 = 3;
const USUAL_CHIPS: u32 = 10;
/// The chips of the steady signature that opens other bursts.
const MARKER_CHIPS: u32 = 2;
/// A real radio's filters shift what it sends against what it hears by up to this.
const FILTER_DELAY: Span = Span::from_nanos(50_000);
/// The places of a back-off: the fewest that are accepted, and the default where the slot has room.
const FEWEST_PLACES: usize = 3;
const USUAL_PLACES: RangeInclusive<usize> = 6..=16;
/// By default a back-off takes this share of the time for sending.
const BACKOFF_SHARE: f64 = 0.6;
/// The least payload that is worth a burst: this share of the slot, but never more than this long.
const LEAST_PAYLOAD_SHARE: f64 = 0.05;
const LEAST_PAYLOAD_CAP: Span = Span::from_millis(20);
/// It also holds its two ramps, and as much as one of them at full level.
const LEAST_PAYLOAD_RAMPS: f64 = 3.0;

/// What the rest of the slot leaves for sending. Times are from the slot's start.
pub(in crate::agent) struct SendingConstraints {
    pub slot: Span,
    pub duplex: Duplex,
    pub latency: Latency,
    pub width: Hertz,
    pub clock_error: Span,
    pub look: Span,
    pub look_age: Span,
    /// The earliest that a look can end.
    pub looked: Span,
    /// Every agent has sensed by then, however late its clock.
    pub quiet: Span,
    /// Whether other agents listen all the time, and so must be able to tell every burst from a
    /// primary user's.
    pub overheard: bool,
    /// The user's time for contention.
    pub contend: Option<Span>,
}

/// Times from the slot's start.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Schedule {
    /// The earliest start of a burst.
    pub first: Span,
    /// The transmitter is off by now.
    pub until: Span,
    /// Each burst starts this long after its look has ended.
    pub look_age: Span,
    pub contention: Contention,
    /// What opens a payload that has no keyed signature before it.
    pub(in crate::agent) marker: Keying,
    pub(crate) least_payload: Span,
    pub(crate) clock_error: Span,
    pub(super) latency: Latency,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Contention {
    /// All send a keyed signature at the first start. A regular's payload follows it at once. A
    /// newcomer waits to learn that it was alone, and starts again at `second`.
    Signature { keying: Keying, second: Span },
    /// An agent starts so many steps after the first start as its place says, unless it has heard
    /// another by then.
    Backoff { step: Span, places: usize },
}

impl Schedule {
    /// The usual contention, or less if only that fits.
    pub(in crate::agent) fn fit(constraints: &SendingConstraints) -> Option<Self> {
        match constraints.duplex {
            Duplex::Half => (FEWEST_PLACES..=Self::places(constraints))
                .rev()
                .map(|places| Self::backoff(constraints, places))
                .find(Self::leaves_a_payload),
            _ => (FEWEST_CHIPS..=Self::chips(constraints))
                .rev()
                .map(|chips| Self::keyed(constraints, chips))
                .find(Self::leaves_a_payload),
        }
    }

    /// Whether even the last agent to start has time for a payload that is worth sending.
    fn leaves_a_payload(&self) -> bool {
        self.payload_from(self.last_start(), self.marker) >= self.least_payload
    }

    /// The least that `slot.contend` can be in full duplex.
    pub(in crate::agent) fn shortest_signature(width: Hertz) -> Span {
        Keying::new(FEWEST_CHIPS, width, Span::ZERO).length()
    }

    fn pad(constraints: &SendingConstraints) -> Span {
        if constraints.latency == Latency::default() {
            Span::ZERO
        } else {
            FILTER_DELAY
        }
    }

    fn chips(constraints: &SendingConstraints) -> u32 {
        let pitch = Keying::new(1, constraints.width, Self::pad(constraints)).pitch();
        constraints
            .contend
            .map_or(USUAL_CHIPS, |contend| (contend / pitch) as u32)
            .clamp(FEWEST_CHIPS, Keying::MOST_CHIPS)
    }

    fn places(constraints: &SendingConstraints) -> usize {
        let two = Self::backoff(constraints, 2);
        let fitting =
            |time: Span| ((time / (two.last_start() - two.first)) as usize).saturating_add(1);
        match constraints.contend {
            Some(contend) => fitting(contend).clamp(FEWEST_PLACES, *USUAL_PLACES.end()),
            None => fitting((two.until - two.first) * BACKOFF_SHARE)
                .clamp(*USUAL_PLACES.start(), *USUAL_PLACES.end()),
        }
    }

    fn keyed(constraints: &SendingConstraints, chips: u32) -> Self {
        let keying = Keying::new(chips, constraints.width, Self::pad(constraints));
        let first = constraints
            .quiet
            .max(constraints.looked + constraints.look_age);
        // Whole looks, until the signature of an agent whose clock is late has ended.
        let waited = keying.pad
            + constraints.look * (constraints.clock_error / constraints.look).ceil().max(1.0);
        let second = first + keying.length() + waited + constraints.look_age;
        let marker = Keying::new(
            if constraints.overheard {
                MARKER_CHIPS
            } else {
                0
            },
            constraints.width,
            Span::ZERO,
        );
        Self::new(
            constraints,
            first,
            marker,
            Contention::Signature { keying, second },
        )
    }

    fn backoff(constraints: &SendingConstraints, places: usize) -> Self {
        let marker = Keying::new(MARKER_CHIPS, constraints.width, Span::ZERO);
        // A half-duplex radio's carrier is on through its lead-in.
        let first = (constraints.quiet + constraints.latency.lead)
            .max(constraints.looked + constraints.look_age);
        let step = constraints.clock_error
            + constraints.latency.jitter
            + marker.length().max(constraints.look)
            + constraints.look_age;
        Self::new(
            constraints,
            first,
            marker,
            Contention::Backoff { step, places },
        )
    }

    fn new(
        constraints: &SendingConstraints,
        first: Span,
        marker: Keying,
        contention: Contention,
    ) -> Self {
        let worthwhile = (constraints.slot * LEAST_PAYLOAD_SHARE).min(LEAST_PAYLOAD_CAP);
        Self {
            first,
            until: constraints.slot - constraints.clock_error,
            look_age: constraints.look_age,
            contention,
            marker,
            least_payload: worthwhile.max(ramp_time(constraints.width) * LEAST_PAYLOAD_RAMPS),
            clock_error: constraints.clock_error,
            latency: constraints.latency,
        }
    }

    /// The latest start of a burst.
    pub(crate) fn last_start(&self) -> Span {
        match self.contention {
            Contention::Signature { second, .. } => second,
            Contention::Backoff { step, places } => self.first + step * (places - 1) as f64,
        }
    }

    /// Whether an agent with this schedule may be sending its signature at some time in `during`,
    /// by another's clock.
    pub(in crate::agent) fn may_sign(&self, during: Range<Span>) -> bool {
        // Samples without timestamps are dated only to a part of their delivery.
        let slack = self.clock_error + self.latency.jitter + self.latency.delivery * 0.5;
        let meets = |start: Span, opening: Keying| {
            start - slack < during.end && during.start < start + opening.length() + slack
        };
        match self.contention {
            Contention::Signature { keying, second } => {
                meets(self.first, keying) || meets(second, self.marker)
            }
            Contention::Backoff { step, places } => {
                (0..places).any(|place| meets(self.first + step * place as f64, self.marker))
            }
        }
    }

    /// Whether an agent with this schedule may be sending all through `during`, by another's clock.
    pub(in crate::agent) fn may_send(&self, during: Range<Span>) -> bool {
        let sending = self.sending();
        sending.start <= during.start && during.end <= sending.end
    }

    /// When an agent with this schedule may be sending, by another's clock.
    pub(in crate::agent) fn sending(&self) -> Range<Span> {
        let slack = self.clock_error + self.latency.jitter;
        self.first - slack..self.until + slack
    }

    /// What opens a burst at the first start.
    pub(crate) fn opening(&self) -> Keying {
        match self.contention {
            Contention::Signature { keying, .. } => keying,
            Contention::Backoff { .. } => self.marker,
        }
    }

    /// The longest payload of a burst from `start` that has this `opening`.
    pub(super) fn payload_from(&self, start: Span, opening: Keying) -> Span {
        self.until - self.latency.tail - start - opening.length()
    }

    /// The longest payload of all.
    pub fn full_payload(&self) -> Span {
        self.payload_from(self.first, self.opening())
    }

    /// The longest payload of an agent that is new to its channel.
    pub(crate) fn newcomer_payload(&self) -> Span {
        match self.contention {
            Contention::Signature { second, .. } => self.payload_from(second, self.marker),
            Contention::Backoff { step, .. } => self.payload_from(self.first + step, self.marker),
        }
    }

    /// The time from a look until the transmitter is off, less the payload.
    pub(crate) fn exposure(&self, opening: Keying) -> Span {
        self.look_age + opening.length() + self.latency.tail
    }

    /// The airtime of a burst, less its payload.
    pub(crate) fn overhead(&self, opening: Keying) -> Span {
        self.latency.lead + opening.length() + self.latency.tail
    }

    /// The share of a full payload that can be expected to go through clear on an idle channel,
    /// where packets arrive at `rate` a second and a channel may be exposed to them for `safe`.
    pub(crate) fn worth(&self, rate: f64, safe: Span) -> f64 {
        let exposure = self.exposure(self.opening());
        let payload = self.full_payload().min(safe - exposure);
        if payload < self.least_payload {
            return 0.0;
        }
        (-rate * (exposure + payload).as_secs()).exp() * (payload / self.full_payload())
    }

    /// The chance that two newcomers to a channel do not find each other.
    pub(crate) fn tie_chance(&self) -> f64 {
        match self.contention {
            Contention::Signature { keying, .. } => keying.tie_chance(),
            Contention::Backoff { places, .. } => (places as f64).recip(),
        }
    }

    pub(super) fn terms(&self) -> SlotTerms {
        let signature_alone = match self.contention {
            Contention::Signature { keying, .. } => self.overhead(keying),
            Contention::Backoff { .. } => Span::ZERO,
        };
        SlotTerms {
            look_age: self.look_age,
            shortest: signature_alone + self.overhead(self.marker) + self.least_payload,
            longest: self.overhead(self.opening()) + self.full_payload(),
        }
    }
}
