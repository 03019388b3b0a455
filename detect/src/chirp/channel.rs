//! Cuts one channel's chips into blocks, for each spreading factor.
//!
//! A block is a symbol long, and one ends every half symbol, so that some block holds most of each
//! symbol. The first and the last of a stretch of listening are shorter.

use std::array;

use idlehop_units::{Hertz, Span};

use super::{
    belief::{Belief, Block, FAINT_SCORE, Thresholds},
    dechirp::{Dechirper, LONGEST_SYMBOL, SPREADING_FACTORS},
    symmetry::Symmetry,
};
use crate::Complex32;

/// A long block is also judged as it fills, after every so many chips: 8 ms at 125 kHz, which is
/// less than the shortest stretch that a receiver listens for.
const GLANCE_CHIPS: usize = 1024;
/// A false alarm is brief, but spoils the slot that it falls in. So it counts as lasting a usual one.
const FALSE_ALARM_COST: Span = Span::from_millis(80);
/// The shares of the false alarms for rising chirps, which nodes send, and for falling ones
/// ("inverted IQ"), which gateways send far less often.
const SWEEP_SHARES: [f64; 2] = [0.8, 0.2];
/// The evidence, in nats, that ends a packet of the longest symbols. Noise gives 1.5 in a block, so
/// that is three blocks or 50 ms.
const LEAST_DOUBT: f32 = 4.0;
/// Shorter symbols give more blocks in which to lose a faint packet, and can afford to wait for more.
const DOUBT_PER_HALVING: f32 = 2.0;

/// One channel's latest chips, and what is believed of them.
pub(super) struct Channel {
    recent: Recent,
    searches: Vec<Search>,
}

impl Channel {
    pub(super) fn new(chip_rate: Hertz, false_alarm: f64) -> Self {
        let searches = SPREADING_FACTORS.map(|factor| Search::new(factor, chip_rate, false_alarm));
        Self {
            recent: Recent {
                chips: Vec::with_capacity(2 * LONGEST_SYMBOL),
                heard: 0,
            },
            searches: searches.collect(),
        }
    }

    /// A glance at a block that is filling can find a packet, but only a whole one can end it.
    pub(super) fn beliefs(&self) -> impl Iterator<Item = Belief> {
        (self.searches.iter()).flat_map(|search| search.settled.into_iter().chain(search.latest))
    }

    /// Hears a few more `chips`.
    pub(super) fn push(&mut self, chips: &[Complex32], dechirper: &mut Dechirper) {
        self.recent.extend(chips);
        for search in &mut self.searches {
            search.catch_up(&self.recent, dechirper);
        }
    }

    /// Ends a stretch of listening with its `last` chips, if one has begun.
    pub(super) fn interrupt(&mut self, last: &[Complex32], dechirper: &mut Dechirper) {
        if self.recent.heard == 0 {
            return;
        }
        self.push(last, dechirper);
        for search in &mut self.searches {
            search.finish(&self.recent, dechirper);
        }
        self.recent.chips.clear();
        self.recent.heard = 0;
    }

    pub(super) fn forget(&mut self) {
        for search in &mut self.searches {
            (search.settled, search.latest) = Default::default();
            search.symmetry = Symmetry::default();
        }
    }
}

/// The end of the present stretch of listening. Chips are numbered from its start.
struct Recent {
    chips: Vec<Complex32>,
    /// The number of chips in the whole stretch.
    heard: usize,
}

impl Recent {
    fn extend(&mut self, chips: &[Complex32]) {
        if self.chips.len() + chips.len() > self.chips.capacity() {
            self.chips.drain(..self.chips.len() - LONGEST_SYMBOL);
        }
        self.chips.extend_from_slice(chips);
        self.heard += chips.len();
    }

    fn between(&self, start: usize, end: usize) -> &[Complex32] {
        let dropped = self.heard - self.chips.len();
        &self.chips[start - dropped..end - dropped]
    }
}

/// The tests for one spreading factor: of rising chirps, and of falling ones.
struct Search {
    spreading_factor: usize,
    thresholds: [Thresholds; 2],
    symmetry: Symmetry,
    /// By the blocks that are complete, of which the last ends at the chip `settled_at`.
    settled: [Belief; 2],
    settled_at: usize,
    /// By those, and the block that is filling as it was at the chip `latest_at`.
    latest: [Belief; 2],
    latest_at: usize,
}

impl Search {
    /// `false_alarm` is shared among the spreading factors.
    fn new(spreading_factor: usize, chip_rate: Hertz, false_alarm: f64) -> Self {
        let symbol = 1 << spreading_factor;
        // Half goes to the longest symbols, which are the hardest to find, a quarter to the next.
        let allowed = false_alarm * symbol as f64 / (2 * LONGEST_SYMBOL) as f64;
        let blocks = FALSE_ALARM_COST / Span::of_samples(symbol / 2, chip_rate);
        // Noise passes a threshold of `h` once in `e^h` blocks at most, by Wald's bound. It
        // overshoots, which for exponential scores makes that `FAINT_SCORE` times rarer.
        let found = |share: f64| (blocks / (allowed * share)).ln() as f32 - FAINT_SCORE.ln();
        let halvings = SPREADING_FACTORS.end() - spreading_factor;
        let gone = LEAST_DOUBT + DOUBT_PER_HALVING * halvings as f32;
        Self {
            spreading_factor,
            thresholds: SWEEP_SHARES.map(|share| Thresholds {
                found: found(share),
                gone,
            }),
            symmetry: Symmetry::default(),
            settled: [Belief::Noise; 2],
            settled_at: 0,
            latest: [Belief::Noise; 2],
            latest_at: 0,
        }
    }

    fn half_symbol(&self) -> usize {
        1 << (self.spreading_factor - 1)
    }

    fn catch_up(&mut self, recent: &Recent, dechirper: &mut Dechirper) {
        let step = self.half_symbol().min(GLANCE_CHIPS);
        while self.latest_at + step <= recent.heard {
            self.judge(self.latest_at + step, recent, dechirper);
            if self.latest_at == self.settled_at + self.half_symbol() {
                (self.settled, self.settled_at) = (self.latest, self.latest_at);
            }
        }
    }

    /// Settles the last block of a stretch, however short.
    fn finish(&mut self, recent: &Recent, dechirper: &mut Dechirper) {
        // With fewer new chips, it would only count the block before it a second time.
        let fewest_new = self.settled_at.min(self.half_symbol()) / 2;
        if recent.heard > self.settled_at + fewest_new {
            self.judge(recent.heard, recent, dechirper);
        }
        (self.settled, self.settled_at, self.latest_at) = (self.latest, 0, 0);
    }

    /// Judges the block that is filling, as far as the chip `end`.
    fn judge(&mut self, end: usize, recent: &Recent, dechirper: &mut Dechirper) {
        let chips = recent.between(self.settled_at.saturating_sub(self.half_symbol()), end);
        let scores = dechirper.scores(chips, self.spreading_factor);
        let scores = self.symmetry.remove(scores);
        let symbols = chips.len() as f32 / (2 * self.half_symbol()) as f32;
        self.latest = array::from_fn(|sweep| {
            let block = Block {
                score: scores[sweep],
                symbols,
            };
            self.settled[sweep].after(block, self.thresholds[sweep])
        });
        self.latest_at = end;
    }
}
