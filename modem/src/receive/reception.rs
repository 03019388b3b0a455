//! One frame while it arrives: its channel's stream, gathered block by block.

use num_complex::Complex32;

use super::{
    acquire::{Acquisition, CLEAR_MATCH, acquire, chips_needed},
    channelizer::{AHEAD, Channelizer, HOP, MARGIN},
    demodulate::{Demodulated, demodulate},
    excise::excise,
    search::Candidate,
    soft::SoftFrame,
};
use crate::format::{HEAD_SYMBOLS, PILOT_PERIOD};

/// Two candidates that are this near in both frequency and time are the same preamble.
const SAME_PREAMBLE_BINS: i64 = 20;
const SAME_PREAMBLE_SAMPLES: f64 = 4.0;
/// What is kept after a frame's last chip: so many chips for the filters, and this share of its length
/// for a slow clock.
const SPARE_CHIPS: f64 = 8.0;
const SPARE_SHARE: f64 = 2e-4;
/// A frame is plainly still on the air if its pilots explain this share of the power in their
/// positions.
const PLAIN_MATCH: f32 = 0.6;

/// A frame that may be arriving.
pub(super) struct Reception {
    pub candidate: Candidate,
    /// The matched filter's output since the candidate's block began, and the block that comes next.
    samples: Vec<Complex32>,
    next_block: i64,
    /// Known once the head has arrived.
    pub acquisition: Option<Acquisition>,
    was_head_interfered_with: bool,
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
    pub(super) fn new(candidate: Candidate) -> Self {
        Self {
            candidate,
            samples: Vec::new(),
            next_block: candidate.block,
            acquisition: None,
            was_head_interfered_with: false,
        }
    }

    /// Where one of its samples lies in the whole of the channel's stream.
    pub(super) fn in_stream(&self, sample: f64) -> f64 {
        (self.candidate.block * HOP as i64) as f64 + sample
    }

    pub(super) fn has_same_preamble(&self, other: &Self) -> bool {
        let [own, others] = [self, other].map(|it| it.in_stream(it.candidate.sample));
        (self.candidate.bin - other.candidate.bin).abs() <= SAME_PREAMBLE_BINS
            && (own - others).abs() <= SAME_PREAMBLE_SAMPLES
            && self.candidate.spread == other.candidate.spread
    }

    /// Takes the blocks of `channelizer` up to the present one, and acquires the frame once its head is there.
    pub(super) fn advance(&mut self, channelizer: &mut Channelizer) -> ReceptionState {
        while self.next_block <= channelizer.block() {
            self.append(channelizer.extract(self.next_block, self.candidate.bin));
        }
        let period = channelizer.samples_per_symbol();
        let (rough_start, head_chips) = (self.candidate.sample, chips_needed(&self.candidate));
        if self.acquisition.is_none() && self.holds(rough_start, head_chips, period) {
            let as_it_came = acquire(&self.samples, &self.candidate, period);
            // A loud comb passes for tones, so the samples without them are only the second choice.
            let cleaned = (as_it_came.is_none_or(|it| it.1 < CLEAR_MATCH))
                .then(|| acquire(&excise(&self.samples)?, &self.candidate, period));
            let cleaned = cleaned
                .flatten()
                .filter(|it| as_it_came.is_none_or(|other| it.1 > other.1));
            self.was_head_interfered_with = cleaned.is_some();
            self.acquisition = cleaned.or(as_it_came).map(|it| it.0);
            if self.acquisition.is_none() {
                return ReceptionState::NoFrame;
            }
        }
        match self.acquisition {
            Some(it) if self.holds(it.sync.start, it.format.chips(), period) => {
                ReceptionState::Complete(it)
            }
            _ => ReceptionState::NeedsMore,
        }
    }

    /// Tries the whole frame both as it came and without interference, the likelier first. If neither
    /// decodes, it gives the clearer.
    pub(super) fn demodulate(&self, acquisition: Acquisition) -> Result<Demodulated, SoftFrame> {
        let as_it_came = || demodulate(&self.samples, acquisition);
        let cleaned = || excise(&self.samples).map(|cleaned| demodulate(&cleaned, acquisition));
        let or =
            |first: SoftFrame, second: Result<_, _>| second.map_err(|soft| first.or_clearer(soft));
        if self.was_head_interfered_with
            && let Some(first) = cleaned()
        {
            return first.or_else(|first| or(first, as_it_came()));
        }
        as_it_came().or_else(|first| match cleaned() {
            Some(second) => or(first, second),
            None => Err(first),
        })
    }

    /// Whether a plain frame fills the latest block's hop, and its pilots are clear there. No other frame
    /// can then be received near its carrier, so the search may skip those frequencies.
    pub(super) fn is_under_way(&self) -> bool {
        let Some(Acquisition { format, sync }) = self.acquisition.filter(|it| it.sync.spread == 1)
        else {
            return false;
        };
        let hop_end = self.samples.len() - AHEAD;
        if sync.symbol_at(hop_end) >= format.symbols() {
            return false;
        }
        let end = sync.symbol_at(self.samples.len()).min(format.symbols());
        let in_block = sync.symbol_at(hop_end - HOP).max(HEAD_SYMBOLS)..end;
        let is_pilot = |number: &usize| (number - HEAD_SYMBOLS) % PILOT_PERIOD == PILOT_PERIOD - 1;
        let runs = Vec::from_iter(in_block.filter(is_pilot).map(|number| number..number + 1));
        let pilots = sync.read_runs(&self.samples, &runs);
        let energy: f32 = pilots.iter().map(Complex32::norm_sqr).sum();
        let perfect_match = energy * pilots.len() as f32;
        pilots.iter().sum::<Complex32>().norm_sqr() > PLAIN_MATCH * perfect_match
    }

    fn append(&mut self, block: &[Complex32]) {
        // This block repeats the samples that the last one gave beyond its hop, and each is best far from
        // its own end. The first keeps its margin, since the candidate's position counts from there.
        let from = if self.samples.is_empty() {
            0
        } else {
            MARGIN + AHEAD / 2
        };
        self.samples
            .truncate(self.samples.len().saturating_sub(AHEAD / 2));
        self.samples
            .extend_from_slice(&block[from..MARGIN + HOP + AHEAD]);
        self.next_block += 1;
    }

    /// Whether so many `chips` from the sample `start` on have arrived, at `period` samples each.
    fn holds(&self, start: f64, chips: usize, period: f64) -> bool {
        self.samples.len() as f64
            >= start + (chips as f64 * (1.0 + SPARE_SHARE) + SPARE_CHIPS) * period
    }
}
