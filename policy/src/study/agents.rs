//! The `[agents]` of a study: who is there, what a collision does, and how well they sense.

use std::str::FromStr;

use idlehop_units::error::{Error, Result, invalid, require};
use serde::Deserialize;

const MOST_JAMMERS: usize = 1024;

/// Who is paid when players meet.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(try_from = "i64")]
#[doc(hidden)]
pub enum CollisionModel {
    /// One of them, at random
    #[cfg_attr(feature = "clap", value(name = "1"))]
    OneWins,
    /// Nobody
    #[cfg_attr(feature = "clap", value(name = "2"))]
    NobodyWins,
}

impl TryFrom<i64> for CollisionModel {
    type Error = Error;

    fn try_from(number: i64) -> Result<Self> {
        match number {
            1 => Ok(Self::OneWins),
            2 => Ok(Self::NobodyWins),
            _ => Err(invalid!(
                "there is no collision model {number}: give 1 (one player is paid) or 2 (nobody \
                 is)"
            )),
        }
    }
}

/// Which collisions a player is told of.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Feedback {
    /// All, as in the literature
    #[default]
    Always,
    /// Those on an idle channel, as on a full-duplex radio
    Idle,
    /// Those on an idle channel that it loses, as on a half-duplex radio; implies --collision-model
    /// 1
    Yield,
}

/// Which channels a player sees in a slot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
#[doc(hidden)]
pub enum Observe {
    /// The one that it chose
    #[default]
    Chosen,
    /// Every channel
    All,
}

/// An agent is away from slot `from` to just before `until`, and comes back with what it had
/// learned.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
#[doc(hidden)]
pub struct Absence {
    pub agent: usize,
    #[serde(default)]
    pub from: u64,
    pub until: Option<u64>,
}

impl Absence {
    fn covers(self, slot: u64) -> bool {
        (self.from..self.until.unwrap_or(u64::MAX)).contains(&slot)
    }

    fn parse(text: &str) -> Option<Self> {
        let (agent, span) = text.trim().split_once(':')?;
        let (from, until) = span.split_once('-')?;
        let until = if until.is_empty() {
            None
        } else {
            Some(until.parse().ok()?)
        };
        Some(Self {
            agent: agent.parse().ok()?,
            from: from.parse().ok()?,
            until,
        })
    }
}

impl FromStr for Absence {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            invalid!("`{text}` is not an absence: write 2:0-500 to join late, or 2:3000- to leave")
        })
    }
}

/// A station that passes for an agent, never gives way, and spoils every burst that it meets.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[doc(hidden)]
pub struct Jammer {
    /// Without one, it draws a channel in each slot.
    pub channel: Option<usize>,
    /// The share of slots in which it sends. All by default.
    pub share: Option<f64>,
}

impl Jammer {
    pub(super) fn share(self) -> f64 {
        self.share.unwrap_or(1.0)
    }

    /// The chance that it is on `channel` in a slot.
    pub(super) fn chance_on(self, channel: usize, channels: usize) -> f64 {
        self.share()
            * self
                .channel
                .map_or((channels as f64).recip(), |own| f64::from(own == channel))
    }
}

impl Jammer {
    fn parse(text: &str) -> Option<Self> {
        let (channel, share) = text.split_once(':').unwrap_or((text, "1"));
        let channel = match channel.trim() {
            any if any.eq_ignore_ascii_case("any") => None,
            number => Some(number.parse().ok()?),
        };
        Some(Self {
            channel,
            share: Some(share.trim().parse().ok()?),
        })
    }
}

impl FromStr for Jammer {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            invalid!(
                "`{text}` is not a jammer: write its channel's number from 0, or any; 8:0.5 sends \
                 in half the slots"
            )
        })
    }
}

#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct AgentSettings {
    /// How many there really are. By default, as many as the policy is told.
    pub count: Option<usize>,
    pub absent: Vec<Absence>,
    pub collision_model: Option<CollisionModel>,
    pub feedback: Feedback,
    pub observe: Observe,
    /// The chance that an idle channel is taken for busy.
    pub false_alarms: f64,
    /// The chance that a busy channel is taken for idle.
    pub missed_detections: f64,
    pub missed_collisions: f64,
    /// The chance that a slot is not judged: the agent neither sends nor learns.
    pub unknown_slots: f64,
    /// The share of slots in which an agent has something to send. All by default. In the rest it
    /// only senses.
    pub load: Option<f64>,
    pub jammers: Vec<Jammer>,
}

impl AgentSettings {
    pub(super) fn collision_model(&self) -> CollisionModel {
        let implied = if self.feedback == Feedback::Yield {
            CollisionModel::OneWins
        } else {
            CollisionModel::NobodyWins
        };
        self.collision_model.unwrap_or(implied)
    }

    pub(super) fn is_present(&self, agent: usize, slot: u64) -> bool {
        !self
            .absent
            .iter()
            .any(|away| away.agent == agent && away.covers(slot))
    }

    pub(super) fn load(&self) -> f64 {
        self.load.unwrap_or(1.0)
    }

    pub(super) fn check(&self, count: usize, channels: usize) -> Result<()> {
        let load = self.load();
        require!(
            load > 0.0 && load <= 1.0,
            "--load {load} is not a share of slots: give more than 0 and up to 1, such as 0.1"
        );
        require!(
            self.jammers.len() <= MOST_JAMMERS,
            "there are more jammers than the limit of {MOST_JAMMERS}"
        );
        for jammer in &self.jammers {
            let channel = jammer.channel.unwrap_or(0);
            require!(
                channel < channels,
                "a jammer cannot be on channel {channel}: the {channels} channels are numbered \
                 from 0"
            );
            require!(
                (0.0..=1.0).contains(&jammer.share()),
                "a jammer cannot send in {} of the slots: give 0 to 1",
                jammer.share()
            );
        }
        for (flag, chance) in [
            ("false-alarms", self.false_alarms),
            ("missed-detections", self.missed_detections),
            ("missed-collisions", self.missed_collisions),
            ("unknown-slots", self.unknown_slots),
        ] {
            require!(
                (0.0..=1.0).contains(&chance),
                "--{flag} {chance} is not a probability: give 0 to 1, such as 0.05"
            );
        }
        require!(
            self.feedback != Feedback::Yield || self.collision_model() == CollisionModel::OneWins,
            "with --feedback yield one player wins each collision: drop --collision-model 2"
        );
        for &Absence { agent, from, until } in &self.absent {
            require!(
                agent < count,
                "agent {agent} cannot be absent: the {count} agents are numbered from 0"
            );
            require!(
                until.is_none_or(|until| from < until),
                "the absence of agent {agent} must end after slot {from}"
            );
        }
        Ok(())
    }
}
