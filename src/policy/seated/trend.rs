//! One channel's recent past: whether its traffic has changed, and how bursty it is.

use crate::policy::{Estimate, RewardModel};

/// The time constants, in samples, of the running means that are compared with the long-run mean.
const SPANS: [f64; 3] = [12.0, 48.0, 192.0];
/// The log-likelihood ratio that counts as a change. Steady traffic all but never reaches it.
const ALARM: f64 = 13.0;
/// The samples over which burstiness is measured: at least, and at most.
const FEWEST: f64 = 30.0;
const MOST: f64 = 4096.0;
/// Without a limit, a lasting change would pass for one very long burst.
const GREATEST_DISPERSION: f64 = 32.0;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Trend {
    samples: f64,
    recent: [f64; SPANS.len()],
    mean: f64,
    variance: f64,
    /// The last sample and the slot count at which it was taken.
    last: Option<(u64, f64)>,
    /// The squared differences between samples of successive slots.
    steps: Estimate,
}

impl Trend {
    /// Takes a sample from the player's slot number `slots`.
    pub(super) fn add(&mut self, value: f64, slots: u64) {
        self.samples += 1.0;
        let gain = 1.0 / self.samples.min(MOST);
        for (recent, span) in self.recent.iter_mut().zip(SPANS) {
            *recent += (value - *recent) * gain.max(1.0 / span);
        }
        let surprise = value - self.mean;
        self.mean += gain * surprise;
        self.variance += gain * (surprise * (value - self.mean) - self.variance);
        if let Some((_, last)) = self
            .last
            .replace((slots, value))
            .filter(|&(taken, _)| taken + 1 == slots)
        {
            self.steps.add_fading((value - last).powi(2), MOST);
        }
    }

    /// Whether it is time to look at the trend again.
    pub(super) fn is_due(&self) -> bool {
        (self.samples as u64).is_multiple_of(8)
    }

    /// How many of this channel's samples are worth one of `rewards`' independent ones, once that can be told.
    pub(super) fn dispersion(&self, rewards: RewardModel) -> Option<f64> {
        (self.steps.samples >= FEWEST && self.variance > 0.0).then(|| {
            // Two standard errors are taken off, so that chance does not pass for bursts.
            let correlation =
                1.0 - self.steps.mean / (2.0 * self.variance) - 2.0 / self.steps.samples.sqrt();
            let correlation = correlation.clamp(0.0, 0.99);
            let spread = self.variance / rewards.variance(self.mean);
            (spread * (1.0 + correlation) / (1.0 - correlation)).clamp(1.0, GREATEST_DISPERSION)
        })
    }

    /// A fresh estimate, if the recent samples cannot have come from a channel with this `mean`.
    pub(super) fn change(
        &self,
        mean: f64,
        dispersion: f64,
        rewards: RewardModel,
    ) -> Option<Estimate> {
        // Without slack, a few busy slots would be overwhelming evidence against a channel that is always idle.
        let slack = if rewards == RewardModel::Bernoulli {
            0.02
        } else {
            0.0
        };
        let strays = |&(recent, span): &(f64, f64)| {
            let (nearest, limit) = (
                recent.clamp(mean - slack, mean + slack),
                ALARM * dispersion / (2.0 * span),
            );
            // The first test needs no logarithm, and nearly always settles the matter.
            self.samples > 2.0 * span
                && (recent - nearest).powi(2) > 0.25 * limit * rewards.variance(nearest)
                && rewards.kl(recent, nearest) > limit
        };
        self.recent
            .into_iter()
            .zip(SPANS)
            .find(strays)
            .map(|(recent, span)| Estimate::new(span / 4.0, recent))
    }
}
