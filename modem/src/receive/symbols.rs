//! Reading symbols out of a channel's stream, and the grid search that synchronises to them.

use std::{
    f64::consts::{PI, TAU},
    ops::Range,
    sync::LazyLock,
};

use num_complex::{Complex32, Complex64};

use crate::{pulse::PolyphaseFilter, scrambler::rotations};

/// A channel's stream has about two samples a symbol, so a short filter interpolates it well.
const INTERPOLATOR_TAPS: usize = 8;

static INTERPOLATOR: LazyLock<PolyphaseFilter<INTERPOLATOR_TAPS>> =
    LazyLock::new(|| PolyphaseFilter::new(windowed_sinc));

/// A sinc under a Hann window, at `lag` samples from its middle.
fn windowed_sinc(lag: f64) -> f64 {
    let sinc = (PI * lag).sin() / (PI * lag);
    let hann = (PI * lag / (INTERPOLATOR_TAPS + 1) as f64).cos().powi(2);
    sinc * hann
}

/// A frame's synchronisation: where its symbols lie in a channel's stream, and how far its carrier
/// is off.
#[derive(Debug, Clone, Copy)]
pub(super) struct FrameSync {
    /// The first chip's position, in samples.
    pub start: f64,
    /// From one chip to the next, in samples.
    pub period: f64,
    /// The carrier's offset, in radians a chip.
    pub frequency: f64,
    /// The chips in a symbol.
    pub spread: usize,
}

impl FrameSync {
    /// The same, but starting so many `chips` later.
    pub(super) fn shifted(self, chips: f64) -> Self {
        Self {
            start: self.start + chips * self.period,
            ..self
        }
    }

    /// The same, with its carrier higher by so many `radians` a symbol.
    pub(super) fn retuned(self, radians: f64) -> Self {
        Self {
            frequency: self.frequency + radians / self.spread as f64,
            ..self
        }
    }

    /// The same, with chips that are longer by this `share`.
    pub(super) fn stretched(self, share: f64) -> Self {
        Self {
            period: self.period * (1.0 + share),
            ..self
        }
    }

    /// The number of the last symbol at or before `sample`, or 0 if there is none.
    pub(super) fn symbol_at(self, sample: usize) -> usize {
        ((sample as f64 - self.start) / self.period) as usize / self.spread
    }

    /// The symbols with these `numbers` in `samples`, unscrambled and with the carrier's offset removed.
    pub(super) fn read(self, samples: &[Complex32], numbers: Range<usize>) -> Vec<Complex32> {
        self.read_runs(samples, &[numbers])
    }

    /// The same for several `runs` of numbers, one after another.
    pub(super) fn read_runs(self, samples: &[Complex32], runs: &[Range<usize>]) -> Vec<Complex32> {
        let chips = read_chips(self, samples, runs);
        if self.spread == 1 {
            return chips;
        }
        let mean = |chips: &[Complex32]| chips.iter().sum::<Complex32>() / chips.len() as f32;
        chips.chunks(self.spread).map(mean).collect()
    }
}

/// The chips of these `runs` of symbols.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
fn read_chips(sync: FrameSync, samples: &[Complex32], runs: &[Range<usize>]) -> Vec<Complex32> {
    const STRIDE: usize = 16;
    let (interpolator, rotations) = (&*INTERPOLATOR, rotations(sync.spread));
    // The carrier at each chip is the product of one from each of these tables.
    let mut fine = [Complex32::ZERO; STRIDE];
    (fine.iter_mut().zip(phasors(-sync.frequency))).for_each(|(entry, phasor)| *entry = phasor);
    let [first, end] = [
        runs.first().map(|it| it.start),
        runs.last().map(|it| it.end),
    ];
    let [first, last] = [first, end].map(|number| number.unwrap_or(0) * sync.spread / STRIDE);
    let turn = -sync.frequency * STRIDE as f64;
    let at_first = Complex32::cis((turn * first as f64 % TAU) as f32);
    let coarse = Vec::from_iter(phasors(turn).take(last - first + 1).map(|it| it * at_first));

    let mut chips = Vec::with_capacity(runs.iter().map(|run| run.len() * sync.spread).sum());
    for run in runs {
        for chip in run.start * sync.spread..run.end * sync.spread {
            let sample = interpolator.at(samples, sync.start + chip as i64 as f64 * sync.period);
            let carrier = coarse[chip / STRIDE - first] * fine[chip % STRIDE];
            chips.push(sample * (rotations[chip].conj() * carrier));
        }
    }
    chips
}

/// An endless tone of `frequency` radians a step, which starts at 1.
pub(super) fn phasors(frequency: f64) -> impl Iterator<Item = Complex32> {
    let step = Complex64::cis(frequency);
    let exact = std::iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * step));
    exact.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
}

/// The periodogram of `values` at one `frequency`, in radians from one value to the next.
#[multiversion::multiversion(targets("x86_64+avx2+fma"))]
pub(super) fn power_at(values: &[Complex32], frequency: f64) -> f32 {
    // By Horner's rule, in eight lanes.
    let step = Complex32::cis(-frequency as f32);
    let stride = step.powu(8);
    let (groups, rest) = values.as_chunks::<8>();
    let mut lanes = [Complex32::ZERO; 8];
    lanes[..rest.len()].copy_from_slice(rest);
    for group in groups.iter().rev() {
        for lane in 0..lanes.len() {
            lanes[lane] = lanes[lane] * stride + group[lane];
        }
    }
    (lanes
        .iter()
        .rfold(Complex32::ZERO, |sum, lane| sum * step + lane))
    .norm_sqr()
}

/// The multiples of `step` from −`reach` to `reach`.
pub(super) fn grid(reach: f64, step: f64) -> impl Iterator<Item = f64> {
    let count = (reach / step).round() as i32;
    (-count..=count).map(move |index| f64::from(index) * step)
}

/// The value with the highest score, and that score.
pub(super) fn best<T>(scored: impl Iterator<Item = (T, f32)>) -> Option<(T, f32)> {
    scored.max_by(|a, b| a.1.total_cmp(&b.1))
}
