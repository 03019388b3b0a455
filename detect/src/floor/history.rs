//! The latest windows of one tuning.

use crate::spectrum::{WindowSpectrum, sum};

/// The windows that are remembered, where memory allows.
const LONGEST: usize = 256;
const SHORTEST: usize = 32;
/// The spectra that are remembered hold about so many bins for each tuning, and for all.
const BINS: usize = 1 << 20;
const BINS_IN_ALL: usize = 1 << 23;
/// The level of a window that teaches nothing.
const DISREGARDED: f32 = f32::INFINITY;

/// Rings with one place for each window.
pub(super) struct History {
    /// By track, and then by window.
    levels: Vec<f32>,
    lulls: Vec<f32>,
    /// By window.
    spectra: Vec<f32>,
    /// The level of the capture as a whole.
    pub bases: Vec<f32>,
    pub clips: Vec<bool>,
    /// How far the whole floor has drifted since.
    drifts: Vec<f32>,
    pub bins: usize,
    pub capacity: usize,
    pub filled: usize,
    /// The place of the last window.
    pub latest: usize,
}

impl History {
    /// For one of so many `tunings`.
    pub fn new(tracks: usize, bins: usize, tunings: usize) -> Self {
        let capacity = (BINS.min(BINS_IN_ALL / tunings) / bins).clamp(SHORTEST, LONGEST);
        Self {
            levels: vec![0.0; tracks * capacity],
            lulls: vec![1.0; tracks * capacity],
            spectra: vec![0.0; bins * capacity],
            bases: vec![0.0; capacity],
            clips: vec![false; capacity],
            drifts: vec![1.0; capacity],
            bins,
            capacity,
            filled: 0,
            latest: capacity - 1,
        }
    }

    /// Adds a window: each track's level, each channel's deepest lull, the capture's
    /// `base`, and its spectrum.
    pub fn push(&mut self, levels: &[f32], lulls: &[f32], base: f32, window: &WindowSpectrum) {
        self.latest = (self.latest + 1) % self.capacity;
        self.filled = self.filled.max(self.latest + 1);
        for (track, &level) in levels.iter().enumerate() {
            self.levels[track * self.capacity + self.latest] = level;
        }
        for (track, &lull) in lulls.iter().enumerate() {
            self.lulls[track * self.capacity + self.latest] = lull;
        }
        self.bases[self.latest] = base;
        self.clips[self.latest] = window.front_end.clipping;
        self.drifts[self.latest] = 1.0;
        self.spectra[self.latest * self.bins..][..self.bins].copy_from_slice(&window.spectrum);
    }

    /// Notes that every level has been multiplied by `factor`.
    pub fn drift(&mut self, factor: f32) {
        self.drifts.iter_mut().for_each(|drift| *drift *= factor);
    }

    pub fn disregard(&mut self, track: usize, window: usize) {
        self.levels[track * self.capacity + window] = DISREGARDED;
    }

    /// Disregards all but the `kept` latest windows of `track`.
    pub fn forget(&mut self, track: usize, kept: usize) {
        for window in self.latest_first().skip(kept) {
            self.disregard(track, window);
        }
    }

    /// The level that `track` had in `window`, as it would be now. Infinite if it is disregarded.
    pub fn level(&self, track: usize, window: usize) -> f32 {
        self.levels[track * self.capacity + window] * self.drifts[window]
    }

    /// The same for each window that counts, in any order, with the base of that window.
    pub fn levels(&self, track: usize) -> impl Iterator<Item = (f32, f32)> {
        let levels = &self.levels[track * self.capacity..][..self.filled];
        let windows = levels.iter().zip(&self.bases).zip(&self.drifts);
        windows
            .map(|((level, base), drift)| (level * drift, base * drift))
            .filter(|&(level, _)| level < DISREGARDED)
    }

    pub fn lull(&self, track: usize, window: usize) -> f32 {
        self.lulls[track * self.capacity + window]
    }

    pub fn base(&self, window: usize) -> f32 {
        self.bases[window] * self.drifts[window]
    }

    /// The spectrum of `window`, and the factor that makes it what it would be now.
    pub fn spectrum(&self, window: usize) -> (&[f32], f32) {
        let spectrum = &self.spectra[window * self.bins..][..self.bins];
        (spectrum, self.drifts[window].powi(3))
    }

    pub fn total(&self, window: usize) -> f32 {
        sum(self.spectrum(window).0)
    }

    pub fn latest_first(&self) -> impl DoubleEndedIterator<Item = usize> + Clone + use<> {
        (0..=self.latest)
            .rev()
            .chain((self.latest + 1..self.filled).rev())
    }
}
