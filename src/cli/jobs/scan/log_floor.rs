//! The noise in one sweep of a sweep tool's log, which has no samples to learn it from.
//!
//! Each row has the receiver's passband as its shape, which is the median over the rows. Its level is its
//! own quiet bins', held close to that of the quiet bins within 25 MHz, since a signal may fill a row.

use idlehop_core::units::Hertz;

use crate::cli::jobs::{survey::histogram, sweep_log::SweepRow};

/// The quiet bins are at this quantile, which lies so many deviations under a Gaussian's mean.
const QUIET_SHARE: f64 = 0.3;
const QUIET_DEVIATIONS: f32 = 0.524;
const REACH: Hertz = Hertz(25e6);
/// A row's noise may be this many times that of its surroundings.
const MOST_RISE: f32 = 1.5;
/// All noise is taken this many times higher, since a tool's floor is rough.
const ROUGHNESS: f32 = 1.5;
/// A row's noise keeps at least this share from one sweep to the next, since few samples may dip by chance.
const LEAST_KEPT: f32 = 0.9;
/// The passband is taken from at least so many rows, which have at least so many bins.
const FEWEST_ROWS: usize = 5;
const FEWEST_BINS: usize = 8;
/// The weight of each sweep in the passband, once there have been so many.
const MOST_SWEEPS: f32 = 32.0;
/// The median distance between two Gaussians, in deviations.
const MEDIAN_DISTANCE: f32 = 0.954;

#[derive(Default)]
pub(super) struct LogFloor {
    /// The level of each place in a row, over the row's usual one.
    passband: Vec<f32>,
    sweeps: f32,
    /// The noise of each row of the last sweep.
    levels: Vec<f32>,
}

/// That of the `values` that were measured.
fn quantile(values: impl Iterator<Item = f32>, share: f64) -> Option<f32> {
    let measured = values.filter(|value| value.is_finite()).map(f64::from);
    histogram::quantile(&mut Vec::from_iter(measured), share).map(|it| it as f32)
}

impl LogFloor {
    /// The noise in each bin of each of `rows`, and the independent samples that a bin is worth.
    pub fn of(&mut self, rows: &[SweepRow]) -> (Vec<Vec<f32>>, f32) {
        self.learn_passband(rows);
        let shape = |row: &SweepRow, bin: usize| match self.passband.len() == row.powers.len() {
            true => self.passband[bin],
            false => 1.0,
        };
        let samples = samples_in(rows);
        // Wilson and Hilferty's quantile of a gamma distribution.
        let bias =
            (1.0 - 1.0 / (9.0 * samples) - QUIET_DEVIATIONS / (3.0 * samples.sqrt())).powi(3);
        let quiet = |row: &SweepRow| {
            let levelled =
                (row.powers.iter().enumerate()).map(|(bin, power)| power / shape(row, bin));
            let bias = if row.powers.len() > 1 { bias } else { 1.0 };
            (
                row.span().center,
                quantile(levelled, QUIET_SHARE).map_or(f32::NAN, |it| it / bias),
            )
        };
        let quiets = Vec::from_iter(rows.iter().map(quiet));
        let mut sorted = quiets.clone();
        sorted.sort_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let level = |&(center, own): &(Hertz, f32)| {
            let near = sorted.partition_point(|it| it.0 < center - REACH)
                ..sorted.partition_point(|it| it.0 <= center + REACH);
            let around =
                quantile(sorted[near].iter().map(|it| it.1), QUIET_SHARE / 2.0).unwrap_or(own);
            ROUGHNESS * own.max(around).min(MOST_RISE * around)
        };
        self.levels.resize(rows.len(), 0.0);
        for (held, found) in self.levels.iter_mut().zip(quiets.iter().map(level)) {
            *held = found.max(LEAST_KEPT * *held);
        }
        let noise = |(row, level): (&SweepRow, &f32)| {
            Vec::from_iter((0..row.powers.len()).map(|bin| level * shape(row, bin)))
        };
        // Under a taper, neighbouring bins share half of their samples.
        (
            rows.iter().zip(&self.levels).map(noise).collect(),
            samples / 2.0,
        )
    }

    fn learn_passband(&mut self, rows: &[SweepRow]) {
        let bins = rows[rows.len() / 2].powers.len();
        let alike = rows.iter().filter(|row| row.powers.len() == bins);
        let usual = |row: &SweepRow| quantile(row.powers.iter().copied(), 0.5).unwrap_or(f32::NAN);
        let alike = Vec::from_iter(alike.map(|row| (&row.powers, usual(row))));
        if alike.len() < FEWEST_ROWS || bins < FEWEST_BINS {
            return;
        }
        if self.passband.len() != bins {
            (self.passband, self.sweeps) = (vec![1.0; bins], 0.0);
        }
        self.sweeps = MOST_SWEEPS.min(self.sweeps + 1.0);
        for (bin, level) in self.passband.iter_mut().enumerate() {
            let found = quantile(alike.iter().map(|(powers, usual)| powers[bin] / usual), 0.5);
            *level += (found.unwrap_or(*level) - *level) / self.sweeps;
        }
    }
}

/// How many samples each bin is the mean of, as the scatter between bins shows.
fn samples_in(rows: &[SweepRow]) -> f32 {
    let powers = || rows.iter().flat_map(|row| &row.powers);
    let steps = powers()
        .zip(powers().skip(2))
        .map(|(a, b)| (a / b).ln().abs());
    let variance = (quantile(steps, 0.5).unwrap_or(1.0) / MEDIAN_DISTANCE).powi(2);
    (variance.recip() + 0.5).clamp(1.0, 1e4)
}
