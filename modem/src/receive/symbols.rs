//! Reading symbols out of a channel's stream, and the grid search that synchronises to them.

use std::{
    f64::consts::{PI, TAU},
    ops::Range,
    sync::LazyLock,
};

use num_complex::{Complex32, Complex64};

use crate::{pulse::PolyphaseFilter, scrambler::rotations};

/// A channel's stream has about two samples a symbol, so a short filter interpolates it well.
const INTERPOLATOR_TAPS: usize = 8;

static INTERPOLATOR: LazyLock<PolyphaseFilter<INTERPOLATOR_TAPS>> =
    LazyLock::new(|| PolyphaseFilter::new(windowed_sinc));

/// A sinc under a Hann window, at `lag` samples from its middle.
fn windowed_sinc(lag: f64) -> f64 {
    let sinc = (PI * lag).sin() / (PI * lag);
    let hann = (PI * lag / (INTERPOLATOR_TAPS + 1) as f64).cos().powi(2);
    sinc * hann
}

/// A frame's synchronisation: where its symbols lie in a channel's stream, and how far its carrier
/// is off.
#[derive(Debug, Clone, Copy)]
pub(super) struct FrameSync {
    /// The first chip's position, in samples.
    pub start: f64,
    /// From one chip to the next, in samples.
    pub period: f64,
    /// The carrier's offset, in radians a chip.
    pub frequency: f64,
    /// The chips in a symbol.
    pub spread: usize,
}

impl FrameSync {
    /// The same, but starting so many `chips` later.
    pub(super) fn shifted(self, chips: f64) -> Self {
        Self {
            start: self.start + chips * self.period,
            ..self
        }
    }

    /// The same, with its carrier higher by so many `radians` a symbol.
    pub(super) fn retuned(self, radians: f64) -> Self {
        Self {
            frequency: self.frequency + radians / self.spread as f64,
            ..self
        }
    }

    /// The same, with chips that are longer by this `share`.
    pub(super) fn stretched(self, share: f64) -> Self {
        Self {
            period: self.period * (1.0 + share),
            ..self
        }
    }

    /// The number of the last symbol at or before `sample`, or 0 if there is none.
    pub(super) fn symbol_at(self, sample: usize) -> usize {
        ((sample as f64 - self.start) / self.period) as usize / self.spread
    }

    /// The symbols with these `numbers` in `samples`, unscrambled and with the carrier's offset removed.
    pub(super) fn read(self, samples: &[Complex32], numbers: Range<usize>) -> Vec<Complex32> {
        self.read_some(samples, numbers, |_| true)
    }

    /// As [`read`](Self::read), but with zeros for the symbols that are not wanted.
    pub(super) fn read_some(
        self,
        samples: &[Complex32],
        numbers: Range<usize>,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<Complex32> {
        let (interpolator, rotations) = (&*INTERPOLATOR, rotations(self.spread));
        let per_symbol = -self.frequency * self.spread as f64;
        let first = Complex32::cis((per_symbol * numbers.start as f64 % TAU) as f32);
        let within = phasors(-self.frequency).take(self.spread);
        let within = Vec::from_iter(within.map(|phasor| phasor * first / self.spread as f32));
        let symbol = |(number, derotation): (usize, Complex32)| {
            let mut sum = Complex32::ZERO;
            if is_wanted(number) {
                for (chip, phasor) in (number * self.spread..).zip(&within) {
                    let sample = interpolator.at(samples, self.start + chip as f64 * self.period);
                    sum += sample * rotations[chip].conj() * phasor;
                }
            }
            sum * derotation
        };
        numbers.zip(phasors(per_symbol)).map(symbol).collect()
    }
}

/// An endless tone of `frequency` radians a step, which starts at 1.
pub(super) fn phasors(frequency: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(frequency);
    let exact = std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step));
    exact.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
}

/// The periodogram of `values` at one `frequency`, in radians from one value to the next.
pub(super) fn power_at(values: &[Complex32], frequency: f64) -> f32 {
    // By Horner's rule, in eight lanes.
    let (step, stride) = (
        Complex32::cis(-frequency as f32),
        Complex32::cis(-8.0 * frequency as f32),
    );
    let mut lanes = [Complex32::ZERO; 8];
    for group in values.chunks(lanes.len()).rev() {
        (lanes.iter_mut().zip(group)).for_each(|(lane, value)| *lane = *lane * stride + value);
    }
    (lanes
        .iter()
        .rfold(Complex32::ZERO, |sum, lane| sum * step + lane))
    .norm_sqr()
}

/// The multiples of `step` from −`reach` to `reach`.
pub(super) fn grid(reach: f64, step: f64) -> impl Iterator<Item = f64> {
    let count = (reach / step).round() as i32;
    (-count..=count).map(move |index| f64::from(index) * step)
}

/// The value with the highest score, and that score.
pub(super) fn best<T>(scored: impl Iterator<Item = (T, f32)>) -> Option<(T, f32)> {
    scored.max_by(|a, b| a.1.total_cmp(&b.1))
}
