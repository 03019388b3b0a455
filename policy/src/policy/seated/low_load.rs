//! The mode for a player that seldom sends.
//!
//! Several such players can use one channel and still seldom collide. So none needs a channel to
//! itself, and each takes the one on which a burst pays most once collisions are allowed for.

use rand::RngExt;

use super::beliefs::{Beliefs, Exploration};
use crate::policy::{Estimate, Outcome, Random};

/// The load is averaged over about this many idle slots.
const LOAD_MEMORY_SLOTS: f64 = 200.0;
/// It is not called low on fewer idle slots than this.
const FEWEST_LOAD_SLOTS: f64 = 40.0;
/// A player enters this mode below this load.
const LOW_LOAD: f64 = 0.3;
/// It leaves above this load. The gap keeps it from flapping between modes.
const HIGH_LOAD: f64 = 0.45;

/// The chance of a collision on a channel is averaged over about this many bursts there.
const MEMORY_BURSTS: f64 = 400.0;
/// This many clean bursts are assumed on each channel, so that one collision does not rule it out.
const PRIOR_BURSTS: f64 = 4.0;
/// At each burst every channel's record loses this share of its weight, so all get another try.
const FADE_PER_BURST: f64 = 0.001;
/// A channel is explored only while a burst there has at least this chance of not colliding.
const LEAST_CLEAN_CHANCE: f64 = 0.8;
/// The player moves only to a channel that pays this share more than its seat.
const HYSTERESIS: f64 = 0.02;
/// Even then it moves only with this chance, so that the players do not all move at once.
const MOVE_CHANCE: f64 = 0.1;

/// The share of idle slots in which a player sends.
#[derive(Default)]
pub(super) struct Load(Estimate);

impl Load {
    pub(super) fn note(&mut self, outcome: Outcome, contended: bool) {
        if outcome.is_idle() {
            self.0.add_fading(f64::from(contended), LOAD_MEMORY_SLOTS);
        }
    }

    pub(super) fn is_low(&self) -> bool {
        self.0.samples >= FEWEST_LOAD_SLOTS && self.0.mean < LOW_LOAD
    }

    pub(super) fn is_high(&self) -> bool {
        self.0.mean > HIGH_LOAD
    }
}

pub(super) struct LowLoad {
    seat: usize,
    /// For each channel, the share of bursts that collided.
    collided: Vec<Estimate>,
    /// The channel that is compared with the seat. It goes round all channels, one a slot.
    candidate: usize,
}

impl LowLoad {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            seat: 0,
            collided: vec![Estimate::default(); channels],
            candidate: 0,
        }
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    pub(super) fn start_at(&mut self, seat: usize) {
        self.seat = seat;
    }

    /// The chance that a burst on `channel` meets no other player's.
    fn clean_chance(&self, channel: usize) -> f64 {
        let Estimate { samples, mean } = self.collided[channel];
        1.0 - mean * samples / (samples + PRIOR_BURSTS)
    }

    /// The expected reward of `channel`, allowing for collisions.
    fn net_reward(&self, channel: usize, beliefs: &Beliefs) -> f64 {
        beliefs.reward(channel) * self.clean_chance(channel)
    }

    pub(super) fn choose(&mut self, beliefs: &Beliefs, random: &mut Random) -> usize {
        if self.clean_chance(self.candidate) >= LEAST_CLEAN_CHANCE
            && beliefs.is_worth_exploring(self.candidate, self.seat, Exploration::USUAL)
        {
            return self.candidate;
        }
        self.candidate = (self.candidate + 1) % self.collided.len();
        let to_beat = self.net_reward(self.seat, beliefs) * (1.0 + HYSTERESIS);
        if self.net_reward(self.candidate, beliefs) > to_beat && random.random_bool(MOVE_CHANCE) {
            self.seat = self.candidate;
        }
        self.seat
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome) {
        if !outcome.is_idle() {
            return;
        }
        for collided in &mut self.collided {
            collided.samples *= 1.0 - FADE_PER_BURST;
        }
        self.collided[outcome.channel].add_fading(f64::from(outcome.collided), MEMORY_BURSTS);
    }
}
