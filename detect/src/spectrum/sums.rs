//! The sums over some frames, and the spectrum that they give without the receiver's DC offset and
//! its mirror images.
//!
//! A receiver whose I and Q are not quite balanced adds to each bin a small multiple of the
//! conjugate of the bin across DC. So the product of the two bins has a mean, which it has not for
//! signals that only happen to lie there. That mean gives the multiple, and the image is taken out
//! exactly, with nothing to learn or to remember.

use multiversion::{multiversion, target::target_cfg_f};
use num_complex::Complex64;

use super::{
    layout::independent_samples,
    sum,
    transform::{Aligned, HANN_POWER},
};
use crate::Complex32;

/// The imbalance changes over the capture, so it is found anew for each of so many blocks on a side,
/// which have at least so many bins.
const BLOCKS: usize = 16;
const FEWEST_BLOCK_BINS: usize = 4;
/// A block can be an image only of one with this many times its power.
const LEAST_REJECTION: f32 = 10.0;

/// The mean and the scatter of bins -1, 0 and 1, which a DC offset reaches.
#[derive(Clone, Copy, Default)]
pub(super) struct NearDc([DcBin; 3]);

#[derive(Clone, Copy, Default)]
struct DcBin {
    frames: f64,
    sum: Complex64,
    power: f64,
}

impl NearDc {
    pub fn add(&mut self, bins: &[f32], odd: bool) {
        let (re, im) = bins.split_at(bins.len() / 2);
        let mut add = |place: usize, bin: usize| {
            let bin = Complex64::new(re[bin].into(), im[bin].into());
            let sums = &mut self.0[place];
            sums.frames += 1.0;
            sums.sum += bin;
            sums.power += bin.norm_sqr();
        };
        if odd {
            add(0, re.len() - 1);
            add(2, 0);
        } else {
            add(1, 0);
        }
    }

    /// The offset of the samples, in frames of `size`.
    pub fn offset(&self, size: usize) -> Complex32 {
        let offset = self.0[1].sum / (self.0[1].frames * (size / 2) as f64);
        Complex32::new(offset.re as f32, offset.im as f32)
    }

    /// Puts in `spectrum` the power of these bins that is not constant from frame to frame.
    pub fn replace_in(&self, spectrum: &mut [f32]) {
        let scale = power_scale(spectrum.len());
        let first = spectrum.len() / 2 - 1;
        for (out, bin) in spectrum[first..].iter_mut().zip(self.0) {
            // One frame cannot tell, and a bin that is always zero would be deaf.
            let varying = match bin.frames {
                ..2.0 => bin.power,
                frames => (bin.power - bin.sum.norm_sqr() / frames).max(0.0) / (frames - 1.0),
            };
            *out = varying as f32 * scale;
        }
    }
}

/// The sums over the even or the odd frames, for each pair of bins that mirror each other, from DC
/// outward. The last even pair is one bin twice, and DC is left to [`NearDc`].
struct PairSums {
    frames: usize,
    /// In four rows: the powers above DC, those below, and the two parts of the bins' products.
    sums: Aligned<f32>,
}

impl PairSums {
    fn row(&self, row: usize) -> &[f32] {
        let length = self.sums.len() / 4;
        &self.sums[row * length..][..length]
    }
}

pub(super) struct FrameSums([PairSums; 2]);

impl FrameSums {
    /// For frames of `size` samples.
    pub fn new(size: usize) -> Self {
        Self([(); 2].map(|()| PairSums {
            frames: 0,
            sums: Aligned::zeros(size),
        }))
    }

    pub fn frames(&self) -> usize {
        self.0[0].frames + self.0[1].frames
    }

    pub fn add(&mut self, bins: &[f32], odd: bool) {
        let PairSums { frames, sums } = &mut self.0[usize::from(odd)];
        *frames += 1;
        let count = sums.len() / 4;
        let (powers, products) = sums.split_at_mut(2 * count);
        let ((above, below), (re, im)) = (powers.split_at_mut(count), products.split_at_mut(count));
        add_pairs(bins, usize::from(!odd), above, below, re, im);
    }

    pub fn clear(&mut self) {
        for PairSums { frames, sums } in &mut self.0 {
            *frames = 0;
            sums.fill(0.0);
        }
    }

    /// Puts in `spectrum` the mean power of each bin, lowest frequency first, and starts afresh.
    pub fn take(&mut self, spectrum: &mut [f32]) {
        let size = spectrum.len();
        let scales = (self.0.each_ref()).map(|pairs| power_scale(size) / pairs.frames as f32);
        let [above, below] = [0, 1].map(|row| self.0.each_ref().map(|pairs| pairs.row(row)));
        unfold(above, below, scales, spectrum);
        let block = (size / 2 / BLOCKS).max(FEWEST_BLOCK_BINS);
        for first in (0..size / 2).step_by(block) {
            // Bins 0 and 1 hold the DC offset.
            self.take_out_image(first.max(2)..first + block, scales, spectrum);
        }
        self.clear();
    }

    /// For the bins at these `distances` on either side of DC.
    fn take_out_image(
        &self,
        distances: std::ops::Range<usize>,
        scales: [f32; 2],
        spectrum: &mut [f32],
    ) {
        let dc = spectrum.len() / 2;
        let above = sum(&spectrum[dc + distances.start..dc + distances.end]);
        let below = sum(&spectrum[dc + 1 - distances.end..dc + 1 - distances.start]);
        if above.max(below) <= LEAST_REJECTION * above.min(below) {
            return;
        }
        let product = |distance: usize| self.product_at(distance) * scales[distance % 2];
        let multiple = distances.clone().map(product).sum::<Complex32>() / above.max(below);
        let places = |distance: usize| match above > below {
            true => (dc - distance, dc + distance),
            false => (dc + distance, dc - distance),
        };
        let mut left = 0.0;
        for distance in distances.clone() {
            let (image, source) = places(distance);
            let rest = spectrum[image] - 2.0 * (multiple.conj() * product(distance)).re
                + multiple.norm_sqr() * spectrum[source];
            spectrum[image] = rest.max(0.0);
            left += spectrum[image];
        }
        // The multiple is fitted to the noise as well, which so loses one of its samples, and most of
        // that where the source is strongest.
        let lost = left / (independent_samples(distances.len(), self.frames()) - 1.0);
        for (image, source) in distances.map(places) {
            spectrum[image] += lost * spectrum[source] / above.max(below);
        }
    }

    /// The sum of the products of the two bins at this `distance` from DC.
    fn product_at(&self, distance: usize) -> Complex32 {
        let [re, im] = [2, 3].map(|row| self.0[distance % 2].row(row));
        Complex32::new(re[(distance - 1) / 2], im[(distance - 1) / 2])
    }
}

/// Adds `bins` to the sums of their pairs. The `first` is the nearest above DC.
#[multiversion(targets("x86_64+avx2+fma"))]
fn add_pairs(
    bins: &[f32],
    first: usize,
    above: &mut [f32],
    below: &mut [f32],
    product_re: &mut [f32],
    product_im: &mut [f32],
) {
    let count = above.len();
    let (re, im) = bins.split_at(2 * count);
    let (a_re, a_im) = (&re[first..][..count], &im[first..][..count]);
    let (b_re, b_im) = (&re[count..][..count], &im[count..][..count]);
    let below = &mut below[..count];
    let (product_re, product_im) = (&mut product_re[..count], &mut product_im[..count]);
    let add = |sum: &mut f32, a: f32, b: f32| match target_cfg_f!(target_feature = "fma") {
        true => *sum = a.mul_add(b, *sum),
        false => *sum += a * b,
    };
    for n in 0..count {
        let (a_re, a_im) = (a_re[n], a_im[n]);
        let (mirror_re, mirror_im) = (b_re[count - 1 - n], b_im[count - 1 - n]);
        add(&mut above[n], a_re, a_re);
        add(&mut above[n], a_im, a_im);
        add(&mut below[n], b_re[n], b_re[n]);
        add(&mut below[n], b_im[n], b_im[n]);
        add(&mut product_re[n], a_re, mirror_re);
        add(&mut product_re[n], -a_im, mirror_im);
        add(&mut product_im[n], a_re, mirror_im);
        add(&mut product_im[n], a_im, mirror_re);
    }
}

/// Lays the even and the odd powers `above` and `below` DC out by frequency.
#[multiversion(targets("x86_64+avx2+fma"))]
fn unfold(above: [&[f32]; 2], below: [&[f32]; 2], scales: [f32; 2], spectrum: &mut [f32]) {
    let (negative, positive) = spectrum.split_at_mut(spectrum.len() / 2);
    let pairs = below[0].iter().zip(below[1]);
    for (out, (even, odd)) in negative.as_chunks_mut().0.iter_mut().zip(pairs) {
        *out = [even * scales[0], odd * scales[1]];
    }
    positive[..2].copy_from_slice(&[0.0, above[1][0] * scales[1]]);
    let pairs = above[0].iter().zip(&above[1][1..]);
    for (out, (even, odd)) in positive[2..].as_chunks_mut().0.iter_mut().zip(pairs) {
        *out = [even * scales[0], odd * scales[1]];
    }
}

/// What makes the squares of a frame of `size` sum to its mean power.
fn power_scale(size: usize) -> f32 {
    (HANN_POWER * (size as f32).powi(2)).recip()
}
