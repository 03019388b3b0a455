//! One frame's taper and FFT: the loop that every sample goes through.
//!
//! Hann frames must overlap by half, or samples at their ends would not count. To pay for the
//! overlap, a frame yields only its even bins and the next only its odd ones. Either half is one
//! FFT of half the size, on the frame folded in two. The checkerboard that results covers time and
//! frequency evenly, at one FFT point a sample.
//!
//! The fold also does that FFT's first radix-2 stage, and its outputs are left in their two runs,
//! which saves two passes over the frame.

use std::{f64::consts::PI, sync::Arc};

use rustfft::{Fft, FftPlanner};

use super::kernel::Kernel;
use crate::Complex32;

/// The mean square of a Hann taper.
pub const HANN_POWER: f32 = 0.375;

/// Point `index` of a periodic Hann taper of `size` points.
pub fn hann(index: usize, size: usize) -> f32 {
    (PI * index as f64 / size as f64).sin().powi(2) as f32
}

/// Complex values that start on a cache line, so that no vector load straddles two.
pub(super) struct Aligned {
    values: Vec<Complex32>,
    len: usize,
}

impl Aligned {
    const LINE: usize = 64;

    pub fn zeros(len: usize) -> Self {
        Self {
            values: vec![Complex32::ZERO; len + Self::LINE / size_of::<Complex32>()],
            len,
        }
    }

    fn from_fn(len: usize, value: impl Fn(usize) -> Complex32) -> Self {
        let mut buffer = Self::zeros(len);
        buffer
            .iter_mut()
            .enumerate()
            .for_each(|(index, out)| *out = value(index));
        buffer
    }

    fn span(&self) -> std::ops::Range<usize> {
        let start =
            self.values.as_ptr().addr().wrapping_neg() % Self::LINE / size_of::<Complex32>();
        start..start + self.len
    }
}

impl std::ops::Deref for Aligned {
    type Target = [Complex32];
    fn deref(&self) -> &[Complex32] {
        &self.values[self.span()]
    }
}

impl std::ops::DerefMut for Aligned {
    fn deref_mut(&mut self) -> &mut [Complex32] {
        let span = self.span();
        &mut self.values[span]
    }
}

/// Turns a frame, given as its two halves, into half of its bins.
pub(super) struct Transform {
    fft: Arc<dyn Fft<f32>>,
    kernel: Kernel,
    rise: Aligned,
    /// What moves bins onto the FFT's: by two for an even frame, and by one and three for an odd
    /// one.
    shifts: [Aligned; 2],
    bins: Aligned,
    scratch: Aligned,
}

impl Transform {
    /// For frames of twice `hop` samples.
    pub fn new(hop: usize, kernel: Kernel) -> Self {
        let half = hop / 2;
        let fft = FftPlanner::new().plan_fft_forward(half);
        let down =
            |bins: usize, n: usize| Complex32::cis((-PI * (bins * n) as f64 / hop as f64) as f32);
        Self {
            rise: Aligned::from_fn(hop, |n| Complex32::new(1.0, 1.0) * hann(n, 2 * hop)),
            shifts: [
                Aligned::from_fn(half, |n| down(2, n)),
                Aligned::from_fn(hop, |n| down(1 + 2 * (n / half), n % half)),
            ],
            bins: Aligned::zeros(hop),
            scratch: Aligned::zeros(fft.get_outofplace_scratch_len()),
            fft,
            kernel,
        }
    }

    /// The bins 4k and then the bins 4k + 2, or those one higher if `odd`. `first` is used up.
    pub fn bins(
        &mut self,
        first: &mut [Complex32],
        second: &[Complex32],
        odd: bool,
    ) -> &[Complex32] {
        if odd {
            self.kernel
                .fold_odd(first, second, &self.rise, &self.shifts[1]);
        } else {
            self.kernel
                .fold_even(first, second, &self.rise, &self.shifts[0]);
        }
        self.fft
            .process_outofplace_with_scratch(first, &mut self.bins, &mut self.scratch);
        &self.bins
    }
}
