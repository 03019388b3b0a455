//! Single-player rules, from which the multi-player policies are built.

use rand::SeedableRng;
use serde::{Deserialize, Serialize};

use super::{Estimate, Random, RewardModel};

/// A single-player index rule: it scores each channel, and the highest score is played.
///
/// ```
/// # use idlehop_policy as idlehop;
/// use idlehop::policy::{Estimate, Policy, Rule, Tdfs};
///
/// struct Optimist;
///
/// impl Rule for Optimist {
///     fn index(&mut self, estimate: Estimate, log_time: f64) -> f64 {
///         estimate.mean + log_time / estimate.samples
///     }
/// }
///
/// let mut policy = Tdfs::new(Optimist, 8, 3, 1)?;
/// assert!(policy.choose(0) < 8);
/// # Ok::<(), idlehop_units::error::Error>(())
/// ```
pub trait Rule: Send {
    /// The score of a channel with at least one sample. `log_time` is the natural log of the slots
    /// played so far.
    ///
    /// A score is kept until the estimate changes or the slots played have grown by 1%.
    fn index(&mut self, estimate: Estimate, log_time: f64) -> f64;

    /// Whether scores are random, and so must be drawn anew in every slot.
    fn is_random(&self) -> bool {
        false
    }
}

/// The built-in rules.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[doc(hidden)]
pub enum RuleName {
    /// The paper's own: the leader against a round-robin candidate
    LaiRobbins,
    /// Agrawal's sample-mean index
    Agrawal,
    /// UCB1 of Auer, Cesa-Bianchi and Fischer, for idle-or-busy rewards
    Auer,
    /// The Kullback-Leibler upper confidence bound
    #[default]
    KlUcb,
    /// Thompson sampling
    Thompson,
}

/// A built-in rule's index. Lai and Robbins have none: they rank by the mean, to find a leader.
pub(super) struct BuiltInRule {
    name: RuleName,
    rewards: RewardModel,
    random: Random,
}

impl BuiltInRule {
    pub(super) fn new(name: RuleName, rewards: RewardModel, seed: u64) -> Self {
        Self {
            name,
            rewards,
            random: Random::seed_from_u64(seed),
        }
    }
}

impl Rule for BuiltInRule {
    fn index(&mut self, estimate: Estimate, log_time: f64) -> f64 {
        match self.name {
            RuleName::Agrawal => self.rewards.agrawal_index(estimate, log_time),
            RuleName::Auer => estimate.mean + (2.0 * log_time / estimate.samples).sqrt(),
            RuleName::LaiRobbins => estimate.mean,
            RuleName::KlUcb => self
                .rewards
                .upper_bound(estimate.mean, log_time / estimate.samples),
            RuleName::Thompson => self.rewards.draw_mean(estimate, &mut self.random),
        }
    }

    fn is_random(&self) -> bool {
        self.name == RuleName::Thompson
    }
}
