//! The mode that needs neither the number of players nor an agreed order of the channels.
//!
//! A player keeps its seat. It *visits* channels that may be better, a slot at a time, and moves to
//! one that proves better and free. That alone would be unfair, since whoever came first would keep
//! the best channel, so pairs of players also [`swap`] their seats.

mod disagreement;
mod neighbour;
mod pairing;
mod swap;

use rand::RngExt;

use self::{
    disagreement::{Disagreement, RankingSign},
    neighbour::Neighbour,
    swap::Swap,
};
use super::{
    beliefs::{Beliefs, Exploration, Lead},
    candidates::Candidates,
    tenure::{Hold, Tenure},
};
use crate::policy::{Outcome, Random};

/// Every player explores here, and swaps bring each to the good channels, so each needs to explore
/// less than on a ring. This is divided by log(1 + channels), as more channels cost more to try.
const EVIDENCE_FACTOR: f64 = 0.55;
const EXPLORATION_MARGIN_STD_DEVS: f64 = 0.12;
/// After a visit that collides, the search goes on from a random channel with this chance. Two
/// players that visit in step see the same, so they would otherwise go on choosing the same.
const JUMP_CHANCE: f64 = 0.05;
/// Until a player has this many slots for each channel, it goes on visiting even during a swap.
const EARLY_SLOTS_PER_CHANNEL: f64 = 7.0;
/// A busy channel is no longer rechecked once it is expected to pay under this share of the seat's
/// reward, since it may never be idle again.
const LEAST_RECHECK_SHARE: f64 = 0.5;

/// The chance of giving way when the seat is contested outside a swap.
const YIELD_CHANCE: f64 = 0.48;
/// The chance of then taking each open channel, from the best down. If all players took the best,
/// they would meet there again.
const TAKE_CHANCE: f64 = 0.45;
/// A player is shut out of the band when more than this share of its recent slots collided.
const SHUT_OUT_SHARE: f64 = 0.25;
/// That share is averaged over so long that a crowded start does not reach the limit.
const COLLISION_MEMORY_SLOTS: f64 = 3000.0;

pub(super) struct Trading {
    dwell: u64,
    exploration: Exploration,
    /// One for each channel.
    neighbours: Vec<Neighbour>,
    seat: usize,
    tenure: Tenure,
    swap: Option<Swap>,
    turn: Option<u64>,
    /// The slots that the player has spent in this mode.
    slots: u64,
    candidates: Candidates,
    /// The free channel that made a request look odd. It is visited to see if it is still free.
    to_recheck: Option<usize>,
    disagreement: Disagreement,
    collided_share: f64,
}

impl Trading {
    pub(super) fn new(channels: usize, seat: usize, dwell: u64) -> Self {
        Self {
            dwell,
            exploration: Exploration {
                evidence_factor: EVIDENCE_FACTOR / (channels as f64).ln_1p(),
                margin: EXPLORATION_MARGIN_STD_DEVS,
            },
            neighbours: vec![Neighbour::default(); channels],
            seat,
            tenure: Tenure::NONE,
            swap: None,
            turn: None,
            slots: 0,
            candidates: Candidates::new(channels, seat),
            to_recheck: None,
            disagreement: Disagreement::default(),
            collided_share: 0.0,
        }
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    pub(super) fn start_at(&mut self, seat: usize) {
        self.start_over();
        self.take_seat(seat, Tenure::NONE);
    }

    pub(super) fn is_shut_out(&self) -> bool {
        self.collided_share > SHUT_OUT_SHARE
    }

    /// Forgets where the other players are, since they will move when the traffic has changed.
    pub(super) fn start_over(&mut self) {
        self.neighbours.fill(Neighbour::default());
        self.swap = None;
        self.to_recheck = None;
    }

    pub(super) fn overhear(&mut self, channel: usize) {
        self.neighbours[channel].note_overheard(self.slots);
    }

    pub(super) fn choose(&mut self, turn: u64, beliefs: &Beliefs) -> usize {
        if self.turn != Some(turn) {
            self.turn = Some(turn);
            self.candidates.start_turn();
            self.start_swap(turn, beliefs);
        }
        // A swap works by collisions on the seat, so the player must be there to notice them.
        let is_early = beliefs.age() <= EARLY_SLOTS_PER_CHANNEL * self.neighbours.len() as f64;
        if self.swap.is_some() && !is_early {
            return self.seat;
        }
        self.to_recheck
            .or_else(|| self.next_visit(beliefs))
            .unwrap_or(self.seat)
    }

    fn next_visit(&mut self, beliefs: &Beliefs) -> Option<usize> {
        self.candidates.find(|channel| {
            channel != self.seat
                && !self.neighbours[channel].is_avoided(self.slots)
                && (beliefs.leads(channel, self.seat, Lead::SLIGHT)
                    || beliefs.is_worth_exploring(channel, self.seat, self.exploration))
        })
    }

    fn take_seat(&mut self, channel: usize, tenure: Tenure) {
        self.neighbours[channel].is_free = false;
        self.seat = channel;
        self.tenure = tenure;
        self.swap = None;
        self.to_recheck = None;
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        self.slots += 1;
        self.collided_share +=
            (f64::from(outcome.collided) - self.collided_share) / COLLISION_MEMORY_SLOTS;

        if outcome.channel != self.seat {
            self.end_visit(outcome, beliefs, random);
        } else if !outcome.collided {
            self.tenure.update(outcome);
            self.advance_swap(outcome, beliefs);
        } else if let Some(swap) = self.swap {
            self.collide_in_swap(swap, beliefs, random);
        } else if self.tenure.update(outcome) == Hold::Contested && random.random_bool(YIELD_CHANCE)
        {
            self.give_way(beliefs, random);
        }
    }

    fn end_visit(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        let channel = outcome.channel;
        if outcome.collided {
            self.note_visit_collided(channel, random);
        } else if outcome.is_idle() {
            self.note_visit_free(channel, beliefs);
        } else if beliefs.reward(channel) < LEAST_RECHECK_SHARE * beliefs.reward(self.seat) {
            self.to_recheck = None;
        }
    }

    fn note_visit_collided(&mut self, channel: usize, random: &mut Random) {
        if random.random_bool(JUMP_CHANCE) {
            self.candidates
                .jump_to(random.random_range(0..self.neighbours.len()));
        }
        self.to_recheck = None;
        self.neighbours[channel].note_taken(self.slots);
    }

    fn note_visit_free(&mut self, channel: usize, beliefs: &Beliefs) {
        if self.to_recheck.take().is_some() {
            self.disagreement.note(RankingSign::OddRequest);
        }
        self.neighbours[channel].note_free();
        if beliefs.leads(channel, self.seat, Lead::SLIGHT) {
            self.neighbours[self.seat] = Neighbour::free();
            self.take_seat(channel, Tenure::NONE);
        }
    }

    /// Leaves a contested seat for a good open channel, or for any channel if none is open.
    fn give_way(&mut self, beliefs: &Beliefs, random: &mut Random) {
        self.neighbours[self.seat].note_taken(self.slots);
        let best_first = beliefs.best_first().iter().copied();
        let mut open =
            best_first.filter(|&channel| !self.neighbours[channel].is_avoided(self.slots));
        let best_open = open.clone().next();
        let chosen = open.find(|_| random.random_bool(TAKE_CHANCE)).or(best_open);

        let seat = chosen.unwrap_or_else(|| random.random_range(0..self.neighbours.len()));
        self.take_seat(seat, Tenure::NONE);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::policy::RewardModel;

    #[test]
    fn two_players_that_start_alike_soon_part() {
        const CHANNELS: usize = 64;
        let mut air = Random::seed_from_u64(0);
        let mut players = [1, 2].map(|seed| {
            let beliefs = Beliefs::new(CHANNELS, RewardModel::Bernoulli);
            (
                Trading::new(CHANNELS, 7, 32),
                beliefs,
                Random::seed_from_u64(seed),
            )
        });
        let mut shared_slots = 0;
        for slot in 0..2000 {
            let idle: Vec<bool> = (0..CHANNELS)
                .map(|channel| air.random_ratio(channel as u32, 64))
                .collect();
            let chosen = players
                .each_mut()
                .map(|(trading, beliefs, _)| trading.choose(slot / 32, beliefs));
            let is_shared = chosen[0] == chosen[1];
            shared_slots += usize::from(is_shared);
            for ((trading, beliefs, random), channel) in players.iter_mut().zip(chosen) {
                beliefs.add(channel, idle[channel].into());
                beliefs.end_slot();
                trading.learn(
                    Outcome::new(channel, idle[channel].into(), is_shared && idle[channel]),
                    beliefs,
                    random,
                );
            }
        }
        assert!(shared_slots < 200, "{shared_slots}");
    }
}
