//! Making and moving waveforms.

use std::f64::consts::TAU;

use idlehop_units::{Hertz, Time};
use num_complex::{Complex32, Complex64};
use rand::{Rng, RngExt};
use rustfft::FftPlanner;

/// The number of the sample nearest to `time`, counted from time zero. Floats would lose it at Unix times.
pub(crate) fn sample_at(time: Time, rate: Hertz) -> i64 {
    const NANOS_BY_MILLIHERTZ: i128 = 1_000_000_000_000;
    let product = i128::from(time.as_nanos()) * i128::from((rate.0 * 1e3).round() as i64);
    (product + NANOS_BY_MILLIHERTZ / 2).div_euclid(NANOS_BY_MILLIHERTZ) as i64
}

/// A loop of unit power and near-Gaussian samples, whose power spectrum follows `density`
/// over frequencies from -0.5 to 0.5 of the sample rate.
pub(crate) fn noise_loop(
    length: usize,
    rng: &mut impl Rng,
    density: impl Fn(f64) -> f64,
) -> Vec<Complex32> {
    let frequency = |bin: usize| (bin as f64 / length as f64 + 0.5).fract() - 0.5;
    let powers: Vec<f64> = (0..length).map(|bin| density(frequency(bin))).collect();
    let total: f64 = powers.iter().sum();
    let mut bins: Vec<Complex32> = powers
        .iter()
        .map(|power| {
            Complex32::from_polar(
                (power / total).sqrt() as f32,
                rng.random_range(0.0..TAU as f32),
            )
        })
        .collect();
    FftPlanner::new()
        .plan_fft_inverse(length)
        .process(&mut bins);
    bins
}

/// A complex oscillator. Phase and step are in turns.
#[derive(Clone, Copy)]
pub(crate) struct Oscillator {
    pub amplitude: f64,
    pub phase: f64,
    pub step: f64,
}

impl Oscillator {
    /// Short enough to set up for every call, long enough to vectorise.
    const BLOCK: usize = 64;

    /// An oscillator that began `elapsed` samples ago. Its phase is counted in integers, which stay exact for years.
    pub(crate) fn after(elapsed: u64, amplitude: f64, step: f64) -> Self {
        let turn = 2f64.powi(64);
        let phase = ((step * turn) as i128 as u64).wrapping_mul(elapsed);
        Self {
            amplitude,
            phase: phase as f64 / turn,
            step,
        }
    }

    /// Adds `source`, moved up to this carrier, to `out`.
    pub(crate) fn mix(self, source: &[Complex32], out: &mut [Complex32]) {
        mix(self, source, out);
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

#[multiversion::multiversion(targets("x86_64+avx2"))]
fn mix(oscillator: Oscillator, source: &[Complex32], out: &mut [Complex32]) {
    let (turn, mut phasor) = (Complex64::cis(TAU * oscillator.step), Complex64::ONE);
    let (mut cos, mut sin) = ([0.0; Oscillator::BLOCK], [0.0; Oscillator::BLOCK]);
    for (cos, sin) in cos.iter_mut().zip(&mut sin) {
        (*cos, *sin, phasor) = (phasor.re as f32, phasor.im as f32, phasor * turn);
    }
    let mut base = Complex64::from_polar(oscillator.amplitude, TAU * oscillator.phase);
    for (out, source) in out
        .chunks_mut(Oscillator::BLOCK)
        .zip(source.chunks(Oscillator::BLOCK))
    {
        let start = Complex32::new(base.re as f32, base.im as f32);
        for (((out, sample), &cos), &sin) in out.iter_mut().zip(source).zip(&cos).zip(&sin) {
            *out += sample * (Complex32::new(cos, sin) * start);
        }
        base *= phasor;
    }
}

/// Where a signal of `length` samples that starts `lead` samples after the start of `out` meets it:
/// the samples of the signal that lie before the meeting, and the part of `out`.
pub(crate) fn overlap(
    lead: i64,
    length: usize,
    out: &mut [Complex32],
) -> (usize, &mut [Complex32]) {
    let within = |index: i64| index.clamp(0, out.len() as i64) as usize;
    let met = within(lead)..within(lead.saturating_add(length as i64));
    (lead.min(0).unsigned_abs() as usize, &mut out[met])
}
