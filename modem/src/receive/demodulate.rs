//! From a whole frame's samples to its payload.
//!
//! Frequency, clock, gain and echoes are all measured against the symbols that are *expected*. At
//! first those are only the head and the pilots. If decoding fails, the decoder's soft decisions
//! join them, and everything is measured again.

use std::{f64::consts::PI, ops::Range};

use num_complex::Complex32;

use super::{
    acquire::Acquisition,
    equalise::equalise,
    gain::{Levels, Tracking, without_modulation},
    interference::weights,
    line_fit::LineFit,
    soft::SoftFrame,
    symbols::{FrameSync, best, grid, power_at},
};
use crate::{
    SYMBOL_RATE_PER_WIDTH,
    format::{FrameFormat, PILOT_PERIOD, unpack},
    scrambler::whiten,
};

/// The tries at decoding with each way of tracking the gain.
const DECODING_ROUNDS: usize = 3;
/// No frame decodes with less than this share of the SNR that its modulation needs, even allowing for the
/// error of measuring it. That saves the decoder's whole effort on each frame of a distant station.
/// QAM's SNR is measured better.
const HOPELESS_SHARE: f32 = 0.42;
const HOPELESS_QAM_SHARE: f32 = 0.7;
/// Above this Es/N0, as a ratio, the pilots alone show the phase well enough.
const AMPLE_SNR: f32 = 3.0;
/// Below it, the phase is measured this many more times on the data before the first decoding.
const PHASE_REFINEMENTS: usize = 2;

/// How far acquisition may leave the carrier off, in radians a symbol of the head.
const FREQUENCY_REACH: f64 = 0.02;
/// Neighbouring tries of the carrier drift apart by this many radians over the whole frame.
const FREQUENCY_STEP_PER_FRAME: f64 = PI / 4.0;
/// At first only one of so many is tried, which loses at most 1 dB.
const ROUGH_STEPS: f64 = 4.0;
/// Two stations' clocks may differ by this ratio. Over a long frame that is tried in steps of so many
/// chips.
const CLOCK_REACH: f64 = 150e-6;
const CLOCK_STEP_PER_FRAME: f64 = 0.8;

/// The steps that bring the clock in from there.
const CLOCK_STEPS: usize = 3;
/// A step that moves no chip of QPSK by this share of its length is the last.
const CLOCK_SETTLED: f64 = 0.12;
/// The early and the late reading of a chip are this share of its length from its time.
const EARLY_LATE_OFFSET: f64 = 0.1;
/// A step moves the frame's start by at most half a chip, beyond which the next one is nearer.
const LARGEST_SHIFT: f64 = 0.5;
/// How far two stations' clocks are expected to differ, as a ratio.
const CLOCK_SPREAD: f64 = 80e-6;
/// At an Es/N0 of 1, one symbol tells its time to about this share of a chip.
const SYMBOL_TIME_ERROR: f64 = 0.45;
/// How sharply the pulse peaks: minus its second derivative, with time in chips.
const PULSE_SHARPNESS: f64 = 3.36;

/// A frame's SNR is measured on its first so many symbols.
const MEASURED_SYMBOLS: usize = 640;

/// A frame that has passed its checksum.
pub(super) struct Demodulated {
    pub payload: Vec<u8>,
    pub sync: FrameSync,
    /// Es/N0, as a ratio.
    pub symbol_snr: f32,
}

/// If the frame does not decode, this gives what the clearest try made of it.
pub(super) fn demodulate(
    samples: &[Complex32],
    acquisition: Acquisition,
) -> Result<Demodulated, SoftFrame> {
    let mut demodulator = Demodulator::new(samples, acquisition);
    demodulator.fit_frequency();
    let settled = CLOCK_SETTLED / demodulator.least_snr().max(1.0).sqrt() as f64;
    for _ in 0..CLOCK_STEPS {
        if demodulator.fit_clock() < settled {
            break;
        }
    }
    let [first, others @ ..] = Tracking::ALL;
    let share = if demodulator.is_qam() {
        HOPELESS_QAM_SHARE
    } else {
        HOPELESS_SHARE
    };
    let hopeless = share * demodulator.least_snr();
    others.into_iter().fold(
        demodulator.with(first).decode(hopeless),
        |so_far, tracking| {
            so_far.or_else(|soft| {
                // At QAM's SNR the pilots show whether another way follows the path better.
                let least = hopeless.max(soft.symbol_snr * f32::from(demodulator.is_qam()));
                demodulator
                    .with(tracking)
                    .decode(least)
                    .map_err(|other| soft.or_clearer(other))
            })
        },
    )
}

#[derive(Clone)]
struct Demodulator<'a> {
    samples: &'a [Complex32],
    format: FrameFormat,
    sync: FrameSync,
    tracking: Tracking,
    /// What each symbol is multiplied by as it is read.
    weights: Vec<f32>,
    /// Each symbol's expected value, before scrambling. It is 0 for one of which nothing is known.
    expected: Vec<Complex32>,
}

impl<'a> Demodulator<'a> {
    fn new(samples: &'a [Complex32], Acquisition { format, sync }: Acquisition) -> Self {
        let mut new = Self {
            samples,
            format,
            sync,
            tracking: Tracking::STEADY,
            weights: weights(&sync.read(samples, 0..format.symbols())),
            expected: Vec::new(),
        };
        new.expect(&[]);
        new
    }

    fn with(&self, tracking: Tracking) -> Self {
        let mut new = Self {
            tracking,
            ..self.clone()
        };
        if tracking.allows_fading() {
            new.weights.fill(1.0);
        }
        new
    }

    /// The Es/N0 that its modulation needs, as a ratio.
    fn least_snr(&self) -> f32 {
        let in_width = self.format.modulation.least_snr().power();
        (in_width * self.sync.spread as f64 / SYMBOL_RATE_PER_WIDTH) as f32
    }

    fn is_qam(&self) -> bool {
        self.format.recipe().constellation.is_qam()
    }

    /// The decoder is run only above the `least` Es/N0.
    fn decode(mut self, least: f32) -> Result<Demodulated, SoftFrame> {
        let (code, mut symbols) = (self.format.code(), self.read_coherent());
        let levels = self.levels(&symbols);
        let is_hopeless = levels.snr() < least;
        if !is_hopeless && levels.snr() < AMPLE_SNR {
            // Even before its errors are corrected, the data says more of the phase than the few
            // pilots do.
            for _ in 0..PHASE_REFINEMENTS {
                self.expect_from(&self.llrs(&symbols, &levels));
                symbols = self.read_coherent();
            }
        }
        let soft = SoftFrame {
            format: self.format,
            sync: self.sync,
            symbol_snr: levels.snr(),
            llrs: code.deinterleave(&self.llrs(&symbols, &levels)),
        };
        let mut llrs = soft.llrs.clone();
        for _ in (0..DECODING_ROUNDS).take_while(|_| !is_hopeless) {
            let decoded = code.decode(llrs);
            if let Some(message) = decoded.message {
                return Ok(self.finish(unpack(&message).ok_or(soft)?, &decoded.llrs));
            }
            self.expect_from(&decoded.llrs);
            self.fit_clock();
            llrs = code.deinterleave(&self.llrs(&self.read_without_echoes(&levels), &levels));
        }
        Err(soft)
    }

    /// Measures the frame's timing and SNR again, now that all of its bits are known.
    fn finish(mut self, payload: Vec<u8>, llrs: &[f32]) -> Demodulated {
        let measured = llrs
            .iter()
            .take(MEASURED_SYMBOLS * self.format.recipe().constellation.bits);
        self.expect(&Vec::from_iter(measured.map(|llr| llr.signum())));
        self.expected.truncate(MEASURED_SYMBOLS);
        self.tracking = Tracking::CLOSE;
        self.fit_clock();
        Demodulated {
            payload,
            sync: self.sync,
            symbol_snr: self.levels(&self.read_coherent()).snr(),
        }
    }

    /// Expects the frame whose first bits have these `levels`.
    fn expect(&mut self, levels: &[f32]) {
        self.expected = self.format.lay_out(levels);
        // A long preamble may have begun before its samples.
        let missed = -self.sync.start / self.sync.period / self.sync.spread as f64;
        self.expected[..missed.ceil() as usize].fill(Complex32::ZERO);
    }

    fn expect_from(&mut self, llrs: &[f32]) {
        // A bit's mean level is tanh(LLR ÷ 2).
        self.expect(&Vec::from_iter(
            llrs.iter().map(|llr| quick_tanh(llr / 2.0)),
        ));
    }

    /// Reads these `runs` of symbols, each times its weight, and gives zeros for the rest.
    fn read(&self, sync: FrameSync, runs: &[Range<usize>]) -> Vec<Complex32> {
        let (read, mut symbols) = (
            sync.read_runs(self.samples, runs),
            vec![Complex32::ZERO; self.expected.len()],
        );
        for (number, symbol) in runs.iter().cloned().flatten().zip(read) {
            symbols[number] = symbol * self.weights[number];
        }
        symbols
    }

    /// The runs of symbols of which something is expected.
    fn known(&self) -> Vec<Range<usize>> {
        let mut runs: Vec<Range<usize>> = Vec::new();
        for number in (0..self.expected.len()).filter(|&it| self.expected[it] != Complex32::ZERO) {
            match runs.last_mut() {
                Some(last) if last.end == number => last.end += 1,
                _ => runs.push(number..number + 1),
            }
        }
        runs
    }

    /// Reads every symbol, with the carrier's phase removed.
    fn read_coherent(&self) -> Vec<Complex32> {
        let mut symbols = self.read(self.sync, std::slice::from_ref(&(0..self.expected.len())));
        let corrections = self.tracking.phase_corrections(&symbols, &self.expected);
        (symbols.iter_mut().zip(corrections))
            .for_each(|(symbol, correction)| *symbol *= correction);
        symbols
    }

    /// The same for symbols that arrive at these `levels`. To spread ones, an echo is only a little noise.
    fn read_without_echoes(&self, levels: &Levels) -> Vec<Complex32> {
        let symbols = self.read_coherent();
        if self.sync.spread > 1 {
            return symbols;
        }
        let gains = levels.amplitudes.iter().zip(&self.weights);
        let arriving = gains
            .zip(&self.expected)
            .map(|((level, weight), it)| it * level * weight);
        equalise(&symbols, &Vec::from_iter(arriving))
    }

    fn levels(&self, symbols: &[Complex32]) -> Levels {
        Levels::measure(symbols, &self.expected, &self.weights, self.tracking)
    }

    /// The log-likelihood ratio of each bit that is sent.
    fn llrs(&self, symbols: &[Complex32], levels: &Levels) -> Vec<f32> {
        let constellation = self.format.recipe().constellation;
        let mut llrs = Vec::with_capacity(self.format.code().length());
        for position in self.format.data_positions() {
            let (amplitude, weight) = (levels.amplitudes[position], self.weights[position]);
            let scale = if amplitude * weight > 0.0 {
                (amplitude * weight).recip()
            } else {
                0.0
            };
            let snr = amplitude * amplitude * weight / levels.noise;
            constellation.push_llrs(symbols[position] * scale, snr, &mut llrs);
        }
        if self.is_qam() {
            whiten(&mut llrs);
        }
        llrs
    }

    /// Moves the carrier to the peak of the expected symbols' periodogram, at the clock where that is highest.
    fn fit_frequency(&mut self) {
        let reach = FREQUENCY_REACH / self.format.head_stretch() as f64;
        let step = FREQUENCY_STEP_PER_FRAME / self.expected.len() as f64;
        let known = self.known();
        let at_best_carrier = |sync: FrameSync| {
            let carrier = without_modulation(&self.read(sync, &known), &self.expected);
            // After the head only the pilots are known, so one sum for each loses nothing.
            let sums = carrier.chunks(PILOT_PERIOD).map(|group| group.iter().sum());
            let sums: Vec<Complex32> = sums.collect();
            let power = |offset: f64| power_at(&sums, offset * PILOT_PERIOD as f64);
            let (rough, _) =
                best(grid(reach, ROUGH_STEPS * step).map(|offset| (offset, power(offset))))?;
            let near = grid(ROUGH_STEPS * step / 2.0, step).map(|offset| rough + offset);
            best(near.map(|offset| (sync.retuned(offset), power(offset))))
        };
        let clocks = grid(
            CLOCK_REACH,
            CLOCK_STEP_PER_FRAME / self.format.chips() as f64,
        );
        let tries = clocks.filter_map(|drift| at_best_carrier(self.sync.stretched(drift)));
        self.sync = best(tries).map_or(self.sync, |it| it.0);
    }

    /// Moves the start and the period to where the expected symbols peak, by one step of least
    /// squares. Returns the most that this has moved any chip, as a share of its length.
    fn fit_clock(&mut self) -> f64 {
        let (slopes, curvature) = self.early_late_slopes();
        if curvature.is_nan() || curvature <= 0.0 {
            return 0.0;
        }
        // A short frame says little about the clock's rate, so the fit is drawn towards no drift.
        let ridge = (SYMBOL_TIME_ERROR / CLOCK_SPREAD).powi(2) / f64::from(self.least_snr());
        let (at_start, per_chip) = slopes.solve(ridge);
        // Near a peak, the slope over the curvature is the distance to the peak.
        let shift = (at_start / curvature).clamp(-LARGEST_SHIFT, LARGEST_SHIFT);
        let drift = (per_chip / curvature).clamp(-CLOCK_SPREAD, CLOCK_SPREAD);
        self.sync = self.sync.shifted(shift).stretched(drift);
        shift.abs() + drift.abs() * (self.expected.len() * self.sync.spread) as f64
    }

    /// The early-late timing detector. It gives the slope of each expected symbol's pulse at the
    /// time when it is read, against its first chip's number, and the curvature of the pulses' peaks.
    fn early_late_slopes(&self) -> (LineFit, f64) {
        let runs = self.known();
        let numbers = Vec::from_iter(runs.iter().cloned().flatten());
        let read = |side: f64| {
            self.sync
                .shifted(side * EARLY_LATE_OFFSET)
                .read_runs(self.samples, &runs)
        };
        let (early, late) = (read(-1.0), read(1.0));
        let known = || numbers.iter().copied().zip(early.iter().zip(&late));
        let mut on_time = vec![Complex32::ZERO; self.expected.len()];
        known().for_each(|(number, (early, late))| {
            on_time[number] = (early + late) * self.weights[number] / 2.0
        });
        let corrections = self.tracking.phase_corrections(&on_time, &self.expected);
        let energy: f32 = numbers.iter().map(|&it| self.expected[it].norm_sqr()).sum();
        let peak = |&it: &usize| (on_time[it] * corrections[it] * self.expected[it].conj()).re;
        let amplitude = numbers.iter().map(peak).sum::<f32>() / energy;
        // A symbol's neighbours add to its slope, which QAM cannot bear. At its SNR, the slope can be
        // taken of the symbol's error instead, which has none of theirs.
        let error_scale = if self.is_qam() {
            amplitude.recip()
        } else {
            0.0
        };

        let mut slopes = LineFit::default();
        for (number, (early, late)) in known() {
            let (expected, correction) = (self.expected[number], corrections[number]);
            let towards = expected - on_time[number] * correction * error_scale;
            let rise = ((late - early) * correction * towards.conj()).re * self.weights[number];
            let chip = (number * self.sync.spread) as f64;
            slopes.add(
                chip,
                expected.norm_sqr().into(),
                f64::from(rise) / (2.0 * EARLY_LATE_OFFSET),
            );
        }
        (slopes, PULSE_SHARPNESS * f64::from(amplitude))
    }
}

/// A rational function that is within 0.07 of tanh, and much quicker. It reaches ±1 at ±3.
fn quick_tanh(x: f32) -> f32 {
    let x = x.clamp(-3.0, 3.0);
    x * (27.0 + x * x) / (27.0 + 9.0 * x * x)
}
