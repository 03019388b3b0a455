//! The noise floor of one tuning: a level for each track, times a gain that follows slow drift.

use std::ops::Range;

use super::{
    Detector, DetectorSettings,
    common_mode::{CommonMode, PRESSING_POWER},
    energy::{Energy, sum},
    history::{DISREGARDED, WindowHistory},
    layout::BinLayout,
    periodogram::WindowSpectrum,
    quiet::{QuietCluster, nth_lowest, outliers, root_ratio},
    shape::Shape,
    track::{AVERAGED_WINDOWS, NoiseLevel, TOLERANCE_DB, Track},
};

/// Each track is fitted again after at most so many windows.
const REFIT_PERIOD: usize = 128;

/// A track learns nothing new of its floor unless it has been there within so many windows.
const RECENT_WINDOWS: usize = 16;
/// The share of a window's error that the gain takes up.
const GAIN_RATE: f32 = 1.0 / 24.0;
/// The gain follows a rise only while it lags by less than this, in dB. A faster one is no drift.
const MOST_LAG_DB: f32 = 0.6;
/// A rise of the whole capture in which its total power has fallen is believed after so many
/// windows.
const RELEASE_WINDOWS: usize = 8;
/// Any other is reported after so many, and in a recording it is taken for gain after so many.
const REPORT_WINDOWS: usize = 32;
const GAIN_WINDOWS: usize = 1024;

/// The gain is moved into the levels once it has drifted out of this range.
const USUAL_GAINS: Range<f32> = 0.1..10.0;
/// A track is fitted out of turn when it is this many deviations under its lowest level.
const FALLEN_DEVIATIONS: f32 = 5.0;
/// The windows within this many deviations of a cluster's level belong to it.
const CLUSTER_DEVIATIONS: f32 = 3.0;
/// A track shows the drift while it is within these deviations of its floor.
const AT_FLOOR_DEVIATIONS: Range<f32> = -4.0..2.5;
/// How far the mean of a Gaussian falls when it is cut to that range.
const CUT_BIAS: f32 = 0.0175;
/// A rise is allowed this many standard errors for chance, before it is too fast for a drift.
const DRIFT_ERRORS: f32 = 2.0;
/// The whole capture has risen only if fewer than one track in so many is still at its floor.
const STRAGGLERS_ONE_IN: usize = 8;

/// What a lasting rise of the whole capture was taken for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Rise {
    Signal,
    Gain,
}

/// What one window's floors are scaled by.
#[derive(Clone, Copy)]
pub(crate) struct FloorScale {
    drift: f32,
    /// How far the whole capture has dipped in that window.
    dip: f32,
}

impl FloorScale {
    pub const NONE: Self = Self {
        drift: 1.0,
        dip: 1.0,
    };

    pub fn of(self, noise: NoiseLevel) -> f32 {
        if noise.is_known_from_outside() {
            self.drift
        } else {
            self.drift * self.dip
        }
    }
}

pub(crate) struct NoiseFloor {
    /// The channels, then the gaps.
    pub tracks: Vec<Track>,
    /// Whether the receiver's gain is known to stay as it is.
    pub has_fixed_gain: bool,
    /// The last rise that lasted.
    pub rise: Option<Rise>,
    /// As a ratio of powers.
    pub spur_limit: f32,
    /// The cube root of the power gain that all tracks have drifted by.
    gain: f32,
    /// Each track's level in the window at hand, with the gain divided out.
    now: Vec<f32>,
    history: WindowHistory,
    shape: Shape,
    common_mode: CommonMode,
    /// The capture's power, traffic included, while its noise is at the floor.
    usual_total: f32,
    /// For how many windows the whole capture has been above its floor.
    risen_windows: usize,
    /// The next track to fit, and the fits that are owed, in units of 1 / period.
    next_fitted: usize,
    fits_owed: usize,
    sorted: Vec<f32>,
}

impl NoiseFloor {
    pub fn new(layout: &BinLayout, settings: &DetectorSettings) -> Self {
        let stretches = layout.channels.iter().cloned().chain(layout.gaps());
        let tracks: Vec<_> = stretches
            .map(|bins| Track::new(bins.clone(), layout.samples_at(&bins)))
            .collect();
        let history = WindowHistory::new(tracks.len(), layout.bins);
        Self {
            has_fixed_gain: false,
            rise: None,
            spur_limit: settings.spur_limit.power() as f32,
            gain: 1.0,
            now: vec![0.0; tracks.len()],
            shape: Shape::new(layout),
            common_mode: CommonMode::new(&tracks, layout.channels.len(), history.capacity),
            usual_total: 1.0,
            risen_windows: 0,
            next_fitted: 0,
            fits_owed: 0,
            sorted: Vec::with_capacity(history.capacity + 1),
            history,
            tracks,
        }
    }

    pub fn capacity(&self) -> usize {
        self.history.capacity
    }

    /// How many windows are remembered.
    pub fn windows(&self) -> usize {
        self.history.filled
    }

    pub fn gain(&self) -> f32 {
        self.gain
    }

    /// Learns from `window`, whose channels have these `energies`.
    pub fn learn(&mut self, window: &WindowSpectrum, energies: &[Energy]) -> FloorScale {
        self.remember(window, energies);
        let gain = self.gain;
        if !self.is_fitted() {
            if self.history.filled >= Detector::WARM_UP {
                self.fit_all();
            }
            return FloorScale {
                drift: gain,
                dip: 1.0,
            };
        }
        let mut ratio = self.ratio();
        let total = self.history.total(self.history.latest);
        self.common_mode.note(self.history.latest, ratio);
        self.fits_owed += self.tracks.len();
        let pressed =
            (0..window.evenness.len()).filter(|&channel| window.evenness[channel].is_pressed);
        pressed
            .clone()
            .for_each(|channel| self.history.disregard_latest_of(channel));
        let are_most_pressed = 2 * pressed.count() > window.evenness.len();
        if are_most_pressed || self.common_mode.is_pressed(ratio, total / self.usual_total) {
            self.history.disregard(self.history.latest);
        } else {
            if self.refit_fallen() {
                // The floors that the window dipped against are gone.
                ratio = self.ratio();
            }
            if ratio < root_ratio(TOLERANCE_DB) {
                self.usual_total *= (total / self.usual_total).powf(GAIN_RATE);
                self.follow_drift();
            }
            self.watch_rise(ratio, total);
        }
        FloorScale {
            drift: gain,
            dip: self.common_mode.dip(ratio),
        }
    }

    /// Does the last window's share of the routine fitting. Call it between windows, so that no
    /// decision waits for it.
    pub fn catch_up(&mut self) {
        let period = (self.history.filled / 2)
            .clamp(1, REFIT_PERIOD)
            .min(2 * self.tracks.len());
        while self.fits_owed >= period {
            self.fits_owed -= period;
            self.next_fitted = (self.next_fitted + 1) % self.tracks.len();
            self.fit(self.next_fitted);
            self.review(self.next_fitted);
            if self.next_fitted == 0 {
                self.review_all();
            }
        }
    }

    /// Fits every track to the windows so far, however few they are.
    pub fn fit_all(&mut self) {
        if self.history.filled == 0 {
            return;
        }
        if !self.is_fitted() {
            self.compare_first_windows();
            // The wander that a track shares with the capture is measured against its floor, and
            // then widens its fit.
            (0..self.tracks.len()).for_each(|track| self.fit(track));
            self.tracks.iter_mut().for_each(Track::release);
        }
        (0..self.tracks.len()).for_each(|track| self.fit(track));
        self.review_all();
    }

    /// Decides afresh which tracks hold noise.
    pub fn review_all(&mut self) {
        self.shape.refresh();
        (0..self.tracks.len()).for_each(|track| self.review(track));
    }

    /// How far the whole capture is from its lowest level, in the window at hand.
    fn ratio(&mut self) -> f32 {
        self.common_mode.ratio(|track| {
            let now = self.now[track];
            now / self.tracks[track].lowest.map_or(now, |lowest| lowest.level)
        })
    }

    pub fn is_fitted(&self) -> bool {
        self.tracks[0].lowest.is_some()
    }

    fn remember(&mut self, window: &WindowSpectrum, energies: &[Energy]) {
        if !USUAL_GAINS.contains(&self.gain) {
            self.absorb_gain();
        }
        let mut channels = energies.iter();
        for (now, track) in self.now.iter_mut().zip(&self.tracks) {
            let power = match channels.next() {
                Some(energy) => energy.own,
                None => sum(&window.spectrum[track.bins.clone()]),
            };
            *now = power.max(f32::MIN_POSITIVE).cbrt() / self.gain;
        }
        self.history.push(
            &self.now,
            &window.evenness,
            &window.spectrum,
            self.gain.powi(-3),
        );
    }

    /// Before there is a floor, the window with the least power stands in for it.
    fn compare_first_windows(&mut self) {
        let history = &mut self.history;
        let by_total = |a: &usize, b: &usize| history.total(*a).total_cmp(&history.total(*b));
        let quietest = (0..history.filled).min_by(by_total).unwrap_or(0);
        self.usual_total = history.total(quietest);
        for window in 0..history.filled {
            let ratio = self
                .common_mode
                .ratio(|track| history.levels(track)[window] / history.levels(track)[quietest]);
            self.common_mode.note(window, ratio);
            if self
                .common_mode
                .is_pressed(ratio, history.total(window) / history.total(quietest))
            {
                history.disregard(window);
            }
        }
    }

    /// A track that is far under its lowest level has taken a signal for noise, and cannot wait for
    /// its turn. Returns whether a floor fell.
    fn refit_fallen(&mut self) -> bool {
        let mut has_changed = false;
        for index in 0..self.tracks.len() {
            if let Some(before) = self.lowest_if_fallen_below(index) {
                self.fit(index);
                has_changed |= self.tracks[index]
                    .lowest
                    .is_some_and(|after| after.level * root_ratio(TOLERANCE_DB) < before.level);
            }
        }
        if has_changed {
            self.review_all();
        }
        has_changed
    }

    /// The lowest cluster of the track at `index`, if the window at hand lies far below it.
    fn lowest_if_fallen_below(&self, index: usize) -> Option<QuietCluster> {
        let track = &self.tracks[index];
        let lowest = track.lowest?;
        let limit = lowest.level * (1.0 - FALLEN_DEVIATIONS * track.ideal.hypot(lowest.wander));
        (self.now[index] < limit).then_some(lowest)
    }

    /// Finds a track's quietest windows, and takes its spectrum and its evenness from them.
    fn fit(&mut self, index: usize) {
        let track = &mut self.tracks[index];
        let history = &self.history;
        let levels = history.levels(index);
        let pauses = levels
            .iter()
            .zip(history.evenness(index))
            .map(|(level, evenness)| level * evenness.quiet);
        track.deepest_pause =
            track
                .deepest_pause
                .min(nth_lowest(pauses, outliers(levels.len()), &mut self.sorted));

        self.sorted.clear();
        self.sorted
            .extend(levels.iter().filter(|&&level| level < DISREGARDED));
        if self.sorted.is_empty() {
            return;
        }
        self.sorted.sort_unstable_by_key(|level| level.to_bits());
        let shared = track.lowest.map_or(0.0, |lowest| {
            self.common_mode.shared_with(index, levels, lowest.level)
        });
        let found = QuietCluster::lowest(&self.sorted, track.ideal, shared);
        let recent = history
            .latest_first()
            .take(RECENT_WINDOWS)
            .map(|window| levels[window]);
        if !track.offer(
            found,
            recent.fold(f32::INFINITY, f32::min),
            history.filled < history.capacity,
        ) {
            return;
        }
        let reach = CLUSTER_DEVIATIONS * track.ideal.hypot(found.wander) * found.level;
        let members = history
            .latest_first()
            .filter(|&window| (levels[window] - found.level).abs() <= reach);
        self.shape.set(
            &track.bins,
            members
                .clone()
                .take(AVERAGED_WINDOWS)
                .map(|window| history.spectrum(window)),
        );
        let members = members.map(|window| (levels[window], history.evenness(index)[window]));
        track.learn_evenness(members, &mut self.sorted);
    }

    fn review(&mut self, track: usize) {
        let history = self.history.filled as f32 / self.history.capacity as f32;
        self.tracks[track].review(&self.shape, self.spur_limit, history);
    }

    /// Moves the gain with the tracks that are at their floor.
    fn follow_drift(&mut self) {
        let mut error = 0.0;
        let mut weight = 0.0;
        let mut heaviest = f32::MIN_POSITIVE;
        for (track, now) in self.tracks.iter().zip(&self.now) {
            let Some((noise, anchor)) = track.noise.zip(track.anchor) else {
                continue;
            };
            let spread = track.spread(noise);
            let deviations = (now / anchor.level - 1.0) / spread;
            heaviest = heaviest.max(spread.powi(-2));
            if noise.objection.is_none() && AT_FLOOR_DEVIATIONS.contains(&deviations) {
                error += (deviations + CUT_BIAS) / spread;
                weight += spread.powi(-2);
            }
        }
        let is_drift =
            error <= (root_ratio(MOST_LAG_DB) - 1.0) * weight + DRIFT_ERRORS * weight.sqrt();
        if is_drift {
            self.gain *= 1.0 + GAIN_RATE * error / weight.max(heaviest);
        }
    }

    /// Counts the windows in which all of the capture is above its floor. It is at `ratio`, and has
    /// this `total` power.
    fn watch_rise(&mut self, ratio: f32, total: f32) {
        let levels = self.tracks.iter().zip(&self.now);
        let at_floor = levels
            .filter(|&(track, &now)| track.is_at_floor(now))
            .count();
        let has_risen =
            ratio > root_ratio(TOLERANCE_DB) && STRAGGLERS_ONE_IN * at_floor < self.tracks.len();
        self.risen_windows = if has_risen { self.risen_windows + 1 } else { 0 };
        match self.risen_windows {
            // The signal that had pressed the noise down from the start is over.
            RELEASE_WINDOWS.. if total * PRESSING_POWER.powi(2) < self.shape.total() => {
                self.take_for_gain(ratio);
            }
            REPORT_WINDOWS => self.rise = Some(Rise::Signal),
            GAIN_WINDOWS if !self.has_fixed_gain && self.tracks[0].calibrated.is_none() => {
                self.rise = Some(Rise::Gain);
                self.take_for_gain(ratio);
            }
            _ => {}
        }
    }

    fn take_for_gain(&mut self, ratio: f32) {
        self.gain *= ratio;
        self.risen_windows = 0;
        self.tracks.iter_mut().for_each(Track::release);
    }

    /// Moves the gain into the levels, so that the two cannot drift apart without bound over
    /// months.
    fn absorb_gain(&mut self) {
        let gain = std::mem::replace(&mut self.gain, 1.0);
        self.history.scale(gain);
        self.shape.scale(gain.powi(3));
        self.usual_total *= gain.powi(3);
        self.tracks.iter_mut().for_each(|track| track.scale(gain));
    }
}
