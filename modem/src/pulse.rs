//! The root-raised-cosine pulse, and the filter that evaluates a pulse between samples.
//!
//! Times are in symbols, and frequencies in symbol rates.

use std::f64::consts::PI;

use num_complex::Complex32;

const ROLL_OFF: f64 = 0.2;
/// The pulse has no power further than this from the carrier.
pub(crate) const BAND_EDGE: f64 = (1.0 + ROLL_OFF) / 2.0;
/// The pulse's formula is 0 ÷ 0 at three times. The pulse is smooth there, so every time is moved
/// by this much to miss them.
const SINGULARITY_OFFSET: f64 = 1e-7;

/// The impulse response.
pub(crate) fn amplitude(time: f64) -> f64 {
    let time = time + SINGULARITY_OFFSET;
    let stretched = 4.0 * ROLL_OFF * time;
    let sine = (PI * time * (1.0 - ROLL_OFF)).sin();
    let cosine = (PI * time * (1.0 + ROLL_OFF)).cos();
    (sine + stretched * cosine) / (PI * time * (1.0 - stretched * stretched))
}

/// The frequency response, as an amplitude.
pub(crate) fn response(frequency: f64) -> f64 {
    let inside_edge = ((BAND_EDGE - frequency.abs()) / ROLL_OFF).clamp(0.0, 1.0);
    (inside_edge * PI / 2.0).sin()
}

/// A FIR filter of `COUNT` taps whose output can be taken between samples. It holds one set of
/// taps for each *phase*, or fraction of a sample.
pub(crate) struct PolyphaseFilter<const COUNT: usize>(Vec<[f32; COUNT]>);

impl<const COUNT: usize> PolyphaseFilter<COUNT> {
    /// With this many, a position is rounded by at most 1/2048 of a sample.
    const PHASES: usize = 1024;
    /// The tap that weighs the last sample before the output's position.
    const MIDDLE_TAP: usize = COUNT / 2 - 1;

    /// Samples the impulse response `shape`, which is centred on 0.
    pub(crate) fn new(shape: impl Fn(f64) -> f64) -> Self {
        let phases = (0..Self::PHASES).map(|phase| {
            let center = Self::MIDDLE_TAP as f64 + (phase as f64 + 0.5) / Self::PHASES as f64;
            std::array::from_fn(|tap| shape(tap as f64 - center) as f32)
        });
        Self(phases.collect())
    }

    /// The filter's output at `position` among `samples`, which count as zeros beyond their ends.
    #[inline(always)]
    pub(crate) fn at(&self, samples: &[Complex32], position: f64) -> Complex32 {
        let in_phases = (position * Self::PHASES as f64) as i64;
        let taps = &self.0[in_phases.rem_euclid(Self::PHASES as i64) as usize];
        let first = in_phases.div_euclid(Self::PHASES as i64) - Self::MIDDLE_TAP as i64;
        match samples_from(samples, first).and_then(<[_]>::first_chunk) {
            Some(inputs) => dot_product(inputs, taps),
            None => dot_product(&zero_padded(samples, first), taps),
        }
    }
}

#[inline]
fn samples_from(samples: &[Complex32], first: i64) -> Option<&[Complex32]> {
    samples.get(usize::try_from(first).ok()?..)
}

/// `COUNT` samples from the index `first` on, with zeros for those that lie outside `samples`.
#[cold]
fn zero_padded<const COUNT: usize>(samples: &[Complex32], first: i64) -> [Complex32; COUNT] {
    std::array::from_fn(|offset| {
        let sample = samples_from(samples, first + offset as i64).and_then(<[_]>::first);
        sample.copied().unwrap_or_default()
    })
}

/// Four partial sums run side by side, so that the compiler can vectorise the loop.
#[inline(always)]
fn dot_product<const COUNT: usize>(samples: &[Complex32; COUNT], taps: &[f32; COUNT]) -> Complex32 {
    let mut sums = [Complex32::ZERO; 4];
    for index in 0..COUNT {
        sums[index % 4] += samples[index] * taps[index];
    }
    (sums[0] + sums[2]) + (sums[1] + sums[3])
}
