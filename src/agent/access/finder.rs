//! Finding signatures in what a radio heard.
//!
//! The test is one of shape and not of level: each of the two tones must hold a large share of all that its channel
//! holds. So noise, a packet that fills the channel and a single carrier all fail it, however strong they are.

use std::{f32::consts::PI, f64::consts::TAU, ops::Range, sync::Arc};

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::signature::{CHIP_PERIODS, TONE_SPACING};
use crate::{
    Complex32,
    radio::{Fault, Radio, Reader},
    units::{Hertz, Span, Time},
};

/// A frame fits within one chip.
const FRAME_PERIODS: usize = CHIP_PERIODS - 1;
const HOPS_PER_FRAME: usize = 4;
/// The frames that are read at a time.
const HOPS_PER_READ: usize = 16;
/// The share of a frame at each end that is tapered. Little taper keeps the frame's samples independent.
const TAPER: f32 = 0.2;
/// The middle of the channel that is searched, in widths. It allows a frequency error of a fifth of the width.
const SEARCHED: f64 = 0.9;
/// Each tone's least share of the power. Noise passes in about one frame in 100,000, and a signature from 0 dB SNR up.
const TONE_SHARE: f32 = 0.21;

pub(in crate::agent) struct Finder {
    reader: Reader,
    samples: Vec<Complex32>,
    taper: Vec<f32>,
    /// The agent's own carrier, as it lies in the capture.
    carrier: Vec<Complex32>,
    fft: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
    frame: Frame,
}

/// The spectrum of one frame, padded so that no tone falls between bins.
pub(in crate::agent) struct Frame {
    bins: Vec<Complex32>,
    rate: Hertz,
    width: Hertz,
    /// What turns a bin's squared magnitude into a tone's power, and into its part of a sum.
    tone_scale: f32,
    sum_scale: f32,
}

impl Frame {
    /// The power in the channel whose centre is `offset` from the capture's.
    pub(super) fn power(&self, offset: Hertz) -> f32 {
        self.searched(offset)
            .map(|bin| self.square(bin))
            .sum::<f32>()
            * self.sum_scale
    }

    pub(in crate::agent) fn holds_signature(&self, offset: Hertz) -> bool {
        let least = TONE_SHARE * self.power(offset) / self.tone_scale;
        let spacing = self.bin(self.width * TONE_SPACING);
        let searched = self.searched(offset);
        let mut lower_tones = searched.start..searched.end - spacing;
        lower_tones.any(|bin| self.square(bin) > least && self.square(bin + spacing) > least)
    }

    fn searched(&self, offset: Hertz) -> Range<isize> {
        let reach = self.width * (SEARCHED / 2.0);
        self.bin(offset - reach)..self.bin(offset + reach) + 1
    }

    fn bin(&self, offset: Hertz) -> isize {
        (offset / self.rate * self.bins.len() as f64).round() as isize
    }

    /// The spectrum is a circle, and its length a power of two.
    fn square(&self, bin: isize) -> f32 {
        self.bins[bin.cast_unsigned() & (self.bins.len() - 1)].norm_sqr()
    }
}

impl Finder {
    /// For channels of `width`.
    pub(in crate::agent) fn new(width: Hertz, rate: Hertz) -> Self {
        let length = Span::of_samples(FRAME_PERIODS, width).samples(rate);
        let size = (2 * length).next_power_of_two();
        let weight = |index: usize| {
            let from_end = (index.min(length - 1 - index) as f32 + 0.5) / length as f32;
            (PI / 2.0 * (from_end / TAPER).min(1.0)).sin().powi(2)
        };
        let taper: Vec<f32> = (0..length).map(weight).collect();
        let fft = FftPlanner::new().plan_fft_forward(size);
        let longest_read = length + length / HOPS_PER_FRAME * HOPS_PER_READ;
        Self {
            reader: Reader::new(longest_read),
            samples: vec![Complex32::ZERO; longest_read],
            carrier: Vec::with_capacity(length),
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            frame: Frame {
                bins: vec![Complex32::ZERO; size],
                rate,
                width,
                tone_scale: taper.iter().sum::<f32>().powi(-2),
                sum_scale: (size as f32 * taper.iter().map(|weight| weight * weight).sum::<f32>())
                    .recip(),
            },
            taper,
            fft,
        }
    }

    /// How far to either side of a rise in power a signature is sought.
    pub(in crate::agent) fn reach(&self) -> Span {
        Span::of_samples(2 * CHIP_PERIODS, self.frame.width)
    }

    /// How far two searches must overlap, so that they miss no frame between them.
    pub(in crate::agent) fn overlap(&self) -> Span {
        Span::of_samples(self.taper.len(), self.frame.rate)
    }

    /// Shows `each` the frames within `during`. The agent's own carrier is taken out if it leaks at `own_carrier`,
    /// which is counted from the capture's centre.
    pub(in crate::agent) fn search(
        &mut self,
        radio: &mut dyn Radio,
        during: Range<Time>,
        own_carrier: Option<Hertz>,
        mut each: impl FnMut(&Frame),
    ) -> Result<(), Fault> {
        let rate = self.frame.rate;
        let total = (during.end - during.start).samples(rate);
        let Some(last) = total.checked_sub(self.taper.len()) else {
            return Ok(());
        };
        self.set_carrier(own_carrier);
        for first in (0..=last).step_by(self.hop() * HOPS_PER_READ) {
            let count = self.samples.len().min(total - first);
            self.reader
                .seek(during.start + Span::of_samples(first, rate));
            self.reader.fill(radio, &mut self.samples[..count])?;
            let latest = count - self.taper.len();
            for start in (0..latest).step_by(self.hop()).chain([latest]) {
                self.transform(start);
                each(&self.frame);
            }
        }
        Ok(())
    }

    fn hop(&self) -> usize {
        self.taper.len() / HOPS_PER_FRAME
    }

    fn set_carrier(&mut self, offset: Option<Hertz>) {
        self.carrier.clear();
        let Some(offset) = offset else { return };
        let turn = Complex64::cis(TAU * (offset / self.frame.rate));
        let phasors = std::iter::successors(Some(Complex64::ONE), |phasor| Some(phasor * turn));
        let phasors = phasors.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32));
        self.carrier.extend(phasors.take(self.taper.len()));
    }

    /// Takes the spectrum of the frame from `start`, without DC and without the agent's own carrier.
    fn transform(&mut self, start: usize) {
        let samples = &self.samples[start..][..self.taper.len()];
        let per_weight = self.frame.tone_scale.sqrt();
        let (tapered, padding) = self.frame.bins.split_at_mut(samples.len());
        padding.fill(Complex32::ZERO);
        for ((out, sample), weight) in tapered.iter_mut().zip(samples).zip(&self.taper) {
            *out = sample * weight;
        }
        let leak: Complex32 = tapered
            .iter()
            .zip(&self.carrier)
            .map(|(sample, phasor)| sample * phasor.conj())
            .sum();
        for ((sample, phasor), weight) in tapered.iter_mut().zip(&self.carrier).zip(&self.taper) {
            *sample -= leak * phasor * (weight * per_weight);
        }
        let offset = tapered.iter().sum::<Complex32>() * per_weight;
        for (sample, weight) in tapered.iter_mut().zip(&self.taper) {
            *sample -= offset * weight;
        }
        self.fft
            .process_with_scratch(&mut self.frame.bins, &mut self.scratch);
    }
}
