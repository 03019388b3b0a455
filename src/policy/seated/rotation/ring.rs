//! The ring: the channels that the players pass round, in channel order.
//!
//! Passing them round costs nothing while all players have the same ring. They cannot compare rings, but a collision
//! after a move hints at where two differ, and each player leans towards what the other seems to hold. A lone
//! dissenter gets such hints far more often than any of the rest, so the majority prevails.

use crate::policy::seated::beliefs::{Beliefs, Lead};

// A channel's claim to a place is its level plus the following, in spreads.
/// For being a member already.
const LOYALTY: f64 = 0.1;
/// For being where a move that ended in a collision came from, or between there and where it went.
const LEFT_BEHIND: f64 = -0.27;
const SKIPPED: f64 = 0.08;
/// For having another player on it.
const OCCUPIED: f64 = 0.15;
/// For coming first rather than last in the list of channels. This is a tie-break that all players share.
const PRECEDENCE: f64 = 0.25;

/// The share of a hint that outlasts a turn.
const HINT_KEPT: f64 = 0.87;
/// Hints are noisy. As levels firm up, hints count for less from the first age on, and precedence for more up to the
/// second, so that even a crowd of near ties is settled in the end.
const HINT_AGE: f64 = 2000.0;
const PRECEDENCE_AGE: f64 = 4000.0;

pub(super) struct Ring {
    /// The members in channel order, then all other channels.
    arms: Vec<usize>,
    size: usize,
    is_member: Vec<bool>,
    /// How much the other players seem to favour each channel, in spreads.
    favour: Vec<f64>,
}

impl Ring {
    pub(super) fn new(channels: usize, size: usize) -> Self {
        Self {
            arms: (0..channels).collect(),
            size,
            is_member: vec![false; channels],
            favour: vec![0.0; channels],
        }
    }

    pub(super) fn members(&self) -> &[usize] {
        &self.arms[..self.size]
    }

    pub(super) fn size(&self) -> usize {
        self.size
    }

    pub(super) fn contains(&self, arm: usize) -> bool {
        self.is_member[arm]
    }

    /// The member `steps` places on from `arm`, which need not be one itself.
    pub(super) fn step(&self, arm: usize, steps: i64) -> usize {
        let (Ok(place) | Err(place)) = self.members().binary_search(&arm);
        let steps = if steps > 0 && !self.contains(arm) {
            steps - 1
        } else {
            steps
        };
        self.arms[(place + steps.rem_euclid(self.size as i64) as usize) % self.size]
    }

    /// Takes the channels that look best, allowing for favour. Returns whether any is new.
    pub(super) fn revise(&mut self, beliefs: &Beliefs) -> bool {
        let size = self.size;
        let spread = beliefs.hint_unit(beliefs.order()[size - 1]);
        let trust = (HINT_AGE / beliefs.age()).min(1.0).sqrt();
        let precedence =
            PRECEDENCE * (beliefs.age() / PRECEDENCE_AGE).min(1.0) / self.arms.len() as f64;
        let score = |arm: usize| {
            let loyalty = if self.is_member[arm] { LOYALTY } else { 0.0 };
            beliefs.level(arm)
                + spread * (trust * self.favour[arm] + loyalty - precedence * arm as f64)
        };
        self.arms.select_nth_unstable_by(size - 1, |&a, &b| {
            score(b).total_cmp(&score(a)).then(a.cmp(&b))
        });
        self.arms[..size].sort_unstable();

        let renewed = self.members().iter().any(|&arm| !self.is_member[arm]);
        self.arms
            .iter()
            .enumerate()
            .for_each(|(place, &arm)| self.is_member[arm] = place < size);
        renewed
    }

    /// Whether the best channel outside the ring is plainly better than a member.
    pub(super) fn is_outdated(&self, beliefs: &Beliefs) -> bool {
        self.runner_up(beliefs)
            .is_some_and(|arm| beliefs.leads(arm, self.weakest(beliefs), Lead::PLAIN))
    }

    fn runner_up(&self, beliefs: &Beliefs) -> Option<usize> {
        beliefs
            .order()
            .iter()
            .copied()
            .find(|&arm| !self.contains(arm))
    }

    fn weakest(&self, beliefs: &Beliefs) -> usize {
        self.members()
            .iter()
            .copied()
            .max_by_key(|&arm| beliefs.rank(arm))
            .unwrap_or(0)
    }

    /// The move from `from` to `to` ended in a collision. Either the other player skipped `from`, or it came from a
    /// channel that this one skipped.
    pub(super) fn note_clash(&mut self, from: usize, to: usize) {
        let channels = self.arms.len();
        self.favour[from] += LEFT_BEHIND;
        for skipped in (1..channels)
            .map(|ahead| (from + ahead) % channels)
            .take_while(|&arm| arm != to)
        {
            self.favour[skipped] += SKIPPED;
        }
    }

    /// Another player was met on a channel outside the ring.
    pub(super) fn note_occupied(&mut self, arm: usize) {
        self.favour[arm] += OCCUPIED;
    }

    pub(super) fn fade(&mut self) {
        // Stopping at 0 keeps clear of subnormal numbers, which are slow.
        self.favour
            .iter_mut()
            .for_each(|favour| *favour *= if favour.abs() > 1e-6 { HINT_KEPT } else { 0.0 });
    }
}
