//! Counts of slots by outcome.

use std::{iter::Sum, ops::AddAssign};

use serde::Serialize;

use crate::State;

/// Slots by outcome.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Tally {
    pub slots: u64,
    pub idle: u64,
    pub busy: u64,
    pub unknown: u64,
    pub transmitted: u64,
    pub collided: u64,
    pub reward: f64,
}

impl Tally {
    /// One slot.
    pub fn of(state: State, transmitted: bool, collided: bool, reward: f64) -> Self {
        Self {
            slots: 1,
            idle: (state == State::Idle).into(),
            busy: (state == State::Busy).into(),
            unknown: (state == State::Unknown).into(),
            transmitted: transmitted.into(),
            collided: collided.into(),
            reward,
        }
    }

    /// `amount` divided among the slots, if there are any.
    pub fn per_slot(&self, amount: f64) -> Option<f64> {
        (self.slots > 0).then(|| amount / self.slots as f64)
    }

    pub fn mean_reward(&self) -> Option<f64> {
        self.per_slot(self.reward)
    }

    /// The [fairness](super::fairness) of agents' rewards a slot.
    pub fn fairness(agents: impl Iterator<Item = Self>) -> Option<f64> {
        super::fairness(agents.filter_map(|tally| tally.mean_reward()))
    }

    /// The share of the decided slots that were idle.
    pub fn idle_share(&self) -> Option<f64> {
        (self.idle + self.busy > 0).then(|| self.idle as f64 / (self.idle + self.busy) as f64)
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.slots += other.slots;
        self.idle += other.idle;
        self.busy += other.busy;
        self.unknown += other.unknown;
        self.transmitted += other.transmitted;
        self.collided += other.collided;
        self.reward += other.reward;
    }
}

impl Sum for Tally {
    fn sum<I: Iterator<Item = Self>>(tallies: I) -> Self {
        let mut sum = Self::default();
        tallies.for_each(|tally| sum += tally);
        sum
    }
}
