//! Bands that are not given by their means: those drawn at random, and those replayed from a log.

use std::str::FromStr;

use idlehop_units::error::{Error, Result, invalid};
use rand::RngExt;
use serde::Deserialize;

use super::Means;
use crate::policy::Random;

/// Means that are drawn anew for each run, evenly between two limits.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[doc(hidden)]
pub struct UniformMeans {
    pub channels: usize,
    #[serde(default)]
    pub low: f64,
    #[serde(default = "one")]
    pub high: f64,
}

fn one() -> f64 {
    1.0
}

impl UniformMeans {
    pub(super) fn draw(self, random: &mut Random) -> Means {
        let mean = |_| self.low + (self.high - self.low) * random.random::<f64>();
        Means((0..self.channels).map(mean).collect())
    }
}

impl UniformMeans {
    fn parse(text: &str) -> Option<Self> {
        let parts: Vec<&str> = text.split(':').map(str::trim).collect();
        let [channels, low, high] = match parts[..] {
            [channels] => [channels, "0", "1"],
            _ => parts.try_into().ok()?,
        };
        Some(Self {
            channels: channels.parse().ok()?,
            low: low.parse().ok()?,
            high: high.parse().ok()?,
        })
    }
}

impl FromStr for UniformMeans {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Self::parse(text).ok_or_else(|| {
            invalid!(
                "`{text}` is not a random band: write 64, or 16:0.97:1 for means from 0.97 to 1"
            )
        })
    }
}

/// Whether each channel was idle, slot after slot.
#[derive(Debug, PartialEq)]
#[doc(hidden)]
pub struct LoggedStates {
    pub channels: usize,
    pub is_idle: Vec<bool>,
}

impl LoggedStates {
    pub(super) fn slots(&self) -> u64 {
        (self.is_idle.len() / self.channels) as u64
    }

    pub(super) fn state(&self, channel: usize, slot: u64) -> f64 {
        f64::from(self.is_idle[slot as usize * self.channels + channel])
    }

    /// The share of the first `slots` in which each channel was idle.
    pub(super) fn means(&self, slots: u64) -> Means {
        let idle_slots = |channel| {
            (0..slots)
                .map(|slot| self.state(channel, slot))
                .sum::<f64>()
        };
        let mean = |channel| idle_slots(channel) / slots as f64;
        Means((0..self.channels).map(mean).collect())
    }
}
