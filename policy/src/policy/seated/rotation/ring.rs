//! The ring: the channels that the players take turns on, in the order of their numbers.
//!
//! Moving round it causes no collisions while all players have the same ring. Each builds its own
//! from its own estimates, though, and they cannot compare them. What they can do is to take a
//! collision just after a move as a *hint* of where the other player's ring differs, and score the
//! channels a little more as that player seems to. A player whose ring differs from all the others'
//! collides with each of them in turn, so it gets the most hints, and is the one that changes.

use crate::policy::seated::beliefs::{Beliefs, Lead};

// The ring holds the channels with the highest scores. A score is the expected reward plus the
// following amounts, in standard deviations of one sample.

/// For being in the ring already, so that chance does not change the ring.
const IN_RING_BONUS: f64 = 0.1;
/// The hint for the channel that a player left in a move that ended in a collision.
const ORIGIN_HINT: f64 = -0.27;
/// The hint for each channel that such a move passed over.
const SKIPPED_HINT: f64 = 0.08;
/// The hint for a channel outside the ring on which another player was met.
const OCCUPIED_HINT: f64 = 0.15;
/// For having the lowest number rather than the highest. So all players break ties alike.
const TIE_BREAK_BONUS: f64 = 0.25;

/// The share of a hint that is left after a turn.
const HINT_KEPT_PER_TURN: f64 = 0.87;
/// A hint this small is set to 0, to keep clear of subnormal numbers, which are slow.
const NEGLIGIBLE_HINT: f64 = 1e-6;
/// Hints are noisy, so they count for less and less once the estimates are this old.
const HINTS_WEAKEN_AFTER_SLOTS: f64 = 2000.0;
/// The tie-break grows to its full size at this age, and then settles even many near ties.
const FULL_TIE_BREAK_AFTER_SLOTS: f64 = 4000.0;

pub(super) struct Ring {
    /// The ring's channels by number, then all other channels.
    ring_first: Vec<usize>,
    size: usize,
    is_in_ring: Vec<bool>,
    /// For each channel, the sum of the hints: how much other players seem to favour it.
    hints: Vec<f64>,
}

impl Ring {
    pub(super) fn new(channels: usize, size: usize) -> Self {
        Self {
            ring_first: (0..channels).collect(),
            size,
            is_in_ring: vec![false; channels],
            hints: vec![0.0; channels],
        }
    }

    pub(super) fn channels(&self) -> &[usize] {
        &self.ring_first[..self.size]
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn contains(&self, channel: usize) -> bool {
        self.is_in_ring[channel]
    }

    /// The ring's channel that is `steps` places on from `channel`, which need not be in the ring.
    pub(super) fn step(&self, channel: usize, steps: i64) -> usize {
        let (Ok(place) | Err(place)) = self.channels().binary_search(&channel);
        // From outside the ring, `place` is the next channel's, which is one step on already.
        let steps = if steps > 0 && !self.contains(channel) {
            steps - 1
        } else {
            steps
        };
        self.ring_first[(place + steps.rem_euclid(self.size as i64) as usize) % self.size]
    }

    /// Makes the ring of the channels with the highest scores. Returns whether it has changed.
    pub(super) fn revise(&mut self, beliefs: &Beliefs) -> bool {
        let size = self.size;
        let std_dev = beliefs.floored_std_dev(beliefs.best_first()[size - 1]);
        let hint_weight = (HINTS_WEAKEN_AFTER_SLOTS / beliefs.age()).min(1.0).sqrt();
        let tie_break_weight = (beliefs.age() / FULL_TIE_BREAK_AFTER_SLOTS).min(1.0);
        let tie_break_step = TIE_BREAK_BONUS * tie_break_weight / self.ring_first.len() as f64;
        let score = |channel: usize| {
            let in_ring = if self.is_in_ring[channel] {
                IN_RING_BONUS
            } else {
                0.0
            };
            let hints = hint_weight * self.hints[channel];
            beliefs.reward(channel) + std_dev * (hints + in_ring - tie_break_step * channel as f64)
        };
        self.ring_first.select_nth_unstable_by(size - 1, |&a, &b| {
            score(b).total_cmp(&score(a)).then(a.cmp(&b))
        });
        self.ring_first[..size].sort_unstable();

        let has_changed = self
            .channels()
            .iter()
            .any(|&channel| !self.contains(channel));
        for (place, &channel) in self.ring_first.iter().enumerate() {
            self.is_in_ring[channel] = place < size;
        }
        has_changed
    }

    /// Whether the best channel outside the ring is obviously better than the worst one in it.
    pub(super) fn is_outdated(&self, beliefs: &Beliefs) -> bool {
        self.best_outside(beliefs)
            .is_some_and(|best| beliefs.leads(best, self.worst_inside(beliefs), Lead::OBVIOUS))
    }

    fn best_outside(&self, beliefs: &Beliefs) -> Option<usize> {
        let mut best_first = beliefs.best_first().iter().copied();
        best_first.find(|&channel| !self.contains(channel))
    }

    fn worst_inside(&self, beliefs: &Beliefs) -> usize {
        let inside = self.channels().iter().copied();
        inside
            .max_by_key(|&channel| beliefs.rank(channel))
            .unwrap_or(0)
    }

    /// The move from `from` to `to` ended in a collision, so the other player reached `to` from
    /// elsewhere. Either its ring lacks `from`, or it has a channel between the two.
    pub(super) fn note_collision_after_move(&mut self, from: usize, to: usize) {
        let channels = self.ring_first.len();
        self.hints[from] += ORIGIN_HINT;
        let onward = (1..channels).map(|ahead| (from + ahead) % channels);
        for skipped in onward.take_while(|&channel| channel != to) {
            self.hints[skipped] += SKIPPED_HINT;
        }
    }

    /// Another player was met on a channel outside the ring.
    pub(super) fn note_occupied(&mut self, channel: usize) {
        self.hints[channel] += OCCUPIED_HINT;
    }

    pub(super) fn fade_hints(&mut self) {
        for hint in &mut self.hints {
            *hint *= if hint.abs() > NEGLIGIBLE_HINT {
                HINT_KEPT_PER_TURN
            } else {
                0.0
            };
        }
    }
}
