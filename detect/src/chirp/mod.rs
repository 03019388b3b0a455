//! Finds LoRa packets, down to 20 dB under the noise.
//!
//! A LoRa symbol is a chirp that sweeps its channel once, from a frequency that carries the data.
//! Times the opposite chirp it is a tone, so an FFT gathers its energy into one bin, while noise
//! stays spread over all of them. The model is that a channel holds either white Gaussian noise of
//! any power, or that and a packet of one spreading factor.
//!
//! - [`bank`] cuts each channel out of the capture, at one sample for each chip.
//! - [`whiten`] flattens whatever stands out in time or frequency, so that the model holds.
//! - [`dechirp`] scores a block of one symbol's length by its highest bin over its own power.
//! - [`symmetry`] discounts what scores as highly for falling chirps as for rising ones.
//! - [`belief`] adds up the scores in a sequential test, for a packet's start and then for its end.
//! - [`channel`] runs one such test for each spreading factor and direction of sweep.

mod bank;
mod belief;
mod channel;
mod dechirp;
#[cfg(test)]
mod signals;
mod symmetry;
#[cfg(test)]
mod tests;
mod whiten;

use idlehop_units::{Band, Hertz, Span, Time};

use self::{bank::FilterBank, belief::Belief, channel::Channel};
use crate::Iq;

/// LoRa's bandwidths, widest first. In narrower ones, a crystal's error moves the packet out of
/// its channel.
const BANDWIDTHS: [Hertz; 4] = [Hertz(500e3), Hertz(250e3), Hertz(125e3), Hertz(62.5e3)];
/// Few packets last longer, so what was heard before such a gap says nothing of what follows it.
const LONGEST_PACKET: Span = Span::from_millis(5000);
/// Times are rounded, so samples that start within this many of where they are due follow on.
const SLACK_SAMPLES: usize = 2;
/// Samples from further back than this are not repeats: the clock has stepped.
const LONGEST_OVERLAP: Span = Span::from_millis(1000);

/// Listens for LoRa on the channels of one tuning.
pub(crate) struct ChirpFinder {
    rate: Hertz,
    /// One for each bandwidth in use.
    banks: Vec<FilterBank>,
    /// For each place, its bank and its number there, if it is searched.
    places: Vec<Option<(usize, usize)>>,
    /// The end of the samples that have been pushed.
    due: Option<Time>,
}

impl ChirpFinder {
    /// `false_alarm` is the share of the time for which a channel of noise may be said to hold a
    /// packet. A channel that does not suit, or lies outside the `capture`, never holds one.
    pub(crate) fn new(capture: Band, channels: &[Band], false_alarm: f64) -> Self {
        let mut banks = Vec::new();
        let mut places = vec![None; channels.len()];
        for bandwidth in BANDWIDTHS {
            let mut offsets = Vec::new();
            for (place, channel) in places.iter_mut().zip(channels) {
                let is_captured = bandwidth <= capture.width
                    && capture.contains(Band::new(channel.center, Hertz(0.0)));
                if is_captured && bandwidth_in(channel.width) == Some(bandwidth) {
                    *place = Some((banks.len(), offsets.len()));
                    offsets.push(channel.center - capture.center);
                }
            }
            if !offsets.is_empty() {
                let bank = FilterBank::new(capture.width, bandwidth, &offsets, false_alarm);
                banks.push(bank);
            }
        }
        Self {
            rate: capture.width,
            banks,
            places,
            due: None,
        }
    }

    /// Hears `samples`, whose first was captured `at` that time. They may follow a gap, and those
    /// that were heard already are skipped.
    pub(crate) fn push(&mut self, at: Time, samples: Iq) {
        let due = self.due.unwrap_or(at);
        let mut repeated = 0;
        if due - at > LONGEST_OVERLAP {
            self.banks.iter_mut().for_each(FilterBank::forget);
        } else if (at - due).samples(self.rate) > SLACK_SAMPLES {
            self.banks.iter_mut().for_each(FilterBank::interrupt);
        } else if (due - at).samples(self.rate) > SLACK_SAMPLES {
            repeated = (due - at).samples(self.rate);
            if repeated >= samples.len() {
                return;
            }
        }
        let time_of = |index| at + Span::of_samples(index, self.rate);
        for bank in &mut self.banks {
            bank.push(time_of(repeated), samples.slice(repeated..samples.len()));
        }
        self.due = Some(time_of(samples.len()));
    }

    /// Whether a packet is believed to be on the air in the channel at `place`.
    pub(crate) fn hears(&self, place: usize) -> bool {
        let mut beliefs = self.channel(place).into_iter().flat_map(Channel::beliefs);
        beliefs.any(|belief| matches!(belief, Belief::Packet { .. }))
    }

    fn channel(&self, place: usize) -> Option<&Channel> {
        let (bank, number) = (*self.places.get(place)?)?;
        Some(self.banks[bank].channel(number))
    }
}

/// Whether channels of this width can hold LoRa that is searched for.
#[doc(hidden)]
pub fn holds_lora(width: Hertz) -> bool {
    bandwidth_in(width).is_some()
}

/// The widest LoRa that fits a channel of `width`.
fn bandwidth_in(width: Hertz) -> Option<Hertz> {
    BANDWIDTHS.into_iter().find(|&bandwidth| bandwidth <= width)
}
