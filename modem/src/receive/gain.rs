//! The path's gain at each symbol of a frame, and the noise.
//!
//! **The model.** A symbol arrives times a gain, whose phase and amplitude each change slowly, plus
//! noise. Both are measured against the symbols that are expected about it, but never on the symbol
//! itself, so that a wrong guess cannot confirm itself.

use std::ops::{Add, Mul};

use num_complex::Complex32;

/// No higher SNR is reported or relied on: 40 dB.
const HIGHEST_SNR: f32 = 1e4;

/// Over about how many symbols to each side the gain is averaged.
#[derive(Clone, Copy)]
pub(super) struct Tracking {
    pub phase_span: f32,
    pub amplitude_span: f32,
}

impl Tracking {
    pub(super) const STEADY: Self = Self::new(160.0, f32::INFINITY);
    const FADING: Self = Self::new(48.0, 64.0);
    const NOISY_OSCILLATOR: Self = Self::new(14.0, f32::INFINITY);
    /// They are tried in this order.
    pub(super) const ALL: [Self; 3] = [Self::STEADY, Self::FADING, Self::NOISY_OSCILLATOR];
    /// Where all symbols are known, little is lost by following any path.
    pub(super) const CLOSE: Self = Self::new(14.0, 64.0);

    const fn new(phase_span: f32, amplitude_span: f32) -> Self {
        Self {
            phase_span,
            amplitude_span,
        }
    }

    /// Whether a part of a frame that is louder than the rest may be the frame itself.
    pub(super) fn allows_fading(self) -> bool {
        self.amplitude_span.is_finite()
    }

    /// For each of `symbols`, the unit phasor that removes the carrier's phase.
    pub(super) fn phase_corrections(
        self,
        symbols: &[Complex32],
        expected: &[Complex32],
    ) -> Vec<Complex32> {
        let mut sums = sums_about(&without_modulation(symbols, expected), self.phase_span);
        for sum in &mut sums {
            *sum = sum.conj() / (sum.norm_sqr().sqrt() + f32::MIN_POSITIVE);
        }
        sums
    }
}

/// The amplitude at which each symbol of power 1 arrives, and the power of the noise.
pub(super) struct Levels {
    pub amplitudes: Vec<f32>,
    pub noise: f32,
}

impl Levels {
    /// Measures `symbols`, which have no phase left and were multiplied by their `weights`. Those that are
    /// `expected` must be certain.
    pub(super) fn measure(
        symbols: &[Complex32],
        expected: &[Complex32],
        weights: &[f32],
        tracking: Tracking,
    ) -> Self {
        let all = || symbols.iter().zip(expected).zip(weights);
        // The two parts of each are a fraction's.
        let parts = all().map(|((symbol, expected), weight)| {
            Complex32::new((symbol * expected.conj()).re, expected.norm_sqr() * weight)
        });
        let sums = sums_about(&Vec::from_iter(parts), tracking.amplitude_span);
        let amplitude = |sum: &Complex32| sum.re.max(0.0) / (sum.im + f32::MIN_POSITIVE);
        let amplitudes = Vec::from_iter(sums.iter().map(amplitude));

        let (mut errors, mut count) = (0.0, 0.0);
        for (((symbol, expected), weight), amplitude) in all().zip(&amplitudes) {
            if *expected != Complex32::ZERO {
                errors += (symbol - expected * amplitude * weight).norm_sqr() / weight;
                count += 1.0;
            }
        }
        let mut levels = Self {
            amplitudes,
            noise: 1.0,
        };
        levels.noise = (errors / count).max(levels.snr() / HIGHEST_SNR) + f32::MIN_POSITIVE;
        levels
    }

    /// The mean Es/N0, as a ratio.
    pub(super) fn snr(&self) -> f32 {
        let powers = self
            .amplitudes
            .iter()
            .map(|amplitude| amplitude * amplitude);
        powers.sum::<f32>() / self.amplitudes.len() as f32 / self.noise
    }
}

/// Each of `symbols` times the conjugate of its `expected` value, which leaves the carrier.
pub(super) fn without_modulation(symbols: &[Complex32], expected: &[Complex32]) -> Vec<Complex32> {
    let pairs = symbols.iter().zip(expected);
    pairs
        .map(|(symbol, expected)| symbol * expected.conj())
        .collect()
}

/// For each of `values`, the sum of the others, whose weights fall by e over `span` places.
fn sums_about<T>(values: &[T], span: f32) -> Vec<T>
where
    T: Copy + Default + Add<Output = T> + Mul<f32, Output = T>,
{
    let (decay, last) = (1.0 - span.recip(), values.len().saturating_sub(1));
    let mut sums = vec![T::default(); values.len()];
    let (mut before, mut after) = (T::default(), T::default());
    for (early, late) in (0..values.len()).map(|early| (early, last - early)) {
        sums[early] = sums[early] + before;
        sums[late] = sums[late] + after;
        before = (before + values[early]) * decay;
        after = (after + values[late]) * decay;
    }
    sums
}
