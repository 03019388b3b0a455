//! One frame while it arrives: its channel's stream, gathered block by block.

use num_complex::Complex32;

use super::{
    acquire::{Acquisition, acquire},
    channelizer::{AHEAD, Channelizer, HOP, MARGIN},
    search::Candidate,
};
use crate::format::{HEAD_SYMBOLS, PILOT_PERIOD};

/// Two candidates that are this near in both frequency and time are the same preamble.
const SAME_PREAMBLE_BINS: i64 = 20;
const SAME_PREAMBLE_SAMPLES: i64 = 4;
/// Symbols that are kept after a frame's last, for a slow clock and for the filters.
const SPARE_SYMBOLS: usize = 8;
/// A frame is plainly still on the air if its pilots explain this share of the power in their
/// positions.
const PLAIN_MATCH: f32 = 0.6;

/// A frame that may be arriving.
pub(super) struct Reception {
    pub candidate: Candidate,
    /// The block in which the search found it.
    first_block: i64,
    /// The matched filter's output since that block began.
    pub samples: Vec<Complex32>,
    /// Known once the head has arrived.
    acquisition: Option<Acquisition>,
}

/// How far a reception has come.
pub(super) enum ReceptionState {
    NeedsMore,
    /// The candidate was a false alarm: no format word follows it.
    NoFrame,
    /// All of the frame's samples are there.
    Complete(Acquisition),
}

impl Reception {
    pub(super) fn new(candidate: Candidate, first_block: i64) -> Self {
        Self {
            candidate,
            first_block,
            samples: Vec::new(),
            acquisition: None,
        }
    }

    /// Where `samples` begin in the whole of the channel's stream.
    pub(super) fn first_sample(&self) -> i64 {
        self.first_block * HOP as i64
    }

    pub(super) fn has_same_preamble(&self, other: &Self) -> bool {
        (self.candidate.bin - other.candidate.bin).abs() <= SAME_PREAMBLE_BINS
            && (self.preamble_start() - other.preamble_start()).abs() <= SAME_PREAMBLE_SAMPLES
    }

    /// Takes the present block of `channelizer`, and acquires the frame once its head is there.
    pub(super) fn advance(&mut self, channelizer: &mut Channelizer) -> ReceptionState {
        self.append(channelizer.extract(self.candidate.bin));
        let period = channelizer.samples_per_symbol();
        if self.acquisition.is_none() && self.holds(HEAD_SYMBOLS, period) {
            self.acquisition = acquire(&self.samples, self.candidate.sample as f64, period);
            if self.acquisition.is_none() {
                return ReceptionState::NoFrame;
            }
        }
        match self.acquisition {
            Some(acquisition) if self.holds(acquisition.format.symbols(), period) => {
                ReceptionState::Complete(acquisition)
            }
            _ => ReceptionState::NeedsMore,
        }
    }

    /// Whether the frame fills the latest block, and its pilots are clear there. No other frame can
    /// then be received near its carrier, so the search may skip those frequencies.
    pub(super) fn is_under_way(&self) -> bool {
        let Some(Acquisition { format, sync }) = self.acquisition else {
            return false;
        };
        let first = sync
            .symbol_at(self.samples.len() - HOP - AHEAD)
            .max(HEAD_SYMBOLS);
        let in_block = first..sync.symbol_at(self.samples.len());
        if in_block.end >= format.symbols() {
            return false;
        }
        let pilots = sync.read_some(&self.samples, in_block.end, |index| {
            in_block.contains(&index) && (index - HEAD_SYMBOLS) % PILOT_PERIOD == PILOT_PERIOD - 1
        });
        let energy: f32 = pilots.iter().map(Complex32::norm_sqr).sum();
        let perfect_match = energy * (in_block.len() / PILOT_PERIOD) as f32;
        pilots.iter().sum::<Complex32>().norm_sqr() > PLAIN_MATCH * perfect_match
    }

    fn append(&mut self, block: &[Complex32]) {
        // This block repeats the samples that the last one gave beyond its hop.
        let kept = self.samples.len().saturating_sub(AHEAD);
        self.samples.truncate(kept);
        // The first block keeps its margin, since the candidate's position counts from there.
        let from = if kept == 0 { 0 } else { MARGIN };
        self.samples
            .extend_from_slice(&block[from..MARGIN + HOP + AHEAD]);
    }

    fn preamble_start(&self) -> i64 {
        self.first_sample() + self.candidate.sample as i64
    }

    /// Whether the frame's first so many `symbols` have arrived, at `period` samples each.
    fn holds(&self, symbols: usize, period: f64) -> bool {
        let needed = self.candidate.sample as f64 + (symbols + SPARE_SYMBOLS) as f64 * period;
        self.samples.len() as f64 >= needed
    }
}
