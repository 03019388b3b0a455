//! The latest windows of one tuning, with the capture's gain divided out.

use super::{energy::sum, parts::Evenness};

/// The windows that are remembered, where memory allows.
const LONGEST: usize = 256;
const SHORTEST: usize = 32;
/// The spectra that are remembered hold about so many bins in all.
const BINS: usize = 1 << 20;
/// The level of a window that teaches nothing.
pub(crate) const DISREGARDED: f32 = f32::INFINITY;

/// Rings with one place for each window.
pub(crate) struct WindowHistory {
    /// By track, and then by window.
    levels: Vec<f32>,
    evenness: Vec<Evenness>,
    /// By window.
    spectra: Vec<f32>,
    bins: usize,
    pub capacity: usize,
    pub filled: usize,
    /// The place of the last window.
    pub latest: usize,
}

impl WindowHistory {
    pub fn new(tracks: usize, bins: usize) -> Self {
        let capacity = (BINS / bins).clamp(SHORTEST, LONGEST);
        Self {
            levels: vec![0.0; tracks * capacity],
            evenness: vec![Evenness::AS_NOISE; tracks * capacity],
            spectra: vec![0.0; bins * capacity],
            bins,
            capacity,
            filled: 0,
            latest: capacity - 1,
        }
    }

    /// Adds a window: each track's level, each channel's evenness, and its `spectrum` times
    /// `scale`.
    pub fn push(&mut self, levels: &[f32], evenness: &[Evenness], spectrum: &[f32], scale: f32) {
        self.latest = (self.latest + 1) % self.capacity;
        self.filled = self.filled.max(self.latest + 1);
        for (track, &level) in levels.iter().enumerate() {
            self.levels[track * self.capacity + self.latest] = level;
        }
        for (track, &evenness) in evenness.iter().enumerate() {
            self.evenness[track * self.capacity + self.latest] = evenness;
        }
        for (kept, power) in self.spectra[self.latest * self.bins..]
            .iter_mut()
            .zip(spectrum)
        {
            *kept = power * scale;
        }
    }

    /// Keeps `window` out of every track's lowest cluster.
    pub fn disregard(&mut self, window: usize) {
        let places = self.levels.iter_mut().skip(window).step_by(self.capacity);
        places.for_each(|level| *level = DISREGARDED);
    }

    pub fn disregard_latest_of(&mut self, track: usize) {
        self.levels[track * self.capacity + self.latest] = DISREGARDED;
    }

    pub fn levels(&self, track: usize) -> &[f32] {
        &self.levels[track * self.capacity..][..self.filled]
    }

    pub fn evenness(&self, track: usize) -> &[Evenness] {
        &self.evenness[track * self.capacity..][..self.filled]
    }

    pub fn spectrum(&self, window: usize) -> &[f32] {
        &self.spectra[window * self.bins..][..self.bins]
    }

    pub fn total(&self, window: usize) -> f32 {
        sum(self.spectrum(window))
    }

    pub fn latest_first(&self) -> impl Iterator<Item = usize> + Clone + use<> {
        (0..=self.latest)
            .rev()
            .chain((self.latest + 1..self.filled).rev())
    }

    /// Multiplies every level by `factor`.
    pub fn scale(&mut self, factor: f32) {
        self.levels.iter_mut().for_each(|level| *level *= factor);
        self.spectra
            .iter_mut()
            .for_each(|power| *power *= factor.powi(3));
    }
}
