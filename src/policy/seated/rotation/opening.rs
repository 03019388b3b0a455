//! The first slots: hop over all channels in step with the others, each player at an offset of its own.
//!
//! That samples every channel with few collisions, and the offsets become distinct seats in the ring.

use rand::RngExt;

use crate::policy::seated::grip::Grip;
use crate::policy::{Outcome, Random};

const MOST_ROUNDS: f64 = 16.0;

pub(super) struct Opening {
    channels: usize,
    slots_left: usize,
    offsets: usize,
    pub offset: usize,
    grip: Grip,
}

impl Opening {
    pub(super) fn new(channels: usize, players: usize, random: &mut Random) -> Self {
        // More players take longer to agree on a ring, and lose less by hopping, the more so with few channels to spare.
        let rounds = 1.0 + 1.25 * players as f64 * (1.0 + 1.0 / (channels - players + 1) as f64);
        let slots_left = (rounds.min(MOST_ROUNDS) * channels as f64) as usize;
        Self {
            channels,
            slots_left,
            offsets: players,
            offset: random.random_range(0..players),
            grip: Grip::LOOSE,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        self.slots_left == 0
    }

    pub(super) fn skip(&mut self) {
        self.slots_left = 0;
    }

    pub(super) fn channel(&self, slot: u64) -> usize {
        (self.offset + (slot % self.channels as u64) as usize) % self.channels
    }

    pub(super) fn learn(&mut self, outcome: Outcome, random: &mut Random) {
        self.slots_left -= 1;
        if self.grip.slips(outcome) {
            self.offset = random.random_range(0..self.offsets);
        }
    }
}
