//! The first slots, in which all players hop over all channels in step, each at its own offset.
//!
//! That samples every channel with few collisions. A player whose offset is contested draws
//! another, so the offsets become distinct, and they then give each player its seat in the ring.

use rand::RngExt;

use crate::policy::{
    Outcome, Random,
    seated::tenure::{Hold, Tenure},
};

/// The opening is one pass over the channels, and this many more for each player. More players
/// take longer to agree on a ring, and lose less by hopping, since they need more of the channels.
const PASSES_PER_PLAYER: f64 = 1.25;
const MOST_PASSES: f64 = 16.0;

pub(super) struct Opening {
    channels: usize,
    players: usize,
    slots_left: usize,
    /// Less than the number of players.
    pub offset: usize,
    tenure: Tenure,
}

impl Opening {
    pub(super) fn new(channels: usize, players: usize, random: &mut Random) -> Self {
        // With no channels to spare, hopping costs nothing, and it goes on twice as long.
        let spare_channels = channels - players;
        let crowding = 1.0 + 1.0 / (spare_channels + 1) as f64;
        let passes = 1.0 + PASSES_PER_PLAYER * players as f64 * crowding;
        Self {
            channels,
            players,
            slots_left: (passes.min(MOST_PASSES) * channels as f64) as usize,
            offset: random.random_range(0..players),
            tenure: Tenure::NONE,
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
        if self.tenure.update(outcome) == Hold::Contested {
            self.offset = random.random_range(0..self.players);
        }
    }
}
