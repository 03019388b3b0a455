//! Finding a channel's quiet windows among its recent ones.
//!
//! Everything here is in cube roots of power, in which the energy of Gaussian noise is itself all
//! but Gaussian (Wilson and Hilferty). Signals only add, so noise is the lowest cluster, however
//! small its share.

use std::ops::Range;

use crate::spectrum::mean;

/// A power ratio in dB as a ratio of cube roots.
pub(crate) fn root_ratio(decibels: f32) -> f32 {
    10f32.powf(decibels / 30.0)
}

/// The relative deviation of the cube root of the energy in `samples` of Gaussian noise.
pub(crate) fn gaussian_spread(samples: f32) -> f32 {
    1.0 / (3.0 * samples.sqrt()) / (1.0 - 1.0 / (9.0 * samples))
}

/// The widest wander that is still noise: a deviation of about 1.3 dB.
const WIDEST_WANDER: f32 = 0.1;
/// The most that is assumed without proof, about 0.25 dB.
pub(super) const LIKELY_WANDER: f32 = 0.02;

/// A cluster of so many windows is no accident.
const SURE_WINDOWS: usize = 24;

/// The parts of a cluster, in deviations from its level.
const LOWER_FLANK: Range<f32> = -6.0..0.0;
const CORE: Range<f32> = -1.5..1.5;
const UPPER_SLOPE: Range<f32> = 1.5..3.5;
/// All that belongs to a cluster as narrow as Gaussian noise, and to one that had to be widened.
const NARROW_MEMBERS: Range<f32> = -4.0..2.5;
const WIDE_MEMBERS: Range<f32> = -4.0..3.0;
/// A small cluster stands alone if its core has this many times the windows that lie close above
/// it.
const CORE_OVER_CLOSE: usize = 8;
const CLOSE_DB: f32 = 2.0;
/// A cluster that does not fit is widened by this factor at a time.
const WIDENING: f32 = 1.25;
/// The deviations that a climb averages. The upper tail is cut early, since weak signals lie there.
const CLIMBING_REACH: Range<f32> = -3.0..1.5;
/// How far the mean of a Gaussian falls when it is cut to that range.
const CLIMBING_BIAS: f32 = 0.134;
/// A climb ends after so many steps, or with one of less than this many deviations.
const MOST_CLIMBING_STEPS: usize = 16;
const LAST_CLIMBING_STEP: f32 = 0.01;

/// So many of the lowest windows are passed over, so that a dropout or two do no harm.
const OUTLIERS: usize = 2;

/// The lowest cluster.
#[derive(Clone, Copy, Debug)]
pub(super) struct Cluster {
    pub level: f32,
    /// The relative deviation beyond that of Gaussian noise.
    pub wander: f32,
    /// Whether the whole capture wanders with it.
    pub is_shared: bool,
    pub windows: usize,
    /// The level of the capture as a whole in those windows, once it has been filled in.
    pub base: f32,
}

impl Cluster {
    /// Fits the lowest cluster of `sorted`. Gaussian noise alone would have a relative deviation of
    /// `ideal`, and `shared` more is known to be the receiver's own.
    pub fn lowest(sorted: &[f32], ideal: f32, shared: f32) -> Self {
        let seed = sorted[(sorted.len() / 16).min(OUTLIERS)];
        let narrowest = ideal.hypot(shared);
        let widest = ideal.hypot(WIDEST_WANDER);
        let cluster = TrialCluster::widened(sorted, seed, narrowest, widest);
        if cluster.spread <= ideal {
            return Self {
                level: cluster.level,
                wander: 0.0,
                is_shared: false,
                base: 0.0,
                windows: cluster.within(NARROW_MEMBERS).len().max(1),
            };
        }
        let members = cluster.within(WIDE_MEMBERS);
        // A cluster that had to be widened is lopsided, or the climb has stalled.
        let fortieth_percentile = members.get(members.len() * 2 / 5);
        let level = fortieth_percentile.map_or(cluster.level, |&member| cluster.level.max(member));
        let measured = deviation(members, level).max(narrowest).min(widest);
        Self {
            level,
            wander: (measured.powi(2) - ideal.powi(2)).max(0.0).sqrt(),
            is_shared: shared > 0.0,
            base: 0.0,
            windows: members.len().max(1),
        }
    }
}

/// A cluster that is being fitted to `sorted` levels.
struct TrialCluster<'a> {
    sorted: &'a [f32],
    level: f32,
    /// The relative deviation.
    spread: f32,
}

impl<'a> TrialCluster<'a> {
    /// The cluster at `seed`, widened from the `narrowest` spread until it fits the levels.
    fn widened(sorted: &'a [f32], seed: f32, narrowest: f32, widest: f32) -> Self {
        let likely = narrowest.hypot(LIKELY_WANDER);
        let mut cluster = Self {
            sorted,
            level: seed,
            spread: narrowest.min(widest),
        };
        loop {
            cluster.climb();
            let is_wide = cluster.spread >= likely;
            if cluster.spread >= widest
                || (cluster.fits_lower_flank() && (is_wide || cluster.stands_alone()))
            {
                return cluster;
            }
            let limit = if is_wide { widest } else { likely.min(widest) };
            cluster.spread = (cluster.spread * WIDENING).min(limit);
        }
    }

    /// Moves to the middle of the nearest cluster.
    fn climb(&mut self) {
        for _ in 0..MOST_CLIMBING_STEPS {
            let near = self.within(CLIMBING_REACH);
            if near.is_empty() {
                return;
            }
            let before = self.level;
            self.level = mean(near) / (1.0 - CLIMBING_BIAS * self.spread);
            if (self.level - before).abs() < LAST_CLIMBING_STEP * self.spread * self.level {
                return;
            }
        }
    }

    /// No signal reaches the lower flank, so it shows the true spread.
    fn fits_lower_flank(&self) -> bool {
        let flank = self.within(LOWER_FLANK);
        deviation(flank, self.level) <= self.spread * chance(flank.len())
    }

    /// Whether the cluster is large, or else ends in a valley and holds nearly all that lies close.
    fn stands_alone(&self) -> bool {
        let core = self.within(CORE).len();
        let slope = self.within(UPPER_SLOPE).len();
        let close_above = self
            .count_up_to(self.level * root_ratio(CLOSE_DB))
            .saturating_sub(self.count_up_to(self.at(WIDE_MEMBERS.end)));
        core >= SURE_WINDOWS || (2 * slope < core && CORE_OVER_CLOSE * close_above <= core)
    }

    /// The levels that lie within these `deviations`.
    fn within(&self, deviations: Range<f32>) -> &'a [f32] {
        &self.sorted
            [self.count_up_to(self.at(deviations.start))..self.count_up_to(self.at(deviations.end))]
    }

    fn at(&self, deviations: f32) -> f32 {
        self.level * (1.0 + deviations * self.spread)
    }

    fn count_up_to(&self, limit: f32) -> usize {
        self.sorted.partition_point(|&value| value <= limit)
    }
}

fn deviation(values: &[f32], level: f32) -> f32 {
    let squares: f32 = values.iter().map(|value| (value - level).powi(2)).sum();
    (squares / values.len().max(1) as f32).sqrt() / level
}

/// The factor by which chance alone may inflate a deviation that is measured on `count` values.
fn chance(count: usize) -> f32 {
    1.0 + 2.0 / (2.0 * count.max(1) as f32).sqrt()
}

/// The value that this `share` of `values` lies below. They are left in another order.
pub(crate) fn quantile(values: &mut [f32], share: f32) -> f32 {
    let place = ((values.len() - 1) as f32 * share).round() as usize;
    *values.select_nth_unstable_by(place, f32::total_cmp).1
}
