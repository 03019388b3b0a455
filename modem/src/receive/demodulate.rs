//! From a whole frame's samples to its payload.
//!
//! Frequency, clock, phase and echoes are all measured against the symbols that are *expected*. At first those are the
//! head and the pilots. If decoding fails, what the decoder believes joins them, and all is measured again.

use std::f64::consts::PI;

use num_complex::Complex32;

use super::{
    line_fit::LineFit,
    symbols::{Timing, best, grid, sum_against},
};
use crate::format::{Format, PILOT_PERIOD, SCRAMBLER, unpack};

/// The phase is averaged over about this many symbols to each side. The shorter spans are for noisy oscillators.
const PHASE_SPANS: [f32; 3] = [160.0, 48.0, 14.0];
/// The tries at decoding with each span.
const ROUNDS: usize = 3;
/// How far the head may leave the carrier off, in radians a symbol.
const TURN_REACH: f64 = 0.02;
/// The steps that bring the clock in from an error of 150 ppm on the longest frame.
const CLOCK_STEPS: usize = 3;
/// A step that moves no symbol by this much of its time is the last.
const CLOCK_SETTLED: f64 = 0.12;
/// Above this Es/N0 the pilots alone show the phase well enough.
const AMPLE_SNR: f32 = 3.0;
/// A frame's SNR is measured on its first so many symbols.
const MEASURED_SYMBOLS: usize = 640;
/// How far clocks are expected to differ.
const CLOCK_SPREAD: f64 = 80e-6;
/// At the weakest signal, one symbol tells its time to about this share of its length.
const SYMBOL_ERROR: f64 = 0.4;
/// How sharply the pulse peaks: minus its second derivative, with time in symbols.
const SHARPNESS: f64 = 3.36;
/// An echo may spread a symbol over this many to each side.
const ECHO_REACH: isize = 2;
/// Power is watched in cells of this many symbols. One with this many times the usual has interference.
const CELL: usize = 32;
const INTERFERED: f32 = 1.7;
/// No higher SNR is reported or relied on: 40 dB.
const HIGHEST_SNR: f32 = 1e4;

pub(super) struct Heard {
    pub payload: Vec<u8>,
    pub timing: Timing,
    /// Es/N0, as a ratio.
    pub symbol_snr: f64,
}

pub(super) fn demodulate(samples: &[Complex32], format: Format, timing: Timing) -> Option<Heard> {
    let mut frame = Demodulator::new(samples, format, timing);
    frame.fit_frequency();
    for _ in 0..CLOCK_STEPS {
        if frame.fit_clock() < CLOCK_SETTLED {
            break;
        }
    }
    PHASE_SPANS.into_iter().find_map(|phase_span| {
        let attempt = Demodulator {
            phase_span,
            ..frame.clone()
        };
        attempt.decode()
    })
}

#[derive(Clone)]
struct Demodulator<'a> {
    samples: &'a [Complex32],
    format: Format,
    timing: Timing,
    phase_span: f32,
    /// How far each cell is trusted, up to 1.
    trust: Vec<f32>,
    /// The mean of what each symbol may be, before scrambling. It is 0 for one of which nothing is known.
    expected: Vec<Complex32>,
}

/// What the channel does to a symbol of power 1.
#[derive(Clone, Copy)]
struct Level {
    gain: f32,
    noise: f32,
}

impl Level {
    fn snr(self) -> f32 {
        self.gain * self.gain / self.noise
    }
}

impl<'a> Demodulator<'a> {
    fn new(samples: &'a [Complex32], format: Format, timing: Timing) -> Self {
        Self {
            samples,
            format,
            timing,
            phase_span: PHASE_SPANS[0],
            trust: trust_in(&timing.read(samples, format.symbols())),
            expected: format.lay_out(&vec![0.0; format.code().length()]),
        }
    }

    fn decode(mut self) -> Option<Heard> {
        let mut symbols = self.aligned();
        let level = self.level(&symbols);
        // Even uncorrected, the data says more of the phase than the pilots do.
        for _ in 0..if level.snr() < AMPLE_SNR { 2 } else { 0 } {
            self.expect(&self.odds(&symbols, level));
            symbols = self.aligned();
        }
        for _ in 0..ROUNDS {
            let decoded = self.format.code().decode(&self.odds(&symbols, level));
            if let Some(message) = decoded.message {
                return Some(self.report(unpack(&message)?, &decoded.odds));
            }
            self.expect(&decoded.odds);
            self.fit_clock();
            symbols = self.without_echoes(&self.aligned(), level);
        }
        None
    }

    /// Measures the frame again, now that all of it is known.
    fn report(mut self, payload: Vec<u8>, odds: &[f32]) -> Heard {
        let sure: Vec<f32> = odds.iter().map(|odds| odds.signum()).collect();
        self.expected = self.format.lay_out(&sure);
        self.expected.truncate(MEASURED_SYMBOLS);
        self.fit_clock();
        Heard {
            payload,
            timing: self.timing,
            symbol_snr: self.level(&self.aligned()).snr().into(),
        }
    }

    /// The symbols of which something is expected, and zeros for the rest.
    fn read_expected(&self, timing: Timing) -> Vec<Complex32> {
        let is_expected = |index: usize| self.expected[index] != Complex32::ZERO;
        self.trusted(timing.read_some(self.samples, self.expected.len(), is_expected))
    }

    fn trusted(&self, mut symbols: Vec<Complex32>) -> Vec<Complex32> {
        for (cell, &trust) in symbols.chunks_mut(CELL).zip(&self.trust) {
            cell.iter_mut().for_each(|symbol| *symbol *= trust);
        }
        symbols
    }

    /// Each of `symbols` against what it is expected to be.
    fn agreement(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        symbols
            .iter()
            .zip(&self.expected)
            .map(|(symbol, expected)| symbol * expected.conj())
            .collect()
    }

    /// What undoes the phase of each of `symbols`, as its neighbours show it.
    fn corrections(&self, symbols: &[Complex32]) -> Vec<Complex32> {
        let kept = 1.0 - self.phase_span.recip();
        let running = |sum: &mut Complex32, agreement: &Complex32| {
            Some(std::mem::replace(sum, (*sum + agreement) * kept))
        };
        let agreement = self.agreement(symbols);
        let before = agreement.iter().scan(Complex32::ZERO, running);
        let after: Vec<_> = agreement
            .iter()
            .rev()
            .scan(Complex32::ZERO, running)
            .collect();
        let sums = before
            .zip(after.iter().rev())
            .map(|(before, after)| before + after);
        sums.map(|sum| sum.conj() / (sum.norm_sqr().sqrt() + f32::MIN_POSITIVE))
            .collect()
    }

    /// The symbols with their phase undone.
    fn aligned(&self) -> Vec<Complex32> {
        let symbols = self.trusted(self.timing.read(self.samples, self.expected.len()));
        let corrections = self.corrections(&symbols);
        symbols
            .iter()
            .zip(corrections)
            .map(|(symbol, correction)| symbol * correction)
            .collect()
    }

    fn fit_frequency(&mut self) {
        let agreement = self.agreement(&self.read_expected(self.timing));
        let cells: Vec<Complex32> = agreement
            .chunks(PILOT_PERIOD)
            .map(|cell| cell.iter().sum())
            .collect();
        let score = |turn: f64| {
            (
                turn,
                sum_against(&cells, turn * PILOT_PERIOD as f64).norm_sqr(),
            )
        };
        let step = PI / 4.0 / agreement.len() as f64;
        self.timing.turn += best(grid(TURN_REACH, step).map(score)).map_or(0.0, |(turn, _)| turn);
    }

    /// Moves the start and the period to where the expected symbols peak, by one step of least squares.
    /// Returns how far that has moved any symbol, at most.
    fn fit_clock(&mut self) -> f64 {
        const PROBE: f64 = 0.1;
        let symbols = self.read_expected(self.timing);
        let corrections = self.corrections(&symbols);
        let on_time = self.agreement(&symbols);
        let early = self.agreement(&self.read_expected(self.timing.shifted(-PROBE)));
        let late = self.agreement(&self.read_expected(self.timing.shifted(PROBE)));

        let mut line = LineFit::default();
        let mut strength = 0.0;
        for (index, correction) in corrections
            .iter()
            .enumerate()
            .filter(|&(index, _)| on_time[index] != Complex32::ZERO)
        {
            let slope = f64::from(((late[index] - early[index]) * correction).re) / (2.0 * PROBE);
            line.add(index as f64, self.expected[index].norm_sqr().into(), slope);
            strength += f64::from((on_time[index] * correction).re);
        }
        let curvature = SHARPNESS * strength / line.weight;
        if curvature.is_nan() || curvature <= 0.0 {
            return 0.0;
        }
        let (lateness, drift) = line.solve((SYMBOL_ERROR / CLOCK_SPREAD).powi(2));
        let lateness = (lateness / curvature).clamp(-0.5, 0.5);
        let drift = (drift / curvature).clamp(-CLOCK_SPREAD, CLOCK_SPREAD);
        self.timing = self.timing.shifted(lateness);
        self.timing.period *= 1.0 + drift;
        lateness.abs() + drift.abs() * symbols.len() as f64
    }

    /// Measured on the symbols that are expected, all of which must be sure.
    fn level(&self, symbols: &[Complex32]) -> Level {
        let known = || {
            symbols
                .iter()
                .zip(&self.expected)
                .filter(|(_, expected)| **expected != Complex32::ZERO)
        };
        let count = known().count() as f32;
        let gain = known()
            .map(|(symbol, expected)| (symbol * expected.conj()).re)
            .sum::<f32>()
            / count;
        let noise = known()
            .map(|(symbol, expected)| (symbol - expected * gain).norm_sqr())
            .sum::<f32>()
            / count;
        Level {
            gain,
            noise: noise.max(gain * gain / HIGHEST_SNR),
        }
    }

    /// The log-odds of a 0 for each of the code's bits.
    fn odds(&self, symbols: &[Complex32], Level { gain, noise }: Level) -> Vec<f32> {
        let levels = self
            .format
            .data_places()
            .flat_map(|place| self.format.modulation.levels(symbols[place]));
        levels.map(|level| 4.0 * gain / noise * level).collect()
    }

    fn expect(&mut self, odds: &[f32]) {
        // A bit's mean level is tanh(odds ÷ 2). This is within 0.07 of that, and much quicker.
        let level = |odds: &f32| {
            let half = (odds / 2.0).clamp(-3.0, 3.0);
            half * (27.0 + half * half) / (27.0 + 9.0 * half * half)
        };
        self.expected = self
            .format
            .lay_out(&odds.iter().map(level).collect::<Vec<_>>());
    }

    /// Takes the echoes of the expected symbols out of their neighbours, and gathers each symbol's own.
    fn without_echoes(&self, symbols: &[Complex32], level: Level) -> Vec<Complex32> {
        let scrambled = |symbols: &[Complex32]| -> Vec<Complex32> {
            symbols
                .iter()
                .zip(SCRAMBLER.iter())
                .map(|(symbol, turn)| symbol * turn)
                .collect()
        };
        let sent = scrambled(&self.expected);
        let mut rest = scrambled(symbols);
        rest.iter_mut()
            .zip(&sent)
            .for_each(|(rest, sent)| *rest -= sent * level.gain);

        let energy: f32 = sent.iter().map(Complex32::norm_sqr).sum();
        let mut echoes = vec![(0, Complex32::from(level.gain))];
        for delay in (-ECHO_REACH..=ECHO_REACH).filter(|&delay| delay != 0) {
            let pairs = || overlap(sent.len(), delay);
            let echo = pairs()
                .map(|(from, to)| rest[to] * sent[from].conj())
                .sum::<Complex32>()
                / energy;
            pairs().for_each(|(from, to)| rest[to] -= sent[from] * echo);
            echoes.push((delay, echo));
        }

        let power: f32 = echoes.iter().map(|(_, echo)| echo.norm_sqr()).sum();
        let mut gathered: Vec<Complex32> = sent.iter().map(|sent| sent * power).collect();
        for (delay, echo) in echoes {
            overlap(sent.len(), delay)
                .for_each(|(from, to)| gathered[from] += rest[to] * echo.conj());
        }
        gathered
            .iter()
            .zip(SCRAMBLER.iter())
            .map(|(symbol, turn)| symbol * turn.conj() / level.gain)
            .collect()
    }
}

/// Each place among `count` with the one that is `delay` later, where both exist.
fn overlap(count: usize, delay: isize) -> impl Iterator<Item = (usize, usize)> {
    let later = move |from: usize| {
        Some((
            from,
            from.checked_add_signed(delay).filter(|&to| to < count)?,
        ))
    };
    (0..count).filter_map(later)
}

/// How far each cell of `symbols` is to be trusted: the less, the more power it has beyond the usual.
fn trust_in(symbols: &[Complex32]) -> Vec<f32> {
    let power =
        |cell: &[Complex32]| cell.iter().map(Complex32::norm_sqr).sum::<f32>() / cell.len() as f32;
    let powers: Vec<f32> = symbols.chunks(CELL).map(power).collect();
    let mut sorted = powers.clone();
    sorted.sort_by(f32::total_cmp);
    let usual = sorted[sorted.len() / 2] + f32::MIN_POSITIVE;
    let excess = |power: f32| (power / usual - INTERFERED).max(0.0);
    powers
        .into_iter()
        .map(|power| (1.0 + 3.0 * excess(power)).recip())
        .collect()
}
