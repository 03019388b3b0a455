//! A rotating player's use of channels outside the ring, which needs no other player's agreement.
//!
//! It goes there to explore, or to use a better channel as a *substitute* for one of the ring's.
//! Its seat stays empty meanwhile, so the rotation is not disturbed.

use super::ring::Ring;
use crate::policy::{
    Outcome,
    seated::{
        beliefs::{Beliefs, Exploration, Lead},
        candidates::Candidates,
        tenure::{Hold, Tenure},
    },
};

/// A channel that was lost to another player is avoided for one turn, and for twice as many after
/// each further loss, up to this.
const LONGEST_BACKOFF_TURNS: u32 = 256;

#[derive(Debug, Clone, Copy, Default)]
struct OffRingRecord {
    /// For a channel in the ring, the one that is used in its place.
    substitute: Option<usize>,
    /// For a channel outside it, how much longer it is avoided, and how long that was at first.
    turns_to_avoid: u32,
    backoff_turns: u32,
}

impl OffRingRecord {
    fn back_off(&mut self) {
        self.backoff_turns = (2 * self.backoff_turns).clamp(1, LONGEST_BACKOFF_TURNS);
        self.turns_to_avoid = self.backoff_turns;
    }

    /// Whether the player may go to this record's `channel`.
    fn is_open(&self, channel: usize, ring: &Ring) -> bool {
        !ring.contains(channel) && self.turns_to_avoid == 0
    }
}

pub(super) struct OffRing {
    /// One for each channel.
    records: Vec<OffRingRecord>,
    /// The tenure on the present substitute.
    tenure: Tenure,
    candidates: Candidates,
}

impl OffRing {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            records: vec![OffRingRecord::default(); channels],
            tenure: Tenure::NONE,
            candidates: Candidates::new(channels, 0),
        }
    }

    pub(super) fn start_turn(&mut self) {
        for record in &mut self.records {
            record.turns_to_avoid = record.turns_to_avoid.saturating_sub(1);
        }
        self.tenure = Tenure::ONE_COLLISION;
        self.candidates.start_turn();
    }

    /// Drops all substitutes, since they were chosen for the ring that this one replaces.
    pub(super) fn adapt_to(&mut self, ring: &Ring) {
        for record in &mut self.records {
            record.substitute = None;
        }
        for &channel in ring.channels() {
            self.records[channel] = OffRingRecord::default();
        }
    }

    pub(super) fn forget(&mut self) {
        self.records.fill(OffRingRecord::default());
    }

    pub(super) fn has_substitute(&self, seat: usize) -> bool {
        self.records[seat].substitute.is_some()
    }

    /// If `seat` is no longer among the best channels, takes an open one of those in its place.
    pub(super) fn seek_substitute(&mut self, seat: usize, ring: &Ring, beliefs: &Beliefs) {
        let used = self.records[seat].substitute.unwrap_or(seat);
        if beliefs.rank(used) < ring.size() {
            return;
        }
        let mut best = beliefs.best_first()[..ring.size()].iter().copied();
        let open = best.find(|&channel| self.records[channel].is_open(channel, ring));
        if open.is_some_and(|channel| beliefs.leads(channel, used, Lead::SLIGHT)) {
            self.records[seat].substitute = open;
            self.tenure = Tenure::NONE;
        }
    }

    /// The channel for this slot: `seat`, its substitute, or one to explore.
    pub(super) fn choose(&mut self, seat: usize, ring: &Ring, beliefs: &Beliefs) -> usize {
        let substitute = &mut self.records[seat].substitute;
        *substitute = substitute.filter(|&channel| beliefs.reward(channel) >= beliefs.reward(seat));
        let used = substitute.unwrap_or(seat);
        // Only the player on the worst of the channels in use explores, since it loses least.
        if beliefs.rank(used) + 1 < ring.size() {
            return used;
        }
        let to_explore = self.candidates.find(|channel| {
            channel != used
                && (channel == seat || self.records[channel].is_open(channel, ring))
                && beliefs.is_worth_exploring(channel, used, Exploration::USUAL)
        });
        to_explore.unwrap_or(used)
    }

    /// Learns from a slot away from `seat`, and returns whether another player drove this one off.
    pub(super) fn learn(&mut self, seat: usize, outcome: Outcome) -> bool {
        let is_substitute = self.records[seat].substitute == Some(outcome.channel);
        let is_driven_off = if is_substitute {
            self.tenure.update(outcome) == Hold::Contested
        } else {
            outcome.collided
        };
        if is_driven_off {
            self.records[outcome.channel].back_off();
            if is_substitute {
                self.records[seat].substitute = None;
            }
        }
        is_driven_off
    }
}
