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
    pub(crate) fn at(&self, samples: &[Complex32], place: f64) -> Complex32 {
        let whole = place.floor();
        let taps =
            &self.0[(((place - whole) * Self::FRACTIONS as f64) as usize).min(Self::FRACTIONS - 1)];
        let first = whole - (COUNT / 2 - 1) as f64;
        // A cast to usize stops at 0.
        let samples = samples.get(first as usize..).unwrap_or_default();
        let taps = taps.get(-first as usize..).unwrap_or_default();
        samples
            .iter()
            .zip(taps)
            .map(|(sample, tap)| sample * tap)
            .sum()
    }
}
