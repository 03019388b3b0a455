//! Noise that wanders across the whole capture at once.
//!
//! In one channel, a floor that now and then rises by a dB looks like a weak signal. The rest of the capture tells them
//! apart: a signal stays in its channel, while impulses and gain ripple move everything together.

use std::ops::Range;

use super::{quiet::root_ratio, track::Track};

/// Fewer channels than this cannot be their own reference.
const FEWEST_CHANNELS: usize = 8;

pub(super) struct CommonWander {
    /// The tracks that show it: the gaps, or every channel where they leave none.
    witnesses: Range<usize>,
    /// For each window of the history, the median of their levels over their floors.
    ratios: Vec<f32>,
    scratch: Vec<f32>,
}

impl CommonWander {
    pub fn new(channels: usize, tracks: usize, capacity: usize) -> Self {
        let witnesses = if tracks - channels < 2 && channels >= FEWEST_CHANNELS {
            0..tracks
        } else {
            channels..tracks
        };
        Self {
            scratch: vec![0.0; witnesses.len()],
            witnesses,
            ratios: vec![f32::NAN; capacity],
        }
    }

    /// Records place `window` of the history, given each track's level in it.
    pub fn note(&mut self, window: usize, tracks: &[Track], level_of: impl Fn(usize) -> f32) {
        for (ratio, track) in self.scratch.iter_mut().zip(self.witnesses.clone()) {
            *ratio = tracks[track]
                .lowest
                .map_or(1.0, |lowest| level_of(track) / lowest.level);
        }
        if let Some(last) = self.scratch.len().checked_sub(1) {
            self.ratios[window] = *self
                .scratch
                .select_nth_unstable_by(last / 2, f32::total_cmp)
                .1;
        }
    }

    /// Whether the capture as a whole kept its level at place `window`.
    pub fn held_in(&self, window: usize) -> bool {
        self.ratios[window] > root_ratio(-1.5)
    }

    /// How much higher the capture is while a track with this history is at its floor than during its bursts. A burst
    /// that works the AGC, or the limiter, presses all other noise down.
    pub fn pressed_by(&self, levels: &[f32], floor: f32) -> f32 {
        let (burst, most) = (floor * root_ratio(3.0), root_ratio(15.0));
        let mean_while = |bursting: bool| {
            let windows = levels
                .iter()
                .zip(&self.ratios)
                .filter(|&(&level, _)| (level > burst) == bursting);
            let (sum, count) = windows.fold((0.0, 0.0), |(sum, count), (_, ratio)| {
                (sum + ratio.min(most), count + 1.0)
            });
            sum / count
        };
        (mean_while(false) / mean_while(true)).max(1.0)
    }

    /// The relative deviation that a track with this history and floor shares with the capture, if it is beyond chance.
    pub fn shared_with(&self, levels: &[f32], floor: f32) -> f32 {
        let near = root_ratio(-3.0)..root_ratio(3.0);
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
            covariance.sqrt()
        } else {
            0.0
        }
    }
}
