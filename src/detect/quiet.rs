//! Finding a channel's quiet windows among its recent ones.
//!
//! Everything here is in cube roots of power, in which the energy of Gaussian noise is itself all but Gaussian
//! (Wilson and Hilferty). Signals only add, so noise is the lowest cluster, however small its share.

/// A power ratio in dB as a ratio of cube roots.
pub(super) fn root_ratio(decibels: f32) -> f32 {
    10f32.powf(decibels / 30.0)
}

/// The relative deviation of the cube root of the energy in `samples` of Gaussian noise.
pub(super) fn ideal_spread(samples: f32) -> f32 {
    1.0 / (3.0 * samples.sqrt()) / (1.0 - 1.0 / (9.0 * samples))
}

/// The widest wander that is still noise: a deviation of about 1.3 dB.
const WIDEST_WANDER: f32 = 0.1;
/// The most that is assumed without proof, about 0.25 dB.
pub(super) const LIKELY_WANDER: f32 = 0.02;

/// A cluster of so many windows is no accident.
pub(super) const CROWD: usize = 24;

/// A cluster of under a quarter of the windows is only the tail of the next, if that is within so many deviations.
const THIN_TAIL: f32 = 4.5;
/// The same for one of under half.
const THICK_TAIL: f32 = 2.5;

/// How many of the lowest of so many `windows` are passed over, so that a dropout or two do no harm.
pub(super) fn outliers(windows: usize) -> usize {
    (windows / 16).min(2)
}

/// The lowest cluster.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quiet {
    pub level: f32,
    /// The relative deviation beyond that of Gaussian noise.
    pub wander: f32,
    pub windows: usize,
}

impl Quiet {
    /// Fits the lowest cluster of `sorted`. Gaussian noise alone would have a relative deviation of `ideal`, and `shared`
    /// more is known to be the receiver's own.
    pub fn lowest(sorted: &[f32], ideal: f32, shared: f32) -> Self {
        let fit_from =
            |place: usize| Self::fit(sorted, sorted[place.min(sorted.len() - 1)], ideal, shared);
        let lowest = fit_from(outliers(sorted.len()));
        if 2 * lowest.windows >= sorted.len() {
            return lowest;
        }
        let next = fit_from(lowest.windows + sorted.len() / 4);
        let tail = if 4 * lowest.windows < sorted.len() {
            THIN_TAIL
        } else {
            THICK_TAIL
        };
        let is_its_tail =
            next.windows > 2 * lowest.windows && lowest.level > next.level * (1.0 - tail * ideal);
        if is_its_tail { next } else { lowest }
    }

    /// Fits the cluster at `seed`.
    fn fit(sorted: &[f32], seed: f32, ideal: f32, shared: f32) -> Self {
        let up_to = |limit: f32| sorted.partition_point(|&value| value <= limit);
        let (likely, widest) = (
            ideal.hypot(shared).hypot(LIKELY_WANDER),
            ideal.hypot(WIDEST_WANDER),
        );

        let (mut level, mut spread) = (seed, ideal.hypot(shared).min(widest));
        // Widen the cluster until its lower flank, which no signal reaches, fits. A small one must also end in a valley
        // and hold nearly all that lies close.
        loop {
            level = climb(sorted, level, spread);
            let at = |deviations: f32| up_to(level * (1.0 + deviations * spread));
            let (core, slope) = (at(1.5) - at(-1.5), at(3.5) - at(1.5));
            let close = up_to(level * root_ratio(2.0)).saturating_sub(at(3.0));
            let stands_alone = core >= CROWD || (2 * slope < core && 8 * close <= core);
            let lower_flank = &sorted[up_to(level * (1.0 - 6.0 * spread))..up_to(level)];
            let fits = deviation(lower_flank, level) <= spread * chance(lower_flank.len());
            if (fits && (stands_alone || spread >= likely)) || spread >= widest {
                break;
            }
            spread = (spread * 1.25)
                .min(if spread < likely { likely } else { widest })
                .min(widest);
        }
        let reach = if spread > ideal { 3.0 } else { 2.5 };
        let members =
            &sorted[up_to(level * (1.0 - 4.0 * spread))..up_to(level * (1.0 + reach * spread))];
        if spread > ideal && !members.is_empty() {
            // A cluster that had to be widened is lopsided, or the climb has stalled.
            level = level.max(members[members.len() * 2 / 5]);
        }
        let measured = if spread > ideal {
            deviation(members, level)
                .max(ideal.hypot(shared))
                .min(widest)
        } else {
            ideal
        };
        Self {
            level,
            wander: (measured.powi(2) - ideal.powi(2)).max(0.0).sqrt(),
            windows: members.len().max(1),
        }
    }
}

/// Moves `level` to the middle of the nearest cluster. The upper tail is cut early, since weak signals lie there.
fn climb(sorted: &[f32], mut level: f32, spread: f32) -> f32 {
    /// How far the mean of a Gaussian falls when it is cut at -3 and +1.5 deviations.
    const CUT_BIAS: f32 = 0.134;
    for _ in 0..16 {
        let [low, high] = [-3.0, 1.5]
            .map(|cut| sorted.partition_point(|&value| value <= level * (1.0 + cut * spread)));
        if low == high {
            break;
        }
        let before = level;
        level = super::energy::mean(&sorted[low..high]) / (1.0 - CUT_BIAS * spread);
        if (level - before).abs() < 0.01 * spread * level {
            break;
        }
    }
    level
}

fn deviation(values: &[f32], level: f32) -> f32 {
    let squares: f32 = values.iter().map(|value| (value - level).powi(2)).sum();
    (squares / values.len().max(1) as f32).sqrt() / level
}

/// The factor by which chance alone may inflate a deviation that is measured on `count` values.
fn chance(count: usize) -> f32 {
    1.0 + 2.0 / (2.0 * count.max(1) as f32).sqrt()
}

/// The value that has `place` others below it.
pub(super) fn nth_lowest(
    values: impl Iterator<Item = f32>,
    place: usize,
    scratch: &mut Vec<f32>,
) -> f32 {
    scratch.clear();
    scratch.extend(values);
    *scratch.select_nth_unstable_by(place, f32::total_cmp).1
}
