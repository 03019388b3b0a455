//! A channel's power in the parts of one window.
//!
//! Noise is as strong in one part as in the next, but for a scatter that theory gives. Pulses and
//! pauses scatter more, and a signal with a constant envelope scatters less.

use std::ops::Range;

use super::{
    energy::{mean, sum},
    layout::BinLayout,
    quiet::{LIKELY_WANDER, gaussian_spread},
};

const FEWEST_PARTS: usize = 4;
const MOST_PARTS: usize = 16;
/// Beyond so many channels there are half as many parts, which keeps them cheap beside the FFT.
const MANY_CHANNELS: usize = 32;
/// A part is worth at least this many samples of each channel, or its power says too little.
const FEWEST_SAMPLES: f32 = 8.0;
/// Parts are uneven if their scatter is this many of its own deviations above that of noise. Once
/// they are, the loudest are left out until the rest are within `EVEN_DEVIATIONS`.
const UNEVEN_DEVIATIONS: f32 = 6.0;
const EVEN_DEVIATIONS: f32 = 2.0;

/// A part with this many times the total power of another holds a burst.
const BURST_POWER: f32 = 4.0;
/// A part this far below the window's power, 60 dB, is a dropout and no pause.
const DROPOUT: f32 = 1e-6;

/// How a channel's power was spread over a window.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Evenness {
    /// The level of the quiet parts ÷ the window's. It is 1 unless the parts are uneven.
    pub quiet: f32,
    /// The same for the spectrum between the channels. Impulses lower both.
    pub elsewhere: f32,
    /// The level of the calmer half of the parts ÷ the window's.
    pub calm: f32,
    /// The variance of the parts ÷ that of Gaussian noise.
    pub scatter: f32,
    /// Whether a burst elsewhere pressed the channel down, for part of the window.
    pub is_pressed: bool,
}

impl Evenness {
    pub const AS_NOISE: Self = Self {
        quiet: 1.0,
        elsewhere: 1.0,
        calm: 1.0,
        scatter: 1.0,
        is_pressed: false,
    };
}

pub(crate) struct Parts {
    /// Frames in each part. The window's last few may belong to none.
    pub frames: usize,
    wanted: usize,
    taken: usize,
    channels: Vec<(Range<usize>, PartPowers)>,
    /// All that lies between the channels.
    gaps: Vec<Range<usize>>,
    between_channels: PartPowers,
    /// The whole capture's power in each part.
    totals: [f32; MOST_PARTS],
}

/// The power of some bins in each part.
struct PartPowers {
    /// The relative deviation of the cube root of a part of Gaussian noise.
    ideal: f32,
    powers: [f32; MOST_PARTS],
}

impl Parts {
    pub fn new(layout: &BinLayout) -> Self {
        let narrowest = layout.channels.iter().map(Range::len).min().unwrap_or(1);
        let affordable = (layout.samples_in(narrowest) / FEWEST_SAMPLES) as usize;
        let most = if layout.channels.len() > MANY_CHANNELS {
            MOST_PARTS / 2
        } else {
            MOST_PARTS
        };
        // A frame gives only every other bin, so parts are made of pairs.
        let pairs = (layout.frames / 2).max(1);
        let pairs_in_part = pairs.div_ceil(affordable.clamp(1, most));
        let frames = 2 * pairs_in_part;
        let gaps = layout.gaps();
        let part_powers = |bins| PartPowers::new(layout, bins, frames);
        Self {
            frames,
            wanted: pairs / pairs_in_part,
            taken: 0,
            channels: layout
                .channels
                .iter()
                .map(|bins| (bins.clone(), part_powers(bins.len())))
                .collect(),
            between_channels: part_powers(gaps.iter().map(Range::len).sum()),
            gaps,
            totals: [0.0; MOST_PARTS],
        }
    }

    /// Takes the next part's power per bin, on any scale.
    pub fn add(&mut self, spectrum: &[f32]) {
        if self.taken == self.wanted {
            return;
        }
        for (bins, part_powers) in &mut self.channels {
            part_powers.powers[self.taken] = sum(&spectrum[bins.clone()]);
        }
        self.between_channels.powers[self.taken] = self
            .gaps
            .iter()
            .map(|bins| sum(&spectrum[bins.clone()]))
            .sum();
        let in_channels = self
            .channels
            .iter()
            .map(|(_, part_powers)| part_powers.powers[self.taken]);
        self.totals[self.taken] =
            in_channels.sum::<f32>() + self.between_channels.powers[self.taken];
        self.taken += 1;
    }

    pub fn clear(&mut self) {
        self.taken = 0;
    }

    /// One for each channel, from the parts so far.
    pub fn evenness(&self) -> impl Iterator<Item = Evenness> {
        let totals = &self.totals[..self.taken];
        let elsewhere = self.between_channels.evenness(totals).quiet;
        self.channels.iter().map(move |(_, part_powers)| Evenness {
            elsewhere,
            ..part_powers.evenness(totals)
        })
    }
}

impl PartPowers {
    /// For so many `bins`, in parts of so many `frames`.
    fn new(layout: &BinLayout, bins: usize, frames: usize) -> Self {
        let samples = layout.samples_in(bins.max(1)) * frames as f32 / layout.frames as f32;
        Self {
            ideal: gaussian_spread(samples),
            powers: [0.0; MOST_PARTS],
        }
    }

    fn evenness(&self, totals: &[f32]) -> Evenness {
        let count = totals.len();
        let powers = &self.powers[..count];
        let power = mean(powers);
        if count < FEWEST_PARTS || powers.iter().any(|&part| part <= power * DROPOUT) {
            return Evenness::AS_NOISE;
        }
        let mut levels = self.powers.map(|part| cube_root(part / power));
        let levels = &mut levels[..count];
        let variance = relative_variance(levels);
        let scatter = variance / self.ideal.powi(2);
        if self.is_even(variance, count, UNEVEN_DEVIATIONS) {
            // This is the mean of the lower half where both halves are alike, and needs no sorting.
            let center = mean(levels);
            let calm = center
                - levels
                    .iter()
                    .map(|level| (level - center).abs())
                    .sum::<f32>()
                    / count as f32;
            return Evenness {
                calm,
                scatter,
                ..Evenness::AS_NOISE
            };
        }
        levels.sort_unstable_by_key(|level| level.to_bits());
        let uneven = Evenness {
            calm: mean(&levels[..count / 2]),
            scatter,
            ..Evenness::AS_NOISE
        };
        // A burst elsewhere may press the noise down, through an AGC or a limiter. That is no
        // pause.
        let lowest = (0..count).min_by(|&a, &b| powers[a].total_cmp(&powers[b]));
        if let Some(part) = lowest.filter(|&part| totals[part] > mean(totals)) {
            let is_pressed = totals
                .iter()
                .any(|total| total * BURST_POWER < totals[part]);
            return Evenness {
                is_pressed,
                ..uneven
            };
        }
        let are_even =
            |&kept: &usize| self.is_even(relative_variance(&levels[..kept]), kept, EVEN_DEVIATIONS);
        Evenness {
            quiet: mean(&levels[..(2..count).rfind(are_even).unwrap_or(1)]),
            ..uneven
        }
    }

    /// Whether so many parts with this relative `variance` are within `deviations` of noise.
    fn is_even(&self, variance: f32, count: usize, deviations: f32) -> bool {
        let chance = 1.0 + deviations * (2.0 / (count - 1) as f32).sqrt();
        variance <= (self.ideal.powi(2) + LIKELY_WANDER.powi(2)) * chance
    }
}

fn relative_variance(levels: &[f32]) -> f32 {
    let center = mean(levels);
    let squares: f32 = levels.iter().map(|level| (level - center).powi(2)).sum();
    squares / (center.powi(2) * (levels.len() - 1) as f32)
}

/// Right to a thousandth, and vectorised where `cbrt` is a call. It takes a third of the exponent,
/// and a Newton step.
fn cube_root(value: f32) -> f32 {
    // Two thirds of the bits of 1.0, less what halves the worst error.
    const BIAS: f32 = (2.0 / 3.0 * 127.0 - 0.034) * (1 << 23) as f32;
    let guess = f32::from_bits((value.to_bits().cast_signed() as f32 / 3.0 + BIAS) as u32);
    (2.0 * guess + value / (guess * guess)) / 3.0
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn the_quick_cube_root_is_close(exponent in -20.0..10.0f32) {
            let value = exponent.exp2();
            prop_assert!((cube_root(value) / value.cbrt() - 1.0).abs() < 1.5e-3);
        }
    }
}
