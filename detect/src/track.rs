//! The floor of one stretch of bins: a channel, or a gap between channels.
//!
//! Two questions decide it. What is the lowest level that the stretch has kept? And is that level
//! noise?

use std::ops::{Range, RangeInclusive};

use super::{
    parts::Evenness,
    quiet::{
        LIKELY_WANDER, QuietCluster, SURE_CLUSTER_WINDOWS, gaussian_spread, nth_lowest, root_ratio,
    },
    shape::{QuietPowers, Shape},
};

/// How far in dB a level may lie above what is known to be noise, and still be noise. A signal that
/// adds no more is 5 dB under the noise, where no energy detector finds it.
pub(crate) const TOLERANCE_DB: f32 = 1.2;
/// The same above the noise at other frequencies, since a receiver's floor changes with its tuning.
const RETUNED_TOLERANCE_DB: f32 = 2.3;
/// Impulses, which cover the whole capture, may lift a usual window this far in dB above its quiet
/// parts.
const IMPULSES_DB: f32 = 3.5;
/// No part of a window of noise lies this far below it, however impulsive it is.
const DEEP_PAUSE_DB: f32 = 12.0;
/// Quiet windows whose parts scatter less than this, against Gaussian noise, have a constant
/// envelope.
const LEAST_SCATTER: f32 = 0.4;
/// The noise under such a signal is at least this far down, in dB.
const UNDER_CONSTANT_ENVELOPE_DB: f32 = -5.0;
/// Real noise has heavier tails than its deviation tells, and the more so the more it wanders. So
/// wander counts by a factor in this range.
const TAILS: RangeInclusive<f32> = 1.2..=2.0;
/// The median scatter of Gaussian noise seldom exceeds this.
const USUAL_SCATTER: f32 = 1.15;
/// The wander, about 0.4 dB, that a few quiet windows, or a short history, cannot rule out.
const UNSEEN_WANDER: f32 = 0.03;
/// That allowance shrinks beyond so many quiet windows, and by e to this power as the history
/// fills.
const FEW_WINDOWS: f32 = 8.0;
const UNSEEN_DECAY: f32 = 4.0;
/// In variances of one window of Gaussian noise: that of a level times its windows, and the gain's.
const LEVEL_VARIANCE: f32 = 1.5;
const GAIN_VARIANCE: f32 = 0.04;
/// Half a window deviates at least this much more than a whole one. Its deviation is only roughly
/// known, so its threshold lies so many deviations higher.
const HALF_SPREAD: f32 = 1.3;
const CALM_MARGIN: f32 = 2.0;
/// A level is allowed this many standard errors for chance.
const CHANCE_ERRORS: f32 = 4.0;
/// The quiet windows that a track's spectrum is averaged over.
pub(crate) const AVERAGED_WINDOWS: usize = 32;

/// Levels are cube roots of power, with the capture's common gain divided out.
pub(crate) struct Track {
    pub bins: Range<usize>,
    /// The relative deviation of Gaussian noise.
    pub ideal: f32,
    /// The lowest cluster of windows that there has been, whether or not it is noise.
    pub lowest: Option<QuietCluster>,
    /// How even a usual one of them is.
    evenness: Evenness,
    /// Only where the noise is rough.
    calm: Option<CalmHalf>,
    /// The lowest level that parts of several windows have had.
    pub deepest_pause: f32,
    /// What the gain is measured against. It is `lowest` as it once was, since the two would
    /// otherwise chase each other.
    pub anchor: Option<QuietCluster>,
    /// No cluster above this level takes its place.
    highest: f32,
    /// The noise that is believed: `lowest`, unless that is a signal.
    pub noise: Option<NoiseLevel>,
    /// The level that `calibrate` measured.
    pub calibrated: Option<f32>,
    pub beside: Option<LevelsBeside>,
}

/// The calmer half of a window of noise. Impulses leave it alone, and a steady signal lifts it.
#[derive(Clone, Copy)]
struct CalmHalf {
    level: f32,
    /// The relative deviation.
    spread: f32,
}

/// The level of these same bins when the radio is tuned elsewhere.
#[derive(Clone, Copy)]
pub(crate) struct LevelsBeside {
    /// The lowest at any other tuning. What is still there is the receiver's own.
    pub own: f32,
    /// The lowest below or the lowest above, whichever is higher.
    pub both_sides: f32,
}

#[derive(Clone, Copy)]
pub(crate) struct NoiseLevel {
    pub level: f32,
    /// The relative deviation, beyond the ideal one, that the threshold allows for.
    pub doubt: f32,
    /// If the track has never been this low: why its lowest level is a signal.
    pub objection: Option<Objection>,
}

/// Why a track's lowest level is not noise.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Objection {
    AboveCalibration,
    Pauses,
    AboveOtherTunings,
    Tone,
    Hump,
    ConstantEnvelope,
}

impl NoiseLevel {
    /// Whether the level is known from outside this capture, whatever all of the capture does.
    pub fn is_known_from_outside(self) -> bool {
        matches!(
            self.objection,
            Some(Objection::AboveCalibration | Objection::AboveOtherTunings)
        )
    }
}

impl Track {
    pub fn new(bins: Range<usize>, samples: f32) -> Self {
        Self {
            bins,
            ideal: gaussian_spread(samples),
            lowest: None,
            evenness: Evenness::AS_NOISE,
            calm: None,
            deepest_pause: f32::INFINITY,
            anchor: None,
            highest: f32::INFINITY,
            noise: None,
            calibrated: None,
            beside: None,
        }
    }

    pub fn spread(&self, noise: NoiseLevel) -> f32 {
        self.ideal.hypot(noise.doubt)
    }

    /// Whether `level` is that of the track's own noise.
    pub fn is_at_floor(&self, level: f32) -> bool {
        self.noise.is_some_and(|noise| {
            noise.objection.is_none() && level <= noise.level * root_ratio(TOLERANCE_DB / 2.0)
        })
    }

    /// The mean power that a level stands for.
    pub fn power(&self, level: f32) -> f32 {
        level.powi(3) * (1.0 + 3.0 * self.ideal.powi(2))
    }

    pub fn level(&self, power: f32) -> f32 {
        (power / self.power(1.0)).cbrt()
    }

    pub fn scale(&mut self, factor: f32) {
        let levels = [
            Some(&mut self.highest),
            Some(&mut self.deepest_pause),
            self.calm.as_mut().map(|calm| &mut calm.level),
            self.lowest.as_mut().map(|lowest| &mut lowest.level),
            self.anchor.as_mut().map(|anchor| &mut anchor.level),
            self.noise.as_mut().map(|noise| &mut noise.level),
            self.calibrated.as_mut(),
        ];
        levels
            .into_iter()
            .flatten()
            .for_each(|level| *level *= factor);
        if let Some(beside) = &mut self.beside {
            beside.own *= factor;
            beside.both_sides *= factor;
        }
    }

    /// Lets the next cluster take the place of the lowest, however high it is.
    pub fn release(&mut self) {
        self.anchor = None;
        self.highest = f32::INFINITY;
        self.deepest_pause = f32::INFINITY;
    }

    /// Takes `found` for the lowest cluster, unless a signal may have lifted it. `recent` is the
    /// lowest of the last few windows. While the history `is_young`, the anchor moves too.
    pub fn offer(&mut self, found: QuietCluster, recent: f32, is_young: bool) -> bool {
        if let Some((held, anchor)) = self.lowest.zip(self.anchor) {
            let windows = found.windows as f32;
            let has_fallen = found.level
                < held.level * (1.0 - self.ideal * (1.0 + 2.0 * CHANCE_ERRORS / windows.sqrt()));
            let is_visited = recent
                <= held.level
                    * root_ratio(TOLERANCE_DB / 2.0).max(1.0 + self.ideal.hypot(held.wander));
            let is_better =
                is_visited && found.level <= self.highest && 2 * found.windows >= anchor.windows;
            if has_fallen {
                self.anchor = None;
            } else if !is_better {
                return false;
            }
        }
        // The lowest windows of a cluster may have passed for all of it, and the more so the fewer
        // they are.
        let error = self.ideal.hypot(found.wander)
            * (CHANCE_ERRORS - 1.0 + 2.0 * CHANCE_ERRORS / found.windows as f32);
        let room = root_ratio(TOLERANCE_DB).max(1.0 / (1.0 - error).max(0.1));
        self.highest = self.highest.min(found.level * room);
        self.lowest = Some(found);
        let still_serves = |anchor: &QuietCluster| {
            found.windows < 2 * anchor.windows && found.level * room > anchor.level
        };
        self.anchor = self.anchor.filter(still_serves).or(Some(found));
        if let Some(anchor) = self.anchor.as_mut().filter(|_| is_young) {
            anchor.level = found.level;
        }
        true
    }

    /// Learns from the level and the evenness of each window of the lowest cluster, the latest
    /// first.
    pub fn learn_evenness(
        &mut self,
        members: impl Iterator<Item = (f32, Evenness)> + Clone,
        scratch: &mut Vec<f32>,
    ) {
        // A window of noise is counted in, so that one alone cannot decide.
        let latest = members
            .clone()
            .take(AVERAGED_WINDOWS)
            .map(|(_, evenness)| evenness)
            .chain([Evenness::AS_NOISE]);
        let count = latest.clone().count();
        let mut at = |place: usize, of: fn(Evenness) -> f32| {
            nth_lowest(latest.clone().map(of), place, scratch)
        };
        self.evenness = Evenness {
            quiet: at(count / 2, |evenness| evenness.quiet),
            elsewhere: at(count / 5, |evenness| evenness.elsewhere),
            scatter: at(count / 2, |evenness| evenness.scatter),
            ..Evenness::AS_NOISE
        };

        let calm = members.map(|(level, evenness)| level * evenness.calm);
        let count = calm.clone().count();
        let is_rough = self
            .lowest
            .is_some_and(|lowest| lowest.wander > LIKELY_WANDER);
        self.calm = (is_rough && count >= SURE_CLUSTER_WINDOWS / 2).then(|| {
            // Signals lie above the usual level, so the deviation is taken from below it.
            let level = nth_lowest(calm.clone(), count * 2 / 5, scratch);
            let spread = 1.0 - nth_lowest(calm, count / 8, scratch) / level;
            CalmHalf {
                level,
                spread: spread.max(HALF_SPREAD * self.ideal),
            }
        });
    }

    /// The level above which a window of this `evenness` is busy, so many `deviations` above
    /// `noise`.
    pub fn threshold(&self, noise: NoiseLevel, deviations: f32, evenness: Evenness) -> f32 {
        let whole = noise.level * (1.0 + deviations * self.spread(noise));
        let Some(calm) = self.calm else { return whole };
        let between_impulses =
            calm.level * (1.0 + (deviations + CALM_MARGIN) * calm.spread) / evenness.calm;
        whole.min(between_impulses)
    }

    /// Decides whether the lowest cluster is noise. `history` is how full the history is, from 0 to
    /// 1. Tones up to `spur_limit` times the noise are taken for the receiver's own.
    pub fn review(&mut self, shape: &Shape, spur_limit: f32, history: f32) {
        let Some(lowest) = self.lowest else { return };
        self.noise = Some(match self.objection(lowest, shape, spur_limit) {
            Some((objection, level)) => NoiseLevel {
                level,
                doubt: LIKELY_WANDER,
                objection: Some(objection),
            },
            None => NoiseLevel {
                level: lowest.level,
                doubt: self.doubt(lowest, history),
                objection: None,
            },
        });
    }

    /// What speaks against `lowest` being noise, with the level that the noise has instead.
    fn objection(
        &self,
        lowest: QuietCluster,
        shape: &Shape,
        spur_limit: f32,
    ) -> Option<(Objection, f32)> {
        let error =
            self.ideal.hypot(lowest.wander) / (lowest.windows.min(AVERAGED_WINDOWS) as f32).sqrt();
        let chance = 1.0 + CHANCE_ERRORS * error;
        let exceeds = |noise: f32, tolerance_db: f32| {
            lowest.level > noise * root_ratio(tolerance_db) * chance
        };
        if let Some(calibrated) = self.calibrated {
            return exceeds(calibrated, TOLERANCE_DB)
                .then_some((Objection::AboveCalibration, calibrated));
        }
        let Evenness {
            quiet,
            elsewhere,
            scatter,
            ..
        } = self.evenness;
        let impulses = elsewhere.max(root_ratio(-IMPULSES_DB));
        if exceeds(lowest.level * quiet / impulses, TOLERANCE_DB) {
            return Some((Objection::Pauses, lowest.level * quiet));
        }
        if self.deepest_pause * root_ratio(DEEP_PAUSE_DB)
            < lowest.level * (1.0 - CHANCE_ERRORS * self.ideal)
        {
            return Some((Objection::Pauses, self.deepest_pause));
        }
        if self
            .beside
            .is_some_and(|beside| !exceeds(beside.own, TOLERANCE_DB))
        {
            return None;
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
            let objection = if stands_out(tones) {
                Objection::Hump
            } else {
                Objection::Tone
            };
            return Some((objection, self.level(smooth)));
        }
        let both_sides = self.beside.map(|beside| beside.both_sides);
        if let Some(level) = both_sides
            .filter(|&level| exceeds(self.level(self.power(level) + spurs), RETUNED_TOLERANCE_DB))
        {
            return Some((Objection::AboveOtherTunings, level));
        }
        let is_constant = scatter < LEAST_SCATTER && spurs < smooth / 2.0;
        is_constant.then(|| {
            (
                Objection::ConstantEnvelope,
                lowest.level * root_ratio(UNDER_CONSTANT_ENVELOPE_DB),
            )
        })
    }

    /// The relative deviation, beyond the ideal one, that a threshold over `lowest` must allow for.
    fn doubt(&self, lowest: QuietCluster, history: f32) -> f32 {
        let windows = lowest.windows as f32;
        let tails = (lowest.wander / UNSEEN_WANDER).clamp(*TAILS.start(), *TAILS.end());
        let measured = tails * lowest.wander * (1.0 + 2.0 / windows);
        // Parts that scatter show impulses before any window does.
        let foreseen =
            TAILS.end() * self.ideal * (self.evenness.scatter - USUAL_SCATTER).max(0.0).sqrt();
        let wander = measured.max(foreseen.min(UNSEEN_WANDER));
        let unseen = UNSEEN_WANDER
            * (FEW_WINDOWS / windows)
                .max((-UNSEEN_DECAY * history).exp())
                .min(1.0);
        // The level is itself an estimate, and so is the gain that it is scaled by.
        let error =
            self.ideal.powi(2) * (LEVEL_VARIANCE / windows + GAIN_VARIANCE + self.ideal / 2.0);
        (wander.max(unseen).powi(2) + error).sqrt()
    }
}
