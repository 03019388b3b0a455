//! Whether a channel that is busy tends to stay busy.
//!
//! The test compares what a channel pays in the slot just after a busy one with its mean. If slots
//! are independent the two are equal. The longer primary users stay, the less that slot pays.

use crate::policy::Outcome;

/// Busy periods are long if the slot after a busy one pays less than this share of the mean.
const LONG_BELOW_SHARE: f64 = 0.25;
/// They are short if it pays more than this share. The gap keeps the verdict from flapping.
const SHORT_ABOVE_SHARE: f64 = 0.45;
/// Both sums are scaled down to keep the expected reward under this, so old evidence fades.
const MEMORY_REWARD: f64 = 150.0;
/// This is added to the reward found, so that a few unlucky slots do not pass for long periods.
const PRIOR_REWARD: f64 = 4.0;

/// Sums over the slots that directly followed a busy slot on the same channel.
#[derive(Default)]
pub(super) struct BusyPeriods {
    /// The channel of the last slot, if it was busy.
    last_busy_channel: Option<usize>,
    found_reward: f64,
    /// What those slots would have paid at their channels' means.
    expected_reward: f64,
}

impl BusyPeriods {
    /// Counts a slot on a channel that has this `mean`.
    pub(super) fn note(&mut self, outcome: Outcome, mean: f64) {
        if self.last_busy_channel == Some(outcome.channel) && mean > 0.0 {
            // Rewards may have any scale, but one slot must add at most 1 to the expected sum.
            let scale = mean.max(1.0);
            let expected = self.expected_reward + mean / scale;
            let kept = (MEMORY_REWARD / expected).min(1.0);
            self.found_reward = (self.found_reward + outcome.value / scale) * kept;
            self.expected_reward = expected * kept;
        }
        self.last_busy_channel = (!outcome.is_idle()).then_some(outcome.channel);
    }

    pub(super) fn are_long(&self) -> bool {
        self.found_reward + PRIOR_REWARD < LONG_BELOW_SHARE * self.expected_reward
    }

    pub(super) fn are_short(&self) -> bool {
        self.found_reward > SHORT_ABOVE_SHARE * self.expected_reward
    }
}
