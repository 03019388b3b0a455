//! The loops on either side of the FFT, in plain code and for the CPU at hand.
//!
//! The plain loops are vectorised by the compiler for what every CPU of the target has, which is NEON on 64-bit ARM.

use super::Iq;
use crate::Complex32;

/// The set of loops in use.
#[derive(Debug, Clone, Copy)]
pub(super) struct Kernel {
    /// Only set by [`Kernel::fastest`], once the CPU is known to have AVX2 and FMA.
    #[cfg(target_arch = "x86_64")]
    avx2: bool,
}

/// Returns the result of the AVX2 version of a loop, if the CPU has it.
macro_rules! prefer_avx2 {
    ($kernel:expr, $name:ident($($argument:expr),*)) => {
        #[cfg(target_arch = "x86_64")]
        if $kernel.avx2 {
            // SAFETY: the flag is only set on a CPU with the features that these functions are compiled for.
            return unsafe { avx2::$name($($argument),*) };
        }
    };
}

impl Kernel {
    #[cfg(test)]
    pub const PLAIN: Self = Self {
        #[cfg(target_arch = "x86_64")]
        avx2: false,
    };

    pub fn fastest() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            avx2: is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
        }
    }

    /// As [`Iq::convert`].
    pub fn convert(self, samples: Iq, out: &mut [Complex32]) -> f32 {
        prefer_avx2!(self, convert(samples, out));
        samples.convert(out)
    }

    /// Tapers a frame and adds its `late` half onto its `early` half. `rise` is the taper's first half, in both parts of
    /// each value, and its second half is one minus that.
    pub fn fold_even(self, early: &mut [Complex32], late: &[Complex32], rise: &[Complex32]) {
        prefer_avx2!(self, fold_even(early, late, rise));
        let floats = bytemuck::cast_slice::<_, f32>;
        for ((early, late), rise) in
            bytemuck::cast_slice_mut::<_, f32>(early).iter_mut().zip(floats(late)).zip(floats(rise))
        {
            *early = rise * (*early - late) + late;
        }
    }

    /// The same, but it subtracts the `late` half and multiplies by `shift`.
    pub fn fold_odd(self, early: &mut [Complex32], late: &[Complex32], rise: &[Complex32], shift: &[Complex32]) {
        prefer_avx2!(self, fold_odd(early, late, rise, shift));
        for (((early, late), rise), shift) in early.iter_mut().zip(late).zip(rise).zip(shift) {
            *early = ((*early + late) * rise.re - late) * shift;
        }
    }

    pub fn add_power(self, bins: &[Complex32], sums: &mut [f32]) {
        prefer_avx2!(self, add_power(bins, sums));
        sums.iter_mut().zip(bins).for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }
}

/// Complex slices must be aligned to 32 bytes and hold a multiple of eight values; the casts check it.
#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;

    use bytemuck::{cast, cast_slice, cast_slice_mut};

    use super::{Complex32, Iq};

    #[target_feature(enable = "avx2,fma")]
    pub fn convert(samples: Iq, out: &mut [Complex32]) -> f32 {
        samples.convert(out)
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn fold_even(early: &mut [Complex32], late: &[Complex32], rise: &[Complex32]) {
        for ((early, &late), &rise) in cast_slice_mut(early).iter_mut().zip(cast_slice(late)).zip(cast_slice(rise)) {
            *early = _mm256_fmadd_ps(rise, _mm256_sub_ps(*early, late), late);
        }
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn fold_odd(early: &mut [Complex32], late: &[Complex32], rise: &[Complex32], shift: &[Complex32]) {
        let halves = cast_slice_mut(early).iter_mut().zip(cast_slice(late));
        for ((early, &late), (&rise, &shift)) in halves.zip(cast_slice(rise).iter().zip(cast_slice(shift))) {
            let folded = _mm256_fmsub_ps(rise, _mm256_add_ps(*early, late), late);
            let crossed = _mm256_mul_ps(_mm256_permute_ps::<0b1011_0001>(folded), _mm256_movehdup_ps(shift));
            *early = _mm256_fmaddsub_ps(folded, _mm256_moveldup_ps(shift), crossed);
        }
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn add_power(bins: &[Complex32], sums: &mut [f32]) {
        for (sums, &[low, high]) in sums.as_chunks_mut::<8>().0.iter_mut().zip(cast_slice::<_, [__m256; 2]>(bins)) {
            let (re, im) = (_mm256_shuffle_ps::<0b1000_1000>(low, high), _mm256_shuffle_ps::<0b1101_1101>(low, high));
            let power = _mm256_fmadd_ps(re, re, _mm256_mul_ps(im, im));
            // The shuffles work within each half of a register, which leaves the middle two pairs swapped.
            let ordered = _mm256_castpd_ps(_mm256_permute4x64_pd::<0b1101_1000>(_mm256_castps_pd(power)));
            *sums = cast(_mm256_add_ps(cast(*sums), ordered));
        }
    }
}
