//! What the whole capture does at once.
//!
//! A signal stays in its channel, while impulses, gain ripple and an AGC move everything together. Ratios are of levels.

use std::ops::Range;

use super::{
    quiet::{LIKELY_WANDER, root_ratio},
    track::Track,
};

/// The most wander, about 0.4 dB, that is believed because the whole capture shares it. More is traffic that is wider
/// than the capture.
const MOST_SHARED_WANDER: f32 = 0.03;
/// Only windows within this many dB of the floor show its wander.
const NEAR: f32 = 1.8;
/// A burst presses the noise down only if it has at least this many times the capture's usual power.
pub(super) const PRESSING: f32 = 1.5;

pub(super) struct Common {
    /// The tracks that show it: the gaps, or every track where the channels leave none.
    witnesses: Range<usize>,
    /// How far their ratio may lie from 1 by chance.
    chance: f32,
    /// Their ratio in each window of the history.
    ratios: Vec<f32>,
    scratch: Vec<f32>,
}

impl Common {
    /// For `tracks`, of which so many `channels` come first.
    pub fn new(tracks: &[Track], channels: usize, capacity: usize) -> Self {
        let has_gaps = tracks.len() - channels >= 2;
        let witnesses = if has_gaps { channels } else { 0 }..tracks.len();
        let spreads = tracks[witnesses.clone()].iter().map(|track| track.ideal);
        Self {
            chance: (spreads.sum::<f32>() / witnesses.len() as f32).hypot(LIKELY_WANDER),
            scratch: vec![0.0; witnesses.len()],
            witnesses,
            ratios: vec![f32::NAN; capacity],
        }
    }

    /// How far the capture has moved, given how far each track has. Signals only add, so a low track tells best.
    pub fn ratio(&mut self, of_track: impl Fn(usize) -> f32) -> f32 {
        for (ratio, track) in self.scratch.iter_mut().zip(self.witnesses.clone()) {
            *ratio = of_track(track);
        }
        let place = (self.scratch.len() - 1) * 2 / 5;
        *self.scratch.select_nth_unstable_by(place, f32::total_cmp).1
    }

    /// Records the `ratio` of place `window` of the history.
    pub fn note(&mut self, window: usize, ratio: f32) {
        self.ratios[window] = ratio;
    }

    /// Whether a strong signal has pressed the noise down, through an AGC or a limiter: the capture has dipped to
    /// `ratio`, though its power is `total` times the usual.
    pub fn is_pressed(&self, ratio: f32, total: f32) -> bool {
        ratio < 1.0 - self.chance && total > PRESSING
    }

    /// The factor for all thresholds in a window with this `ratio`, so that a dip of the whole capture hides nobody.
    pub fn dip(&self, ratio: f32) -> f32 {
        if ratio < 1.0 - 4.0 * self.chance {
            ratio * (1.0 + self.chance)
        } else {
            1.0
        }
    }

    /// The relative deviation that `track`, with this history and floor, shares with the capture, if it is beyond chance.
    pub fn shared_with(&self, track: usize, levels: &[f32], floor: f32) -> f32 {
        /// A track is its own witness unless there are this many.
        const INDEPENDENT: usize = 8;
        if self.witnesses.contains(&track) && self.witnesses.len() < INDEPENDENT {
            return 0.0;
        }
        let near = root_ratio(-NEAR)..root_ratio(NEAR);
        let mut sums = [0.0; 6];
        for (own, &common) in levels.iter().map(|level| level / floor).zip(&self.ratios) {
            if near.contains(&own) && near.contains(&common) {
                let (x, y) = (own - 1.0, common - 1.0);
                let terms = [1.0, x, y, x * x, y * y, x * y];
                sums = std::array::from_fn(|term| sums[term] + terms[term]);
            }
        }
        let count = sums[0];
        let [_, x, y, xx, yy, xy] = sums.map(|sum| sum / count);
        let covariance = xy - x * y;
        let correlation = covariance / ((xx - x * x) * (yy - y * y)).sqrt();
        if correlation > (3.0 / count.sqrt()).max(0.3) {
            covariance.sqrt().min(MOST_SHARED_WANDER)
        } else {
            0.0
        }
    }
}
