//! A player that seldom sends. Several such can use one channel, so each takes the one on which its bursts fare best.

use rand::RngExt;

use super::beliefs::{Beliefs, Curiosity};
use crate::policy::{Estimate, Outcome, Random};

/// The share of usable slots with a burst is taken over about this many of them, and is not judged on fewer than these.
const LOAD_MEMORY: f64 = 200.0;
const FEWEST_LOAD_SLOTS: f64 = 40.0;
/// A load is light below the first share, and stays so up to the second.
const LIGHT: f64 = 0.3;
const HEAVY: f64 = 0.45;

/// The chance of a collision on a channel is taken over about this many bursts there.
const BURST_MEMORY: f64 = 400.0;
/// Clean bursts that are assumed on each channel, so that one collision does not condemn it.
const PRIOR_BURSTS: f64 = 4.0;
/// At each burst, the evidence against every channel fades by this share, so that all are tried again.
const FADE: f64 = 0.001;
/// A channel is explored only while at least this share of bursts there goes through.
const CLEAR_ENOUGH: f64 = 0.8;
/// Another channel is taken only if it is better by this share, and then with this chance, so that not all move at once.
const HYSTERESIS: f64 = 0.02;
const MOVES: f64 = 0.1;

/// How often a player sends when it could.
#[derive(Default)]
pub(super) struct Load(Estimate);

impl Load {
    pub(super) fn note(&mut self, value: f64, sent: bool) {
        if value != 0.0 {
            self.0.add_fading(f64::from(sent), LOAD_MEMORY);
        }
    }

    pub(super) fn is_light(&self) -> bool {
        self.0.samples >= FEWEST_LOAD_SLOTS && self.0.mean < LIGHT
    }

    pub(super) fn is_heavy(&self) -> bool {
        self.0.mean > HEAVY
    }
}

pub(super) struct Light {
    seat: usize,
    /// The share of bursts that collided, on each channel.
    collided: Vec<Estimate>,
    /// The channel being considered.
    candidate: usize,
}

impl Light {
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

    /// The chance that a burst on `channel` meets no other.
    fn clear(&self, channel: usize) -> f64 {
        let Estimate { samples, mean } = self.collided[channel];
        1.0 - mean * samples / (samples + PRIOR_BURSTS)
    }

    pub(super) fn choose(&mut self, beliefs: &Beliefs, random: &mut Random) -> usize {
        if self.clear(self.candidate) >= CLEAR_ENOUGH
            && beliefs.is_promising(self.candidate, self.seat, Curiosity::USUAL)
        {
            return self.candidate;
        }
        self.candidate = (self.candidate + 1) % self.collided.len();
        let worth = |channel: usize| beliefs.level(channel) * self.clear(channel);
        if worth(self.candidate) > worth(self.seat) * (1.0 + HYSTERESIS)
            && random.random_bool(MOVES)
        {
            self.seat = self.candidate;
        }
        self.seat
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome) {
        if outcome.value != 0.0 {
            self.collided
                .iter_mut()
                .for_each(|collided| collided.samples *= 1.0 - FADE);
            self.collided[outcome.channel].add_fading(f64::from(outcome.collided), BURST_MEMORY);
        }
    }
}
