//! Reading symbols out of a channel's stream, and the grid search that synchronises to them.

use std::{f64::consts::PI, sync::LazyLock};

use num_complex::{Complex32, Complex64};

use crate::{format::SCRAMBLER, pulse::PolyphaseFilter};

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
    /// The first symbol's position, in samples.
    pub start: f64,
    /// From one symbol to the next, in samples.
    pub period: f64,
    /// The carrier's offset, in radians a symbol.
    pub frequency: f64,
}

impl FrameSync {
    /// The same, but starting so many `symbols` later.
    pub(super) fn shifted(self, symbols: f64) -> Self {
        Self {
            start: self.start + symbols * self.period,
            ..self
        }
    }

    pub(super) fn with_frequency(self, frequency: f64) -> Self {
        Self { frequency, ..self }
    }

    /// The number of the last symbol at or before `sample`, or 0 if there is none.
    pub(super) fn symbol_at(self, sample: usize) -> usize {
        ((sample as f64 - self.start) / self.period) as usize
    }

    /// The first `count` symbols in `samples`, unscrambled and with the carrier's offset removed.
    pub(super) fn read(self, samples: &[Complex32], count: usize) -> Vec<Complex32> {
        self.read_some(samples, count, |_| true)
    }

    /// As [`read`](Self::read), but with zeros for the symbols that are not wanted.
    pub(super) fn read_some(
        self,
        samples: &[Complex32],
        count: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<Complex32> {
        let interpolator = &*INTERPOLATOR;
        let factors = SCRAMBLER[..count].iter().zip(phasors(-self.frequency));
        factors
            .enumerate()
            .map(|(index, (scrambler, derotation))| {
                if !is_wanted(index) {
                    return Complex32::ZERO;
                }
                let sample = interpolator.at(samples, self.start + index as f64 * self.period);
                sample * scrambler.conj() * derotation
            })
            .collect()
    }
}

/// An endless tone of `frequency` radians a step, which starts at 1.
fn phasors(frequency: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(frequency);
    let exact = std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step));
    exact.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
}

/// The periodogram of `values` at one `frequency`, in radians from one value to the next.
pub(super) fn power_at(values: &[Complex32], frequency: f64) -> f32 {
    let derotated = values
        .iter()
        .zip(phasors(-frequency))
        .map(|(value, phasor)| value * phasor);
    derotated.sum::<Complex32>().norm_sqr()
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
