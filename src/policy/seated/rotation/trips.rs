//! Trips outside the ring, which need nobody's agreement: to explore, or to use a better channel in a member's place.

use super::ring::Ring;
use crate::policy::{
    Outcome,
    seated::{
        beliefs::{Beliefs, Curiosity, Lead},
        grip::Grip,
    },
};

/// The longest that a channel is shunned, in turns.
const LONGEST_SHUN: u32 = 256;
/// The channels considered for exploring in one slot, and the times that each is considered in one turn.
const CANDIDATES_A_SLOT: usize = 2;
const PASSES: usize = 4;

#[derive(Debug, Clone, Copy, Default)]
struct Channel {
    /// What is used in this member's place.
    substitute: Option<usize>,
    /// Someone else was met here: stay away for this many turns, and for twice `last_shun` the next time.
    shun: u32,
    last_shun: u32,
}

pub(super) struct Trips {
    channels: Vec<Channel>,
    /// The hold on the present substitute.
    grip: Grip,
    /// The channel being considered for exploring, and how many more may be considered in this turn.
    candidate: usize,
    candidates_left: usize,
}

impl Trips {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            channels: vec![Channel::default(); channels],
            grip: Grip::LOOSE,
            candidate: 0,
            candidates_left: 0,
        }
    }

    pub(super) fn start_turn(&mut self) {
        self.channels
            .iter_mut()
            .for_each(|channel| channel.shun = channel.shun.saturating_sub(1));
        (self.grip, self.candidates_left) = (Grip::LIGHT, PASSES * self.channels.len());
    }

    /// Substitutes belong to the ring for which they were found.
    pub(super) fn adapt_to(&mut self, ring: &Ring) {
        self.channels
            .iter_mut()
            .for_each(|channel| channel.substitute = None);
        ring.members()
            .iter()
            .for_each(|&arm| self.channels[arm] = Channel::default());
    }

    pub(super) fn forget(&mut self) {
        self.channels.fill(Channel::default());
    }

    pub(super) fn has_substitute(&self, seat: usize) -> bool {
        self.channels[seat].substitute.is_some()
    }

    fn is_open(&self, arm: usize, ring: &Ring) -> bool {
        !ring.contains(arm) && self.channels[arm].shun == 0
    }

    /// Takes a better channel in place of `seat`, if one is open.
    pub(super) fn seek_substitute(&mut self, seat: usize, ring: &Ring, beliefs: &Beliefs) {
        let used = self.channels[seat].substitute.unwrap_or(seat);
        if beliefs.rank(used) < ring.size() {
            return;
        }
        let best = beliefs.order()[..ring.size()]
            .iter()
            .copied()
            .find(|&arm| self.is_open(arm, ring));
        if best.is_some_and(|arm| beliefs.leads(arm, used, Lead::SLIGHT)) {
            (self.channels[seat].substitute, self.grip) = (best, Grip::LOOSE);
        }
    }

    /// The channel to play from `seat`. Only the player with the least to lose explores.
    pub(super) fn choose(&mut self, seat: usize, ring: &Ring, beliefs: &Beliefs) -> usize {
        let substitute = &mut self.channels[seat].substitute;
        *substitute = substitute.filter(|&arm| beliefs.level(arm) >= beliefs.level(seat));
        let used = substitute.unwrap_or(seat);
        if beliefs.rank(used) + 1 >= ring.size() {
            for _ in 0..self.candidates_left.min(CANDIDATES_A_SLOT) {
                let arm = self.candidate;
                if arm != used
                    && (arm == seat || self.is_open(arm, ring))
                    && beliefs.is_promising(arm, used, Curiosity::USUAL)
                {
                    return arm;
                }
                self.candidate = (arm + 1) % self.channels.len();
                self.candidates_left -= 1;
            }
        }
        used
    }

    /// Learns from a trip away from `seat`, and returns whether another player drove this one off.
    pub(super) fn learn(&mut self, seat: usize, outcome: Outcome) -> bool {
        let substituting = self.channels[seat].substitute == Some(outcome.channel);
        let driven_off = if substituting {
            self.grip.slips(outcome)
        } else {
            outcome.collided
        };
        let visited = &mut self.channels[outcome.channel];
        if driven_off {
            visited.last_shun = (2 * visited.last_shun).clamp(1, LONGEST_SHUN);
            visited.shun = visited.last_shun;
            self.channels[seat].substitute.take_if(|_| substituting);
        }
        driven_off
    }
}
