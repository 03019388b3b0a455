//! One frame's taper and FFT: the loop that every sample goes through.
//!
//! Hann frames must overlap by half, or samples at their ends would not count. To pay for the
//! overlap, a frame yields only its even bins and the next only its odd ones. Either half is one
//! FFT of half the size, on the frame folded in two. The checkerboard that results covers time and
//! frequency evenly, at one FFT point a sample.

use std::{f64::consts::PI, sync::Arc};

use bytemuck::{cast_slice, cast_slice_mut};
use rustfft::{Fft, FftPlanner};

#[cfg(target_arch = "x86_64")]
use super::avx2::Avx2Transform;
use crate::Complex32;

/// The mean square of a Hann taper.
pub const HANN_POWER: f32 = 0.375;

/// Point `index` of a periodic Hann taper of `size` points.
pub fn hann(index: usize, size: usize) -> f32 {
    (PI * index as f64 / size as f64).sin().powi(2) as f32
}

/// Values that start on a cache line, so that no vector load straddles two.
pub(super) struct Aligned<T> {
    values: Vec<T>,
    span: std::ops::Range<usize>,
}

impl<T: Copy + Default> Aligned<T> {
    pub fn zeros(len: usize) -> Self {
        const LINE: usize = 64;
        let values = vec![T::default(); len + LINE / size_of::<T>()];
        let start = values.as_ptr().addr().wrapping_neg() % LINE / size_of::<T>();
        Self {
            values,
            span: start..start + len,
        }
    }
}

impl<T> std::ops::Deref for Aligned<T> {
    type Target = [T];
    fn deref(&self) -> &[T] {
        &self.values[self.span.clone()]
    }
}

impl<T> std::ops::DerefMut for Aligned<T> {
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.values[self.span.clone()]
    }
}

/// Turns a frame, given as its two halves, into half of its bins.
pub(super) enum Transform {
    Portable(PortableTransform),
    #[cfg(target_arch = "x86_64")]
    Avx2(Box<Avx2Transform>),
}

impl Transform {
    /// For frames of twice `hop` samples.
    pub fn fastest(hop: usize) -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(transform) = Avx2Transform::new(hop) {
            return Self::Avx2(transform.into());
        }
        Self::portable(hop)
    }

    pub fn portable(hop: usize) -> Self {
        let fft = FftPlanner::new().plan_fft_forward(hop);
        let shift = |n: usize| Complex32::cis((-PI * n as f64 / hop as f64) as f32);
        Self::Portable(PortableTransform {
            rise: (0..hop).map(|n| hann(n, 2 * hop)).collect(),
            shift: (0..hop).map(shift).collect(),
            folded: vec![Complex32::ZERO; hop],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
        })
    }

    /// The even or the `odd` bins, from DC upward and on round the circle: first their real parts,
    /// and then their imaginary ones. They take the place of the `early` half.
    pub fn bins<'a>(
        &mut self,
        early: &'a mut [Complex32],
        late: &[Complex32],
        odd: bool,
    ) -> &'a [f32] {
        match self {
            Self::Portable(transform) => transform.run(early, late, odd),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2(transform) => transform.run(early, late, odd),
        }
        cast_slice(early)
    }
}

pub(super) struct PortableTransform {
    fft: Arc<dyn Fft<f32>>,
    /// The taper's first half. Its second is one minus that.
    rise: Vec<f32>,
    /// Moves a signal down by one bin.
    shift: Vec<Complex32>,
    folded: Vec<Complex32>,
    scratch: Vec<Complex32>,
}

impl PortableTransform {
    fn run(&mut self, early: &mut [Complex32], late: &[Complex32], odd: bool) {
        let samples = early
            .iter()
            .zip(late)
            .zip(self.rise.iter().zip(&self.shift));
        for (out, ((early, late), (rise, shift))) in self.folded.iter_mut().zip(samples) {
            *out = match odd {
                true => ((early + late) * rise - late) * shift,
                false => (early - late) * rise + late,
            };
        }
        (self.fft).process_with_scratch(&mut self.folded, &mut self.scratch);
        let (re, im) = cast_slice_mut(early).split_at_mut(self.folded.len());
        for ((re, im), bin) in re.iter_mut().zip(im).zip(&self.folded) {
            (*re, *im) = (bin.re, bin.im);
        }
    }
}
