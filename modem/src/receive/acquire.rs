//! Acquisition: from the rough position of a preamble to the frame's timing, carrier and format.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::symbols::{FrameSync, best, grid, power_at};
use crate::format::{FrameFormat, HEAD_SYMBOLS, PILOT, PREAMBLE_SYMBOLS, WORD_SYMBOLS};

/// How far the search may have misplaced a preamble, and how finely that is tried, in symbols.
const TIME_REACH: f64 = 0.75;
const TIME_STEP: f64 = 0.125;
/// The same for the carrier, in radians a symbol. The search tries carriers about 0.06 apart.
const FREQUENCY_REACH: f64 = 0.072;
const FREQUENCY_STEP: f64 = 0.012;
/// The carrier is tried again, more finely, with each format word. Otherwise a small error in it
/// could make one word look like another.
const WORD_FREQUENCY_REACH: f64 = 0.016;
const WORD_FREQUENCY_STEP: f64 = 0.004;
/// The share of the head's power that the preamble and the format word must explain. The weakest
/// frame that decodes has 0.3 or more.
const LEAST_MATCH: f32 = 0.26;

static WORDS: LazyLock<Vec<(FrameFormat, [Complex32; WORD_SYMBOLS])>> = LazyLock::new(|| {
    FrameFormat::all()
        .map(|format| (format, format.word()))
        .collect()
});

/// What a frame's head tells about it.
#[derive(Clone, Copy)]
pub(super) struct Acquisition {
    pub format: FrameFormat,
    pub sync: FrameSync,
}

/// Acquires the frame that begins near the sample `start`, if there is one. Symbols are `period`
/// samples apart.
pub(super) fn acquire(samples: &[Complex32], start: f64, period: f64) -> Option<Acquisition> {
    let rough = FrameSync {
        start,
        period,
        frequency: 0.0,
    };
    let for_each_time =
        grid(TIME_REACH, TIME_STEP).filter_map(|shift| fit_carrier(samples, rough.shifted(shift)));
    let (sync, _) = best(for_each_time)?;

    let for_each_carrier = grid(WORD_FREQUENCY_REACH, WORD_FREQUENCY_STEP)
        .filter_map(|offset| fit_word(samples, sync.with_frequency(sync.frequency + offset)));
    let (acquisition, strength) = best(for_each_carrier)?;
    (strength > LEAST_MATCH).then_some(acquisition)
}

/// `sync` with the carrier at which the preamble is strongest, and the preamble's power there.
fn fit_carrier(samples: &[Complex32], sync: FrameSync) -> Option<(FrameSync, f32)> {
    let preamble = sync.read(samples, PREAMBLE_SYMBOLS);
    let frequencies = grid(FREQUENCY_REACH, FREQUENCY_STEP);
    let (frequency, power) = best(frequencies.map(|tried| (tried, power_at(&preamble, tried))))?;
    Some((sync.with_frequency(frequency), power))
}

/// The format whose word fits best, and the share of the head's power that is then explained.
fn fit_word(samples: &[Complex32], sync: FrameSync) -> Option<(Acquisition, f32)> {
    let head = sync.read(samples, HEAD_SYMBOLS);
    let perfect_match = HEAD_SYMBOLS as f32 * head.iter().map(Complex32::norm_sqr).sum::<f32>();
    let (preamble, received_word) = head.split_at(PREAMBLE_SYMBOLS);
    let preamble_correlation = preamble.iter().sum::<Complex32>() * PILOT.conj();
    let (format, strength) = best(WORDS.iter().map(|(format, word)| {
        let correlation = preamble_correlation + correlate(received_word, word);
        (*format, correlation.norm_sqr() / perfect_match)
    }))?;
    Some((Acquisition { format, sync }, strength))
}

fn correlate(received: &[Complex32], sent: &[Complex32]) -> Complex32 {
    let pairs = received.iter().zip(sent);
    pairs.map(|(received, sent)| received * sent.conj()).sum()
}
