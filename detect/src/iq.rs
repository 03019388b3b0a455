//! Samples as radios deliver them.

use std::ops::Range;

use crate::Complex32;

/// Borrowed samples, I before Q. Each kind is scaled so that its full range is ±1.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Iq<'a> {
    /// Unsigned bytes around 127.5, as an RTL-SDR gives.
    Cu8(&'a [[u8; 2]]),
    /// Signed bytes, as a HackRF gives.
    Cs8(&'a [[i8; 2]]),
    /// Signed 16-bit words.
    Cs16(&'a [[i16; 2]]),
    /// Floats.
    Cf32(&'a [Complex32]),
}

impl Iq<'_> {
    #[doc(hidden)]
    pub fn is_empty(self) -> bool {
        self.len() == 0
    }

    #[doc(hidden)]
    pub fn len(self) -> usize {
        match self {
            Self::Cu8(samples) => samples.len(),
            Self::Cs8(samples) => samples.len(),
            Self::Cs16(samples) => samples.len(),
            Self::Cf32(samples) => samples.len(),
        }
    }

    #[inline]
    #[doc(hidden)]
    pub fn slice(self, range: Range<usize>) -> Self {
        match self {
            Self::Cu8(samples) => Self::Cu8(&samples[range]),
            Self::Cs8(samples) => Self::Cs8(&samples[range]),
            Self::Cs16(samples) => Self::Cs16(&samples[range]),
            Self::Cf32(samples) => Self::Cf32(&samples[range]),
        }
    }

    /// Fills the start of `out`, and returns the largest magnitude of any I or Q: NaN if one is
    /// NaN.
    #[doc(hidden)]
    pub fn convert(self, out: &mut [Complex32]) -> f32 {
        convert(self, bytemuck::cast_slice_mut(out))
    }
}

#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn convert(samples: Iq, out: &mut [f32]) -> f32 {
    match samples {
        Iq::Cu8(samples) => scale(samples.as_flattened(), out, |part| {
            (f32::from(part) - 127.5) / 128.0
        }),
        Iq::Cs8(samples) => scale(samples.as_flattened(), out, |part| f32::from(part) / 128.0),
        Iq::Cs16(samples) => scale(samples.as_flattened(), out, |part| {
            f32::from(part) / 32768.0
        }),
        Iq::Cf32(samples) => copy(bytemuck::cast_slice(samples), out),
    }
}

#[inline(always)]
fn scale<T: Copy + Ord>(parts: &[T], out: &mut [f32], to_float: impl Fn(T) -> f32) -> f32 {
    let Some(&first) = parts.first() else {
        return 0.0;
    };
    // A loop of its own, which takes several times as many integers at a step as the other takes
    // floats.
    let (low, high) = parts.iter().fold((first, first), |(low, high), &part| {
        (low.min(part), high.max(part))
    });
    out.iter_mut()
        .zip(parts)
        .for_each(|(out, &part)| *out = to_float(part));
    to_float(high).max(-to_float(low))
}

#[inline(always)]
fn copy(parts: &[f32], out: &mut [f32]) -> f32 {
    // Magnitudes order as their bits do, with NaN on top, and a maximum of integers is one that
    // compilers vectorise.
    let mut peak = 0;
    for (out, &part) in out.iter_mut().zip(parts) {
        *out = part;
        peak = peak.max(part.abs().to_bits());
    }
    f32::from_bits(peak)
}
