//! The search for an empty seat in the ring, by a player that has collided on its own.

use rand::RngExt;

use super::ring::Ring;
use crate::policy::Random;

/// The chance that a search starts on the side where the empty seat is likelier. If it always did,
/// two players that had collided could search in step for ever.
const LIKELIER_SIDE_CHANCE: f64 = 0.85;
/// The chance of giving way on the seat where the search begins. It is low, since both players have
/// probably just moved in, and they should not both leave.
const FIRST_YIELD_CHANCE: f64 = 0.3;
/// The chance of giving way on a later seat. It is high, since the other player probably owns it.
const LATER_YIELD_CHANCE: f64 = 0.95;

/// Steps round the ring, with the rotation and against it.
pub(super) const AHEAD: i64 = 1;
pub(super) const BEHIND: i64 = -1;

/// Tries the seats ever further to either side of `origin`: +1, −1, +2, −2, or their opposites.
#[derive(Clone, Copy)]
pub(super) struct SeatSearch {
    origin: usize,
    seats_tried: usize,
    /// [`AHEAD`] or [`BEHIND`].
    first_side: i64,
}

impl SeatSearch {
    pub(super) fn new(origin: usize, likelier_side: i64, random: &mut Random) -> Self {
        let first_side = if random.random_bool(LIKELIER_SIDE_CHANCE) {
            likelier_side
        } else {
            -likelier_side
        };
        Self {
            origin,
            seats_tried: 0,
            first_side,
        }
    }

    pub(super) fn yield_chance(self) -> f64 {
        match self.seats_tried {
            0 => FIRST_YIELD_CHANCE,
            _ => LATER_YIELD_CHANCE,
        }
    }

    pub(super) fn next_seat(&mut self, ring: &Ring) -> usize {
        self.seats_tried = (self.seats_tried + 1) % ring.size();
        let side = if self.seats_tried % 2 == 1 {
            self.first_side
        } else {
            -self.first_side
        };
        ring.step(self.origin, side * self.seats_tried.div_ceil(2) as i64)
    }

    /// The empty seat moves round the ring with the players, so the search must move too.
    pub(super) fn rotate(&mut self, ring: &Ring, steps: i64) {
        self.origin = ring.step(self.origin, steps);
    }
}
