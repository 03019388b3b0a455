//! The root-raised-cosine pulse. Times are in symbols, and frequencies in symbol rates.

use std::f64::consts::PI;

use num_complex::Complex32;

const ROLL_OFF: f64 = 0.2;
/// The pulse has no power further than this from the carrier.
pub(crate) const BAND_EDGE: f64 = (1.0 + ROLL_OFF) / 2.0;

pub(crate) fn amplitude(time: f64) -> f64 {
    // The formula is 0 ÷ 0 at three times. It is smooth there, and a step this small passes them.
    let time = time + 1e-7;
    let stretched = 4.0 * ROLL_OFF * time;
    let sine = (PI * time * (1.0 - ROLL_OFF)).sin();
    let cosine = (PI * time * (1.0 + ROLL_OFF)).cos();
    (sine + stretched * cosine) / (PI * time * (1.0 - stretched * stretched))
}

pub(crate) fn response(frequency: f64) -> f64 {
    let inside_edge = ((BAND_EDGE - frequency.abs()) / ROLL_OFF).clamp(0.0, 1.0);
    (inside_edge * PI / 2.0).sin()
}

/// A filter's taps for each fraction of a sample.
pub(crate) struct Taps<const COUNT: usize>(Vec<[f32; COUNT]>);

impl<const COUNT: usize> Taps<COUNT> {
    const FRACTIONS: usize = 1024;

    /// Samples `shape`, which is centred on 0.
    pub(crate) fn new(shape: impl Fn(f64) -> f64) -> Self {
        let taps = |step: usize| {
            let middle = (COUNT / 2 - 1) as f64 + (step as f64 + 0.5) / Self::FRACTIONS as f64;
            std::array::from_fn(|tap| shape(tap as f64 - middle) as f32)
        };
        Self((0..Self::FRACTIONS).map(taps).collect())
    }

    /// The filter's output at `place` among `samples`, which count as zeros beyond their ends.
    #[inline]
    pub(crate) fn at(&self, samples: &[Complex32], place: f64) -> Complex32 {
        let fractions = (place * Self::FRACTIONS as f64) as i64;
        let taps = &self.0[fractions.rem_euclid(Self::FRACTIONS as i64) as usize];
        let first = fractions.div_euclid(Self::FRACTIONS as i64) - (COUNT / 2 - 1) as i64;
        let from = |index: i64| samples.get(usize::try_from(index).ok()?..);
        match from(first).and_then(<[_]>::first_chunk) {
            Some(window) => weigh(window, taps),
            None => {
                let sample = |tap: usize| from(first + tap as i64)?.first().copied();
                weigh(
                    &std::array::from_fn(|tap| sample(tap).unwrap_or_default()),
                    taps,
                )
            }
        }
    }
}

/// Four sums run side by side, so that it vectorises.
#[inline]
fn weigh<const COUNT: usize>(samples: &[Complex32; COUNT], taps: &[f32; COUNT]) -> Complex32 {
    let mut sums = [Complex32::ZERO; 4];
    for index in 0..COUNT {
        sums[index % 4] += samples[index] * taps[index];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
