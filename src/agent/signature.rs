//! Collision sensing in full duplex: send two random tones in turn, and listen for any other.
//!
//! The agent's own tone is put exactly on an FFT bin. Its leakage has no frequency error, so a Hann
//! window confines it to three bins however strong it is.

use std::f64::consts::{LN_2, TAU};

use num_complex::Complex64;
use rand::RngExt;

use super::meter::Bins;
use crate::{
    Complex32,
    policy::Random,
    radio::SEND_LEVEL,
    transmit::{ramp, ramp_time},
    units::{Band, Hertz, Span},
};

/// The shares of the channel in which tones are drawn, and sought. The difference allows for frequency error.
const DRAWN: f64 = 0.66;
const SOUGHT: f64 = 0.9;
/// A tone stands this far above a bin's noise, which exceeds it once in 10^8 bins.
const OVER_NOISE: f32 = 18.0;
/// It also stands this far above what its bin held during sensing, which rules out spurs.
const OVER_SPUR: f32 = 6.0;
/// And it is within 42 dB of the agent's own leakage, below which lie phase noise and distortion.
const UNDER_LEAKAGE: f32 = 6e-5;

/// One slot's tones, as bins.
#[derive(Debug, Clone, Copy)]
pub(super) struct Signature {
    tones: [usize; 2],
    channel: Band,
    bins: Bins,
}

impl Signature {
    pub(super) fn draw(channel: Band, bins: Bins, rng: &mut Random) -> Self {
        // The transmitter's carrier leaks at the centre, where others do not look.
        let (choices, center) = (bins.within(channel, DRAWN), bins.nearest(channel.center));
        let tones =
            [(); 2].map(
                |()| match rng.random_range(*choices.start()..=choices.end() - 3) {
                    below if below + 1 < center => below,
                    above => above + 3,
                },
            );
        Self {
            tones,
            channel,
            bins,
        }
    }

    /// The samples, for the guard: each tone lasts `round`.
    pub(super) fn source(self, round: Span, rate: Hertz) -> impl FnMut(&mut [Complex32]) -> bool {
        let (length, edge) = (
            round.samples(rate),
            ramp_time(self.channel.width).samples(rate),
        );
        let (mut sent, mut phasor) = (0, Complex64::from(f64::from(SEND_LEVEL)));
        move |mut out| {
            while let Some(&tone) = self.tones.get(sent / length).filter(|_| !out.is_empty()) {
                let turn = Complex64::cis(
                    TAU * ((self.bins.frequency(tone) - self.channel.center) / rate),
                );
                let (part, rest) = out.split_at_mut(out.len().min(length - sent % length));
                part.fill_with(|| {
                    phasor *= turn;
                    Complex32::new(phasor.re as f32, phasor.im as f32)
                });
                ramp(part, sent % length, length, edge);
                sent += part.len();
                out = rest;
            }
            out.fill(Complex32::ZERO);
            true
        }
    }

    /// Whether `heard`, the spectrum during tone number `round`, holds another's tone.
    pub(super) fn finds_another(&self, round: usize, heard: &[f32], quiet: &Quiet) -> bool {
        let own = self.tones[round];
        let image = self
            .bins
            .nearest(self.channel.center * 2.0 - self.bins.frequency(own));
        let carrier = self.bins.nearest(self.channel.center);
        let floor = (quiet.noise * OVER_NOISE).max(heard[own] * UNDER_LEAKAGE);
        let masked = |bin: usize| {
            [own, image, carrier]
                .iter()
                .any(|mask| mask.abs_diff(bin) <= 1)
        };
        let sought = self.bins.within(self.channel, SOUGHT).zip(&quiet.bins);
        sought
            .into_iter()
            .any(|(bin, before)| !masked(bin) && heard[bin] > floor.max(before * OVER_SPUR))
    }
}

/// The channel as it was while sensing found it idle.
#[derive(Debug, Default)]
pub(super) struct Quiet {
    bins: Vec<f32>,
    sorted: Vec<f32>,
    noise: f32,
}

impl Quiet {
    pub(super) fn note(&mut self, spectrum: &[f32], channel: Band, bins: Bins) {
        spectrum[bins.within(channel, SOUGHT)].clone_into(&mut self.bins);
        self.sorted.clone_from(&self.bins);
        // The median ignores spurs. In one frame it is ln 2 of the mean, and more in several, which errs high.
        let middle = self.sorted.len() / 2;
        self.noise = *self.sorted.select_nth_unstable_by(middle, f32::total_cmp).1 / LN_2 as f32;
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::{agent::meter::Meter, transmit::adjacent_channel_ratio};

    #[test]
    fn the_shortest_signature_is_40_db_down_in_the_next_channel() {
        let (rate, channel) = (Hertz(1.6e6), Band::new(Hertz(868.3e6), Hertz(100e3)));
        let (bins, round) = (
            Meter::new(Span::from_secs(640e-6), rate).bins(Hertz(868e6)),
            Span::from_secs(840e-6),
        );
        let mut rng = Random::seed_from_u64(1);
        for _ in 0..200 {
            let mut burst = vec![Complex32::ZERO; 2 * round.samples(rate)];
            let mut source = Signature::draw(channel, bins, &mut rng).source(round, rate);
            assert!(burst.chunks_mut(500).all(&mut source));
            let ratio = adjacent_channel_ratio(burst, channel.width, rate);
            assert!(ratio.0 >= 40.0, "{ratio}");
        }
    }
}
