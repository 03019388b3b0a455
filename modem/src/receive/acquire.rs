//! Acquisition: from the rough position of a preamble to the frame's timing, carrier and format.

use std::sync::LazyLock;

use num_complex::Complex32;

use super::{
    channelizer::CHANNEL_BLOCK,
    search::Candidate,
    symbols::{FrameSync, best, grid, phasors, power_at},
};
use crate::{
    Modulation,
    constellation::PILOT,
    format::{BLOCK_SIZES, FrameFormat, HEAD_SPREAD, HEAD_SYMBOLS, PREAMBLE_SYMBOLS, word_levels},
};

/// How far a search may have misplaced a preamble, and how finely that is tried, in chips.
const TIME_REACH: f64 = 0.75;
const TIME_STEP: f64 = 0.125;
/// The same for the carrier, in radians a symbol. The plain search tries carriers about 0.06 apart, and a
/// comb that fills only a part of its block may be two bins off.
const FREQUENCY_REACH: f64 = 0.072;
const COMB_FREQUENCY_REACH: f64 = 0.4;
const FREQUENCY_STEP: f64 = 0.012;
/// The carrier is tried again, more finely, with each format word. Otherwise a small error in it
/// could make one word look like another.
const WORD_FREQUENCY_REACH: f64 = 0.016;
const WORD_FREQUENCY_STEP: f64 = 0.004;
/// The symbols of a comb in half a block. Its preamble may begin that late, and began at the earliest a
/// whole preamble before.
const HALF_BLOCK_SYMBOLS: usize = CHANNEL_BLOCK / 4 / HEAD_SPREAD;
/// Its format word is sought so many symbols to each side of where it seems to end.
const END_REACH: f64 = 5.0;
/// The preamble and the format word must explain the power of so many symbols. The weakest frame that
/// decodes has 29 or more. A comb needs more, since its word is sought in more places.
const LEAST_MATCH: f32 = 25.0;
const LEAST_COMB_MATCH: f32 = 32.0;

/// A head that explains so many leaves no doubt.
pub(super) const CLEAR_MATCH: f32 = 72.0;

/// The smallest format of each kind, with the levels of its word.
static WORDS: LazyLock<Vec<(FrameFormat, [f32; BLOCK_SIZES])>> = LazyLock::new(|| {
    let formats = Modulation::LADDER.iter().flat_map(|&modulation| {
        [false, true].map(|is_repeat| FrameFormat {
            modulation,
            size: 0,
            is_repeat,
        })
    });
    formats
        .map(|format| (format, word_levels(format.word())))
        .collect()
});

/// What a frame's head tells about it.
#[derive(Clone, Copy)]
pub(super) struct Acquisition {
    pub format: FrameFormat,
    pub sync: FrameSync,
}

/// The chips from a `candidate` on within which its head must end.
pub(super) fn chips_needed(candidate: &Candidate) -> usize {
    match candidate.spread {
        1 => HEAD_SYMBOLS,
        spread => (HALF_BLOCK_SYMBOLS + HEAD_SYMBOLS) * spread,
    }
}

/// Acquires the frame of `candidate` in `samples`, if there is one, and tells how well its head matches.
/// Chips are `period` samples apart.
pub(super) fn acquire(
    samples: &[Complex32],
    candidate: &Candidate,
    period: f64,
) -> Option<(Acquisition, f32)> {
    let rough = FrameSync {
        start: candidate.sample,
        period,
        frequency: 0.0,
        spread: candidate.spread,
    };
    let (found, least) = if rough.spread == 1 {
        let read = |sync: FrameSync| sync.read(samples, 0..PREAMBLE_SYMBOLS);
        (
            fit_word(samples, fit_preamble(rough, FREQUENCY_REACH, read)?),
            LEAST_MATCH,
        )
    } else {
        let sync = fit_comb(samples, rough)?;
        let starts = grid(END_REACH, 1.0).map(|symbols| sync.shifted(symbols * HEAD_SPREAD as f64));
        (
            best(starts.filter_map(|sync| fit_word(samples, sync))),
            LEAST_COMB_MATCH,
        )
    };
    found.filter(|&(_, strength)| strength > least)
}

/// The time and carrier near `rough` at which the symbols that are `read` add up best.
fn fit_preamble(
    rough: FrameSync,
    reach: f64,
    read: impl Fn(FrameSync) -> Vec<Complex32>,
) -> Option<FrameSync> {
    let best_carrier = |sync: FrameSync| {
        let symbols = read(sync);
        best(grid(reach, FREQUENCY_STEP).map(|tried| (tried, power_at(&symbols, tried))))
            .map(|it| it.0)
    };
    let carrier = best_carrier(rough)?;
    let times = grid(TIME_REACH, TIME_STEP).map(|shift| rough.shifted(shift));
    let (sync, _) = best(times.map(|sync| (sync, power_at(&read(sync), carrier))))?;
    Some(sync.retuned(best_carrier(sync)?))
}

/// The same for a comb, of which `rough` gives one symbol in the middle of the first block.
fn fit_comb(samples: &[Complex32], rough: FrameSync) -> Option<FrameSync> {
    let later = |sync: FrameSync, symbols: f64| sync.shifted(symbols * HEAD_SPREAD as f64);
    let read = |sync: FrameSync| {
        let rest = later(sync, PREAMBLE_SYMBOLS as f64).read(samples, 0..2 * HALF_BLOCK_SYMBOLS);
        [sync.read(samples, 0..PREAMBLE_SYMBOLS), rest].concat()
    };
    let first = later(rough, -(HALF_BLOCK_SYMBOLS as f64));
    let sync = fit_preamble(first, COMB_FREQUENCY_REACH, read)?;

    let symbols = read(FrameSync {
        frequency: 0.0,
        ..sync
    });
    let fit_of_end = |end: usize| {
        let preamble = &symbols[end.saturating_sub(PREAMBLE_SYMBOLS)..end];
        (
            end,
            power_at(preamble, sync.frequency * HEAD_SPREAD as f64) / preamble.len() as f32,
        )
    };
    let (end, _) = best((1..=symbols.len()).map(fit_of_end))?;
    // What lay beside the preamble was only noise to the first fit.
    let found = later(sync, end as f64 - PREAMBLE_SYMBOLS as f64);
    fit_preamble(found, FREQUENCY_REACH, |sync| {
        sync.read(samples, 0..PREAMBLE_SYMBOLS)
    })
}

/// The format and the carrier that fit the head best, and how many symbols' power they explain.
fn fit_word(samples: &[Complex32], sync: FrameSync) -> Option<(Acquisition, f32)> {
    let head = sync.read(samples, 0..HEAD_SYMBOLS);
    let energy = head.iter().map(Complex32::norm_sqr).sum::<f32>() + f32::MIN_POSITIVE;
    let for_carrier = |offset: f64| {
        let retuned = head
            .iter()
            .zip(phasors(-offset))
            .map(|(symbol, phasor)| symbol * phasor);
        let (format, correlation) = likeliest_word(&Vec::from_iter(retuned), sync.spread > 1)?;
        let sync = FrameSync {
            spread: format.recipe().spread,
            ..sync.retuned(offset)
        };
        Some((Acquisition { format, sync }, correlation.powi(2) / energy))
    };
    let at_each_carrier =
        || best(grid(WORD_FREQUENCY_REACH, WORD_FREQUENCY_STEP).filter_map(for_carrier));
    for_carrier(0.0)
        .filter(|it| it.1 > CLEAR_MATCH)
        .or_else(at_each_carrier)
}

/// The format whose word fits `head` best at its preamble's phase, and the whole head's correlation.
fn likeliest_word(head: &[Complex32], is_spread: bool) -> Option<(FrameFormat, f32)> {
    let (preamble, word) = head.split_at(PREAMBLE_SYMBOLS);
    let carrier = preamble.iter().sum::<Complex32>() * PILOT.conj();
    let to_levels = carrier.conj() * PILOT.re / (carrier.norm() + f32::MIN_POSITIVE);
    let parts = word.iter().map(|symbol| symbol * to_levels);
    let levels = Vec::from_iter(parts.flat_map(|part| [part.re, part.im]));
    let kinds = WORDS
        .iter()
        .filter(|it| (it.0.recipe().spread > 1) == is_spread);
    let best_of_kind = |(kind, mask): &(FrameFormat, [f32; BLOCK_SIZES])| {
        let rows = hadamard(std::array::from_fn(|bit| levels[bit] * mask[bit]));
        ((*kind, rows), rows.iter().copied().fold(0.0, f32::max))
    };
    let ((kind, rows), correlation) = best(kinds.map(best_of_kind))?;
    let size = rows.iter().position(|&row| row == correlation)?;
    Some((FrameFormat { size, ..kind }, carrier.norm() + correlation))
}

/// The correlation of `values` with each row of the Hadamard matrix.
fn hadamard(mut values: [f32; BLOCK_SIZES]) -> [f32; BLOCK_SIZES] {
    for half in [1, 2, 4, 8, 16, 32] {
        for group in values.chunks_exact_mut(2 * half) {
            let (low, high) = group.split_at_mut(half);
            for (low, high) in low.iter_mut().zip(high) {
                (*low, *high) = (*low + *high, *low - *high);
            }
        }
    }
    values
}
