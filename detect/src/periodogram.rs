//! A window of samples in, its spectrum out.

use num_complex::Complex32;
use num_complex::Complex64;

use super::{
    FrontEnd, Iq, front_end,
    kernel::Kernel,
    parts::{Evenness, Parts},
    spectrum::HANN_POWER,
    transform::{Aligned, Transform},
};
use crate::reason::Reason;

/// Beyond this magnitude a sample is no measurement, and its powers would overflow.
const LARGEST_SAMPLE: f32 = 1e10;

/// The share of the largest sample that the rounding of floats may leave in a spectrum.
const ROUNDING_SHARE: f32 = 1e-6;

/// All that is kept of a window once its samples are gone.
#[derive(Clone)]
#[doc(hidden)]
pub struct WindowSpectrum {
    /// Power per bin, lowest frequency first, without the DC offset. The bins sum to the mean
    /// power.
    pub spectrum: Vec<f32>,
    /// What the taper took from the window's two ends, on the same scale.
    pub ends: Vec<f32>,
    /// The share of the window that `ends` stands for.
    pub(crate) ends_share: f32,
    /// The independent samples that one bin is worth.
    pub(crate) bin_samples: f32,
    /// One for each channel, if parts are measured.
    pub(crate) evenness: Vec<Evenness>,
    pub front_end: FrontEnd,
    /// Why the window cannot be judged.
    pub fault: Option<Reason>,
}

impl WindowSpectrum {
    pub fn new(bins: usize) -> Self {
        let silence = vec![0.0; bins];
        Self {
            spectrum: silence.clone(),
            ends: silence,
            ends_share: 0.0,
            bin_samples: 1.0,
            evenness: Vec::new(),
            front_end: FrontEnd::default(),
            fault: None,
        }
    }
}

/// The mean and the scatter of one bin that a DC offset reaches.
#[derive(Clone, Copy, Default)]
struct NearDc {
    sum: Complex64,
    power: f64,
}

impl NearDc {
    fn add(&mut self, bin: Complex32) {
        let bin = Complex64::new(bin.re.into(), bin.im.into());
        self.sum += bin;
        self.power += bin.norm_sqr();
    }

    /// The summed power that is not constant from frame to frame.
    fn varying(self, frames: usize) -> f32 {
        // One frame cannot tell, and a bin that is always zero would be deaf.
        if frames < 2 {
            return self.power as f32;
        }
        let frames = frames as f64;
        ((self.power - self.sum.norm_sqr() / frames).max(0.0) * frames / (frames - 1.0)) as f32
    }
}

/// Sums the spectrum of one window at a time.
pub(crate) struct Periodogram {
    kernel: Kernel,
    transform: Transform,
    /// The window's first half-frame, the last whole one, and the one being filled.
    head: Aligned,
    previous: Aligned,
    current: Aligned,
    /// Power in the even bins, and in the odd ones, since the last whole part.
    sums: [Vec<f32>; 2],
    /// The spectrum of that part, and the sum of all whole ones.
    part: Vec<f32>,
    earlier: Vec<f32>,
    parts: Option<Parts>,
    /// Bins -1, 0 and 1.
    near_dc: [NearDc; 3],
    /// The samples of a whole window, give or take one, and of this one so far.
    window: usize,
    samples: usize,
    clipped: usize,
    /// The bits of the largest magnitude so far.
    peak: u32,
}

impl Periodogram {
    pub fn new(bins: usize, window: usize, kernel: Kernel) -> Self {
        let hop = bins / 2;
        Self {
            kernel,
            transform: Transform::new(hop, kernel),
            head: Aligned::zeros(hop),
            previous: Aligned::zeros(hop),
            current: Aligned::zeros(hop),
            sums: [vec![0.0; hop], vec![0.0; hop]],
            part: Vec::new(),
            earlier: Vec::new(),
            parts: None,
            near_dc: Default::default(),
            window,
            samples: 0,
            clipped: 0,
            peak: 0,
        }
    }

    /// Also measures how evenly each channel's power is spread over `parts`.
    pub fn with_parts(self, parts: Parts) -> Self {
        let silence = vec![0.0; 2 * self.current.len()];
        Self {
            part: silence.clone(),
            earlier: silence,
            parts: Some(parts),
            ..self
        }
    }

    pub fn push(&mut self, samples: Iq) {
        let hop = self.current.len();
        let mut done = 0;
        while done < samples.len() {
            let filled = self.samples % hop;
            let count = (hop - filled).min(samples.len() - done);
            let fresh = &mut self.current[filled..filled + count];
            let peak = self
                .kernel
                .convert(samples.slice(done..done + count), fresh);
            if peak >= front_end::RAIL {
                self.clipped += front_end::count_clipped(fresh);
            }
            self.peak = self.peak.max(peak.to_bits());
            self.samples += count;
            done += count;
            if filled + count == hop {
                self.end_half_frame();
            }
        }
    }

    fn end_half_frame(&mut self) {
        let hop = self.current.len();
        match (self.samples / hop).checked_sub(2) {
            None => self.head.copy_from_slice(&self.current),
            Some(frame) => {
                let bins = self.transform.add(
                    &mut self.previous,
                    &self.current,
                    frame % 2 == 1,
                    &mut self.sums[frame % 2],
                );
                if frame % 2 == 1 {
                    self.near_dc[0].add(bins[hop - 1]);
                    self.near_dc[2].add(bins[0]);
                } else {
                    self.near_dc[1].add(bins[0]);
                }
                self.end_part_after(frame + 1);
            }
        }
        std::mem::swap(&mut self.previous, &mut self.current);
    }

    /// Sets the sums aside, if a part ends after so many `frames`.
    fn end_part_after(&mut self, frames: usize) {
        let Some(parts) = self
            .parts
            .as_mut()
            .filter(|parts| frames.is_multiple_of(parts.frames))
        else {
            return;
        };
        interleave(&self.sums, [1.0; 2], &mut self.part);
        self.sums.iter_mut().for_each(|sums| sums.fill(0.0));
        // The DC offset is known only at the window's end.
        let center = self.part.len() / 2;
        self.part[center - 1..=center + 1].fill(0.0);
        parts.add(&self.part);
        self.earlier
            .iter_mut()
            .zip(&self.part)
            .for_each(|(sum, power)| *sum += power);
    }

    /// Ends the window and starts the next.
    pub fn finish(&mut self, window: &mut WindowSpectrum) {
        let frames = (self.samples / self.current.len()).saturating_sub(1);
        window.fault = if self.peak > LARGEST_SAMPLE.to_bits() {
            Some(Reason::BadSamples)
        } else if self.samples + 1 < self.window || frames < 2 {
            Some(Reason::ShortWindow)
        } else {
            None
        };
        if window.fault.is_some() {
            window.spectrum.fill(0.0);
            window.front_end = FrontEnd::default();
        } else {
            self.average(frames, &mut window.spectrum);
            window.bin_samples = frames as f32 / 2.0;
            window.evenness.clear();
            window
                .evenness
                .extend(self.parts.iter().flat_map(Parts::evenness));
            let clipped_share = self.clipped as f32 / self.samples as f32;
            window.front_end = FrontEnd::of(
                f32::from_bits(self.peak),
                clipped_share,
                &self.head,
                &window.spectrum,
            );
            // All that a constant leaves in the spectrum is rounding.
            if window.spectrum.iter().sum::<f32>()
                <= (f32::from_bits(self.peak) * ROUNDING_SHARE).powi(2)
            {
                window.fault = Some(Reason::NoSignal);
            }
            self.measure_ends(frames, window);
        }
        self.clear();
    }

    pub fn clear(&mut self) {
        self.sums.iter_mut().for_each(|sums| sums.fill(0.0));
        self.earlier.fill(0.0);
        self.parts.iter_mut().for_each(Parts::clear);
        self.near_dc = Default::default();
        self.samples = 0;
        self.clipped = 0;
        self.peak = 0;
    }

    fn average(&mut self, frames: usize, spectrum: &mut [f32]) {
        let even = frames.div_ceil(2);
        let odd = frames / 2;
        let last = self.current.len() - 1;
        self.sums[1][last] = self.near_dc[0].varying(odd);
        self.sums[0][0] = self.near_dc[1].varying(even);
        self.sums[1][0] = self.near_dc[2].varying(odd);
        let weights = [1.0 / even as f32, 1.0 / odd as f32];
        interleave(&self.sums, weights, spectrum);
        for (pair, earlier) in spectrum
            .as_chunks_mut::<2>()
            .0
            .iter_mut()
            .zip(self.earlier.as_chunks::<2>().0)
        {
            pair[0] += earlier[0] * weights[0];
            pair[1] += earlier[1] * weights[1];
        }
    }

    /// Runs the two frames that hang over the window's ends. Cut short, they leak, so they are kept
    /// apart.
    fn measure_ends(&mut self, frames: usize, window: &mut WindowSpectrum) {
        let hop = self.current.len();
        let rest = self.samples % hop;
        let offset = self.near_dc[1].sum / (frames.div_ceil(2) * hop) as f64;
        let offset = Complex32::new(offset.re as f32, offset.im as f32);
        for half in [&mut self.head, &mut self.previous, &mut self.current] {
            half.iter_mut().for_each(|sample| *sample -= offset);
        }
        self.current[rest..].fill(Complex32::ZERO);
        self.sums.iter_mut().for_each(|sums| sums.fill(0.0));
        self.transform
            .add(&mut self.previous, &self.current, false, &mut self.sums[0]);
        self.transform
            .add(&mut self.current, &self.head, true, &mut self.sums[1]);
        interleave(&self.sums, [2.0 / frames as f32; 2], &mut window.ends);
        window.ends_share = (1.0 + rest as f32 / hop as f32) / frames as f32;
    }
}

/// Lays the even and odd sums out by frequency.
fn interleave([even, odd]: &[Vec<f32>; 2], weights: [f32; 2], out: &mut [f32]) {
    let scales = weights.map(|weight| weight / (HANN_POWER * (out.len() as f32).powi(2)));
    let run = out.len() / 4;
    let (negative, positive) = out.split_at_mut(2 * run);
    for (out, start) in [(positive, 0), (negative, run / 2)] {
        for (four, k) in out.as_chunks_mut().0.iter_mut().zip(start..) {
            *four = [
                even[k] * scales[0],
                odd[k] * scales[1],
                even[run + k] * scales[0],
                odd[run + k] * scales[1],
            ];
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f64::consts::TAU;

    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    /// The definition: each bin's variance about the DC offset, by a direct transform of every
    /// other frame.
    fn naive(samples: &[Complex64], size: usize) -> Vec<f64> {
        (-(size as i32) / 2..size as i32 / 2)
            .map(|bin| naive_power(samples, size, bin))
            .collect()
    }

    fn naive_power(samples: &[Complex64], size: usize, bin: i32) -> f64 {
        let point = |(n, sample): (usize, &Complex64)| {
            let turn = TAU * n as f64 / size as f64;
            sample * (0.5 - 0.5 * turn.cos()) * Complex64::cis(-turn * f64::from(bin))
        };
        let frames = samples
            .windows(size)
            .skip(bin.rem_euclid(2) as usize * size / 2)
            .step_by(size);
        let values: Vec<Complex64> = frames
            .map(|frame| frame.iter().enumerate().map(point).sum())
            .collect();
        let count = values.len() as f64;
        let (mean, freedom) = if bin.abs() <= 1 {
            (values.iter().sum::<Complex64>() / count, count - 1.0)
        } else {
            (Complex64::ZERO, count)
        };
        values
            .iter()
            .map(|value| (value - mean).norm_sqr())
            .sum::<f64>()
            / freedom
            / (0.375 * (size * size) as f64)
    }

    #[test]
    fn every_kernel_and_format_agrees_with_a_direct_transform() {
        let mut rng = SmallRng::seed_from_u64(1);
        for (size, len) in [(16, 100), (64, 1000), (512, 3333)] {
            let signed: Vec<[i8; 2]> = (0..len)
                .map(|_| [rng.random_range(-60..100), rng.random()])
                .collect();
            let unsigned: Vec<_> = signed
                .iter()
                .map(|pair| pair.map(|part| part.cast_unsigned() ^ 128))
                .collect();
            let words: Vec<_> = signed
                .iter()
                .map(|pair| pair.map(|part| i16::from(part) * 256))
                .collect();
            let floats: Vec<_> = signed
                .iter()
                .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 128.0)
                .collect();
            let exact: Vec<_> = floats
                .iter()
                .map(|sample| Complex64::new(sample.re.into(), sample.im.into()))
                .collect();
            let expected = naive(&exact, size);
            for kernel in [Kernel::PLAIN, Kernel::fastest()] {
                for samples in [
                    Iq::Cs8(&signed),
                    Iq::Cu8(&unsigned),
                    Iq::Cs16(&words),
                    Iq::Cf32(&floats),
                ] {
                    let mut periodogram = Periodogram::new(size, len, kernel);
                    let mut window = WindowSpectrum::new(size);
                    (0..len).step_by(37).for_each(|start| {
                        periodogram.push(samples.slice(start..len.min(start + 37)))
                    });
                    periodogram.finish(&mut window);
                    for (found, expected) in window.spectrum.iter().zip(&expected) {
                        assert!(
                            (f64::from(*found) / expected - 1.0).abs() < 1e-4,
                            "{found} for {expected}, {kernel:?}"
                        );
                    }
                }
            }
        }
    }
}
