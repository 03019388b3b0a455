//! What the whole capture does at once.
//!
//! A signal stays in its channel, while impulses, gain ripple and an AGC move everything together.
//! Ratios are of levels.

use std::ops::Range;

use super::{
    quiet::{LIKELY_WANDER, root_ratio},
    track::Track,
};

/// The most wander, about 0.4 dB, that is believed because the whole capture shares it. More is
/// traffic that is wider than the capture.
const MOST_SHARED_WANDER: f32 = 0.03;
/// Only windows within this many dB of the floor show its wander.
const NEAR_FLOOR_DB: f32 = 1.8;
/// A burst presses the noise down only if it has at least this many times the capture's usual
/// power.
pub(crate) const PRESSING_POWER: f32 = 1.5;

/// So many gaps between the channels are enough to go by.
const FEWEST_GAPS: usize = 2;
/// A dip of the whole capture lowers the thresholds if it is this many times what chance explains.
const DIP_DEVIATIONS: f32 = 4.0;
/// A correlation is beyond chance if it is this many standard errors, and at least this much.
const CORRELATION_ERRORS: f32 = 3.0;
const LEAST_CORRELATION: f32 = 0.3;

pub(crate) struct CommonMode {
    /// The tracks that show it: the gaps, or every track where the channels leave none.
    reference_tracks: Range<usize>,
    /// How far their ratio may lie from 1 by chance.
    chance: f32,
    /// Their ratio in each window of the history.
    ratios: Vec<f32>,
    scratch: Vec<f32>,
}

impl CommonMode {
    /// For `tracks`, of which so many `channels` come first.
    pub fn new(tracks: &[Track], channels: usize, capacity: usize) -> Self {
        let has_gaps = tracks.len() - channels >= FEWEST_GAPS;
        let reference_tracks = if has_gaps { channels } else { 0 }..tracks.len();
        let spreads = tracks[reference_tracks.clone()]
            .iter()
            .map(|track| track.ideal);
        Self {
            chance: (spreads.sum::<f32>() / reference_tracks.len() as f32).hypot(LIKELY_WANDER),
            scratch: vec![0.0; reference_tracks.len()],
            reference_tracks,
            ratios: vec![f32::NAN; capacity],
        }
    }

    /// How far the capture has moved, given how far each track has. Signals only add, so a low
    /// track tells best.
    pub fn ratio(&mut self, of_track: impl Fn(usize) -> f32) -> f32 {
        for (ratio, track) in self.scratch.iter_mut().zip(self.reference_tracks.clone()) {
            *ratio = of_track(track);
        }
        let place = (self.scratch.len() - 1) * 2 / 5; // the 40th percentile
        *self.scratch.select_nth_unstable_by(place, f32::total_cmp).1
    }

    /// Records the `ratio` of place `window` of the history.
    pub fn note(&mut self, window: usize, ratio: f32) {
        self.ratios[window] = ratio;
    }

    /// Whether a strong signal has pressed the noise down, through an AGC or a limiter: the capture
    /// has dipped to `ratio`, though its power is `total` times the usual.
    pub fn is_pressed(&self, ratio: f32, total: f32) -> bool {
        ratio < 1.0 - self.chance && total > PRESSING_POWER
    }

    /// The factor for all thresholds in a window with this `ratio`, so that a dip of the whole
    /// capture hides nobody.
    pub fn dip(&self, ratio: f32) -> f32 {
        if ratio < 1.0 - DIP_DEVIATIONS * self.chance {
            ratio * (1.0 + self.chance)
        } else {
            1.0
        }
    }

    /// The relative deviation that `track`, with this history and floor, shares with the capture,
    /// if it is beyond chance.
    pub fn shared_with(&self, track: usize, levels: &[f32], floor: f32) -> f32 {
        /// A track is correlated with itself unless there are this many.
        const INDEPENDENT: usize = 8;
        if self.reference_tracks.contains(&track) && self.reference_tracks.len() < INDEPENDENT {
            return 0.0;
        }
        let near = root_ratio(-NEAR_FLOOR_DB)..root_ratio(NEAR_FLOOR_DB);
        let mut sums = [0.0; 6];
        for (own, &common_mode) in levels.iter().map(|level| level / floor).zip(&self.ratios) {
            if near.contains(&own) && near.contains(&common_mode) {
                let x = own - 1.0;
                let y = common_mode - 1.0;
                let terms = [1.0, x, y, x * x, y * y, x * y];
                sums = std::array::from_fn(|term| sums[term] + terms[term]);
            }
        }
        let count = sums[0];
        let [_, x, y, xx, yy, xy] = sums.map(|sum| sum / count);
        let covariance = xy - x * y;
        let correlation = covariance / ((xx - x * x) * (yy - y * y)).sqrt();
        if correlation > (CORRELATION_ERRORS / count.sqrt()).max(LEAST_CORRELATION) {
            covariance.sqrt().min(MOST_SHARED_WANDER)
        } else {
            0.0
        }
    }
}
