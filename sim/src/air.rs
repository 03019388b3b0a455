//! The truth: who is on each channel in each slot.

use std::ops::Range;

use idlehop_units::{Band, Decibels, Span};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::Exp1;

use crate::{Each, Scenario, ScenarioError};

/// Three good channels among eight, in no order.
const BUILT_IN_IDLE: [f64; 8] = [0.25, 0.78, 0.1, 0.35, 0.95, 0.15, 0.6, 0.2];
/// A state is found by walking back to its last fresh draw, which this keeps short.
const MAX_PERSISTENCE: f64 = 0.999;

/// Primary users and pilots on a set of channels. Slot `k` starts at `k` × the slot length.
#[derive(Debug, Clone)]
pub struct Air {
    pub(crate) channels: Vec<Band>,
    pub(crate) slot: Span,
    pub(crate) snr: Vec<Decibels>,
    pub(crate) pilot: Option<Range<Span>>,
    /// Idle shares by the slot from which they hold, in order.
    idle: Vec<(i64, Vec<f64>)>,
    persistence: Vec<f64>,
    pilot_snr: Vec<Decibels>,
    burst: Span,
    seed: u64,
}

/// Keeps the draws for one purpose independent of those for another.
#[derive(Clone, Copy)]
pub(crate) enum Draw {
    State,
    BurstStart,
    Fading,
    Waveform,
}

impl Air {
    /// Plays `scenario` on `channels`.
    pub fn new(
        scenario: &Scenario,
        channels: &[Band],
        slot: Span,
        seed: u64,
    ) -> Result<Self, ScenarioError> {
        let count = channels.len();
        let shares = |key: &str, each: &Each<f64>, most: f64| {
            let shares = each.spread(key, count)?;
            match shares.iter().find(|share| !(0.0..=most).contains(*share)) {
                Some(share) => Err(ScenarioError(format!(
                    "sim.{key} holds {share}: use values from 0 to {most}"
                ))),
                None => Ok(shares),
            }
        };
        let first = match &scenario.idle {
            Some(idle) => shares("idle", idle, 1.0)?,
            None => BUILT_IN_IDLE.into_iter().cycle().take(count).collect(),
        };
        let mut idle = vec![(i64::MIN, first)];
        for change in &scenario.change {
            idle.push((change.slot, shares("change.idle", &change.idle, 1.0)?));
        }
        idle.sort_by_key(|(from, _)| *from);

        let burst = scenario.burst.unwrap_or(slot);
        let front_end = &scenario.front_end;
        for (valid, problem) in [
            (
                Span::ZERO < burst && burst <= slot,
                format!("sim.burst is {burst}: it must fit in the slot of {slot}"),
            ),
            (
                (2..=16).contains(&front_end.bits),
                format!("sim.front_end.bits is {}: use 2 to 16", front_end.bits),
            ),
            (
                (0.0..=1e3).contains(&front_end.ppm),
                format!("sim.front_end.ppm is {}: use 0 to 1000", front_end.ppm),
            ),
        ] {
            if !valid {
                return Err(ScenarioError(problem));
            }
        }
        Ok(Self {
            channels: channels.to_vec(),
            slot,
            snr: scenario.snr.spread("snr", count)?,
            pilot: None,
            idle,
            persistence: shares("persistence", &scenario.persistence, MAX_PERSISTENCE)?,
            pilot_snr: scenario.pilot_snr.spread("pilot_snr", count)?,
            burst,
            seed,
        })
    }

    /// Adds a fading pilot tone to every channel, during this part of each slot.
    #[must_use]
    pub fn with_pilot(self, during: Range<Span>) -> Self {
        Self {
            pilot: Some(during),
            ..self
        }
    }

    /// How often `channel` is idle around `slot`.
    pub fn idle_share(&self, channel: usize, slot: i64) -> f64 {
        let later = self.idle.partition_point(|(from, _)| *from <= slot);
        self.idle[later - 1].1[channel]
    }

    /// Whether a primary user is on `channel` in `slot`.
    pub fn is_busy(&self, channel: usize, mut slot: i64) -> bool {
        loop {
            let mut rng = self.rng(Draw::State, channel, slot);
            if !rng.random_bool(self.persistence[channel]) {
                return !rng.random_bool(self.idle_share(channel, slot));
            }
            slot -= 1;
        }
    }

    /// The pilot's mean SNR on `channel`, as a linear ratio.
    pub fn mean_quality(&self, channel: usize) -> f64 {
        self.pilot_snr[channel].power()
    }

    /// The pilot's SNR in `slot`, as a linear ratio. Rayleigh fading makes it exponential.
    pub fn quality(&self, channel: usize, slot: i64) -> f64 {
        self.mean_quality(channel) * self.rng(Draw::Fading, channel, slot).sample::<f64, _>(Exp1)
    }

    /// The part of a busy slot in which the primary user sends.
    pub(crate) fn burst(&self, channel: usize, slot: i64) -> Range<Span> {
        let start =
            (self.slot - self.burst) * self.rng(Draw::BurstStart, channel, slot).random::<f64>();
        start..start + self.burst
    }

    pub(crate) fn rng(&self, draw: Draw, channel: usize, slot: i64) -> Xoshiro256PlusPlus {
        let absorb =
            |state: u64, word: u64| Xoshiro256PlusPlus::seed_from_u64(state).random::<u64>() ^ word;
        let key = [(channel as u64) << 8 | draw as u64, slot as u64]
            .into_iter()
            .fold(self.seed, absorb);
        Xoshiro256PlusPlus::seed_from_u64(key)
    }
}
