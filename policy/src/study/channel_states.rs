//! The channels as one agent meets them, or as all do.

use std::sync::Arc;

use rand::RngExt;

use super::{
    LoggedStates,
    band::{StateDistribution, StudyBand},
};
use crate::policy::Random;

pub(super) struct ChannelStates {
    distribution: StateDistribution,
    replay: Option<Arc<LoggedStates>>,
    means: Vec<f64>,
    /// Each channel's expected reward.
    pub expected: Vec<f64>,
    /// Each channel's last state, and its slot. States are drawn only when looked at.
    states: Vec<Option<(u64, f64)>>,
    /// The chance that a state outlives a slot.
    persistence: f64,
}

impl ChannelStates {
    pub(super) fn new(band: &StudyBand, agent: usize) -> Self {
        Self {
            distribution: band.distribution(agent),
            replay: band.replay.clone(),
            means: Vec::new(),
            expected: Vec::new(),
            states: vec![None; band.channels()],
            persistence: 1.0 - 1.0 / band.burst.unwrap_or(1.0),
        }
    }

    pub(super) fn set_means(&mut self, means: &[f64]) {
        self.means = means.to_vec();
        self.expected = self.distribution.pay(means);
    }

    /// What `channel` pays in the slot in which it was last looked at. Where states last or are
    /// replayed, a player can know more than a channel's mean, so it is paid the state itself.
    pub(super) fn pay(&self, channel: usize) -> f64 {
        match self.states[channel] {
            Some((_, state)) if self.persistence > 0.0 || self.replay.is_some() => {
                self.distribution.reward(state)
            }
            _ => self.expected[channel],
        }
    }

    pub(super) fn state(&mut self, channel: usize, slot: u64, random: &mut Random) -> f64 {
        let mut lasts = |age: u64| {
            self.persistence > 0.0 && random.random_bool(self.persistence.powf(age as f64))
        };
        let state = match (&self.replay, self.states[channel]) {
            (Some(replay), _) => replay.state(channel, slot),
            (None, Some((drawn, state))) if drawn == slot || lasts(slot - drawn) => state,
            _ => self.distribution.draw(self.means[channel], random),
        };
        self.states[channel] = Some((slot, state));
        state
    }
}
