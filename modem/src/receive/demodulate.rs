//! From a whole frame's samples to its payload.
//!
//! Frequency, clock, phase and echoes are all measured against the symbols that are *expected*. At
//! first those are only the head and the pilots. If decoding fails, the decoder's soft decisions
//! join them, and everything is measured again.

use std::f64::consts::PI;

use num_complex::Complex32;

use super::{
    acquire::Acquisition,
    equalise::equalise,
    interference::CellWeights,
    line_fit::LineFit,
    symbols::{FrameSync, best, grid, power_at},
};
use crate::format::{FrameFormat, PILOT_PERIOD, unpack};

/// The phase is averaged over about this many symbols to each side. The spans are tried in turn,
/// and the shorter ones are for noisy oscillators.
const PHASE_SPANS: [f32; 3] = [160.0, 48.0, 14.0];
/// The tries at decoding with each span.
const DECODING_ROUNDS: usize = 3;
/// No code of rate 1/2 works below an Es/N0 of 0.52 for each bit of a symbol. This leaves room for the
/// error of measuring it, and saves the decoder's whole effort on each frame of a distant station.
const HOPELESS_BIT_SNR: f32 = 0.3;
/// Above this Es/N0, as a ratio, the pilots alone show the phase well enough.
const AMPLE_SNR: f32 = 3.0;
/// Below it, the phase is measured this many more times on the data before the first decoding.
const PHASE_REFINEMENTS: usize = 2;

/// How far acquisition may leave the carrier off, in radians a symbol.
const FREQUENCY_REACH: f64 = 0.02;
/// Neighbouring tries of the carrier drift apart by this many radians over the whole frame.
const FREQUENCY_STEP_PER_FRAME: f64 = PI / 4.0;

/// The steps that bring the clock in from an error of 150 ppm on the longest frame.
const CLOCK_STEPS: usize = 3;
/// A step that moves no symbol by this share of its length is the last.
const CLOCK_SETTLED: f64 = 0.12;
/// The early and the late reading of a symbol are this share of its length from its time.
const EARLY_LATE_OFFSET: f64 = 0.1;
/// A step moves the frame's start by at most half a symbol, beyond which the next one is nearer.
const LARGEST_SHIFT: f64 = 0.5;
/// How far two stations' clocks are expected to differ, as a ratio.
const CLOCK_SPREAD: f64 = 80e-6;
/// At the weakest signal, one symbol tells its time to about this share of its length.
const SYMBOL_TIME_ERROR: f64 = 0.4;
/// How sharply the pulse peaks: minus its second derivative, with time in symbols.
const PULSE_SHARPNESS: f64 = 3.36;

/// A frame's SNR is measured on its first so many symbols.
const MEASURED_SYMBOLS: usize = 640;
/// No higher SNR is reported or relied on: 40 dB.
const HIGHEST_SNR: f32 = 1e4;

/// A frame that has passed its checksum.
pub(super) struct Demodulated {
    pub payload: Vec<u8>,
    pub sync: FrameSync,
    /// Es/N0, as a ratio.
    pub symbol_snr: f64,
}

pub(super) fn demodulate(samples: &[Complex32], acquisition: Acquisition) -> Option<Demodulated> {
    let mut demodulator = Demodulator::new(samples, acquisition);
    demodulator.fit_frequency();
    for _ in 0..CLOCK_STEPS {
        if demodulator.fit_clock() < CLOCK_SETTLED {
            break;
        }
    }
    PHASE_SPANS.into_iter().find_map(|phase_span| {
        let attempt = Demodulator {
            phase_span,
            ..demodulator.clone()
        };
        attempt.decode()
    })
}

#[derive(Clone)]
struct Demodulator<'a> {
    samples: &'a [Complex32],
    format: FrameFormat,
    sync: FrameSync,
    /// One of the [`PHASE_SPANS`].
    phase_span: f32,
    weights: CellWeights,
    /// Each symbol's expected value, before scrambling. It is 0 for one of which nothing is known.
    expected: Vec<Complex32>,
}

/// The amplitude at which a symbol of power 1 arrives, and the power of the noise on it.
#[derive(Clone, Copy)]
struct GainAndNoise {
    gain: f32,
    noise: f32,
}

impl GainAndNoise {
    fn snr(self) -> f32 {
        self.gain * self.gain / self.noise
    }

    /// The log-likelihood ratio of a bit that arrives at `level`, in Gaussian noise.
    fn llr(self, level: f32) -> f32 {
        4.0 * self.gain / self.noise * level
    }
}

impl<'a> Demodulator<'a> {
    fn new(samples: &'a [Complex32], Acquisition { format, sync }: Acquisition) -> Self {
        let unknown_bits = vec![0.0; format.code().length()];
        Self {
            samples,
            format,
            sync,
            phase_span: PHASE_SPANS[0],
            weights: CellWeights::measure(&sync.read(samples, format.symbols())),
            expected: format.lay_out(&unknown_bits),
        }
    }

    fn decode(mut self) -> Option<Demodulated> {
        let mut symbols = self.read_coherent();
        let estimate = self.gain_and_noise(&symbols);
        if estimate.snr() < HOPELESS_BIT_SNR * self.format.modulation.bits_per_symbol() as f32 {
            return None;
        }
        if estimate.snr() < AMPLE_SNR {
            // Even before its errors are corrected, the data says more of the phase than the few
            // pilots do.
            for _ in 0..PHASE_REFINEMENTS {
                self.update_expected(&self.llrs(&symbols, estimate));
                symbols = self.read_coherent();
            }
        }
        for _ in 0..DECODING_ROUNDS {
            let decoded = self.format.code().decode(&self.llrs(&symbols, estimate));
            if let Some(message) = decoded.message {
                return Some(self.finish(unpack(&message)?, &decoded.llrs));
            }
            self.update_expected(&decoded.llrs);
            self.fit_clock();
            symbols = equalise(&self.read_coherent(), &self.expected, estimate.gain);
        }
        None
    }

    /// Measures the frame's timing and SNR again, now that all of its bits are known.
    fn finish(mut self, payload: Vec<u8>, llrs: &[f32]) -> Demodulated {
        let certain_levels: Vec<f32> = llrs.iter().map(|llr| llr.signum()).collect();
        self.expected = self.format.lay_out(&certain_levels);
        self.expected.truncate(MEASURED_SYMBOLS);
        self.fit_clock();
        Demodulated {
            payload,
            sync: self.sync,
            symbol_snr: self.gain_and_noise(&self.read_coherent()).snr().into(),
        }
    }

    /// Reads the symbols of which something is expected, and gives zeros for the rest.
    fn read_expected(&self, sync: FrameSync) -> Vec<Complex32> {
        let symbols = sync.read_some(self.samples, self.expected.len(), |index| {
            self.expected[index] != Complex32::ZERO
        });
        self.weights.apply(symbols)
    }

    /// Reads every symbol, with the carrier's phase removed.
    fn read_coherent(&self) -> Vec<Complex32> {
        let symbols = self.sync.read(self.samples, self.expected.len());
        let symbols = self.weights.apply(symbols);
        let corrections = self.phase_corrections(&symbols);
        symbols
            .iter()
            .zip(corrections)
            .map(|(symbol, correction)| symbol * correction)
            .collect()
    }

    /// Each of `symbols` times the conjugate of its expected value, which leaves the carrier.
    fn without_modulation(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        symbols
            .iter()
            .zip(&self.expected)
            .map(|(symbol, expected)| symbol * expected.conj())
            .collect()
    }

    /// For each of `symbols`, the unit phasor that removes the carrier's phase. That phase is
    /// measured on the symbol's neighbours alone, so a wrong guess at a symbol cannot confirm
    /// itself.
    fn phase_corrections(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        let decay = 1.0 - self.phase_span.recip();
        let carrier = self.without_modulation(symbols);
        let before = decaying_sums(carrier.iter(), decay);
        let after: Vec<_> = decaying_sums(carrier.iter().rev(), decay).collect();
        before
            .zip(after.iter().rev())
            .map(|(before, after)| {
                let sum = before + after;
                sum.conj() / (sum.norm_sqr().sqrt() + f32::MIN_POSITIVE)
            })
            .collect()
    }

    /// Moves the carrier to the peak of the expected symbols' periodogram.
    fn fit_frequency(&mut self) {
        let carrier = self.without_modulation(&self.read_expected(self.sync));
        // After the head only the pilots are known, so one sum for each loses nothing.
        let decimated: Vec<Complex32> = carrier
            .chunks(PILOT_PERIOD)
            .map(|group| group.iter().sum())
            .collect();
        let step = FREQUENCY_STEP_PER_FRAME / carrier.len() as f64;
        let periodogram = grid(FREQUENCY_REACH, step)
            .map(|offset| (offset, power_at(&decimated, offset * PILOT_PERIOD as f64)));
        self.sync.frequency += best(periodogram).map_or(0.0, |(offset, _)| offset);
    }

    /// Moves the start and the period to where the expected symbols peak, by one step of least
    /// squares. Returns the most that this has moved any symbol, as a share of its length.
    fn fit_clock(&mut self) -> f64 {
        let (slopes, curvature) = self.early_late_slopes();
        if curvature.is_nan() || curvature <= 0.0 {
            return 0.0;
        }
        // A short frame says little about the clock's rate, so the fit is drawn towards no drift.
        let (at_start, per_symbol) = slopes.solve((SYMBOL_TIME_ERROR / CLOCK_SPREAD).powi(2));
        // Near a peak, the slope over the curvature is the distance to the peak.
        let shift = (at_start / curvature).clamp(-LARGEST_SHIFT, LARGEST_SHIFT);
        let drift = (per_symbol / curvature).clamp(-CLOCK_SPREAD, CLOCK_SPREAD);
        self.sync = self.sync.shifted(shift);
        self.sync.period *= 1.0 + drift;
        shift.abs() + drift.abs() * self.expected.len() as f64
    }

    /// The early-late timing detector. It gives the slope of each expected symbol's pulse at the
    /// time when it is read, against the symbol's number, and the curvature of the pulses' peaks.
    fn early_late_slopes(&self) -> (LineFit, f64) {
        let symbols = self.read_expected(self.sync);
        let corrections = self.phase_corrections(&symbols);
        let on_time = self.without_modulation(&symbols);
        let early =
            self.without_modulation(&self.read_expected(self.sync.shifted(-EARLY_LATE_OFFSET)));
        let late =
            self.without_modulation(&self.read_expected(self.sync.shifted(EARLY_LATE_OFFSET)));

        let mut slopes = LineFit::default();
        let mut sum_of_peaks = 0.0;
        for (index, correction) in corrections.iter().enumerate() {
            if on_time[index] == Complex32::ZERO {
                continue;
            }
            let rise = f64::from(((late[index] - early[index]) * correction).re);
            let weight = self.expected[index].norm_sqr().into();
            slopes.add(index as f64, weight, rise / (2.0 * EARLY_LATE_OFFSET));
            sum_of_peaks += f64::from((on_time[index] * correction).re);
        }
        let curvature = PULSE_SHARPNESS * sum_of_peaks / slopes.weight;
        (slopes, curvature)
    }

    /// Measures the coherent `symbols` against the expected ones, all of which must be certain.
    fn gain_and_noise(&self, symbols: &[Complex32]) -> GainAndNoise {
        let pairs = symbols.iter().zip(&self.expected);
        let known = pairs.filter(|(_, expected)| **expected != Complex32::ZERO);
        let count = known.clone().count() as f32;
        let amplitudes = known
            .clone()
            .map(|(symbol, expected)| (symbol * expected.conj()).re);
        let gain = amplitudes.sum::<f32>() / count;
        let errors = known.map(|(symbol, expected)| (symbol - expected * gain).norm_sqr());
        let noise = errors.sum::<f32>() / count;
        GainAndNoise {
            gain,
            noise: noise.max(gain * gain / HIGHEST_SNR),
        }
    }

    /// The log-likelihood ratio of each of the codeword's bits.
    fn llrs(&self, symbols: &[Complex32], estimate: GainAndNoise) -> Vec<f32> {
        let positions = self.format.data_positions();
        let levels =
            positions.flat_map(|position| self.format.modulation.levels(symbols[position]));
        levels.map(|level| estimate.llr(level)).collect()
    }

    fn update_expected(&mut self, llrs: &[f32]) {
        // A bit's mean level is tanh(LLR ÷ 2).
        let levels: Vec<f32> = llrs.iter().map(|llr| quick_tanh(llr / 2.0)).collect();
        self.expected = self.format.lay_out(&levels);
    }
}

/// For each of `values`, the sum of those before it, in which each counts `decay` times as much as
/// the next.
fn decaying_sums<'a>(
    values: impl Iterator<Item = &'a Complex32>,
    decay: f32,
) -> impl Iterator<Item = Complex32> {
    values.scan(Complex32::ZERO, move |sum, value| {
        let before = *sum;
        *sum = (before + value) * decay;
        Some(before)
    })
}

/// A rational function that is within 0.07 of tanh, and much quicker. It reaches ±1 at ±3.
fn quick_tanh(x: f32) -> f32 {
    let x = x.clamp(-3.0, 3.0);
    x * (27.0 + x * x) / (27.0 + 9.0 * x * x)
}
