//! What the radios of one sim send, and how their clocks stand to true time.

use std::ops::Range;

use crate::{
    Complex32,
    units::{Hertz, Span, Time},
};

/// A simulated host's clock.
#[derive(Debug, Clone, Copy, Default)]
pub struct SimClock {
    /// How far true time is ahead of it at time zero.
    pub offset: Span,
    /// The share by which it runs fast.
    pub drift: f64,
    /// How far its date is ahead of it.
    pub date_lead: Span,
}

impl SimClock {
    pub fn true_time(self, time: Time) -> Time {
        time + self.offset - (time - Time::ZERO) * self.drift
    }
}

/// The bursts of all radios, in true time.
pub struct Medium {
    /// Each radio's latest, the newest first. Their buffers are used again.
    recent: Vec<Vec<RecentBurst>>,
    /// The record of every burst, until the scorer takes it.
    pub record: Vec<Radiated>,
}

/// One burst in the record.
#[derive(Debug, Clone)]
pub struct Radiated {
    /// The radio's place in its group.
    pub radio: usize,
    /// The end of the latest samples that the radio had given before it.
    pub looked_until: Time,
    /// When its first sample went out.
    pub signal_from: Time,
    /// When the transmitter was on, if only with its carrier.
    pub on_air: Range<Time>,
}

/// A burst that receivers may still be asked to hear.
pub(super) struct RecentBurst {
    pub start: Time,
    pub center: Hertz,
    pub samples: Vec<Complex32>,
}

impl Medium {
    /// A slot has up to so many bursts of one radio.
    const BURSTS_IN_SLOT: usize = 2;

    /// For `radios` whose bursts have up to `samples`, and are heard for up to so many `slots`.
    pub fn new(radios: usize, samples: usize, slots: usize) -> Self {
        let silence = |_| RecentBurst {
            start: Time::ZERO,
            center: Hertz(0.0),
            samples: Vec::with_capacity(samples),
        };
        let kept = |_| (0..Self::BURSTS_IN_SLOT * slots).map(silence).collect();
        Self {
            recent: (0..radios).map(kept).collect(),
            record: Vec::with_capacity(Self::BURSTS_IN_SLOT * radios),
        }
    }

    /// The place of a `radio`'s oldest burst, which is now its newest.
    pub(super) fn next_burst_of(&mut self, radio: usize) -> &mut RecentBurst {
        self.recent[radio].rotate_right(1);
        &mut self.recent[radio][0]
    }

    /// Each with its radio.
    pub(super) fn recent(&self) -> impl Iterator<Item = (usize, &RecentBurst)> {
        let radios = self.recent.iter().enumerate();
        radios.flat_map(|(radio, bursts)| bursts.iter().map(move |burst| (radio, burst)))
    }
}
