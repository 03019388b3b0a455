//! Weighing down the parts of a frame that a short, strong interferer has hit.

use num_complex::Complex32;

/// Power is measured in *cells* of this many symbols.
const CELL_SYMBOLS: usize = 32;
/// A cell with more than this many times the frame's median power is taken to have interference.
const INTERFERED_POWER: f32 = 1.7;
/// How steeply a cell's weight falls with its power beyond that.
const WEIGHT_FALL: f32 = 3.0;

/// A weight of up to 1 for each cell of a frame.
#[derive(Clone)]
pub(super) struct CellWeights(Vec<f32>);

impl CellWeights {
    /// Measures a frame's `symbols`. The more excess power a cell has, the less it counts.
    pub(super) fn measure(symbols: &[Complex32]) -> Self {
        let powers: Vec<f32> = symbols.chunks(CELL_SYMBOLS).map(mean_power).collect();
        let mut sorted = powers.clone();
        sorted.sort_by(f32::total_cmp);
        let median = sorted[sorted.len() / 2] + f32::MIN_POSITIVE;
        let weights = powers.into_iter().map(|power| {
            let excess = (power / median - INTERFERED_POWER).max(0.0);
            (1.0 + WEIGHT_FALL * excess).recip()
        });
        Self(weights.collect())
    }

    pub(super) fn apply(&self, mut symbols: Vec<Complex32>) -> Vec<Complex32> {
        for (cell, &weight) in symbols.chunks_mut(CELL_SYMBOLS).zip(&self.0) {
            cell.iter_mut().for_each(|symbol| *symbol *= weight);
        }
        symbols
    }
}

fn mean_power(symbols: &[Complex32]) -> f32 {
    symbols.iter().map(Complex32::norm_sqr).sum::<f32>() / symbols.len() as f32
}
