//! A plain averaged periodogram.

use std::sync::Arc;

use num_complex::Complex32;
use rustfft::{Fft, FftPlanner};

use crate::detect::internal::{HANN_POWER, hann};

/// Power per bin, averaged over frames that follow each other without overlap.
pub(super) struct Spectrum {
    fft: Arc<dyn Fft<f32>>,
    taper: Vec<f32>,
    frame: Vec<Complex32>,
    scratch: Vec<Complex32>,
    power: Vec<f32>,
}

impl Spectrum {
    /// For Hann-tapered frames of `size` samples.
    pub fn hann(size: usize) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(size);
        Self {
            taper: (0..size).map(|index| hann(index, size)).collect(),
            frame: vec![Complex32::ZERO; size],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            power: vec![0.0; size],
            fft,
        }
    }

    /// Measures the whole frames in `samples`. Bin `size / 2` is DC, and the bins sum to the mean
    /// power.
    pub fn measure(&mut self, samples: &[Complex32]) -> &[f32] {
        let size = self.taper.len();
        let frames = samples.chunks_exact(size);
        let scale = 1.0 / (HANN_POWER * (size * size) as f32 * frames.len() as f32);
        self.power.fill(0.0);
        for frame in frames {
            for ((out, sample), weight) in self.frame.iter_mut().zip(frame).zip(&self.taper) {
                *out = sample * weight;
            }
            self.fft
                .process_with_scratch(&mut self.frame, &mut self.scratch);
            for (power, bin) in self.power.iter_mut().zip(&self.frame) {
                *power += bin.norm_sqr() * scale;
            }
        }
        self.power.rotate_right(size / 2);
        &self.power
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tone_lands_in_its_bin_with_its_power() {
        let tone: Vec<_> = (0..200)
            .map(|n| Complex32::from_polar(0.5, n as f32 * std::f32::consts::TAU / 8.0))
            .collect();
        let mut spectrum = Spectrum::hann(64);
        let power = spectrum.measure(&tone);
        assert!((power.iter().sum::<f32>() - 0.25).abs() < 1e-4);
        assert!((power[32 + 8] - 0.25 / 1.5).abs() < 1e-4);
    }
}
