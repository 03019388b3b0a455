//! The noise floor of one tuning: a shape that is fitted to recent windows, times a gain that follows every window.

use super::{
    Detector, DetectorSettings,
    energy::{Energy, sum},
    layout::Layout,
    neighbours::{Neighbours, SWELL},
    quiet::{Quiet, root_ratio},
    step::StepWatch,
    track::Track,
    wander::CommonWander,
};

/// The windows that are remembered, where memory allows.
const LONGEST_HISTORY: usize = 256;
const SHORTEST_HISTORY: usize = 32;
/// The spectra that are remembered hold about so many bins in all.
const HISTORY_BINS: usize = 1 << 20;
/// Each track is fitted again after at most so many windows.
const REFIT_PERIOD: usize = 128;
/// The quiet windows that a track's spectrum is averaged over.
const AVERAGED: usize = 32;
/// The share of a window's error that the gain takes up.
const GAIN_RATE: f32 = 1.0 / 12.0;

pub(super) struct Floor {
    /// The channels, then the gaps.
    pub tracks: Vec<Track>,
    channels: usize,
    /// The cube root of the power gain that all tracks have drifted by.
    gain: f32,
    /// Each track's level in the window at hand, with the gain divided out.
    now: Vec<f32>,
    /// Rings of `capacity` windows, with the gain divided out: levels by track, and spectra by window.
    levels: Vec<f32>,
    spectra: Vec<f32>,
    capacity: usize,
    filled: usize,
    cursor: usize,
    /// The next track to fit, and the fits that are owed, in units of 1 / period.
    turn: usize,
    owed: usize,
    sorted: Vec<f32>,
    neighbours: Neighbours,
    /// The noise that is believed, per bin.
    noise: Vec<f32>,
    steps: StepWatch,
    common: CommonWander,
}

impl Floor {
    pub fn new(layout: &Layout, settings: &DetectorSettings) -> Self {
        let stretches = layout.channels.iter().cloned().chain(layout.gaps());
        let tracks: Vec<_> = stretches
            .map(|bins| Track::new(bins.clone(), layout.samples_in(bins.len())))
            .collect();
        let capacity = (HISTORY_BINS / layout.bins).clamp(SHORTEST_HISTORY, LONGEST_HISTORY);
        Self {
            channels: layout.channels.len(),
            gain: 1.0,
            now: vec![0.0; tracks.len()],
            levels: vec![0.0; tracks.len() * capacity],
            spectra: vec![0.0; layout.bins * capacity],
            capacity,
            filled: 0,
            cursor: 0,
            turn: 0,
            owed: 0,
            sorted: vec![0.0; capacity],
            neighbours: Neighbours::new(layout.bins, settings.spur_limit),
            noise: vec![0.0; layout.bins],
            steps: StepWatch::new(layout),
            common: CommonWander::new(layout.channels.len(), tracks.len(), capacity),
            tracks,
        }
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn gain(&self) -> f32 {
        self.gain
    }

    /// Adds a window to the history.
    pub fn remember(&mut self, spectrum: &[f32], channels: &[Energy]) {
        if !(0.1..10.0).contains(&self.gain) {
            self.absorb_gain();
        }
        for (index, track) in self.tracks.iter().enumerate() {
            let power = channels
                .get(index)
                .map_or_else(|| sum(&spectrum[track.bins.clone()]), |energy| energy.own());
            self.now[index] = power.max(f32::MIN_POSITIVE).cbrt() / self.gain;
            self.levels[index * self.capacity + self.cursor] = self.now[index];
        }
        let scale = self.gain.powi(-3);
        for (kept, power) in self.spectra[self.cursor * spectrum.len()..]
            .iter_mut()
            .zip(spectrum)
        {
            *kept = power * scale;
        }
        self.filled = self.filled.max(self.cursor + 1);
        self.cursor = (self.cursor + 1) % self.capacity;
    }

    /// Fits the windows that were read ahead, and makes ready to meet them again: each will replace itself.
    pub fn rewind(&mut self) {
        if self.filled > 0 {
            self.fit_all();
        }
        let at_floor = |&window: &usize| {
            let level = |index: usize| self.levels[index * self.capacity + window];
            let mut tracks = self.tracks.iter().enumerate();
            tracks.any(|(index, track)| {
                track
                    .lowest
                    .is_some_and(|lowest| level(index) <= lowest.level)
            })
        };
        let (first, last) = (
            (0..self.filled).find(at_floor),
            (0..self.filled).rfind(at_floor),
        );
        self.steps.foresee(first.unwrap_or(0)..last.unwrap_or(0));
        self.cursor = 0;
    }

    /// Learns from the window that was just remembered. Returns the gain to judge it by.
    pub fn learn(&mut self, spectrum: &[f32]) -> f32 {
        if self.fitted() {
            let window = (self.cursor + self.capacity - 1) % self.capacity;
            self.common
                .note(window, &self.tracks, |track| self.now[track]);
            self.owed += self.tracks.len();
            self.refit_fallen();
        } else if self.filled >= Detector::WARM_UP {
            self.fit_all();
        }
        let gain = self.gain;
        gain * self.follow_gain(spectrum)
    }

    fn fitted(&self) -> bool {
        self.tracks[0].lowest.is_some()
    }

    fn fit_all(&mut self) {
        // The wander that tracks share is measured against their floors, and then widens the fit of each.
        (0..self.tracks.len()).for_each(|index| self.fit(index));
        for window in 0..self.filled {
            self.common.note(window, &self.tracks, |track| {
                self.levels[track * self.capacity + window]
            });
        }
        (0..self.tracks.len()).for_each(|index| self.fit(index));
        (0..self.tracks.len()).for_each(|index| self.review(index, 0));
    }

    /// Does the last window's share of the routine fitting. Call it between windows, so that no decision waits for it.
    pub fn catch_up(&mut self) {
        let period = (self.filled / 2)
            .clamp(1, REFIT_PERIOD)
            .min(2 * self.tracks.len());
        while self.owed >= period {
            self.owed -= period;
            self.turn = (self.turn + 1) % self.tracks.len();
            self.fit(self.turn);
            self.review(self.turn, period);
        }
    }

    /// A channel that is far under its floor has taken a signal for noise, and cannot wait for its turn.
    fn refit_fallen(&mut self) {
        let mut spare = 4;
        for offset in 0..self.channels {
            let index = (self.cursor * 4 + offset) % self.channels;
            let track = &self.tracks[index];
            if spare > 0
                && track.noise.is_some_and(|noise| {
                    self.now[index] < noise.level * (1.0 - 5.0 * track.spread(noise))
                })
            {
                spare -= 1;
                self.fit(index);
                self.review(index, 0);
            }
        }
    }

    /// Finds a track's quietest windows, and averages its spectrum over the latest of them.
    fn fit(&mut self, index: usize) {
        let track = &mut self.tracks[index];
        let levels = &self.levels[index * self.capacity..][..self.filled];
        let sorted = &mut self.sorted[..self.filled];
        sorted.copy_from_slice(levels);
        sorted.sort_unstable_by_key(|level| level.to_bits());
        let shared = track
            .lowest
            .map_or(0.0, |lowest| self.common.shared_with(levels, lowest.level));
        // A few windows far below all others are dropouts, unless the rest of the capture did not drop with them.
        let usual = sorted[(sorted.len() / 40).max(1).min(sorted.len() - 1)];
        let far_below = usual * root_ratio(-3.0) * (1.0 - 3.0 * track.ideal);
        let mut pauses = (0..levels.len())
            .filter(|&window| levels[window] < far_below && self.common.held_in(window));
        let seed = pauses.nth(1).map_or(usual, |window| levels[window]);
        let lowest = Quiet::fit(sorted, seed, track.ideal, shared);
        track.lowest = Some(lowest);
        track.pressed = if lowest.switches {
            self.common.pressed_by(levels, lowest.level)
        } else {
            1.0
        };

        let reach = 3.0 * track.ideal.hypot(lowest.wander) * lowest.level;
        let latest_first = (0..self.cursor.min(self.filled))
            .rev()
            .chain((self.cursor..self.filled).rev());
        let members = latest_first
            .filter(|&window| (levels[window] - lowest.level).abs() <= reach)
            .take(AVERAGED);
        let bins = self.neighbours.quiet.len();
        let quiet = &mut self.neighbours.quiet[track.bins.clone()];
        for (count, window) in members.enumerate() {
            let weight = 1.0 / (count + 1) as f32;
            for (mean, power) in quiet
                .iter_mut()
                .zip(&self.spectra[window * bins + track.bins.start..])
            {
                *mean = *mean * (1.0 - weight) + power * weight;
            }
        }
    }

    fn review(&mut self, index: usize, windows_since: usize) {
        let track = &mut self.tracks[index];
        let Some(lowest) = track.lowest else { return };
        let settled = self.filled == self.capacity || track.calibrated.is_some();
        let history = self.filled as f32 / self.capacity as f32;
        track.review(
            lowest,
            &mut self.neighbours,
            self.gain,
            history,
            settled.then_some(windows_since),
        );
        let share = track
            .noise
            .map_or(1.0, |noise| noise.level / lowest.level)
            .powi(3);
        track
            .bins
            .clone()
            .for_each(|bin| self.noise[bin] = self.neighbours.quiet[bin] * share);
    }

    /// Moves the gain with the tracks that are quiet. Returns how far the whole capture has dipped in this window.
    fn follow_gain(&mut self, spectrum: &[f32]) -> f32 {
        /// How far the mean of a Gaussian falls when it is cut at -4 and +2.5 deviations.
        const CUT_BIAS: f32 = 0.0175;
        let (mut error, mut weight, mut heaviest) = (0.0, 0.0, f32::MIN_POSITIVE);
        let (mut quiet_bins, mut known_bins) = (0, 0);
        for (track, now) in self.tracks.iter().zip(&self.now) {
            let Some(noise) = track.noise else { continue };
            let spread = track.spread(noise);
            let deviations = (now / noise.level - 1.0) / spread;
            known_bins += track.bins.len();
            heaviest = heaviest.max(spread.powi(-2));
            if (-4.0..2.5).contains(&deviations) {
                quiet_bins += track.bins.len();
                if noise.inferred.is_none() {
                    error += (deviations + CUT_BIAS) / spread;
                    weight += spread.powi(-2);
                }
            }
        }
        let moved = 4 * quiet_bins < known_bins && self.fitted();
        let common = moved
            .then(|| self.steps.common_ratio(spectrum, &self.noise, self.gain))
            .flatten();
        self.gain *= 1.0 + GAIN_RATE * error / weight.max(heaviest);
        // A strong signal can press the noise down through the receiver's AGC, but the total power then rises.
        let total_fell = || sum(spectrum) < sum(&self.noise) * self.gain.powi(3);
        let stepped = common.filter(|&ratio| {
            if ratio > 1.0 {
                25 * quiet_bins < known_bins
            } else {
                total_fell()
            }
        });
        if let Some(step) = self.steps.watch(stepped, 25 * quiet_bins >= known_bins) {
            self.take_step(step);
        }
        common.map_or(1.0, |ratio| ratio.min(1.0))
    }

    fn take_step(&mut self, step: f32) {
        let beyond_calibration = |track: &Track| {
            let levels = track.calibrated.zip(track.noise);
            levels.is_some_and(|(calibrated, noise)| {
                noise.level * self.gain * step > calibrated * root_ratio(SWELL.0 as f32)
            })
        };
        if step < 1.0 || !self.tracks.iter().any(beyond_calibration) {
            self.gain *= step;
        }
    }

    /// Moves the gain into the shape, so that the two cannot drift apart without bound over months.
    fn absorb_gain(&mut self) {
        let gain = std::mem::replace(&mut self.gain, 1.0);
        self.levels.iter_mut().for_each(|level| *level *= gain);
        let powers = self
            .spectra
            .iter_mut()
            .chain(&mut self.neighbours.quiet)
            .chain(&mut self.noise);
        powers.for_each(|power| *power *= gain.powi(3));
        self.tracks.iter_mut().for_each(|track| track.scale(gain));
    }
}
