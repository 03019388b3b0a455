//! Weighing down the parts of a frame that a short, wide interferer has hit.

use std::iter::repeat_n;

use num_complex::Complex32;

/// Power is measured in *cells* of this many symbols.
const CELL_SYMBOLS: usize = 32;
/// A cell with more than this many times the frame's median power is taken to have interference.
const INTERFERED_POWER: f32 = 1.7;
/// How steeply a cell's weight falls with its power beyond that.
const WEIGHT_FALL: f32 = 3.0;

/// A weight of up to 1 for each of a frame's `symbols`. The more excess power its cell has, the less
/// it counts.
pub(super) fn weights(symbols: &[Complex32]) -> Vec<f32> {
    let powers: Vec<f32> = symbols.chunks(CELL_SYMBOLS).map(mean_power).collect();
    let mut sorted = powers.clone();
    sorted.sort_by(f32::total_cmp);
    let median = sorted[sorted.len() / 2] + f32::MIN_POSITIVE;
    let mut weights = Vec::with_capacity(powers.len() * CELL_SYMBOLS);
    for power in powers {
        let excess = (power / median - INTERFERED_POWER).max(0.0);
        weights.extend(repeat_n((1.0 + WEIGHT_FALL * excess).recip(), CELL_SYMBOLS));
    }
    weights
}

fn mean_power(symbols: &[Complex32]) -> f32 {
    symbols.iter().map(Complex32::norm_sqr).sum::<f32>() / symbols.len() as f32
}
