//! Randomized Selfish KL-UCB of Trinh and Combes: each player learns from its own reward, and a
//! collision pays nothing.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::{Estimate, Outcome, Policy, Random, RewardModel, Rule, arms::Arms};

/// The noise on an index is a standard normal draw ÷ t. One that is this many of those below the
/// highest cannot win.
const NOISE_REACH: f64 = 8.0;

/// KL-UCB with the log log t term that the authors use.
struct Index(RewardModel);

impl Rule for Index {
    fn index(&mut self, estimate: Estimate, log_time: f64) -> f64 {
        let level = log_time + 3.0 * log_time.ln();
        self.0
            .upper_bound(estimate.mean, level.max(0.0) / estimate.samples)
    }
}

#[doc(hidden)]
pub struct Selfish {
    rewards: Arms,
    index: Index,
    /// The slots in which it has contended.
    time: f64,
    random: Random,
}

impl Selfish {
    pub(super) fn new(channels: usize, rewards: RewardModel, seed: u64) -> Self {
        Self {
            rewards: Arms::new(channels),
            index: Index(rewards),
            time: 0.0,
            random: Random::seed_from_u64(seed),
        }
    }
}

impl Policy for Selfish {
    fn choose(&mut self, _slot: u64) -> usize {
        self.rewards.rank(&mut self.index, self.time);
        let ranking = self.rewards.ranking();
        let highest = ranking[0].index;
        let noise = (self.time + 1.0).recip();
        let in_reach = ranking
            .iter()
            .take_while(|ranked| ranked.index >= highest - NOISE_REACH * noise);
        // Untried channels all have an infinite index, which no noise would tell apart.
        let noisy = in_reach.map(|ranked| {
            let lead = if ranked.index == highest {
                0.0
            } else {
                ranked.index - highest
            };
            (
                ranked.arm,
                lead + noise * self.random.sample::<f64, _>(StandardNormal),
            )
        });
        noisy
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |(arm, _)| arm)
    }

    fn learn(&mut self, outcome: Outcome) {
        self.rewards.add(
            outcome.channel,
            if outcome.collided { 0.0 } else { outcome.value },
        );
        self.time += 1.0;
    }
}
