//! The floor of one stretch of bins: a channel, or a gap between channels.

use std::ops::Range;

use super::{
    neighbours::{Neighbours, RIPPLE, SWELL, Suspect},
    quiet::{Quiet, ideal_spread, root_ratio},
};

/// How fast a settled floor may rise on its own, in dB a window, when the rest of the capture does not.
const CREEP: f32 = 0.01;
/// Real noise has heavier tails than its deviation tells, so wander counts by this factor.
const TAILS: f32 = 1.5;
/// The wander, about 0.4 dB, that a few quiet windows, or a short history, cannot rule out.
const UNSEEN_WANDER: f32 = 0.03;

/// Levels are cube roots of power, with the capture's common gain divided out.
pub(super) struct Track {
    pub bins: Range<usize>,
    /// The relative deviation of Gaussian noise.
    pub ideal: f32,
    /// The lowest cluster of recent windows, whether or not it is noise.
    pub lowest: Option<Quiet>,
    /// How far its bursts press the rest of the capture down, as a ratio of levels.
    pub pressed: f32,
    /// The noise that is believed: `lowest`, unless that is a signal.
    pub noise: Option<Noise>,
    /// The level that `calibrate` measured, without any gain divided out.
    pub calibrated: Option<f32>,
}

#[derive(Clone, Copy)]
pub(super) struct Noise {
    pub level: f32,
    /// The relative deviation, beyond the ideal one, that the threshold allows for.
    pub doubt: f32,
    /// For a level that was only inferred from the neighbours: the least threshold.
    pub inferred: Option<f32>,
}

impl Track {
    pub fn new(bins: Range<usize>, samples: f32) -> Self {
        Self {
            bins,
            ideal: ideal_spread(samples),
            lowest: None,
            pressed: 1.0,
            noise: None,
            calibrated: None,
        }
    }

    pub fn spread(&self, noise: Noise) -> f32 {
        (self.ideal.powi(2) + noise.doubt.powi(2)).sqrt()
    }

    /// The mean power that a level stands for.
    pub fn power(&self, level: f32) -> f32 {
        level.powi(3) * (1.0 + 3.0 * self.ideal.powi(2))
    }

    pub fn level(&self, power: f32) -> f32 {
        (power / self.power(1.0)).cbrt()
    }

    pub fn scale(&mut self, factor: f32) {
        self.lowest = self.lowest.map(|lowest| Quiet {
            level: lowest.level * factor,
            ..lowest
        });
        self.noise = self.noise.map(|noise| Noise {
            level: noise.level * factor,
            inferred: noise.inferred.map(|threshold| threshold * factor),
            ..noise
        });
    }

    /// Takes `lowest` for noise.
    fn trust(&mut self, lowest: Quiet, history: f32) {
        let windows = lowest.windows as f32;
        let wander = TAILS * lowest.wander * (1.0 + 2.0 / windows);
        let unseen = UNSEEN_WANDER * (8.0 / windows).max((-4.0 * history).exp()).min(1.0);
        // The level is itself an estimate, and so is the gain that it is scaled by.
        let error = self.ideal.powi(2) * (1.5 / windows + 0.04);
        let doubt = (wander.max(unseen).powi(2) + error).sqrt();
        self.noise = Some(Noise {
            level: lowest.level,
            doubt,
            inferred: None,
        });
    }

    /// Decides whether `lowest` is noise. `history` is how full the history is, from 0 to 1. `settled_for` is the
    /// number of windows since the last review, once there is a past to hold on to.
    pub fn review(
        &mut self,
        lowest: Quiet,
        neighbours: &mut Neighbours,
        gain: f32,
        history: f32,
        settled_for: Option<usize>,
    ) {
        let width = self.bins.len() as f32;
        let spread = self.ideal.hypot(lowest.wander);
        let allowance =
            (self.pressed * (1.0 + 4.0 * spread / (lowest.windows as f32).sqrt())).powi(3);
        let suspect = Suspect {
            bins: &self.bins,
            density: self.power(lowest.level) / width,
            allowance,
            switches: lowest.switches,
        };
        let under = match self.calibrated.map(|level| level / gain) {
            Some(level) if lowest.level <= level * root_ratio(RIPPLE.0 as f32) => None,
            Some(level) if lowest.level > level * root_ratio(SWELL.0 as f32) => Some(level),
            _ => neighbours
                .floor_under(&suspect)
                .map(|density| self.level(density * width)),
        };
        let known = self
            .noise
            .filter(|noise| noise.inferred.is_none())
            .zip(settled_for);
        match (known, under) {
            (Some((noise, windows)), _)
                if lowest.level > noise.level * (1.0 + 3.0 * self.spread(noise)) =>
            {
                let creep = if under.is_some() {
                    1.0
                } else {
                    root_ratio(CREEP * windows as f32)
                };
                self.noise = Some(Noise {
                    level: (noise.level * creep).min(lowest.level),
                    ..noise
                });
            }
            (_, Some(level)) => {
                let halfway = (level * lowest.level).sqrt().min(level * root_ratio(3.0));
                self.noise = Some(Noise {
                    level,
                    doubt: 0.0,
                    inferred: Some(halfway),
                });
            }
            (_, None) => self.trust(lowest, history),
        }
    }
}
