//! Cutting one channel out of a capture, so that searching it costs the same at any sample rate.

use std::{f64::consts::TAU, iter};

use num_complex::Complex64;

use crate::{Complex32, units::Hertz};

/// The narrowed rate is at least this many channel widths. What folds into the channel is then over
/// 50 dB down.
const OVERSAMPLING: f64 = 4.0;
/// The filter is this many moving averages in a row.
const AVERAGES: usize = 3;
/// Products are summed side by side, which lets the compiler vectorise them.
const LANES: usize = 8;

pub(super) struct Downconverter {
    rate: Hertz,
    decimation: usize,
    low_pass: Vec<f32>,
    band_pass: Vec<Complex32>,
}

impl Downconverter {
    /// For channels of `width` in a capture at `rate`.
    pub(super) fn new(width: Hertz, rate: Hertz) -> Self {
        let decimation = ((rate / width / OVERSAMPLING) as usize).max(1);
        let low_pass = (0..AVERAGES).fold(vec![1.0], |taps, _| moving_average(&taps, decimation));
        Self {
            rate,
            decimation,
            band_pass: Vec::with_capacity(low_pass.len()),
            low_pass,
        }
    }

    pub(super) fn narrowed_rate(&self) -> Hertz {
        self.rate * (self.decimation as f64).recip()
    }

    /// How many samples of the capture give `count` narrowed ones.
    pub(super) fn needs(&self, count: usize) -> usize {
        (count - 1) * self.decimation + self.low_pass.len()
    }

    /// Puts in `out` the channel whose centre is `offset` from the capture's, with that centre at
    /// zero.
    pub(super) fn narrow(
        &mut self,
        capture: &[Complex32],
        offset: Hertz,
        out: &mut Vec<Complex32>,
    ) {
        let step = -TAU * (offset / self.rate);
        let taps = phasors(step).zip(&self.low_pass);
        self.band_pass.clear();
        self.band_pass
            .extend(taps.map(|(phasor, tap)| phasor * tap));

        let windows = capture
            .windows(self.band_pass.len())
            .step_by(self.decimation);
        let turned = windows.zip(phasors(step * self.decimation as f64));
        out.clear();
        out.extend(turned.map(|(window, phasor)| dot(window, &self.band_pass) * phasor));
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

fn dot(samples: &[Complex32], taps: &[Complex32]) -> Complex32 {
    let (samples, last_samples) = samples.as_chunks::<LANES>();
    let (taps, last_taps) = taps.as_chunks::<LANES>();
    let mut sums = [Complex32::ZERO; LANES];
    for (samples, taps) in samples.iter().zip(taps) {
        for lane in 0..LANES {
            sums[lane] += samples[lane] * taps[lane];
        }
    }
    let rest = last_samples
        .iter()
        .zip(last_taps)
        .map(|(sample, tap)| sample * tap);
    sums.into_iter().chain(rest).sum()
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
                downconverter.narrow(&tone.take(2000).collect::<Vec<_>>(), offset, &mut narrowed);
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
