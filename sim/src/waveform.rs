//! Making and moving waveforms.

use std::f64::consts::TAU;

use idlehop_units::{Hertz, Time};
use num_complex::{Complex32, Complex64};
use rand::{Rng, RngExt};
use rustfft::FftPlanner;

/// The number of the sample nearest to `time`, counted from time zero. It is worked out in
/// integers, since at Unix times a float cannot tell one sample from the next.
pub(crate) fn sample_at(time: Time, rate: Hertz) -> i64 {
    // Nanoseconds times millihertz give this much for each sample.
    const ONE_SAMPLE: i128 = 1_000_000_000_000;
    let millihertz = (rate.0 * 1e3).round() as i64;
    let product = i128::from(time.as_nanos()) * i128::from(millihertz);
    (product + ONE_SAMPLE / 2).div_euclid(ONE_SAMPLE) as i64
}

/// A loop of unit power and near-Gaussian samples, whose power spectrum follows `density`
/// over frequencies from -0.5 to 0.5 of the sample rate.
pub(crate) fn noise_loop(
    length: usize,
    rng: &mut impl Rng,
    density: impl Fn(f64) -> f64,
) -> Vec<Complex32> {
    let powers: Vec<f64> = (0..length)
        .map(|bin| density(frequency_of_bin(bin, length)))
        .collect();
    let total: f64 = powers.iter().sum();
    let mut bins: Vec<Complex32> = powers
        .iter()
        .map(|power| {
            let amplitude = (power / total).sqrt() as f32;
            let phase = rng.random_range(0.0..TAU as f32);
            Complex32::from_polar(amplitude, phase)
        })
        .collect();
    FftPlanner::new()
        .plan_fft_inverse(length)
        .process(&mut bins);
    bins
}

/// The frequency of a `bin` in an FFT of `length`, from -0.5 to 0.5 of the sample rate.
fn frequency_of_bin(bin: usize, length: usize) -> f64 {
    (bin as f64 / length as f64 + 0.5).fract() - 0.5
}

/// A complex oscillator.
#[derive(Clone, Copy)]
pub(crate) struct Oscillator {
    amplitude: f64,
    /// In cycles.
    phase: f64,
    /// In cycles a sample.
    frequency: f64,
}

impl Oscillator {
    /// The samples in a table of phasors. It is short enough to set up for every call, and long
    /// enough to vectorise.
    const BLOCK: usize = 64;

    /// An oscillator that began `elapsed` samples ago. Its phase is counted in integers that wrap
    /// once a cycle, and so stays exact for years.
    pub(crate) fn after(elapsed: u64, amplitude: f64, frequency: f64) -> Self {
        let cycle = 2f64.powi(64);
        let step = (frequency * cycle) as i128 as u64;
        Self {
            amplitude,
            phase: step.wrapping_mul(elapsed) as f64 / cycle,
            frequency,
        }
    }

    /// The same, multiplied by `factor`.
    pub(crate) fn times(self, factor: Complex64) -> Self {
        Self {
            amplitude: self.amplitude * factor.norm(),
            phase: self.phase + factor.arg() / TAU,
            ..self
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
            self.phase = (self.phase + self.frequency * ONES.len() as f64).fract();
        }
    }
}

/// The carrier is a table of one block's phasors, times the phasor at that block's start.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn mix(oscillator: Oscillator, source: &[Complex32], out: &mut [Complex32]) {
    let sample_rotation = Complex64::cis(TAU * oscillator.frequency);
    let mut cos = [0.0; Oscillator::BLOCK];
    let mut sin = [0.0; Oscillator::BLOCK];
    let mut phasor = Complex64::ONE;
    for (cos, sin) in cos.iter_mut().zip(&mut sin) {
        *cos = phasor.re as f32;
        *sin = phasor.im as f32;
        phasor *= sample_rotation;
    }
    let block_rotation = phasor;

    let mut base = Complex64::from_polar(oscillator.amplitude, TAU * oscillator.phase);
    for (out, source) in out
        .chunks_mut(Oscillator::BLOCK)
        .zip(source.chunks(Oscillator::BLOCK))
    {
        let start = Complex32::new(base.re as f32, base.im as f32);
        for (((out, sample), &cos), &sin) in out.iter_mut().zip(source).zip(&cos).zip(&sin) {
            *out += sample * (Complex32::new(cos, sin) * start);
        }
        base *= block_rotation;
    }
}

/// Places a signal of `length` samples that starts `lead` samples after `out` does. Returns how
/// many of its samples come before `out`, and the part of `out` that it covers.
pub(crate) fn overlap(
    lead: i64,
    length: usize,
    out: &mut [Complex32],
) -> (usize, &mut [Complex32]) {
    let out_length = out.len() as i64;
    let start = lead.clamp(0, out_length) as usize;
    let end = lead.saturating_add(length as i64).clamp(0, out_length) as usize;
    let elapsed = lead.min(0).unsigned_abs() as usize;
    (elapsed, &mut out[start..end])
}
