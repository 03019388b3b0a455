//! Synthetic IQ whose truth is known: shaped Gaussian noise, band-limited signals, tones and
//! bursts.

use std::{f64::consts::TAU, sync::Arc};

use idlehop::Complex32;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rand_distr::StandardNormal;
use rustfft::{Fft, FftPlanner};

/// The power of the noise over the whole capture: -30 dBFS.
pub const NOISE: f64 = 1e-3;

/// The power ratio of so many `decibels`.
pub fn ratio(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}

/// Makes windows of `len` samples. Frequencies are shares of the sample rate, from -0.5 to 0.5.
pub struct SyntheticBand {
    pub rng: SmallRng,
    len: usize,
    inverse: Arc<dyn Fft<f32>>,
}

impl SyntheticBand {
    pub fn new(len: usize, seed: u64) -> Self {
        // An inverse FFT's output is periodic. It is made longer than the window, so that the
        // window's end does not lead smoothly back into its start.
        let inverse = FftPlanner::new().plan_fft_inverse((len + 1).next_multiple_of(256));
        Self {
            rng: SmallRng::seed_from_u64(seed),
            len,
            inverse,
        }
    }

    /// Gaussian samples whose density is `shape(frequency)` times that of the noise.
    pub fn shaped(&mut self, shape: impl Fn(f64) -> f64) -> Vec<Complex32> {
        let size = self.inverse.len();
        let mut samples = Vec::with_capacity(size);
        for bin in 0..size {
            // The middle of the bin. The upper half of an FFT's bins holds the negative
            // frequencies.
            let frequency = ((bin as f64 + 0.5) / size as f64 + 0.5) % 1.0 - 0.5;
            let deviation = (shape(frequency) * NOISE / 2.0 / size as f64).sqrt() as f32;
            let re = self.rng.sample(StandardNormal);
            let im = self.rng.sample(StandardNormal);
            samples.push(Complex32::new(re, im) * deviation);
        }
        self.inverse.process(&mut samples);
        samples.truncate(self.len);
        samples
    }

    pub fn noise(&mut self) -> Vec<Complex32> {
        self.shaped(|_| 1.0)
    }

    /// Adds a tone of `power`, at a random phase.
    pub fn add_tone(&mut self, samples: &mut [Complex32], frequency: f64, power: f64) {
        let phase: f64 = self.rng.random();
        for (n, sample) in samples.iter_mut().enumerate() {
            *sample += Complex32::from_polar(
                power.sqrt() as f32,
                ((phase + frequency * n as f64).fract() * TAU) as f32,
            );
        }
    }
}

/// The density that a signal of `snr_db` adds at `frequency`, if it fills `width` around `center`.
pub fn signal(frequency: f64, center: f64, width: f64, snr_db: f64) -> f64 {
    if (frequency - center).abs() < width / 2.0 {
        ratio(snr_db)
    } else {
        0.0
    }
}

/// The density of a [`signal`] that is `on`, and otherwise none.
pub fn signal_if(on: bool, frequency: f64, center: f64, width: f64, snr_db: f64) -> f64 {
    if on {
        signal(frequency, center, width, snr_db)
    } else {
        0.0
    }
}

/// 8-bit samples as floats, where `full_scale` becomes 1.
pub fn to_floats(samples: &[[i8; 2]], full_scale: f32) -> Vec<Complex32> {
    samples
        .iter()
        .map(|&[i, q]| Complex32::new(i.into(), q.into()) / full_scale)
        .collect()
}

/// `samples` as an 8-bit converter would give them.
pub fn quantised(samples: &[Complex32]) -> Vec<[i8; 2]> {
    samples
        .iter()
        .map(|sample| [sample.re, sample.im].map(|part| (part * 128.0).round() as i8))
        .collect()
}
