//! Makes a channel look like white noise, whatever is in it.
//!
//! A burst that is both short and narrow gathers in a few bins when it is dechirped, as a packet
//! does, and a strong tone drowns a faint packet. So in each frame, and each part of the channel,
//! the bins are clipped a little above the noise and scaled to one power. A faint chirp lies under
//! the noise in every bin, and passes almost whole. A strong one keeps its phases, which are enough.

use crate::Complex32;

/// The most bins in a frame.
pub(super) const MOST_BINS: usize = 256;
/// The bins that share a level. Fewer would measure it badly, and more would leave noise coloured
/// over the part of the channel that a chirp sweeps in a short block.
const PART_BINS: usize = 32;
/// The ceiling over the bins' geometric mean. In noise that is 0.56 of their mean, and clipping at
/// 1.5 times the mean costs a faint chirp only 0.14 dB.
const CEILING: f32 = 1.5 / 0.56;
/// White noise seldom has a lower geometric mean over its mean. Below this the ceiling falls
/// steeply, until only the phases are left, which costs 1 dB but flattens any slope.
const LEAST_FLATNESS: f32 = 0.4;

/// Clips and scales one frame's `bins` to a mean `power`. Those under the power `silence` are not
/// raised to it.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn whiten(bins: &mut [Complex32], silence: f32, power: f32) {
    let count = bins.len();
    let mut powers = [0.0; MOST_BINS];
    for (power, bin) in powers.iter_mut().zip(&*bins) {
        *power = bin.norm_sqr();
    }
    let mut gains = [0.0; MOST_BINS];
    for start in (0..count).step_by(PART_BINS) {
        // The last part overlaps the one before it, so as to be as wide.
        let start = start.min(count - PART_BINS);
        let part = powers[start..].first_chunk().expect("it is in range");
        gains[start..][..PART_BINS].copy_from_slice(&gains_of(part, silence, power));
    }
    for (bin, gain) in bins.iter_mut().zip(gains) {
        *bin *= gain;
    }
}

#[inline(always)]
fn gains_of(powers: &[f32; PART_BINS], silence: f32, power: f32) -> [f32; PART_BINS] {
    // A float's bits are nearly its logarithm.
    let logarithms = powers
        .iter()
        .map(|power| power.to_bits() / PART_BINS as u32);
    let geometric_mean = f32::from_bits(logarithms.sum());
    let clipped_mean =
        |ceiling: f32| sum_by::<8>(powers, |power| power.min(ceiling)) / PART_BINS as f32;
    let flatness = geometric_mean / clipped_mean(f32::INFINITY).max(silence);
    let lowering = (flatness / LEAST_FLATNESS).min(1.0).powi(4);
    let ceiling = (CEILING * geometric_mean * lowering).max(silence);
    let scale = power * (ceiling / clipped_mean(ceiling).max(silence));
    let mut gains = *powers;
    for gain in &mut gains {
        *gain = (scale / gain.max(ceiling)).sqrt();
    }
    gains
}

/// The sum of a `term` for each of `values`. It is kept in `LANES` parts, which compilers vectorise.
#[inline(always)]
fn sum_by<const LANES: usize>(values: &[f32], term: impl Fn(f32) -> f32) -> f32 {
    let (groups, rest) = values.as_chunks::<LANES>();
    let mut sums = [0.0; LANES];
    for group in groups {
        for (sum, &value) in sums.iter_mut().zip(group) {
            *sum += term(value);
        }
    }
    sums.into_iter().chain(rest.iter().copied().map(term)).sum()
}

/// The sum of the powers of `samples`.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn energy(samples: &[Complex32]) -> f32 {
    sum_by::<16>(bytemuck::cast_slice(samples), |part| part * part)
}
