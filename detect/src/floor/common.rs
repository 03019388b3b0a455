//! What the whole capture does at once.
//!
//! A signal stays in its channel, while impulses, gain ripple and an AGC move everything together.
//! That shows in the *base*: a low quantile of the levels between the channels.

use std::ops::Range;

use super::{
    PATIENCE,
    cluster::{LIKELY_WANDER, quantile, root_ratio},
    history::History,
    track::Track,
};
use crate::units::Span;

/// So many gaps between the channels are enough to go by. With fewer, the channels count too.
const FEWEST_GAPS: usize = 2;
/// Signals only add, so a low track tells best.
const BASE_QUANTILE: f32 = 0.4;

/// The most wander, about 0.4 dB, that is believed because the whole capture shares it. More is
/// traffic that is wider than the capture.
const MOST_SHARED_WANDER: f32 = 0.03;
/// Only windows within this many dB of the floor show its wander.
const NEAR_FLOOR_DB: f32 = 1.8;
/// A track is correlated with a base that it is part of, unless that has this many.
const INDEPENDENT: usize = 8;
/// A correlation is beyond chance if it is this many standard errors, and at least this much.
const CORRELATION_ERRORS: f32 = 3.0;
const LEAST_CORRELATION: f32 = 0.3;

/// A burst can press the noise down if it has this many times the capture's usual power.
const PRESSING_POWER: f32 = 1.5;
/// An AGC has let go within this time of a burst.
const RELEASE: Span = Span::from_millis(1000);
/// The weight of each window in what is usual.
const USUAL_RATE: f32 = 0.125;

pub(super) struct Base {
    /// The tracks that show it, and for each the factor from its level to that of one bin.
    tracks: Range<usize>,
    per_bin: Vec<f32>,
    /// How far it may lie from its usual level by chance.
    chance: f32,
    scratch: Vec<f32>,
}

impl Base {
    /// For `tracks`, of which so many `channels` come first.
    pub fn new(tracks: &[Track], channels: usize, capacity: usize) -> Self {
        let has_gaps = tracks.len() - channels >= FEWEST_GAPS;
        let numbers = if has_gaps { channels } else { 0 }..tracks.len();
        let tracks = tracks[numbers.clone()].iter();
        let spread = tracks.clone().map(|track| track.ideal).sum::<f32>() / numbers.len() as f32;
        Self {
            per_bin: Vec::from_iter(tracks.map(|track| (track.bins.len() as f32).cbrt().recip())),
            chance: spread.hypot(LIKELY_WANDER),
            scratch: Vec::with_capacity(numbers.len().max(capacity)),
            tracks: numbers,
        }
    }

    /// That of a window whose tracks have these `levels`.
    pub fn of(&mut self, levels: &[f32]) -> f32 {
        let levels = levels[self.tracks.clone()].iter().zip(&self.per_bin);
        self.scratch.clear();
        self.scratch
            .extend(levels.map(|(level, per_bin)| level * per_bin));
        quantile(&mut self.scratch, BASE_QUANTILE)
    }

    pub fn agc(&self, pace: Span) -> Agc {
        Agc {
            chance: self.chance,
            pace,
            usual: None,
            since_burst: RELEASE,
            pressed_for: Span::ZERO,
        }
    }

    /// The relative deviation that `track` shares with the capture while it is near its `floor`, if
    /// that is beyond chance.
    pub fn shared_with(&mut self, history: &History, track: usize, floor: f32) -> f32 {
        if self.tracks.contains(&track) && self.tracks.len() < INDEPENDENT {
            return 0.0;
        }
        let near = root_ratio(-NEAR_FLOOR_DB)..root_ratio(NEAR_FLOOR_DB);
        let pairs = || {
            let ratios = history.levels(track);
            let ratios = ratios.map(|(level, base)| (level / floor, base));
            ratios.filter(|(own, _)| near.contains(own))
        };
        self.scratch.clear();
        self.scratch.extend(pairs().map(|(_, base)| base));
        if self.scratch.is_empty() {
            return 0.0;
        }
        let usual = quantile(&mut self.scratch, BASE_QUANTILE);
        let mut sums = [0.0; 6];
        for (own, base) in pairs().filter(|(_, base)| near.contains(&(base / usual))) {
            let (x, y) = (own - 1.0, base / usual - 1.0);
            let terms = [1.0, x, y, x * x, y * y, x * y];
            sums = std::array::from_fn(|term| sums[term] + terms[term]);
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

/// Finds the windows in which a strong signal has pressed the noise down, through an AGC or a
/// limiter: the base fell while the power rose, and has not yet come back. A burst that clips always
/// does, though its splatter may hide that from the base.
pub(super) struct Agc {
    chance: f32,
    pace: Span,
    /// The base and the total power between bursts.
    usual: Option<[f32; 2]>,
    since_burst: Span,
    pressed_for: Span,
}

impl Agc {
    /// Takes the next `window` of `history`.
    pub fn presses(&mut self, history: &History, window: usize) -> bool {
        let (base, total) = (history.bases[window], history.total(window));
        let [usual_base, usual_total] = self.usual.get_or_insert([base, total]);
        let is_burst = total > PRESSING_POWER * *usual_total;
        let is_low = base < *usual_base * (1.0 - self.chance);
        self.since_burst = match is_burst && is_low {
            true => Span::ZERO,
            false => self.since_burst + self.pace,
        };
        let is_pressed = is_low && self.since_burst < RELEASE || is_burst && history.clips[window];
        if is_pressed && self.pressed_for < PATIENCE {
            self.pressed_for = self.pressed_for + self.pace;
            return true;
        }
        if self.pressed_for >= PATIENCE || total * PRESSING_POWER < *usual_total {
            self.usual = Some([base, total]);
        } else if !is_burst {
            *usual_base += (base - *usual_base) * USUAL_RATE;
            *usual_total += (total - *usual_total) * USUAL_RATE;
        }
        self.pressed_for = Span::ZERO;
        false
    }
}
