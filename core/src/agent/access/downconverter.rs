//! Cutting one channel out of a capture, so that searching it costs the same at any sample rate.

use std::{f64::consts::TAU, iter};

use num_complex::Complex64;

use crate::{Complex32, units::Hertz};

/// The narrowed rate is at least this many channel widths. What folds into the channel is then over
/// 50 dB down.
const OVERSAMPLING: f64 = 4.0;
/// The filter is this many moving averages in a row.
const AVERAGES: usize = 3;

pub(super) struct Downconverter {
    rate: Hertz,
    decimation: usize,
    low_pass: Vec<f32>,
    /// The capture, dealt out in turn to `decimation` rows. Each tap then meets a run of one row,
    /// and that loop vectorises.
    rows: Vec<SplitSamples>,
    /// One for each narrowed sample.
    sums: SplitSamples,
}

/// Samples, with I and Q kept apart.
struct SplitSamples {
    re: Vec<f32>,
    im: Vec<f32>,
}

impl Downconverter {
    /// For channels of `width` in a capture at `rate`.
    pub(super) fn new(width: Hertz, rate: Hertz) -> Self {
        let decimation = ((rate / width / OVERSAMPLING) as usize).max(1);
        let low_pass = (0..AVERAGES).fold(vec![1.0], |taps, _| moving_average(&taps, decimation));
        Self {
            rate,
            decimation,
            low_pass,
            rows: Vec::from_iter((0..decimation).map(|_| SplitSamples::EMPTY)),
            sums: SplitSamples::EMPTY,
        }
    }

    /// Makes room for captures that give up to `count` narrowed samples.
    pub(super) fn reserve(&mut self, count: usize) {
        for samples in self.rows.iter_mut().chain([&mut self.sums]) {
            samples.re.reserve(count + AVERAGES);
            samples.im.reserve(count + AVERAGES);
        }
    }

    pub(super) fn narrowed_rate(&self) -> Hertz {
        self.rate * (self.decimation as f64).recip()
    }

    /// How many samples of the capture give `count` narrowed ones.
    pub(super) fn needs(&self, count: usize) -> usize {
        (count - 1) * self.decimation + self.low_pass.len()
    }

    /// Takes in a `capture`, less its `dc_offset`. Any of its channels can then be narrowed.
    pub(super) fn load(&mut self, capture: &[Complex32], dc_offset: Complex32) {
        for (first, row) in self.rows.iter_mut().enumerate() {
            let dealt = capture[first..].iter().step_by(self.decimation);
            row.set(dealt.map(|sample| sample - dc_offset));
        }
        let count = (capture.len() - self.low_pass.len()) / self.decimation + 1;
        self.sums.resize(count);
    }

    /// Puts in `out` the channel whose centre is `offset` from the capture's, with that centre at
    /// zero.
    pub(super) fn narrow(&mut self, offset: Hertz, out: &mut Vec<Complex32>) {
        let step = -TAU * (offset / self.rate);
        self.sums.re.fill(0.0);
        self.sums.im.fill(0.0);
        for (lag, (phasor, tap)) in phasors(step).zip(&self.low_pass).enumerate() {
            let row = &self.rows[lag % self.decimation];
            add_scaled(&mut self.sums, row, lag / self.decimation, phasor * tap);
        }
        let sums = self.sums.re.iter().zip(&self.sums.im);
        let turned = sums.zip(phasors(step * self.decimation as f64));
        out.clear();
        out.extend(turned.map(|((&re, &im), phasor)| Complex32::new(re, im) * phasor));
    }
}

impl SplitSamples {
    const EMPTY: Self = Self {
        re: Vec::new(),
        im: Vec::new(),
    };

    fn resize(&mut self, count: usize) {
        self.re.resize(count, 0.0);
        self.im.resize(count, 0.0);
    }

    fn set(&mut self, samples: impl ExactSizeIterator<Item = Complex32>) {
        self.resize(samples.len());
        for ((re, im), sample) in self.re.iter_mut().zip(&mut self.im).zip(samples) {
            *re = sample.re;
            *im = sample.im;
        }
    }
}

/// Adds to `sums` the samples of `row` from its `first` on, times `factor`.
#[multiversion::multiversion(targets("x86_64+avx2"))]
fn add_scaled(sums: &mut SplitSamples, row: &SplitSamples, first: usize, factor: Complex32) {
    let samples = row.re[first..].iter().zip(&row.im[first..]);
    for ((sum_re, sum_im), (re, im)) in sums.re.iter_mut().zip(&mut sums.im).zip(samples) {
        *sum_re += re * factor.re - im * factor.im;
        *sum_im += re * factor.im + im * factor.re;
    }
}

/// `taps` convolved with a moving average of `length`.
fn moving_average(taps: &[f32], length: usize) -> Vec<f32> {
    (0..taps.len() + length - 1)
        .map(|last| {
            let averaged = (last + 1).saturating_sub(length)..taps.len().min(last + 1);
            taps[averaged].iter().sum::<f32>() / length as f32
        })
        .collect()
}

/// Unit phasors that turn by `step` radians.
fn phasors(step: f64) -> impl Iterator<Item = Complex32> {
    let turn = Complex64::cis(step);
    let exact = iter::successors(Some(Complex64::ONE), move |phasor| Some(phasor * turn));
    exact.map(|phasor| Complex32::new(phasor.re as f32, phasor.im as f32))
}

#[cfg(test)]
mod tests {
    use super::*;

    const WIDTH: Hertz = Hertz(125e3);

    #[test]
    fn the_channel_passes_and_nothing_else_folds_into_it() {
        for rate in [0.5e6, 1.6e6, 4e6, 20e6].map(Hertz) {
            let mut downconverter = Downconverter::new(WIDTH, rate);
            let offset = rate * 0.13;
            let folding = downconverter.narrowed_rate();
            let mut narrowed = Vec::new();
            let mut gain_at = |from_center: Hertz| {
                let tone = phasors(TAU * ((offset + from_center) / rate));
                downconverter.load(&tone.take(2000).collect::<Vec<_>>(), Complex32::ZERO);
                downconverter.narrow(offset, &mut narrowed);
                let turn = (narrowed[1] / narrowed[0]).arg();
                (narrowed[0].norm_sqr(), folding * (f64::from(turn) / TAU))
            };
            let (gain, found_at) = gain_at(WIDTH * 0.3);
            assert!(
                gain > 0.9 && (found_at / WIDTH - 0.3).abs() < 1e-3,
                "{rate}"
            );
            if folding < rate {
                assert!(gain_at(folding - WIDTH * 0.45).0 < 1e-5, "{rate}");
            }
        }
    }
}
