//! The noise floor of one tuning.
//!
//! **The model.** The capture is cut into *tracks*: its channels, and the gaps between them. In each
//! window a track holds noise, plus whatever signals are on. The noise scatters as theory says,
//! wanders a little more, and drifts slowly in all tracks alike. Now and then it steps, as when a
//! plug is touched.
//!
//! Signals only add. So **the floor is the lowest level that a track keeps coming back to**, and
//! time is the evidence for it, in which a moment at a lower level weighs as much as 500 at a higher
//! one. That evidence ages:
//!
//! - **A lower level** takes the floor's place once it outweighs the time for which the floor has
//!   held. That counts up to an hour, so a dip of under 7 s then changes nothing.
//! - **A higher level** is a signal, for as long as the track keeps pausing at the floor. After
//!   [`PATIENCE`] with no pause it is noise if it was noise before or, in a recording, if the whole
//!   capture has risen with it. It is noise at once if a calibration or the radio's other tunings
//!   have it too.
//! - **The lowest level is no floor** if it stands above the rest of the capture, the other tunings
//!   or a calibration. It is then a signal that has never stopped, and the noise is what they say.
//!
//! Windows in which an AGC or clipping has pressed the noise down are no evidence. A threshold
//! allows for the noise's scatter, its wander, and the error of the floor itself.

mod cluster;
mod common;
mod history;
mod shape;
mod stored;
mod track;

use std::ops::Range;

use self::{
    cluster::{Cluster, LIKELY_WANDER, root_ratio},
    common::{Agc, Base},
    history::History,
    shape::Shape,
    track::{AVERAGED_WINDOWS, STEP, TOLERANCE_DB, Track},
};
pub(crate) use self::{
    cluster::{gaussian_spread, quantile},
    shape::DC_REACH,
};
pub use self::{stored::Floors, track::Objection};
use crate::{
    Detector, DetectorSettings,
    spectrum::{BinLayout, Energy, WindowSpectrum, sum},
    units::{Decibels, Span},
};

/// How long a floor outlasts its last visit. With the windows that it then takes to learn another,
/// a wrong floor is mended within a minute.
const PATIENCE: Span = Span::from_millis(40_000);

/// Each track is fitted again after at most so many windows.
const REFIT_PERIOD: usize = 128;
/// The windows within this many deviations of a cluster's level belong to it.
const CLUSTER_DEVIATIONS: f32 = 3.0;

/// The share of a window's error that the drift takes up.
const DRIFT_RATE: f32 = 1.0 / 24.0;
/// A track shows the drift while it is within these deviations of its floor.
const AT_FLOOR_DEVIATIONS: Range<f32> = -4.0..2.5;
/// How far the mean of a Gaussian falls when it is cut to that range.
const CUT_BIAS: f32 = 0.0175;

/// This share of the capture's bins is most of it.
const MOST: f32 = 0.6;
/// A channel's floor that moves by this many dB is news.
const NEWS_DB: f32 = 1.5;

/// What is known of a channel's noise.
#[derive(Clone, Copy)]
pub(crate) struct ChannelNoise {
    /// Its mean power, if it filled the capture.
    pub density: f32,
    /// The relative deviation of its cube root, beyond that of Gaussian noise.
    pub doubt: f32,
    /// Where it is rough, and moves with the whole capture: the [base](NoiseFloor::base) that goes
    /// with `density`.
    pub base: Option<f32>,
    /// The least power of a signal that has never stopped there, or else infinity.
    pub signal: f32,
}

pub(crate) struct NoiseFloor {
    /// The channels, then the gaps.
    tracks: Vec<Track>,
    channels: usize,
    /// The time that a window stands for.
    pace: Span,
    /// Whether a rise can be checked at other tunings, and so is never taken on trust.
    pub is_on_radio: bool,
    /// As a ratio of powers.
    spur_limit: f32,
    /// Each track's level in the window at hand.
    now: Vec<f32>,
    history: History,
    shape: Shape,
    base: Base,
    agc: Agc,
    /// For how many windows most of the capture has been above its floor.
    risen_windows: usize,
    /// The largest step that a channel's floor has lately taken.
    step: Option<Decibels>,
    /// The next track to fit, and the fits that are owed, in units of 1 / period.
    next_fitted: usize,
    fits_owed: usize,
    sorted: Vec<f32>,
}

impl NoiseFloor {
    pub fn new(layout: &BinLayout, pace: Span, settings: &DetectorSettings) -> Self {
        let channels = layout.channels.iter().map(|channel| channel.range());
        let tracks: Vec<_> = (channels.chain(layout.gaps()))
            .map(|bins| Track::new(bins.clone(), layout.samples_in(&bins, layout.frames), pace))
            .collect();
        let history = History::new(tracks.len(), layout.bins, layout.tunings);
        let base = Base::new(&tracks, layout.channels.len(), history.capacity);
        Self {
            channels: layout.channels.len(),
            pace,
            is_on_radio: false,
            spur_limit: settings.spur_limit.power() as f32,
            now: vec![0.0; tracks.len()],
            shape: Shape::new(layout),
            agc: base.agc(pace),
            base,
            risen_windows: 0,
            step: None,
            next_fitted: 0,
            fits_owed: 0,
            sorted: Vec::with_capacity(history.capacity + 1),
            history,
            tracks,
        }
    }

    /// The most windows that are remembered.
    pub fn capacity(&self) -> usize {
        self.history.capacity
    }

    pub fn noise(&self, channel: usize) -> Option<ChannelNoise> {
        let track = &self.tracks[channel];
        track.noise.map(|noise| ChannelNoise {
            density: track.power(noise.level) * self.history.bins as f32 / track.bins.len() as f32,
            base: (track.lowest.map(|lowest| lowest.cluster))
                .filter(|cluster| cluster.is_shared && cluster.wander > LIKELY_WANDER)
                .map(|cluster| cluster.base),
            doubt: noise.doubt,
            signal: track.least_signal().unwrap_or(f32::INFINITY),
        })
    }

    /// Puts the noise's power in each of `bins`: its shape, held to each track's level.
    pub fn by_bin(&self, bins: &mut [f32]) {
        self.shape.smooth(bins);
        for (track, noise) in self.tracks.iter().filter_map(|it| Some((it, it.noise?))) {
            let bins = &mut bins[track.bins.clone()];
            let scale =
                (track.power(noise.level) / sum(bins)).min(1.0) * (1.0 + noise.doubt).powi(3);
            bins.iter_mut()
                .for_each(|power| *power = (*power * scale).max(f32::MIN_POSITIVE));
        }
    }

    /// The level of the capture as a whole, in the last window.
    pub fn base(&self) -> f32 {
        self.history.bases[self.history.latest]
    }

    /// Why the lowest level of `channel` is no noise, and for how many windows that has held.
    pub fn objection(&self, channel: usize) -> Option<(Objection, usize)> {
        let track = &self.tracks[channel];
        Some((track.noise?.objection?, track.doubted))
    }

    /// For how many windows, and how long, most of the capture has been above its floor.
    pub fn risen_for(&self) -> (usize, Span) {
        (self.risen_windows, self.pace * self.risen_windows as f64)
    }

    /// The largest step that a channel's floor has taken since the last call, if it is news.
    pub fn take_step(&mut self) -> Option<Decibels> {
        self.step.take()
    }

    /// Keeps a window, whose channels have these `energies`, for [`settle`](Self::settle).
    pub fn remember(&mut self, window: &WindowSpectrum, energies: &[Energy], lulls: &[f32]) {
        for (index, (now, track)) in self.now.iter_mut().zip(&self.tracks).enumerate() {
            let power = match energies.get(index) {
                Some(energy) => energy.own,
                None => sum(&window.spectrum[track.bins.clone()]),
            };
            *now = power.max(f32::MIN_POSITIVE).cbrt();
        }
        self.shape.is_coarse &= window.is_coarse;
        let base = self.base.of(&self.now);
        self.history.push(&self.now, lulls, base, window);
    }

    /// Finds the first floor from the windows so far, however few they are.
    pub fn settle(&mut self) {
        if self.history.filled == 0 || self.is_settled() {
            return;
        }
        // Backwards too, for a recording that begins in a burst.
        let mut backwards = self.base.agc(self.pace);
        for (early, late) in (self.history.latest_first().rev()).zip(self.history.latest_first()) {
            for (agc, window) in [(&mut self.agc, early), (&mut backwards, late)] {
                if agc.presses(&self.history, window) {
                    (0..self.tracks.len()).for_each(|track| self.history.disregard(track, window));
                }
            }
        }
        for index in 0..self.tracks.len() {
            // The wander that a track shares with the capture is measured against a first fit, and
            // then widens the second.
            let first = self.lowest_cluster(index, None);
            if let Some(found) = self.lowest_cluster(index, first) {
                self.tracks[index].start_at(found);
                self.adopt(index, found);
            }
            self.tracks[index].doubted = self.history.filled;
        }
        self.review_all();
        self.step = None;
    }

    /// Learns from the next window. False if most of it lies below a floor that it cannot disprove
    /// yet, so that a signal could hide in it.
    pub fn learn(&mut self, window: &WindowSpectrum, energies: &[Energy], lulls: &[f32]) -> bool {
        self.remember(window, energies, lulls);
        if !self.is_settled() {
            if self.history.filled >= Detector::WARM_UP {
                self.settle();
            }
            return true;
        }
        self.fits_owed += self.tracks.len();
        let latest = self.history.latest;
        if self.agc.presses(&self.history, latest) {
            (0..self.tracks.len()).for_each(|track| self.history.disregard(track, latest));
            return true;
        }
        let dipped = self.weigh_window();
        self.watch_rise();
        self.follow_drift();
        dipped < MOST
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
            if self.fit(self.next_fitted) || self.next_fitted == 0 {
                self.review_all();
            } else {
                self.review(self.next_fitted);
            }
        }
    }

    /// Takes the lowest power that each track's bins have at the radio's tunings below this one, and
    /// at those above.
    pub fn compare(&mut self, beside: impl Fn(&Range<usize>) -> Option<[f32; 2]>) {
        for (index, track) in self.tracks.iter_mut().enumerate() {
            if let Some(powers) = beside(&track.bins) {
                track.compare(powers, self.risen_windows > 0);
            }
            if self.risen_windows > 0 {
                // The first windows of a rise may hold only a part of it.
                self.history.forget(index, self.risen_windows.div_ceil(2));
            }
        }
        if self.is_settled() {
            self.fit_all();
        }
    }

    /// The windows that a new floor is learned from, once the old one has been left.
    fn lately(&self) -> usize {
        ((PATIENCE / self.pace / 2.0) as usize).clamp(1, Detector::WARM_UP)
    }

    fn is_settled(&self) -> bool {
        self.tracks[0].lowest.is_some()
    }

    /// Sets the window against each track's floor, and fits at once those that it has disproved.
    /// Returns the share of the capture in which it is only a dip.
    fn weigh_window(&mut self) -> f32 {
        let mut dipped_bins = 0;
        let mut has_stepped = false;
        for index in 0..self.tracks.len() {
            let (track, now) = (&mut self.tracks[index], self.now[index]);
            let was_patient = !track.is_left();
            if !track.weigh(now) {
                let is_deep = |anchor: f32| now * root_ratio(TOLERANCE_DB) < anchor;
                if track.lowest.is_some_and(|lowest| is_deep(lowest.anchor)) {
                    dipped_bins += track.bins.len();
                }
                self.history.disregard(index, self.history.latest);
            } else if was_patient && track.is_left() {
                self.history.forget(index, self.lately());
                has_stepped |= self.fit(index);
            } else if track.is_below(now) {
                has_stepped |= self.fit(index);
            }
        }
        if has_stepped {
            self.review_all();
        }
        dipped_bins as f32 / self.history.bins as f32
    }

    /// Moves every level with the tracks that are at their floor.
    fn follow_drift(&mut self) {
        let mut error = 0.0;
        let mut weight = 0.0;
        let mut heaviest = f32::MIN_POSITIVE;
        for (track, now) in self.tracks.iter().zip(&self.now) {
            let Some((noise, lowest)) = track.noise.zip(track.lowest) else {
                continue;
            };
            let spread = track.narrow_spread(noise);
            let deviations = (now / lowest.anchor - 1.0) / spread;
            heaviest = heaviest.max(spread.powi(-2));
            if noise.objection.is_none() && AT_FLOOR_DEVIATIONS.contains(&deviations) {
                error += (deviations + CUT_BIAS) / spread;
                weight += spread.powi(-2);
            }
        }
        // Under a wide signal, the few tracks that still seem to be at their floor would lead it up.
        if self.risen_windows == 0 || error <= (STEP - 1.0) * weight {
            let factor = 1.0 + DRIFT_RATE * error / weight.max(heaviest);
            self.tracks.iter_mut().for_each(|track| track.drift(factor));
            self.history.drift(factor);
            self.shape.scale(factor.powi(3));
        }
    }

    fn watch_rise(&mut self) {
        let mut bins = [0; 2];
        for (track, &now) in self.tracks.iter().zip(&self.now) {
            let has_risen = track.noise.is_some_and(|noise| now > noise.level * STEP);
            bins[usize::from(has_risen)] += track.bins.len();
        }
        let is_risen = bins[1] as f32 >= MOST * (bins[0] + bins[1]) as f32;
        self.risen_windows = if is_risen { self.risen_windows + 1 } else { 0 };
    }

    fn fit_all(&mut self) {
        (0..self.tracks.len()).for_each(|track| _ = self.fit(track));
        self.review_all();
    }

    /// Offers a track its quietest windows. Tells whether its floor has taken a step.
    fn fit(&mut self, index: usize) -> bool {
        let before = self.tracks[index].lowest.map(|lowest| lowest.cluster);
        let is_on_trust = !self.is_on_radio && self.tracks[0].calibrated.is_none();
        self.lowest_cluster(index, before).is_some_and(|found| {
            self.tracks[index].offer(found, is_on_trust) && self.adopt(index, found)
        })
    }

    /// That of the track at `index`, which was `about` this.
    fn lowest_cluster(&mut self, index: usize, about: Option<Cluster>) -> Option<Cluster> {
        self.sorted.clear();
        self.sorted
            .extend(self.history.levels(index).map(|(level, _)| level));
        self.sorted.sort_unstable_by_key(|level| level.to_bits());
        let shared = about.map_or(0.0, |about| {
            self.base.shared_with(&self.history, index, about.level)
        });
        let ideal = self.tracks[index].ideal;
        let found =
            (!self.sorted.is_empty()).then(|| Cluster::lowest(&self.sorted, ideal, shared))?;
        let base = self.median_in(index, found, History::base)?;
        Some(Cluster { base, ..found })
    }

    /// The median `of` the latest windows of a track's `cluster`.
    fn median_in(
        &mut self,
        index: usize,
        cluster: Cluster,
        of: impl Fn(&History, usize) -> f32,
    ) -> Option<f32> {
        let members = members(&self.history, index, &self.tracks[index], cluster);
        self.sorted.clear();
        (self.sorted).extend(members.map(|window| of(&self.history, window)));
        (!self.sorted.is_empty()).then(|| quantile(&mut self.sorted, 0.5))
    }

    /// Takes the track's spectrum and its pauses from the windows of the cluster that it has `found`.
    /// Tells whether that lies a step from its noise.
    fn adopt(&mut self, index: usize, found: Cluster) -> bool {
        let lull = self.median_in(index, found, |history, window| history.lull(index, window));
        let track = &mut self.tracks[index];
        let members = members(&self.history, index, track, found);
        (self.shape).set(
            &track.bins,
            members.map(|window| self.history.spectrum(window)),
        );
        track.pauses = lull.unwrap_or(1.0).cbrt();
        let moved = track.noise.map_or(1.0, |noise| found.level / noise.level);
        moved.max(moved.recip()) > root_ratio(TOLERANCE_DB)
    }

    /// Decides afresh which tracks hold noise.
    fn review_all(&mut self) {
        self.shape.refresh();
        (0..self.tracks.len()).for_each(|track| self.review(track));
    }

    fn review(&mut self, index: usize) {
        let history = self.history.filled as f32 / self.history.capacity as f32;
        let track = &mut self.tracks[index];
        let before = track.noise.filter(|_| index < self.channels);
        track.review(&self.shape, self.spur_limit, history);
        let Some((before, after)) = before.zip(track.noise) else {
            return;
        };
        let step = Decibels::from_power((after.level / before.level).powi(3).into());
        let is_news = before.objection.is_none() && after.objection.is_none();
        if is_news && step.0.abs() > self.step.map_or(NEWS_DB.into(), |step| step.0.abs()) {
            self.step = Some(step);
        }
    }
}

/// The places of the latest windows that belong to `cluster`, of the `track` at `index`.
fn members<'a>(
    history: &'a History,
    index: usize,
    track: &Track,
    cluster: Cluster,
) -> impl Iterator<Item = usize> + use<'a> {
    let reach = CLUSTER_DEVIATIONS * track.ideal.hypot(cluster.wander) * cluster.level;
    let is_near =
        move |&window: &usize| (history.level(index, window) - cluster.level).abs() <= reach;
    history
        .latest_first()
        .filter(is_near)
        .take(AVERAGED_WINDOWS)
}
