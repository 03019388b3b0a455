//! The looks that one window is cut into.

use super::LookEnergy;
use crate::{
    chirp::ChirpFinder,
    spectrum::{BinLayout, Energy, Flaws, LookSpectrum},
};

/// A channel's looks tell of its own lulls only while under this share of its power is leakage.
const MOST_LEAKED_SHARE: f32 = 0.2;

#[derive(Clone)]
pub(crate) struct WindowLooks {
    /// The frames and the flaws of each.
    each: Vec<(usize, Flaws)>,
    /// Channel after channel, one for each look.
    powers: Vec<f32>,
    leaked: Vec<f32>,
    has_chirps: Vec<bool>,
    looks: usize,
    /// How far the lowest of so many Gaussians lies under their mean, in deviations of that mean.
    lowest_by_chance: f32,
}

impl WindowLooks {
    pub fn new(layout: &BinLayout) -> Self {
        let looks = layout.looks as f32;
        let count = layout.looks * layout.channels.len();
        Self {
            each: Vec::with_capacity(layout.looks),
            powers: vec![0.0; count],
            leaked: vec![0.0; count],
            has_chirps: vec![false; count],
            looks: layout.looks,
            lowest_by_chance: (2.0 * looks.ln() * looks).sqrt(),
        }
    }

    /// Takes the next `look`. Leakage costs time, and is worked out only where a channel is above
    /// its `quiet` power.
    pub fn add(
        &mut self,
        look: LookSpectrum,
        layout: &BinLayout,
        quiet: &[f32],
        chirps: Option<&ChirpFinder>,
    ) {
        let places = (self.each.len()..self.powers.len()).step_by(self.looks);
        self.each.push((look.frames, look.flaws));
        for (place, ((index, bins), &quiet)) in places.zip(&layout.channels).zip(quiet).enumerate()
        {
            let power = bins.power(look.spectrum);
            self.powers[index] = power;
            self.leaked[index] = match power > quiet {
                true => bins.leaked(look.spectrum),
                false => 0.0,
            };
            self.has_chirps[index] = chirps.is_some_and(|chirps| chirps.hears(place));
        }
    }

    pub fn clear(&mut self) {
        self.each.clear();
    }

    /// The frames of the longest look.
    pub fn most_frames(&self) -> usize {
        self.each
            .iter()
            .fold(2, |most, &(frames, _)| most.max(frames))
    }

    /// Each look's frames, its flaws, and what it measured on the channel at `place`.
    pub fn at(&self, place: usize) -> impl Iterator<Item = (usize, Flaws, LookEnergy)> {
        self.each
            .iter()
            .zip(self.of(place))
            .map(|(&(frames, flaws), index)| {
                let energy = LookEnergy {
                    power: self.powers[index],
                    leaked: self.leaked[index],
                    has_chirp: self.has_chirps[index],
                };
                (frames, flaws, energy)
            })
    }

    pub fn peak(&self, place: usize) -> f32 {
        let powers = self.powers[self.of(place)].iter();
        powers.fold(0.0, |peak, &power| if power > peak { power } else { peak })
    }

    pub fn has_chirp(&self, place: usize) -> bool {
        self.has_chirps[self.of(place)].contains(&true)
    }

    /// The power of the quietest look at the channel at `place`, as a share of its `energy` in the
    /// window. It is about 1 for noise, whose cube root has a relative deviation of `ideal` there.
    pub fn lull(&self, place: usize, energy: Energy, ideal: f32) -> f32 {
        if self.looks < 2 || energy.leaked >= MOST_LEAKED_SHARE * energy.power {
            return 1.0;
        }
        let powers = self.powers[self.of(place)].iter();
        let least = powers.fold(
            energy.power,
            |least, &power| if power < least { power } else { least },
        );
        least / (energy.power * (1.0 - self.lowest_by_chance * ideal).max(0.1).powi(3))
    }

    fn of(&self, place: usize) -> std::ops::Range<usize> {
        place * self.looks..place * self.looks + self.each.len()
    }
}
