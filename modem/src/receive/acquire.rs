//! From a rough find to a frame's timing and format.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::symbols::{Timing, best, grid, sum_against};
use crate::format::{Format, HEAD, PILOT, PREAMBLE};

/// How far a find may be off, and how finely that is tried: in symbols, and in radians a symbol.
const TIME_REACH: f64 = 0.75;
const TIME_STEP: f64 = 0.125;
const TURN_REACH: f64 = 0.072;
const TURN_STEP: f64 = 0.012;
/// The carrier is tried again with each word, since a wrong one would pass for another word.
const WORD_TURN_REACH: f64 = 0.016;
const WORD_TURN_STEP: f64 = 0.004;
/// The share of the head's power that preamble and word must explain.
const LEAST_MATCH: f32 = 0.26;

static WORDS: LazyLock<Vec<(Format, [Complex32; HEAD - PREAMBLE])>> = LazyLock::new(|| {
    Format::all()
        .map(|format| (format, format.word()))
        .collect()
});

/// The frame that begins near the sample `start`, if there is one. Symbols are `period` samples apart.
pub(super) fn acquire(samples: &[Complex32], start: f64, period: f64) -> Option<(Format, Timing)> {
    let rough = Timing {
        start,
        period,
        turn: 0.0,
    };
    let on_time =
        grid(TIME_REACH, TIME_STEP).filter_map(|shift| fit_carrier(samples, rough.shifted(shift)));
    let (timing, _) = best(on_time)?;

    let with_word = |more: f64| {
        let turn = timing.turn + more;
        fit_word(samples, Timing { turn, ..timing })
    };
    let (found, strength) = best(grid(WORD_TURN_REACH, WORD_TURN_STEP).filter_map(with_word))?;
    (strength > LEAST_MATCH).then_some(found)
}

fn fit_carrier(samples: &[Complex32], timing: Timing) -> Option<(Timing, f32)> {
    let preamble = timing.read(samples, PREAMBLE);
    let score = |turn: f64| {
        (
            Timing { turn, ..timing },
            sum_against(&preamble, turn).norm_sqr(),
        )
    };
    best(grid(TURN_REACH, TURN_STEP).map(score))
}

fn fit_word(samples: &[Complex32], timing: Timing) -> Option<((Format, Timing), f32)> {
    let head = timing.read(samples, HEAD);
    let ceiling = HEAD as f32 * head.iter().map(Complex32::norm_sqr).sum::<f32>();
    let preamble = head[..PREAMBLE].iter().sum::<Complex32>() * PILOT.conj();
    best(WORDS.iter().map(|(format, word)| {
        let products = head[PREAMBLE..]
            .iter()
            .zip(word)
            .map(|(heard, sent)| heard * sent.conj());
        let sum = preamble + products.sum::<Complex32>();
        ((*format, timing), sum.norm_sqr() / ceiling)
    }))
}
