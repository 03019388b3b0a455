//! The `[band]` of a study: how each channel's state is distributed, for whom, and from when.

use std::{borrow::Cow, path::PathBuf, str::FromStr, sync::Arc};

use idlehop_units::error::{Error, Result, invalid, require};
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, Poisson, StandardNormal};
use serde::{Deserialize, Serialize};

use super::{LoggedStates, UniformMeans};
use crate::{
    policy::{Random, RewardModel, one_or_more},
    score::best_reward,
};

#[doc(hidden)]
pub const MOST_CHANNELS: usize = 4096;
/// Keeps every sum finite, and exp(mean + σ²/2) too.
const LARGEST_MEAN: f64 = 1e9;
const LARGEST_LOG: f64 = 20.0;

/// A family of distributions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[doc(hidden)]
pub enum RewardFamily {
    /// Idle or busy
    #[default]
    Bernoulli,
    /// Normal, with --sigma
    Gaussian,
    /// --means and --sigma describe the reward's logarithm
    LogGaussian,
    /// Counts
    Poisson,
    /// The SNR under Rayleigh fading
    Exponential,
}

/// One mean for each channel.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(transparent)]
#[doc(hidden)]
pub struct Means(pub Vec<f64>);

impl FromStr for Means {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let items = text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty());
        items.map(parse_mean).collect::<Result<_>>().map(Self)
    }
}

fn parse_mean(item: &str) -> Result<f64> {
    item.parse()
        .map_err(|_| invalid!("`{item}` is not a number: write means as 0.1,0.5,0.9"))
}

/// New means for everyone, from a slot on.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[doc(hidden)]
pub struct MeansChange {
    pub slot: u64,
    pub means: Means,
}

impl FromStr for MeansChange {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let parts = text
            .split_once(':')
            .and_then(|(slot, means)| Some((slot.trim().parse().ok()?, means)));
        let (slot, means) = parts
            .ok_or_else(|| invalid!("`{text}` is not a change: write it as 5000:0.9,0.5,0.1"))?;
        Ok(Self {
            slot,
            means: means.parse()?,
        })
    }
}

/// Where a list may hold one entry for all agents or one for each, an empty one means the default.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct StudyBand {
    #[serde(deserialize_with = "one_or_more")]
    pub means: Vec<Means>,
    #[serde(deserialize_with = "one_or_more")]
    pub rewards: Vec<RewardFamily>,
    #[serde(deserialize_with = "one_or_more")]
    pub sigma: Vec<f64>,
    /// What Agrawal's index takes as the limit of all means. The largest mean by default.
    pub bound: Option<f64>,
    /// A channel's state is drawn anew once in this many slots on average. Every slot by default.
    pub burst: Option<f64>,
    pub change: Vec<MeansChange>,
    /// In place of `means`.
    pub uniform: Option<UniformMeans>,
    /// Each agent gets its own draw of `uniform`.
    pub own_views: bool,
    /// In place of `means`: a file of the channels' states, and what it holds once it has been
    /// read.
    pub log: Option<PathBuf>,
    #[serde(skip)]
    pub replay: Option<Arc<LoggedStates>>,
}

/// How one agent's observations are distributed, given a channel's mean.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct StateDistribution {
    pub model: RewardModel,
    /// The agent observes the reward's logarithm, which ranks the channels alike.
    logarithmic: bool,
}

impl StateDistribution {
    pub(super) fn draw(self, mean: f64, random: &mut Random) -> f64 {
        match self.model {
            RewardModel::Bernoulli => f64::from(random.random::<f64>() < mean),
            RewardModel::Gaussian { sigma } => {
                mean + sigma * random.sample::<f64, _>(StandardNormal)
            }
            RewardModel::Poisson { .. } => {
                Poisson::new(mean).map_or(0.0, |poisson| random.sample(poisson))
            }
            RewardModel::Exponential { .. } => mean * random.sample::<f64, _>(Exp1),
        }
    }

    /// The reward of a channel in `state`.
    pub(super) fn reward(self, state: f64) -> f64 {
        if self.logarithmic { state.exp() } else { state }
    }

    /// The expected reward of each channel.
    pub(super) fn pay(self, means: &[f64]) -> Vec<f64> {
        match self.model {
            RewardModel::Gaussian { sigma } if self.logarithmic => means
                .iter()
                .map(|mean| (mean + sigma * sigma / 2.0).exp())
                .collect(),
            _ => means.to_vec(),
        }
    }
}

/// The entry of `agent` in a list of one for all or one each.
pub(super) fn entry<T>(list: &[T], agent: usize) -> Option<&T> {
    list.get(agent).or(list.first())
}

impl StudyBand {
    pub(super) fn channels(&self) -> usize {
        self.means.first().map_or(0, |means| means.0.len())
    }

    /// Gives a random or a replayed band its `means`: for a random one, limits that stand for every
    /// draw.
    pub(super) fn settle_means(&mut self, agents: usize, slots: u64) -> Result<()> {
        let sources = [
            !self.means.is_empty(),
            self.uniform.is_some(),
            self.replay.is_some(),
        ];
        require!(
            sources.iter().filter(|&&is_given| is_given).count() <= 1,
            "a band comes from one of --means, --uniform and --log: drop the others"
        );
        require!(
            !self.own_views || self.uniform.is_some(),
            "--own-views draws each agent's means: pass --uniform too, or repeat --means"
        );
        if let Some(UniformMeans {
            channels,
            low,
            high,
        }) = self.uniform
        {
            require!(
                (1..=MOST_CHANNELS).contains(&channels),
                "a random band cannot have {channels} channels: give 1 to {MOST_CHANNELS}"
            );
            require!(
                0.0 <= low && low <= high,
                "means cannot be drawn from {low} to {high}: give 0 or more, the lower limit first"
            );
            self.means = vec![Means(vec![high; channels]); if self.own_views { agents } else { 1 }];
        }
        if let Some(replay) = &self.replay {
            let has_extras = self.burst.is_some()
                || !self.change.is_empty()
                || self
                    .rewards
                    .iter()
                    .any(|&family| family != RewardFamily::Bernoulli);
            require!(
                !has_extras,
                "a log says when each channel was idle: drop --burst, --change and --rewards"
            );
            require!(
                slots <= replay.slots(),
                "the log has only {} slots: drop --slots, or pass that many",
                replay.slots()
            );
            self.means = vec![replay.means(slots)];
        }
        Ok(())
    }

    /// The band of the run with this `seed`.
    pub(super) fn drawn(&self, seed: u64) -> Cow<'_, Self> {
        let Some(uniform) = self.uniform else {
            return Cow::Borrowed(self);
        };
        let mut random = Random::seed_from_u64(seed);
        let channels = self.channels();
        let means = self.means.iter().map(|_| {
            UniformMeans {
                channels,
                ..uniform
            }
            .draw(&mut random)
        });
        Cow::Owned(Self {
            means: means.collect(),
            ..self.clone()
        })
    }

    /// Whether all agents see the same states.
    pub(super) fn is_common(&self) -> bool {
        self.means.len() <= 1 && self.rewards.len() <= 1 && self.sigma.len() <= 1
    }

    pub(super) fn distribution(&self, agent: usize) -> StateDistribution {
        let family = entry(&self.rewards, agent).copied().unwrap_or_default();
        let sigma = entry(&self.sigma, agent).copied().unwrap_or(1.0);
        let bound = || self.bound.unwrap_or_else(|| self.largest_mean());
        let model = match family {
            RewardFamily::Bernoulli => RewardModel::Bernoulli,
            RewardFamily::Gaussian | RewardFamily::LogGaussian => RewardModel::Gaussian { sigma },
            RewardFamily::Poisson => RewardModel::Poisson { bound: bound() },
            RewardFamily::Exponential => RewardModel::Exponential { bound: bound() },
        };
        StateDistribution {
            model,
            logarithmic: family == RewardFamily::LogGaussian,
        }
    }

    /// The means that `agent` meets in `slot`.
    pub(super) fn means_at(&self, agent: usize, slot: u64) -> &[f64] {
        let changed = self
            .change
            .iter()
            .filter(|change| change.slot <= slot)
            .max_by_key(|change| change.slot);
        changed
            .map(|change| &change.means)
            .or(entry(&self.means, agent))
            .map_or(&[], |means| &means.0)
    }

    /// Keeps the first `channels`.
    pub(super) fn narrow(&mut self, channels: usize) -> Result<()> {
        let listed = self.channels();
        require!(
            channels <= listed,
            "the sweep asks for {channels} channels, but only {listed} means are listed"
        );
        let changed = self.change.iter_mut().map(|change| &mut change.means);
        self.means
            .iter_mut()
            .chain(changed)
            .for_each(|means| means.0.truncate(channels));
        Ok(())
    }

    pub(super) fn all_means(&self) -> impl Iterator<Item = &Means> {
        self.means
            .iter()
            .chain(self.change.iter().map(|change| &change.means))
    }

    fn largest_mean(&self) -> f64 {
        self.all_means()
            .flat_map(|means| &means.0)
            .fold(0.0, |largest, &mean| mean.max(largest))
    }

    pub(super) fn check(&self, agents: usize, slots: u64) -> Result<()> {
        let channels = self.channels();
        require!(
            channels > 0,
            "there are no channels: pass their means, such as --means 0.1,0.5,0.9"
        );
        require!(
            channels <= MOST_CHANNELS,
            "{channels} channels exceed the limit of {MOST_CHANNELS}"
        );
        for (name, given) in [
            ("means", self.means.len()),
            ("rewards", self.rewards.len()),
            ("sigma", self.sigma.len()),
        ] {
            require!(
                given <= 1 || given == agents,
                "--{name} is given for {given} agents, but there are {agents}: give one for all, \
                 or one each"
            );
        }
        for Means(means) in self.all_means() {
            require!(
                means.len() == channels,
                "a list has {} means for {channels} channels: give one each",
                means.len()
            );
        }
        for MeansChange { slot, .. } in &self.change {
            require!(
                *slot < slots,
                "the change at slot {slot} comes after the last of {slots} slots: raise --slots"
            );
        }
        for sigma in &self.sigma {
            require!(
                (1e-9..=LARGEST_MEAN).contains(sigma),
                "a sigma of {sigma} is impossible: give one above 0, up to 1e9"
            );
        }
        let gaussian = |family: &RewardFamily| {
            matches!(family, RewardFamily::Gaussian | RewardFamily::LogGaussian)
        };
        require!(
            self.sigma.is_empty() || self.rewards.iter().any(gaussian),
            "only Gaussian rewards have a --sigma: drop it, or pass --rewards gaussian"
        );
        let burst = self.burst.unwrap_or(1.0);
        require!(
            (1.0..=1e9).contains(&burst),
            "a burst of {burst} slots is impossible: pass --burst 1 or more"
        );
        for agent in 0..if self.is_common() { 1 } else { agents } {
            self.check_means(agent, agents)?;
        }
        let bound = self.bound.unwrap_or(LARGEST_MEAN);
        let largest = self.largest_mean();
        require!(
            (largest..=LARGEST_MEAN).contains(&bound),
            "a bound of {bound} does not suit these means: pass --bound from {largest} to 1e9"
        );
        Ok(())
    }

    fn check_means(&self, agent: usize, agents: usize) -> Result<()> {
        let distribution = self.distribution(agent);
        let (range, expected) = match distribution.model {
            RewardModel::Bernoulli => (
                0.0..=1.0,
                "a probability: give 0 to 1, or choose other --rewards",
            ),
            RewardModel::Gaussian { sigma } if distribution.logarithmic => {
                require!(
                    sigma <= LARGEST_LOG,
                    "a sigma of {sigma} is too large for a logarithm: give at most 20"
                );
                (
                    -LARGEST_LOG..=LARGEST_LOG,
                    "the mean of a logarithm: give -20 to 20",
                )
            }
            RewardModel::Gaussian { .. } => {
                (-LARGEST_MEAN..=LARGEST_MEAN, "a mean from -1e9 to 1e9")
            }
            RewardModel::Poisson { .. } => (0.0..=LARGEST_MEAN, "a Poisson mean: give 0 to 1e9"),
            RewardModel::Exponential { .. } => (
                1e-9..=LARGEST_MEAN,
                "an exponential mean: give one above 0, up to 1e9",
            ),
        };
        for slot in self.change.iter().map(|change| change.slot).chain([0]) {
            let means = self.means_at(agent, slot);
            if let Some(mean) = means.iter().find(|mean| !range.contains(mean)) {
                return Err(invalid!("{mean} is not {expected}"));
            }
            let pay = distribution.pay(means);
            let last = best_reward(&pay, agents) - best_reward(&pay, agents.min(means.len()) - 1);
            require!(
                last >= 0.0,
                "the {agents} best channels must not have negative means, or staying out would pay"
            );
        }
        Ok(())
    }
}
