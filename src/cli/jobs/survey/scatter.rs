//! How widely a log's noise scatters. A mean of many FFTs hardly does, but a bin of one FFT is 6 dB
//! above its median in one sweep of sixteen.

use idlehop_core::units::Decibels;

use super::histogram::{Histogram, LOWER_QUARTILE};
use crate::cli::jobs::sweep_log::SweepRow;

/// So many pairs of bins are followed in each tuning.
const PAIRS: usize = 8;
/// The window of an FFT makes neighbouring bins alike, so this many of them count as one.
const BINS_TO_A_SAMPLE: f64 = 2.0;
/// The lower quartile of a normal deviate's size.
const QUARTILE_DEVIATIONS: f64 = 0.3186;
/// Differences are counted in steps of this size, up to this.
const STEP_DB: f64 = 0.05;
const LARGEST_DB: f64 = 50.0;
/// Makes the variance of the logarithm of a mean right for a mean of one power too.
const FEW_POWERS_OFFSET: f64 = 0.3;
const DB_PER_NEPER: f64 = 10.0 / std::f64::consts::LN_10;

/// The differences within the pairs of a tuning's last row, in dB.
pub(super) type Contrasts = Vec<f64>;

pub(super) struct Scatter {
    /// Of how each contrast changes from sweep to sweep. That leaves out steady signals and the
    /// floor's own moves.
    changes: Histogram,
    /// Of the first contrasts themselves, for a log of one sweep.
    contrasts: Histogram,
}

impl Default for Scatter {
    fn default() -> Self {
        Self {
            changes: Histogram::new(STEP_DB),
            contrasts: Histogram::new(STEP_DB),
        }
    }
}

impl Scatter {
    /// Takes a `row`, whose tuning's last had these `contrasts`.
    pub fn add(&mut self, row: &SweepRow, contrasts: &mut Contrasts) {
        let pairs = row
            .powers
            .windows(3)
            .step_by((row.powers.len() / PAIRS).max(1))
            .take(PAIRS);
        let now = pairs.map(|bins| 10.0 * f64::from(bins[0] / bins[2]).log10());
        let before = std::mem::replace(contrasts, now.collect());
        for (index, now) in contrasts.iter().enumerate() {
            let (histogram, size) = match before.get(index) {
                Some(before) => (&mut self.changes, (now - before).abs()),
                None => (&mut self.contrasts, now.abs()),
            };
            if size.is_finite() {
                histogram.add(size.min(LARGEST_DB));
            }
        }
    }

    /// The noise in a mean over so many `bins`.
    pub fn over(&self, bins: f64) -> NoiseScatter {
        // Signals widen some of the changes, so the lower quartile is used.
        let of_changes = self.changes.quantile(LOWER_QUARTILE).map(|size| size / 2.0);
        let of_contrasts = self
            .contrasts
            .quantile(LOWER_QUARTILE)
            .map(|size| size / 2_f64.sqrt());
        let deviation =
            of_changes.or(of_contrasts).unwrap_or(0.0) / QUARTILE_DEVIATIONS / DB_PER_NEPER;
        // The logarithm of a mean of k powers has a variance of 1 / k.
        let in_one_bin = (deviation.powi(-2) + FEW_POWERS_OFFSET).max(1.0);
        NoiseScatter {
            samples: in_one_bin * (bins / BINS_TO_A_SAMPLE).max(1.0),
        }
    }
}

/// A mean of so many independent powers of Gaussian noise.
#[derive(Clone, Copy)]
pub(super) struct NoiseScatter {
    samples: f64,
}

impl NoiseScatter {
    /// The standard deviations of the lower quartile and the median, and of what is exceeded once
    /// in a thousand times.
    pub const QUARTILE: f64 = -0.6745;
    pub const MEDIAN: f64 = 0.0;
    pub const RARE: f64 = 3.09;

    /// How far such a level lies above the true power, by Wilson and Hilferty's approximation.
    pub fn level_at(self, deviations: f64) -> Decibels {
        let variance = 1.0 / (9.0 * self.samples);
        Decibels::from_power((1.0 - variance + deviations * variance.sqrt()).powi(3))
    }
}
