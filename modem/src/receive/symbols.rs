//! Reading symbols out of a channel's stream.

use std::{f64::consts::PI, sync::LazyLock};

use num_complex::{Complex32, Complex64};

use crate::{format::SCRAMBLER, pulse::Taps};

/// A sinc under a Hann window. A stream's band is so far within its rate that eight taps do.
static INTERPOLATOR: LazyLock<Taps<8>> = LazyLock::new(|| {
    Taps::new(|lag| (PI * lag).sin() / (PI * lag) * (PI * lag / 9.0).cos().powi(2))
});

/// Where a frame's symbols lie in a stream, and how its carrier turns.
#[derive(Debug, Clone, Copy)]
pub(super) struct Timing {
    /// The first symbol's place, and the distance to each next one, in samples.
    pub start: f64,
    pub period: f64,
    /// Radians a symbol.
    pub turn: f64,
}

impl Timing {
    /// The same, so many `symbols` later.
    pub(super) fn shifted(self, symbols: f64) -> Self {
        Self {
            start: self.start + symbols * self.period,
            ..self
        }
    }

    /// The first `count` symbols in `samples`, unscrambled and with the carrier's turning undone.
    pub(super) fn read(self, samples: &[Complex32], count: usize) -> Vec<Complex32> {
        self.read_some(samples, count, |_| true)
    }

    /// The same, but with zeros for the symbols that are not wanted.
    pub(super) fn read_some(
        self,
        samples: &[Complex32],
        count: usize,
        is_wanted: impl Fn(usize) -> bool,
    ) -> Vec<Complex32> {
        let interpolator = &*INTERPOLATOR;
        let symbol = |(index, (scrambler, unturn)): (usize, (&Complex32, Complex32))| {
            if !is_wanted(index) {
                return Complex32::ZERO;
            }
            let sample = interpolator.at(samples, self.start + index as f64 * self.period);
            sample * scrambler.conj() * unturn
        };
        let factors = SCRAMBLER[..count].iter().zip(phasors(-self.turn));
        factors.enumerate().map(symbol).collect()
    }
}

/// 1, and then each `turn` radians further.
fn phasors(turn: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(turn);
    let exact = std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step));
    exact.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
}

/// The sum of `values` when each is turned back by `turn` more than the last.
pub(super) fn sum_against(values: &[Complex32], turn: f64) -> Complex32 {
    values
        .iter()
        .zip(phasors(-turn))
        .map(|(value, unturn)| value * unturn)
        .sum()
}

/// The multiples of `step` from −`reach` to `reach`.
pub(super) fn grid(reach: f64, step: f64) -> impl Iterator<Item = f64> {
    let count = (reach / step).round() as i32;
    (-count..=count).map(move |index| f64::from(index) * step)
}

/// The candidate with the highest score, and that score.
pub(super) fn best<T>(scored: impl Iterator<Item = (T, f32)>) -> Option<(T, f32)> {
    scored.max_by(|a, b| a.1.total_cmp(&b.1))
}
