//! A radio's bursts, by the air's own record.

use std::ops::Range;

use idlehop::units::{Band, Hertz, Span, Time};
use idlehop_virtual::Emission;

use crate::{bench::Dongle, testbed::Testbed};

/// One unbroken time for which a transmitter was on.
pub struct RecordedBurst {
    pub on_air: Range<Time>,
    /// When the first sample that the agent gave went out. A HackRF sends zeros of its own before
    /// it.
    pub first_sample: Time,
    /// From the first sample that was not zero to the last.
    pub signal: Option<Range<Time>>,
    /// The channel that held all of it.
    pub channel: Option<usize>,
}

impl Testbed<'_> {
    pub fn bursts(&self, radio: &Dongle) -> Vec<RecordedBurst> {
        let emissions = self.medium.emissions(radio.serial());

        emissions
            .chunk_by(|a, b| a.burst == b.burst)
            .map(|parts| self.burst_of(radio, parts))
            .collect()
    }

    fn burst_of(&self, radio: &Dongle, parts: &[Emission]) -> RecordedBurst {
        let on_air = parts[0].on..parts[parts.len() - 1].off;
        let mut signals = parts.iter().filter_map(|part| part.signal);
        let signal = signals
            .next()
            .map(|first| first.0..signals.next_back().unwrap_or(first).1);
        let after_lead_in = signal.as_ref().filter(|_| radio.driver() == "hackrf");
        let holds_all = |channel: &Band| parts.iter().all(|part| is_within(part, *channel));
        RecordedBurst {
            first_sample: after_lead_in.unwrap_or(&on_air).start,
            channel: self.channels.iter().position(holds_all),
            signal,
            on_air,
        }
    }
}

fn is_within(emission: &Emission, band: Band) -> bool {
    band.contains(Band::new(emission.carrier, Hertz(0.0)))
        && emission
            .occupied
            .is_none_or(|occupied| band.contains(occupied))
}

/// The most airtime in any `window`.
pub fn fullest_window(bursts: &[RecordedBurst], window: Span) -> Span {
    let starts = bursts.iter().map(|burst| burst.on_air.start);
    starts
        .map(|from| airtime_within(bursts, from..from + window))
        .max()
        .unwrap_or_default()
}

fn airtime_within(bursts: &[RecordedBurst], window: Range<Time>) -> Span {
    bursts
        .iter()
        .map(|burst| burst.on_air.end.min(window.end) - burst.on_air.start.max(window.start))
        .fold(Span::ZERO, |sum, within| sum + within.max(Span::ZERO))
}
