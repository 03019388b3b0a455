//! Making and moving waveforms.

use std::f64::consts::TAU;

use num_complex::{Complex32, Complex64};
use rand::{Rng, RngExt};
use rustfft::FftPlanner;

/// A loop of unit power and near-Gaussian samples, whose power spectrum follows `density`
/// over frequencies from -0.5 to 0.5 of the sample rate.
pub(crate) fn noise_loop(length: usize, rng: &mut impl Rng, density: impl Fn(f64) -> f64) -> Vec<Complex32> {
    let frequency = |bin: usize| (bin as f64 / length as f64 + 0.5).fract() - 0.5;
    let powers: Vec<f64> = (0..length).map(|bin| density(frequency(bin))).collect();
    let total: f64 = powers.iter().sum();
    let mut bins: Vec<Complex32> = powers
        .iter()
        .map(|power| Complex32::from_polar((power / total).sqrt() as f32, rng.random_range(0.0..TAU as f32)))
        .collect();
    FftPlanner::new().plan_fft_inverse(length).process(&mut bins);
    bins
}

/// A complex oscillator. Phase and step are in turns.
#[derive(Clone, Copy)]
pub(crate) struct Carrier {
    pub amplitude: f64,
    pub phase: f64,
    pub step: f64,
}

impl Carrier {
    /// Short enough to set up for every call, long enough to vectorise.
    const BLOCK: usize = 32;

    /// A carrier that began `elapsed` samples ago.
    pub(crate) fn after(elapsed: usize, amplitude: f64, step: f64) -> Self {
        Self { amplitude, phase: (elapsed as f64 * step).fract(), step }
    }

    /// Adds `source`, moved up to this carrier, to `out`.
    pub(crate) fn mix(self, source: &[Complex32], out: &mut [Complex32]) {
        let narrow = |wide: Complex64| Complex32::new(wide.re as f32, wide.im as f32);
        let (turn, mut phasor) = (Complex64::cis(TAU * self.step), Complex64::ONE);
        let within: [Complex32; Self::BLOCK] = std::array::from_fn(|_| {
            let next = phasor * turn;
            narrow(std::mem::replace(&mut phasor, next))
        });
        let mut base = Complex64::from_polar(self.amplitude, TAU * self.phase);
        for (out, source) in out.chunks_mut(Self::BLOCK).zip(source.chunks(Self::BLOCK)) {
            let start = narrow(base);
            for ((out, sample), offset) in out.iter_mut().zip(source).zip(&within) {
                *out += sample * offset * start;
            }
            base *= phasor;
        }
    }

    /// Adds the bare carrier to `out`.
    pub(crate) fn add(mut self, out: &mut [Complex32]) {
        const ONES: [Complex32; 1024] = [Complex32::ONE; 1024];
        for out in out.chunks_mut(ONES.len()) {
            self.mix(&ONES, out);
            self.phase = (self.phase + self.step * ONES.len() as f64).fract();
        }
    }
}

/// Where a signal of `length` samples that starts `lead` samples after the start of `out` meets it:
/// the samples of the signal that lie before the meeting, and the part of `out`.
pub(crate) fn overlap(lead: i64, length: usize, out: &mut [Complex32]) -> (usize, &mut [Complex32]) {
    let within = |index: i64| index.clamp(0, out.len() as i64) as usize;
    let met = within(lead)..within(lead.saturating_add(length as i64));
    (lead.min(0).unsigned_abs() as usize, &mut out[met])
}
