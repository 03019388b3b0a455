//! The sums over some frames, and the spectrum that they give without the receiver's DC offset and
//! its mirror images.
//!
//! A receiver whose I and Q are not quite balanced adds to each bin a small multiple of the
//! conjugate of the bin across DC. So the product of the two bins has a mean, which it has not for
//! signals that only happen to lie there. That mean gives the multiple, and the image is taken out
//! exactly, with nothing to learn or to remember.

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex64;

use super::{
    kernel::Kernel,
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
    pub fn add(&mut self, bins: &[Complex32], odd: bool) {
        let mut add = |place: usize, bin: Complex32| {
            let bin = Complex64::new(bin.re.into(), bin.im.into());
            let sums = &mut self.0[place];
            sums.frames += 1.0;
            sums.sum += bin;
            sums.power += bin.norm_sqr();
        };
        if odd {
            add(0, bins[bins.len() - 1]);
            add(2, bins[0]);
        } else {
            add(1, bins[0]);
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

/// Kept in the order in which the transform gives its bins: for each remainder of a bin's number by
/// four, a run of the bins that have it.
pub(super) struct FrameSums {
    kernel: Kernel,
    /// The even frames, and the odd ones.
    frames: [usize; 2],
    /// Floats, two to a value.
    power: [Aligned; 2],
    /// Each bin times its mirror, once for the two.
    mirrored: [Aligned; 2],
}

impl FrameSums {
    /// For frames of `size` samples.
    pub fn new(size: usize, kernel: Kernel) -> Self {
        Self {
            kernel,
            frames: [0; 2],
            power: [(); 2].map(|()| Aligned::zeros(size / 4)),
            mirrored: [(); 2].map(|()| Aligned::zeros(size / 4)),
        }
    }

    pub fn frames(&self) -> usize {
        self.frames[0] + self.frames[1]
    }

    pub fn add(&mut self, bins: &[Complex32], odd: bool) {
        let parity = usize::from(odd);
        self.frames[parity] += 1;
        self.kernel
            .add_power(bins, cast_slice_mut(&mut self.power[parity]));
        let (first, second) = bins.split_at(bins.len() / 2);
        let mirrored = &mut self.mirrored[parity];
        if odd {
            return self.kernel.add_mirrored(first, second, mirrored);
        }
        let half = first.len() / 2;
        let (of_first, of_second) = mirrored.split_at_mut(half);
        self.kernel
            .add_mirrored(&first[1..=half], &first[half..], of_first);
        self.kernel
            .add_mirrored(&second[..half], &second[half..], of_second);
    }

    pub fn clear(&mut self) {
        self.frames = [0; 2];
        for sums in self.power.iter_mut().chain(&mut self.mirrored) {
            sums.fill(Complex32::ZERO);
        }
    }

    /// Puts in `spectrum` the mean power of each bin, lowest frequency first, and starts afresh.
    pub fn take(&mut self, spectrum: &mut [f32]) {
        let size = spectrum.len();
        let scales = self.frames.map(|frames| power_scale(size) / frames as f32);
        let [even, odd] = self.power.each_ref().map(|sums| cast_slice::<_, f32>(sums));
        let run = size / 4;
        let (negative, positive) = spectrum.split_at_mut(size / 2);
        for (out, start) in [(positive, 0), (negative, run / 2)] {
            let runs = |sums| -> std::iter::Zip<std::slice::Iter<f32>, _> {
                let (first, second) = <[f32]>::split_at(sums, run);
                first[start..].iter().zip(&second[start..])
            };
            let fours = out.as_chunks_mut().0.iter_mut();
            for ((four, (a, c)), (b, d)) in fours.zip(runs(even)).zip(runs(odd)) {
                *four = [a * scales[0], b * scales[1], c * scales[0], d * scales[1]];
            }
        }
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
        // The multiple is fitted to the noise as well, which so loses one of its samples.
        let samples = (distances.len() * self.frames()) as f32 / 2.0;
        let restored = samples / (samples - 1.0);
        for distance in distances {
            let (image, source) = match above > below {
                true => (dc - distance, dc + distance),
                false => (dc + distance, dc - distance),
            };
            let rest = spectrum[image] - 2.0 * (multiple.conj() * product(distance)).re
                + multiple.norm_sqr() * spectrum[source];
            spectrum[image] = rest.max(0.0) * restored;
        }
    }

    /// The sum of the products of the two bins at this `distance` from DC.
    fn product_at(&self, distance: usize) -> Complex32 {
        let [even, odd] = &self.mirrored;
        match (distance % 4, distance / 4) {
            (0, k) => even[k - 1],
            (1, k) => odd[k],
            (2, k) => even[even.len() / 2 + k],
            (_, k) => odd[odd.len() - 1 - k],
        }
    }
}

/// What makes the squares of a frame of `size` sum to its mean power.
fn power_scale(size: usize) -> f32 {
    (HANN_POWER * (size as f32).powi(2)).recip()
}
