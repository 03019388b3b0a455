//! Policies by name, and the checks that their settings must pass.

use std::{fmt, iter, str::FromStr};

use idlehop_units::error::{Error, Result, invalid, require};
use serde::{
    Deserialize, Deserializer, Serialize, Serializer,
    de::{self, DeserializeOwned},
};

use super::{
    Policy, RewardModel, RuleName,
    baselines::{AnyChannel, Centralized, Learner, McTopM, RhoRand},
    derive_seed,
    rule::BuiltInRule,
    seated::Seated,
    selfish::Selfish,
    tdfs::{Tdfs, TdfsVariant},
};

const USUAL_DWELL_SLOTS: u64 = 32;

/// The built-in policies.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[doc(hidden)]
pub enum PolicyName {
    /// The paper's time-division fair sharing
    #[default]
    Tdfs,
    /// Fair sharing for real bands: tied channels, changing traffic, few retunes
    TdfsSeated,
    /// Each player keeps a rank, and redraws it after a collision
    RhoRand,
    /// Each player keeps one of the best channels: efficient, but unfair
    Mctopm,
    /// Each player learns from its own reward alone: efficient anywhere, but unfair
    Selfish,
    /// One scheduler directs all players: a yardstick, for `simulate` only
    Centralized,
    /// Any channel, in every slot
    Random,
}

impl fmt::Display for PolicyName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for RuleName {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.serialize(f)
    }
}

/// How many players a policy expects, itself included.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Players {
    Count(usize),
    /// Find out from collisions.
    Auto,
}

impl FromStr for Players {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().parse() {
            Ok(count @ 1..) => Ok(Self::Count(count)),
            _ if text.trim().eq_ignore_ascii_case("auto") => Ok(Self::Auto),
            _ => Err(invalid!(
                "`{text}` is not a number of players: give 1 or more, or auto"
            )),
        }
    }
}

impl fmt::Display for Players {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Count(count) => count.fmt(f),
            Self::Auto => f.pad("auto"),
        }
    }
}

impl Serialize for Players {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Count(count) => count.serialize(serializer),
            Self::Auto => serializer.collect_str(self),
        }
    }
}

impl<'de> Deserialize<'de> for Players {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text.parse(),
            other => other.to_string().parse(),
        }
        .map_err(de::Error::custom)
    }
}

/// The `[policy]` table of a config.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct PolicySettings {
    /// One for all, or one for each player.
    #[serde(deserialize_with = "one_or_more")]
    pub name: Vec<PolicyName>,
    /// One for all, or one for each player. None means KL-UCB.
    #[serde(deserialize_with = "one_or_more")]
    pub rule: Vec<RuleName>,
    pub players: Option<Players>,
    /// `tdfs`: player k keeps offset k.
    pub pre_agreed: bool,
    /// `tdfs`: each mini-sequence uses only its own observations.
    pub uncoupled: bool,
    /// `tdfs-seated`: the slots between moves.
    pub dwell: u64,
    /// `tdfs`: all players open with the channels in order, and so collide, as in the paper.
    #[serde(skip)]
    pub ordered_opening: bool,
}

impl Default for PolicySettings {
    fn default() -> Self {
        Self {
            name: vec![PolicyName::default()],
            rule: Vec::new(),
            players: None,
            pre_agreed: false,
            uncoupled: false,
            dwell: USUAL_DWELL_SLOTS,
            ordered_opening: false,
        }
    }
}

/// Reads a list, or a single value as a list of one.
pub(crate) fn one_or_more<'de, D: Deserializer<'de>, T: DeserializeOwned>(
    deserializer: D,
) -> Result<Vec<T>, D::Error> {
    let value = toml::Value::deserialize(deserializer)?;
    let one = value.clone().try_into().map(|one| vec![one]);
    // A single value may be a list itself, so only an error tells which was meant.
    if value.is_array() {
        value.try_into().or_else(|error| one.or(Err(error)))
    } else {
        one
    }
    .map_err(|error| de::Error::custom(error.message()))
}

impl fmt::Display for PolicySettings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.names())?;
        for (rule, separator) in self
            .rule
            .iter()
            .zip(iter::once(", ").chain(iter::repeat("/")))
        {
            write!(f, "{separator}{rule}")?;
        }
        if self.dwell != Self::default().dwell {
            write!(f, ", dwell {}", self.dwell)?;
        }
        let variants = [
            (self.pre_agreed, ", pre-agreed"),
            (self.uncoupled, ", uncoupled"),
        ];
        variants
            .iter()
            .filter(|(set, _)| *set)
            .try_for_each(|(_, variant)| f.write_str(variant))
    }
}

/// The entry for `player` in a list of one for all or one each. `noun` says what an entry is.
fn entry_for<T: Copy + Default>(listed: &[T], player: usize, noun: &str) -> Result<T> {
    match listed {
        [] => Ok(T::default()),
        [only] => Ok(*only),
        _ => listed.get(player).copied().ok_or_else(|| {
            invalid!(
                "agent {player} has no {noun} among the {} listed: give one for all, or one each",
                listed.len()
            )
        }),
    }
}

impl PolicySettings {
    /// The policies' names, with a slash between them.
    pub fn names(&self) -> String {
        let names: Vec<String> = self.name.iter().map(ToString::to_string).collect();
        names.join("/")
    }

    /// The policy of player number `player`, from 0. Its randomness comes from `seed` and `player`
    /// together.
    pub fn build(
        &self,
        channels: usize,
        rewards: RewardModel,
        player: usize,
        seed: u64,
    ) -> Result<Box<dyn Policy>> {
        let policy = entry_for(&self.name, player, "policy")?;
        let players = self.check(player, channels, rewards)?;
        let seed = derive_seed(seed, player as u64);
        let count = match (policy, players) {
            (PolicyName::Selfish, _) => return Ok(Box::new(Selfish::new(channels, rewards, seed))),
            (PolicyName::TdfsSeated, _) => {
                return Ok(Box::new(Seated::new(
                    channels, players, rewards, self.dwell, seed,
                )));
            }
            (_, Players::Count(count)) => count,
            (_, Players::Auto) => channels,
        };
        let name = entry_for(&self.rule, player, "rule")?;
        let rule = BuiltInRule::new(name, rewards, derive_seed(seed, 0));
        let learner = |rule| Learner::new(rule, rewards, channels, count, seed);
        match policy {
            PolicyName::Tdfs => {
                require!(
                    !self.pre_agreed || player < count,
                    "agent {player} has no pre-agreed offset among {count} players: number the \
                     agents from 0 to {}, or drop --pre-agreed",
                    count - 1
                );
                let variant = TdfsVariant {
                    rewards,
                    lai_robbins: name == RuleName::LaiRobbins,
                    agreed_offset: self.pre_agreed.then_some(player),
                    uncoupled: self.uncoupled,
                    shuffled_opening: !self.pre_agreed && !self.ordered_opening,
                };
                Ok(Box::new(Tdfs::with(
                    Box::new(rule),
                    channels,
                    count,
                    variant,
                    seed,
                )))
            }
            PolicyName::RhoRand => Ok(learner(rule).playing(RhoRand::default())),
            PolicyName::Mctopm => Ok(learner(rule).playing(McTopM::new(channels))),
            PolicyName::Random => Ok(learner(rule).playing(AnyChannel)),
            _ => Err(invalid!(
                "the centralized policy needs players that talk to each other, so only `simulate` \
                 has it: try --policy tdfs-seated"
            )),
        }
    }

    /// The policies of a simulation's agents, one for each of `rewards`. Here they may also be
    /// centralized.
    pub(crate) fn build_team(
        &self,
        channels: usize,
        rewards: &[RewardModel],
        seed: u64,
    ) -> Result<Vec<Box<dyn Policy>>> {
        let agents = rewards.len();
        if !self.name.contains(&PolicyName::Centralized) {
            return (0..agents)
                .map(|player| self.build(channels, rewards[player], player, seed))
                .collect();
        }
        require!(
            self.name.len() == 1,
            "the centralized scheduler directs all agents, so it cannot be one of a team: give it \
             alone"
        );
        require!(
            self.check(0, channels, rewards[0])? == Players::Count(agents),
            "the centralized scheduler directs all {agents} agents: pass --players {agents}"
        );
        require!(
            self.rule.len() <= 1 && rewards.iter().all(|&model| model == rewards[0]),
            "the centralized scheduler pools what all agents see: give one --rule, --rewards and \
             --sigma for all"
        );
        let rule = BuiltInRule::new(
            entry_for(&self.rule, 0, "rule")?,
            rewards[0],
            derive_seed(seed, 0),
        );
        Ok(Centralized::team(Learner::new(
            rule, rewards[0], channels, agents, seed,
        )))
    }

    fn check(&self, player: usize, channels: usize, rewards: RewardModel) -> Result<Players> {
        let name = entry_for(&self.name, player, "policy")?;
        let players = self
            .players
            .ok_or_else(|| invalid!("the number of players is not set: pass --players"))?;
        match players {
            Players::Count(count) => check_size(channels, count)?,
            Players::Auto => {
                check_size(channels, 1)?;
                require!(
                    matches!(
                        name,
                        PolicyName::TdfsSeated | PolicyName::Selfish | PolicyName::Random
                    ),
                    "{name} must be told the number of players: pass a number, or --policy \
                     tdfs-seated with --players auto"
                );
            }
        }
        require!(
            self.dwell > 0,
            "a dwell of 0 slots is too short: pass --dwell 1 or more"
        );
        for (set, flag) in [
            (self.pre_agreed, "--pre-agreed"),
            (self.uncoupled, "--uncoupled"),
        ] {
            require!(
                !set || self.name.contains(&PolicyName::Tdfs),
                "{flag} is a variant of tdfs: drop it to use {name}"
            );
        }
        let rule = entry_for(&self.rule, player, "rule")?;
        require!(
            rule != RuleName::Auer || rewards == RewardModel::Bernoulli,
            "the auer rule holds only for rewards between 0 and 1, and these are unbounded: try \
             --rule kl-ucb or agrawal"
        );
        require!(
            rule != RuleName::LaiRobbins || matches!(name, PolicyName::Tdfs | PolicyName::Random),
            "lai-robbins gives no index by which {name} could rank the channels: try --rule kl-ucb"
        );
        require!(
            rule == RuleName::KlUcb
                || !matches!(name, PolicyName::TdfsSeated | PolicyName::Selfish),
            "{name} explores by its own Kullback-Leibler test, so it cannot use {rule}: drop \
             --rule"
        );
        Ok(players)
    }
}

pub(crate) fn check_size(channels: usize, players: usize) -> Result<()> {
    require!(players > 0, "there are 0 players: pass --players 1 or more");
    require!(
        players <= channels,
        "{players} players cannot share {channels} channels, since each needs one: lower \
         --players or add channels"
    );
    Ok(())
}
