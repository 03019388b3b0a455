//! Signs that the receiver's gain is wrong.

use crate::Complex32;

/// The share of samples at the rail that counts as clipping.
const CLIPPED_SHARE: f32 = 1e-3;
/// The step of the coarsest converter, with room for a driver's scaling.
const COARSEST_STEP: f32 = 1.0 / 126.0;

/// Samples lie on a grid if so many differ by whole steps, give or take this share of a step.
const GRID_SAMPLES: usize = 64;
const GRID_SLACK: f32 = 0.05;

/// How the converter fared in one window.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrontEnd {
    /// Samples hit full scale, which spreads a strong signal over other channels. Lower the gain.
    pub clipping: bool,
    /// The noise is under half of the converter's step, so weak signals are lost. Raise the gain.
    pub low_gain: bool,
}

impl FrontEnd {
    pub(crate) fn of(clipped_share: f32, samples: &[Complex32], spectrum: &[f32]) -> Self {
        Self {
            clipping: clipped_share >= CLIPPED_SHARE,
            low_gain: converter_step(samples)
                .is_some_and(|step| is_mostly_under_half(spectrum, step)),
        }
    }
}

/// Whether most of `spectrum` lies below noise whose deviation is half of a converter's `step`.
fn is_mostly_under_half(spectrum: &[f32], step: f32) -> bool {
    let per_bin = 2.0 * (step / 2.0).powi(2) / spectrum.len() as f32;
    // Two thirds, so that a filter's stop band is not taken for the floor.
    3 * spectrum.iter().filter(|&&power| power < per_bin).count() > 2 * spectrum.len()
}

/// The step between the converter's codes, if the samples still lie on its grid.
fn converter_step(samples: &[Complex32]) -> Option<f32> {
    let changes = samples
        .windows(2)
        .take(GRID_SAMPLES)
        .map(|pair| pair[1] - pair[0])
        .flat_map(|change| [change.re.abs(), change.im.abs()]);
    let step = changes
        .clone()
        .filter(|&change| change > 0.0)
        .fold(COARSEST_STEP, f32::min);
    let mut off_grid = changes.map(|change| (change / step + GRID_SLACK).fract());
    off_grid
        .all(|fraction| fraction < 2.0 * GRID_SLACK)
        .then_some(step)
}
