//! Scores a block of chips for a chirp of one spreading factor.

use std::{f32::consts::PI, f64::consts::TAU, ops::RangeInclusive, sync::Arc};

use num_complex::Complex64;
use rustfft::{Fft, FftPlanner};

use super::whiten::energy;
use crate::Complex32;

/// A symbol has two to this power chips.
pub(super) const SPREADING_FACTORS: RangeInclusive<usize> = 7..=12;
pub(super) const LONGEST_SYMBOL: usize = 1 << *SPREADING_FACTORS.end();
/// Noise scores lower in one block of 1,600. A block that is flatter still says no more.
pub(super) const LOWEST_SCORE: f32 = -2.0;
/// Whitened chips have a power near one. A block with much less is partly silence, and the rest of
/// it must not stand out for that.
const LEAST_POWER: f32 = 0.9;

/// The references and buffers that all channels of one chip rate share.
pub(super) struct Dechirper {
    references: Vec<Reference>,
    tones: Vec<Complex32>,
    bins: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

/// What undoes the chirps of one spreading factor.
struct Reference {
    fft: Arc<dyn Fft<f32>>,
    /// The opposites of a rising and of a falling chirp.
    opposites: [Vec<Complex32>; 2],
}

impl Dechirper {
    /// `chips_per_sample` is one, unless the capture's rate allowed only nearly that.
    pub(super) fn new(planner: &mut FftPlanner<f32>, chips_per_sample: f64) -> Self {
        let reference = |spreading_factor| {
            let length = 1_usize << spreading_factor;
            let chirp = |slope: f64| {
                let sample = |index| {
                    let time = index as f64 * chips_per_sample;
                    let cycles = slope * time * time / (2 * length) as f64;
                    let phasor = Complex64::cis(TAU * cycles);
                    Complex32::new(phasor.re as f32, phasor.im as f32)
                };
                (0..length).map(sample).collect()
            };
            Reference {
                fft: planner.plan_fft_forward(length),
                opposites: [-1.0, 1.0].map(chirp),
            }
        };
        let references: Vec<Reference> = SPREADING_FACTORS.map(reference).collect();
        let scratch = references
            .iter()
            .map(|reference| reference.fft.get_outofplace_scratch_len())
            .fold(0, usize::max);
        Self {
            references,
            tones: vec![Complex32::ZERO; LONGEST_SYMBOL],
            bins: vec![Complex32::ZERO; LONGEST_SYMBOL],
            scratch: vec![Complex32::ZERO; scratch],
        }
    }

    /// For rising and for falling chirps, how far the highest bin of the dechirped `block` stands
    /// out. The block is a symbol or less. In noise a score has Gumbel's distribution: `x` is passed
    /// once in about `e^x` blocks.
    pub(super) fn scores(&mut self, block: &[Complex32], spreading_factor: usize) -> [f32; 2] {
        let Reference { fft, opposites } =
            &self.references[spreading_factor - SPREADING_FACTORS.start()];
        let tones = &mut self.tones[..fft.len()];
        let bins = &mut self.bins[..fft.len()];
        let energy = energy(block).max(LEAST_POWER * block.len() as f32);
        let difference_gain = difference_gain(block.len() as f32 / fft.len() as f32);
        opposites.each_ref().map(|opposite| {
            multiply(block, opposite, tones);
            tones[block.len()..].fill(Complex32::ZERO);
            fft.process_outofplace_with_scratch(tones, bins, &mut self.scratch);
            let (on_a_bin, between_bins) = highest_powers(bins);
            let (peak, places) = match difference_gain {
                Some(gain) => (on_a_bin.max(between_bins / gain), 2 * fft.len()),
                None => (on_a_bin, fft.len()),
            };
            score_of(peak / energy, block.len(), places)
        })
    }
}

/// The noise in a difference of neighbouring bins over that in one, for a block of this share of a
/// symbol. It is `None` for a block so short that its tones are too wide to fall between bins.
fn difference_gain(symbols: f32) -> Option<f32> {
    let angle = 2.0 * PI * symbols;
    (symbols > 0.5).then(|| 2.0 * (1.0 - angle.sin() / angle))
}

/// The score of the highest of `bins`, which has `height` times their mean power, from a block of
/// so many `chips`.
fn score_of(height: f32, chips: usize, bins: usize) -> f32 {
    let (chips, bins) = (chips as f32, bins as f32);
    // One bin's share of the energy has a beta distribution. This makes it exponential.
    let share = (height / chips).min(1.0 - f32::EPSILON);
    let surprise = -(chips - 1.0) * (1.0 - share).ln();
    // Rice's formula counts the peaks of a continuous spectrum. There are no more than its bins.
    let peaks = chips * (PI / 3.0 * surprise).sqrt();
    let chances = peaks * bins / (peaks.powi(4) + bins.powi(4)).sqrt().sqrt();
    (surprise - chances.max(1.0).ln()).max(LOWEST_SCORE)
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn multiply(block: &[Complex32], chirp: &[Complex32], out: &mut [Complex32]) {
    for ((out, chip), reference) in out.iter_mut().zip(block).zip(chirp) {
        *out = chip * reference;
    }
}

/// The highest power of any bin, and of any difference between neighbours. A tone that falls
/// between two bins has opposite signs in them, so their difference finds it without a longer FFT.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn highest_powers(bins: &[Complex32]) -> (f32, f32) {
    // Powers order as their bits do, and a maximum of integers is one that compilers vectorise.
    let (mut on_a_bin, mut between_bins) = (0, 0);
    let mut compare = |bin: &Complex32, next: &Complex32| {
        on_a_bin = on_a_bin.max(bin.norm_sqr().to_bits());
        between_bins = between_bins.max((bin - next).norm_sqr().to_bits());
    };
    for (bin, next) in bins.iter().zip(&bins[1..]) {
        compare(bin, next);
    }
    compare(&bins[bins.len() - 1], &bins[0]);
    (f32::from_bits(on_a_bin), f32::from_bits(between_bins))
}
