//! The loops on either side of the FFT, in plain code and for the CPU at hand.
//!
//! The plain loops are vectorised by the compiler for what every CPU of the target has, which is
//! NEON on 64-bit ARM.

use crate::{Complex32, Iq};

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
            // SAFETY: the flag is only set on a CPU with the features that these functions are
            // compiled for.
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

    /// Tapers a frame and folds it into `early`, whose two halves then transform into its bins 4k
    /// and 4k + 2. `rise` is the taper's first half, in both parts of each value, and its second
    /// half is one minus that. `shift` moves a signal down by two bins.
    pub fn fold_even(
        self,
        early: &mut [Complex32],
        late: &[Complex32],
        rise: &[Complex32],
        shift: &[Complex32],
    ) {
        prefer_avx2!(self, fold_even(early, late, rise, shift));
        for n in 0..shift.len() {
            let [a, b] = [n, n + shift.len()].map(|n| (early[n] - late[n]) * rise[n].re + late[n]);
            early[n] = a + b;
            early[n + shift.len()] = (a - b) * shift[n];
        }
    }

    /// The same for its bins 4k + 1 and 4k + 3. The two halves of `shifts` move a signal down by
    /// one bin and by three.
    pub fn fold_odd(
        self,
        early: &mut [Complex32],
        late: &[Complex32],
        rise: &[Complex32],
        shifts: &[Complex32],
    ) {
        prefer_avx2!(self, fold_odd(early, late, rise, shifts));
        let half = shifts.len() / 2;
        for n in 0..half {
            let [a, b] = [n, n + half].map(|n| (early[n] + late[n]) * rise[n].re - late[n]);
            let turned = Complex32::new(-b.im, b.re);
            early[n] = (a - turned) * shifts[n];
            early[n + half] = (a + turned) * shifts[n + half];
        }
    }

    pub fn add_power(self, bins: &[Complex32], sums: &mut [f32]) {
        prefer_avx2!(self, add_power(bins, sums));
        sums.iter_mut()
            .zip(bins)
            .for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }

    /// Adds the product of each of `bins` with the one that is as far from the end of `mirrored`.
    pub fn add_mirrored(self, bins: &[Complex32], mirrored: &[Complex32], sums: &mut [Complex32]) {
        prefer_avx2!(self, add_mirrored(bins, mirrored, sums));
        add_mirrored(bins, mirrored, sums);
    }
}

#[inline(always)]
fn add_mirrored(bins: &[Complex32], mirrored: &[Complex32], sums: &mut [Complex32]) {
    for ((sum, bin), mirror) in sums.iter_mut().zip(bins).zip(mirrored.iter().rev()) {
        *sum += bin * mirror;
    }
}

/// Complex slices must be aligned to 32 bytes and hold a multiple of eight values; the casts check
/// it.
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
    fn multiply(a: __m256, b: __m256) -> __m256 {
        let crossed = _mm256_mul_ps(_mm256_permute_ps::<0b1011_0001>(a), _mm256_movehdup_ps(b));
        _mm256_fmaddsub_ps(a, _mm256_moveldup_ps(b), crossed)
    }

    /// The first and the second half of `values`, side by side.
    fn halves(values: &[Complex32]) -> impl Iterator<Item = (&__m256, &__m256)> {
        let (first, second) = values.split_at(values.len() / 2);
        cast_slice(first).iter().zip(cast_slice(second))
    }

    fn halves_mut(values: &mut [Complex32]) -> impl Iterator<Item = (&mut __m256, &mut __m256)> {
        let (first, second) = values.split_at_mut(values.len() / 2);
        cast_slice_mut(first).iter_mut().zip(cast_slice_mut(second))
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn fold_even(
        early: &mut [Complex32],
        late: &[Complex32],
        rise: &[Complex32],
        shift: &[Complex32],
    ) {
        for (((early, late), rise), &shift) in halves_mut(early)
            .zip(halves(late))
            .zip(halves(rise))
            .zip(cast_slice(shift))
        {
            let a = _mm256_fmadd_ps(*rise.0, _mm256_sub_ps(*early.0, *late.0), *late.0);
            let b = _mm256_fmadd_ps(*rise.1, _mm256_sub_ps(*early.1, *late.1), *late.1);
            *early.0 = _mm256_add_ps(a, b);
            *early.1 = multiply(_mm256_sub_ps(a, b), shift);
        }
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn fold_odd(
        early: &mut [Complex32],
        late: &[Complex32],
        rise: &[Complex32],
        shifts: &[Complex32],
    ) {
        for (((early, late), rise), shifts) in halves_mut(early)
            .zip(halves(late))
            .zip(halves(rise))
            .zip(halves(shifts))
        {
            let a = _mm256_fmsub_ps(*rise.0, _mm256_add_ps(*early.0, *late.0), *late.0);
            let b = _mm256_fmsub_ps(*rise.1, _mm256_add_ps(*early.1, *late.1), *late.1);
            let swapped = _mm256_permute_ps::<0b1011_0001>(b);
            let one = _mm256_set1_ps(1.0);
            *early.0 = multiply(_mm256_fmsubadd_ps(a, one, swapped), *shifts.0);
            *early.1 = multiply(_mm256_addsub_ps(a, swapped), *shifts.1);
        }
    }

    #[target_feature(enable = "avx2,fma")]
    pub fn add_power(bins: &[Complex32], sums: &mut [f32]) {
        for (sums, &[low, high]) in sums
            .as_chunks_mut::<8>()
            .0
            .iter_mut()
            .zip(cast_slice::<_, [__m256; 2]>(bins))
        {
            let re = _mm256_shuffle_ps::<0b1000_1000>(low, high);
            let im = _mm256_shuffle_ps::<0b1101_1101>(low, high);
            let power = _mm256_fmadd_ps(re, re, _mm256_mul_ps(im, im));
            // The shuffles work within each half of a register, which leaves the middle two pairs
            // swapped.
            let ordered = _mm256_castpd_ps(_mm256_permute4x64_pd::<0b1101_1000>(_mm256_castps_pd(
                power,
            )));
            *sums = cast(_mm256_add_ps(cast(*sums), ordered));
        }
    }

    /// These slices may have any length and alignment.
    #[target_feature(enable = "avx2,fma")]
    pub fn add_mirrored(bins: &[Complex32], mirrored: &[Complex32], sums: &mut [Complex32]) {
        let (bins, last_bins) = bins.as_chunks::<4>();
        let (first_mirrored, mirrored) = mirrored.as_rchunks::<4>();
        let (sums, last_sums) = sums.as_chunks_mut::<4>();
        for ((sums, &bins), &mirrored) in sums.iter_mut().zip(bins).zip(mirrored.iter().rev()) {
            let reversed = _mm256_castpd_ps(_mm256_permute4x64_pd::<0b0001_1011>(cast(mirrored)));
            *sums = cast(_mm256_add_ps(cast(*sums), multiply(cast(bins), reversed)));
        }
        super::add_mirrored(last_bins, first_mirrored, last_sums);
    }
}
