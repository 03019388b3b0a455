//! The floor of one stretch of bins: a channel, or a gap between channels.
//!
//! Levels are cube roots of power.

use std::ops::{Range, RangeInclusive};

use super::{
    CLUSTER_DEVIATIONS, PATIENCE,
    cluster::{Cluster, LIKELY_WANDER, gaussian_spread, root_ratio},
    shape::{QuietPowers, Shape},
};
use crate::units::Span;

/// How far in dB a level may lie above what is known to be noise, and still be noise. A signal that
/// adds no more is 5 dB under the noise, where no energy detector finds it.
pub(super) const TOLERANCE_DB: f32 = 1.2;
/// The same above the noise at other frequencies, since a receiver's floor changes with its tuning.
const RETUNED_TOLERANCE_DB: f32 = 2.3;
/// The same above the quietest part of a usual window, since real noise is rough.
const PAUSES_DB: f32 = 2.0;
/// A level is allowed this many standard errors for chance.
const CHANCE_ERRORS: f32 = 4.0;
/// A level that is this many times another, 0.6 dB, is a step above it.
pub(super) const STEP: f32 = 1.047;
/// A track has been at its floor lately if one of so many windows lay within a step of it.
const RECENT_WINDOWS: usize = 16;
/// A window lies below the floor if it is this many deviations under it.
const BELOW_DEVIATIONS: f32 = 5.0;

/// Time at a lower level weighs this many times as much as time at a higher one, which a signal
/// could explain.
const LOWER_WEIGHT: i64 = 500;
/// No evidence is kept for longer than this.
const MEMORY: Span = Span::from_millis(3_600_000);

/// Real noise has heavier tails than its deviation tells, and the more so the more it wanders. So
/// wander counts by a factor in this range.
const TAILS: RangeInclusive<f32> = 1.2..=2.0;
/// The wander, about 0.4 dB, that a few quiet windows, or a short history, cannot rule out.
const UNSEEN_WANDER: f32 = 0.03;
/// That allowance shrinks beyond so many quiet windows, and by e to this power as the history
/// fills.
const FEW_WINDOWS: f32 = 8.0;
const UNSEEN_DECAY: f32 = 3.0;
/// In variances of one window of Gaussian noise: that of a level times its windows, and the drift's.
const LEVEL_VARIANCE: f32 = 1.5;
const DRIFT_VARIANCE: f32 = 0.04;
/// The quiet windows that a track's spectrum is averaged over.
pub(super) const AVERAGED_WINDOWS: usize = 32;

pub(super) struct Track {
    pub bins: Range<usize>,
    /// The relative deviation of Gaussian noise.
    pub ideal: f32,
    /// The time that a window stands for.
    pace: Span,
    /// The lowest level that it has kept, whether or not that is noise.
    pub lowest: Option<Lowest>,
    /// The noise that is believed: `lowest`, unless that is a signal.
    pub noise: Option<Noise>,
    /// The level of the quietest look in a usual window of `lowest`, as a share of the window's.
    pub pauses: f32,
    /// For how many windows there has been an objection to `lowest`.
    pub doubted: usize,
    /// A level that was noise until the track fell below it, and how long ago that was.
    former: Option<(f32, Span)>,
    /// The level that `calibrate` measured.
    pub calibrated: Option<f32>,
    beside: Option<Beside>,
}

#[derive(Clone, Copy)]
pub(super) struct Lowest {
    /// As the latest windows have it.
    pub cluster: Cluster,
    /// As it was found. Later fits and the drift are both held to this, or they would chase each
    /// other.
    pub anchor: f32,
    /// The windows that the anchor rests on. They count for less as they age.
    windows: f32,
    /// The highest cluster that is still this level.
    ceiling: f32,
    /// A higher one that the radio's other tunings have since shown to be noise.
    confirmed: f32,
    /// The evidence against a lower level: the time for which this one has held.
    held: Span,
    /// The evidence against a higher one: how much longer the track may stay away from this one.
    patience: Span,
    /// The windows since it was last near it.
    away: usize,
}

/// The level of these same bins when the radio is tuned elsewhere.
#[derive(Clone, Copy)]
struct Beside {
    /// The lowest at any other tuning. What is still there is the receiver's own.
    own: f32,
    /// The lowest below or the lowest above, whichever is higher.
    both_sides: f32,
}

#[derive(Clone, Copy)]
pub(crate) struct Noise {
    pub(super) level: f32,
    /// The relative deviation, beyond the ideal one, that a threshold allows for.
    pub doubt: f32,
    /// If the track has never been this low: why its lowest level is a signal.
    pub objection: Option<Objection>,
}

/// Why a track's lowest level is not noise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Objection {
    /// It lies above what `calibrate` measured.
    AboveCalibration,
    /// It lies above the spectrum on both sides of the capture.
    AboveOtherTunings,
    /// The channel is far quieter for a part of each window, or its envelope is too steady.
    Pauses,
    /// A steady tone lifts it.
    Tone,
    /// It stands above the rest of the capture.
    Hump,
}

impl Track {
    pub fn new(bins: Range<usize>, samples: f32, pace: Span) -> Self {
        Self {
            bins,
            ideal: gaussian_spread(samples),
            pace,
            lowest: None,
            noise: None,
            pauses: 1.0,
            doubted: 0,
            former: None,
            calibrated: None,
            beside: None,
        }
    }

    /// The relative deviation of its windows of `noise`, but for a wander so wide that it may hold
    /// weak signals.
    pub fn narrow_spread(&self, noise: Noise) -> f32 {
        (self.ideal.powi(2) + noise.doubt.min(UNSEEN_WANDER).powi(2)).sqrt()
    }

    /// The mean power that a level stands for.
    pub fn power(&self, level: f32) -> f32 {
        level.powi(3) * (1.0 + 3.0 * self.ideal.powi(2))
    }

    pub fn level(&self, power: f32) -> f32 {
        (power / self.power(1.0)).cbrt()
    }

    /// Moves every level that was learned here by the `factor` that the whole capture has drifted.
    pub fn drift(&mut self, factor: f32) {
        if let Some(lowest) = &mut self.lowest {
            lowest.cluster.level *= factor;
            lowest.cluster.base *= factor;
            lowest.anchor *= factor;
            lowest.ceiling *= factor;
        }
        self.noise
            .iter_mut()
            .for_each(|noise| noise.level *= factor);
        self.calibrated
            .iter_mut()
            .for_each(|level| *level *= factor);
    }

    /// Whether a window at `level` lies below the lowest level so far.
    pub fn is_below(&self, level: f32) -> bool {
        self.lowest.is_some_and(|Lowest { cluster, .. }| {
            let variance = self.ideal.powi(2) + cluster.wander.powi(2);
            level < cluster.level * (1.0 - BELOW_DEVIATIONS * variance.sqrt())
        })
    }

    /// The least power of a signal that has never stopped, once enough windows have shown it.
    pub fn least_signal(&self) -> Option<f32> {
        let cluster = self.noise?.objection.and(self.lowest)?.cluster;
        let least = cluster.level * (1.0 - CLUSTER_DEVIATIONS * self.ideal);
        (cluster.windows >= AVERAGED_WINDOWS).then(|| least.powi(3))
    }

    /// Whether it has stayed away from its lowest level for too long to be sure of it.
    pub fn is_left(&self) -> bool {
        (self.lowest).is_some_and(|lowest| lowest.patience == Span::ZERO)
    }

    /// Weighs a window at `level`. False if it lies below a floor that has held for too long to be
    /// disproved yet.
    pub fn weigh(&mut self, level: f32) -> bool {
        let time = self.pace;
        let is_below = self.is_below(level);
        let is_noise = self.noise.is_some_and(|noise| noise.objection.is_none());
        self.doubted = if is_noise { 0 } else { self.doubted + 1 };
        let Some(lowest) = &mut self.lowest else {
            return true;
        };
        // Half of the windows of noise lie under its level, and next to none of any higher one's.
        let is_visit = level <= lowest.cluster.level;
        let weight = Span::from_nanos(time.as_nanos() * LOWER_WEIGHT);
        lowest.patience = match is_visit {
            true => (lowest.patience + weight + weight).min(PATIENCE),
            false => (lowest.patience - time).max(Span::ZERO),
        };
        let near = STEP.max(1.0 + self.ideal + lowest.cluster.wander);
        lowest.away = if level <= lowest.cluster.level * near {
            0
        } else {
            lowest.away + 1
        };
        if is_below || !is_noise {
            lowest.held = (lowest.held - weight).max(Span::ZERO);
        } else if is_visit {
            lowest.held = (lowest.held + time + time).min(MEMORY);
        }
        lowest.windows *= 1.0 - (time / MEMORY).min(1.0) as f32;
        self.former = (self.former)
            .map(|(level, age)| (level, age + time))
            .filter(|&(_, age)| age < MEMORY);
        !is_below || lowest.held == Span::ZERO
    }

    /// Takes `found` for the lowest cluster, unless a signal may have lifted it. A rise of the
    /// whole capture may be taken `on_trust`.
    pub fn offer(&mut self, found: Cluster, on_trust: bool) -> bool {
        let windows = found.windows as f32;
        let Some(mut lowest) = self.lowest else {
            return false;
        };
        let by_chance = self.ideal * (1.0 + 2.0 * CHANCE_ERRORS / windows.sqrt());
        if found.level < lowest.cluster.level * (1.0 - by_chance) {
            lowest = self.anchored(found);
        } else if found.level > lowest.ceiling {
            if self.exceeds(found, self.explained(lowest, found, on_trust), TOLERANCE_DB) {
                return false;
            }
            // It may have come only part of the way to the level that has been confirmed.
            lowest = Lowest {
                confirmed: lowest.confirmed,
                ..self.anchored(found)
            };
        } else if !self.is_left()
            && (2.0 * windows < lowest.windows || lowest.away > RECENT_WINDOWS)
        {
            // A signal is pushing the quiet windows out of the history.
            return false;
        } else if windows >= 2.0 * lowest.windows {
            lowest.anchor = found.level;
            lowest.windows = windows;
            lowest.ceiling = found.level * self.room(found);
        }
        self.lowest = Some(Lowest {
            cluster: found,
            ..lowest
        });
        true
    }

    /// Takes `found` for the lowest cluster, however high it is.
    pub fn start_at(&mut self, found: Cluster) {
        self.lowest = Some(self.anchored(found));
    }

    fn anchored(&self, cluster: Cluster) -> Lowest {
        Lowest {
            cluster,
            anchor: cluster.level,
            windows: cluster.windows as f32,
            ceiling: cluster.level * self.room(cluster),
            away: 0,
            confirmed: 0.0,
            held: Span::ZERO,
            patience: (self.pace * (cluster.windows * LOWER_WEIGHT as usize) as f64).min(PATIENCE),
        }
    }

    /// How many times `cluster` the same noise may be found to be. Its lowest windows may have passed
    /// for all of it, and the more so the fewer they are.
    fn room(&self, cluster: Cluster) -> f32 {
        let error =
            self.ideal.hypot(cluster.wander) * CHANCE_ERRORS * (1.0 + 2.0 / cluster.windows as f32);
        root_ratio(TOLERANCE_DB).max(1.0 / (1.0 - error).max(0.1))
    }

    /// The highest level that is known to be noise, from other evidence than `lowest`.
    fn explained(&self, lowest: Lowest, found: Cluster, on_trust: bool) -> f32 {
        let mut highest = lowest.confirmed.max(self.calibrated.unwrap_or(0.0));
        if self.is_left() {
            highest = highest.max(self.former.map_or(0.0, |(level, _)| level));
            let risen = found.base / lowest.cluster.base;
            if on_trust && risen > STEP * STEP.sqrt() {
                highest = highest.max(lowest.cluster.level * risen);
            }
        }
        highest
    }

    /// Whether `cluster` lies above `noise` by more than `tolerance_db`, and chance, allow.
    fn exceeds(&self, cluster: Cluster, noise: f32, tolerance_db: f32) -> bool {
        let windows = cluster.windows.min(AVERAGED_WINDOWS) as f32;
        let error = self.ideal.hypot(cluster.wander) / windows.sqrt();
        cluster.level > noise * root_ratio(tolerance_db) * (1.0 + CHANCE_ERRORS * error)
    }

    /// Takes the lowest power of these bins at the tunings below this one, and at those above, and
    /// whether the whole capture `has_risen`.
    pub fn compare(&mut self, [below, above]: [f32; 2], has_risen: bool) {
        let own = self.level(below.min(above));
        let before = self.beside.replace(Beside {
            own,
            both_sides: self.level(below.max(above)),
        });
        let Some(lowest) = &mut self.lowest else {
            return;
        };
        // The noise here may have risen as far as it has there, or have come back from a dip.
        let was_dip = has_risen && own > lowest.anchor * root_ratio(RETUNED_TOLERANCE_DB);
        let risen = match before {
            Some(before) if own > before.own * root_ratio(TOLERANCE_DB) => {
                lowest.anchor * own / before.own
            }
            Some(_) if !was_dip => 0.0,
            _ => own,
        };
        let former = self.former.map_or(0.0, |(level, _)| level);
        lowest.confirmed =
            (lowest.confirmed.max(risen).max(former)).min(own * root_ratio(RETUNED_TOLERANCE_DB));
    }

    /// Decides whether the lowest cluster is noise. `history` is how full the history is, from 0 to
    /// 1. Tones up to `spur_limit` times the noise are taken for the receiver's own.
    pub fn review(&mut self, shape: &Shape, spur_limit: f32, history: f32) {
        let Some(Lowest { cluster, .. }) = self.lowest else {
            return;
        };
        let noise = match self.objection(cluster, shape, spur_limit) {
            Some((objection, level)) => Noise {
                level,
                doubt: LIKELY_WANDER,
                objection: Some(objection),
            },
            None => self.as_noise(cluster, history),
        };
        let former = self.former.map_or(0.0, |(level, _)| level);
        if let Some(before) = self.noise.replace(noise)
            && before.objection.is_none()
            && before.level > former.max(noise.level * STEP)
        {
            self.former = Some((before.level, Span::ZERO));
        }
    }

    /// What speaks against `lowest` being noise, with the level that the noise has instead.
    fn objection(
        &self,
        lowest: Cluster,
        shape: &Shape,
        spur_limit: f32,
    ) -> Option<(Objection, f32)> {
        let exceeds = |noise: f32, tolerance_db: f32| self.exceeds(lowest, noise, tolerance_db);
        let in_pauses = lowest.level * self.pauses;
        let pauses = (self.calibrated.is_none() && exceeds(in_pauses, PAUSES_DB))
            .then_some((Objection::Pauses, in_pauses));
        if (self.beside).is_some_and(|beside| !exceeds(beside.own, TOLERANCE_DB)) {
            return pauses;
        }
        if let Some(calibrated) = self.calibrated {
            return exceeds(calibrated, TOLERANCE_DB)
                .then_some((Objection::AboveCalibration, calibrated));
        }
        let QuietPowers {
            smooth,
            humps,
            tones,
        } = shape.contents(&self.bins);
        let spurs = if tones <= smooth * spur_limit {
            tones
        } else {
            0.0
        };
        // The level has no leakage from neighbours in it, and the humps have nothing at DC.
        let stands_out = |excused: f32| {
            exceeds(self.level(smooth + excused), TOLERANCE_DB)
                && smooth + humps > (smooth + excused) * root_ratio(TOLERANCE_DB).powi(3)
        };
        if stands_out(spurs) {
            let objection = match stands_out(tones) {
                true => Objection::Hump,
                false => Objection::Tone,
            };
            return Some((objection, self.level(smooth).min(in_pauses)));
        }
        let is_above = |beside: &Beside| {
            let level = self.level(self.power(beside.both_sides) + spurs);
            exceeds(level, RETUNED_TOLERANCE_DB)
        };
        let above = self.beside.filter(is_above);
        above.map_or(pauses, |beside| {
            Some((Objection::AboveOtherTunings, beside.both_sides))
        })
    }

    /// `lowest`, with the doubt that a threshold over it must allow for.
    pub fn as_noise(&self, lowest: Cluster, history: f32) -> Noise {
        let windows = lowest.windows as f32;
        let tails = (lowest.wander / UNSEEN_WANDER).clamp(*TAILS.start(), *TAILS.end());
        let measured = tails * lowest.wander * (1.0 + 2.0 / windows);
        let unseen = UNSEEN_WANDER
            * (FEW_WINDOWS / windows)
                .max((-UNSEEN_DECAY * history).exp())
                .min(1.0);
        // The level is itself an estimate, and so is the drift that it is scaled by.
        let error =
            self.ideal.powi(2) * (LEVEL_VARIANCE / windows + DRIFT_VARIANCE + self.ideal / 2.0);
        Noise {
            level: lowest.level,
            doubt: (measured.max(unseen).powi(2) + error).sqrt(),
            objection: None,
        }
    }
}
