//! Tells chirps from signals with a short period, such as a train of pulses.
//!
//! Those can gather in one bin too, but they do so for rising and falling chirps alike. So what the
//! two scores share is taken from both, and more, so that nothing is left even if they differ.

use super::dechirp::LOWEST_SCORE;

/// Noise scores higher in one block of 20.
const HIGH_SCORE: f32 = 3.0;
/// In a packet the lower of the two scores is that of noise, whose mean is seldom higher.
const HIGH_MEAN: f32 = 0.8;
/// Each point above that costs this many, so that a train of pulses sinks faster than it rises.
const MEAN_WEIGHT: f32 = 6.0;
/// The blocks in that mean.
const MEMORY: f32 = 8.0;

/// What the scores of the two sweeps have lately had in common.
#[derive(Default)]
pub(super) struct Symmetry {
    /// The running mean of the lower one. It shows a signal too weak to show in one block.
    mean: f32,
}

impl Symmetry {
    /// One block's scores for rising and falling chirps, less what they share.
    pub(super) fn remove(&mut self, [up, down]: [f32; 2]) -> [f32; 2] {
        let lasting = MEAN_WEIGHT * (self.mean - HIGH_MEAN).max(0.0);
        self.mean += (up.min(down).min(HIGH_SCORE) - self.mean) / MEMORY;
        [(up, down), (down, up)].map(|(own, other)| {
            let sudden = if other > HIGH_SCORE {
                2.0 * other - HIGH_SCORE
            } else {
                0.0
            };
            (own - lasting.max(sudden)).max(LOWEST_SCORE)
        })
    }
}
