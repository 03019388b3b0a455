//! One channel's recent past: whether its traffic has changed, and how bursty it is.

use crate::policy::{Estimate, RewardModel};

/// The time constants of the running means that are compared with the long-run mean. The short
/// one finds a large change quickly, and the long one finds a small change at all.
const TIME_CONSTANTS_SAMPLES: [f64; 3] = [12.0, 48.0, 192.0];
/// The log-likelihood ratio that counts as a change. Steady traffic all but never reaches it.
const CHANGE_THRESHOLD: f64 = 13.0;
/// An idle share is taken to be uncertain by this much. Otherwise a few busy slots would be
/// overwhelming evidence against a channel that has always been idle.
const IDLE_SHARE_SLACK: f64 = 0.02;
/// A cheap test passes over a running mean whose squared error, in variances, is under this share
/// of the limit. The Kullback-Leibler distance is about half of that squared error.
const CHEAP_TEST_SHARE: f64 = 0.25;
/// After a change, the running mean counts for this many samples for each of its time constant.
const SHARE_OF_SAMPLES_TRUSTED: f64 = 0.25;
/// The tests are run once in this many samples, since they cost more than taking a sample does.
const SAMPLES_PER_CHECK: u64 = 8;

/// Burstiness is not judged on fewer pairs of successive samples than this.
const FEWEST_PAIRS: f64 = 30.0;
/// It is averaged over about this many samples.
const MEMORY_SAMPLES: f64 = 4096.0;
/// The correlation is lowered by this many standard errors, so chance does not pass for bursts.
const CORRELATION_STD_ERRORS: f64 = 2.0;
/// The dispersion divides by 1 − correlation, which must stay above 0.
const GREATEST_CORRELATION: f64 = 0.99;
/// Without a limit, a lasting change would pass for one very long burst.
const GREATEST_DISPERSION: f64 = 32.0;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Trend {
    samples: f64,
    /// One for each of [`TIME_CONSTANTS_SAMPLES`].
    running_means: [f64; TIME_CONSTANTS_SAMPLES.len()],
    mean: f64,
    variance: f64,
    /// The slot of the last sample, and its value.
    last: Option<(u64, f64)>,
    /// The squared differences between samples of successive slots.
    squared_steps: Estimate,
}

impl Trend {
    /// Takes a sample from `slot`, by the player's own count of slots.
    pub(super) fn add(&mut self, value: f64, slot: u64) {
        self.samples += 1.0;
        let gain = 1.0 / self.samples.min(MEMORY_SAMPLES);
        for (recent, time_constant) in self.running_means.iter_mut().zip(TIME_CONSTANTS_SAMPLES) {
            *recent += (value - *recent) * gain.max(1.0 / time_constant);
        }
        let deviation = value - self.mean;
        self.mean += gain * deviation;
        self.variance += gain * (deviation * (value - self.mean) - self.variance);

        let last = self.last.replace((slot, value));
        if let Some((_, previous)) = last.filter(|&(last_slot, _)| last_slot + 1 == slot) {
            self.squared_steps
                .add_fading((value - previous).powi(2), MEMORY_SAMPLES);
        }
    }

    /// Whether it is time to ask for [`Self::dispersion`] and [`Self::change`] again.
    pub(super) fn is_due(&self) -> bool {
        (self.samples as u64).is_multiple_of(SAMPLES_PER_CHECK)
    }

    /// How many of this channel's samples tell as much as one independent sample from `rewards`.
    /// That is 1 for independent slots, more for bursty traffic, and None until it can be told.
    pub(super) fn dispersion(&self, rewards: RewardModel) -> Option<f64> {
        (self.squared_steps.samples >= FEWEST_PAIRS && self.variance > 0.0).then(|| {
            let correlation = self.correlation();
            let variance_ratio = self.variance / rewards.variance(self.mean);
            // A correlation of ρ from slot to slot multiplies a mean's variance by (1+ρ)/(1−ρ).
            let dispersion = variance_ratio * (1.0 + correlation) / (1.0 - correlation);
            dispersion.clamp(1.0, GREATEST_DISPERSION)
        })
    }

    /// A low estimate of the correlation ρ of successive samples, whose squared difference has a
    /// mean of 2σ²(1 − ρ).
    fn correlation(&self) -> f64 {
        let measured = 1.0 - self.squared_steps.mean / (2.0 * self.variance);
        let allowance = CORRELATION_STD_ERRORS / self.squared_steps.samples.sqrt();
        (measured - allowance).clamp(0.0, GREATEST_CORRELATION)
    }

    /// A fresh estimate, if the recent samples cannot have come from a channel with this `mean`.
    pub(super) fn change(
        &self,
        mean: f64,
        dispersion: f64,
        rewards: RewardModel,
    ) -> Option<Estimate> {
        for (recent, time_constant) in self.running_means.into_iter().zip(TIME_CONSTANTS_SAMPLES) {
            // A running mean is as steady as a plain mean over twice its time constant.
            let effective_samples = 2.0 * time_constant;
            let limit = CHANGE_THRESHOLD * dispersion / effective_samples;
            if self.samples > effective_samples && is_further_than(limit, recent, mean, rewards) {
                return Some(Estimate::new(
                    time_constant * SHARE_OF_SAMPLES_TRUSTED,
                    recent,
                ));
            }
        }
        None
    }
}

/// Whether the Kullback-Leibler distance from the `recent` mean to `mean` exceeds `limit`.
fn is_further_than(limit: f64, recent: f64, mean: f64, rewards: RewardModel) -> bool {
    let slack = match rewards {
        RewardModel::Bernoulli => IDLE_SHARE_SLACK,
        _ => 0.0,
    };
    let nearest = recent.clamp(mean - slack, mean + slack);
    // The first test needs no logarithm, and nearly always settles the matter.
    (recent - nearest).powi(2) > CHEAP_TEST_SHARE * limit * rewards.variance(nearest)
        && rewards.kl(recent, nearest) > limit
}
