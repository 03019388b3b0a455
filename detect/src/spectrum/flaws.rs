//! What spreads over the whole capture and is nobody's packet: clicks, and the splatter of clipping.
//! Both show in the samples, and not in the spectrum.

use std::ops::Add;

use super::sum;
use crate::{
    Complex32,
    units::{Hertz, Span},
};

/// The last two codes of an 8-bit converter lie above this, whichever way a driver scales them.
const RAIL: f32 = 0.98;
/// A float recording that goes beyond this has a scale of its own, with no rail at 1. That is
/// remembered for so many inspections.
const BEYOND_FULL_SCALE: f32 = 1.02;
const SCALE_MEMORY: u32 = 4096;
/// The most energy that a clipped sample spreads, on average. It is three times what Gaussian
/// signals give. Where all samples clip, each is cut by more, and spreads so many times as much again.
const CLIPPED_ENERGY: f32 = 0.15;
const HARD_CLIPPING: f32 = 5.0;

/// A click is over within this time. Wi-Fi's shortest packets with data take longer.
const LONGEST_CLICK: Span = Span::from_nanos(50_000);
/// A surge of the samples exceeds their usual peak by this factor.
const SURGE: f32 = 1.6;
/// The weight of each new peak in the usual one.
const PEAK_RATE: f32 = 0.25;
/// A click is too short to fill the spectrum evenly: a channel may get this many times its share.
const UNEVENNESS: f32 = 8.0;

/// The spectrum is cut into so many blocks, to see whether most of it has been lifted.
const BLOCKS: usize = 16;

/// The flaws of some samples.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Flaws {
    /// How many were at the rail.
    pub(super) clipped: f32,
    /// The summed power of those in clicks.
    click_energy: f32,
    /// If there were any: the power that the middle of the spectrum's levels stands for.
    broadband: f32,
}

impl Add for Flaws {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            clipped: self.clipped + other.clipped,
            click_energy: self.click_energy + other.click_energy,
            broadband: 0.0,
        }
    }
}

impl Flaws {
    /// As means over so many `samples`, which have this `spectrum`.
    pub(super) fn over(self, samples: usize, spectrum: &[f32]) -> Self {
        let mut blocks = [0.0; BLOCKS];
        if self.click_energy > 0.0 {
            let powers = spectrum.chunks(spectrum.len() / BLOCKS).map(sum);
            blocks
                .iter_mut()
                .zip(powers)
                .for_each(|(block, power)| *block = power);
            blocks.sort_unstable_by(f32::total_cmp);
        }
        Self {
            clipped: self.clipped / samples as f32,
            click_energy: self.click_energy / samples as f32,
            broadband: blocks[BLOCKS / 2 - 1] * BLOCKS as f32,
        }
    }

    /// The most power that clipping has put in a channel with this `share` of the capture. It is
    /// denser near the signal that clips.
    pub fn splatter(self, share: f32) -> f32 {
        CLIPPED_ENERGY * self.clipped * (1.0 + HARD_CLIPPING * self.clipped) * share.sqrt()
    }

    /// The same for clicks, where the channel has so much `noise`. A surge is none unless the whole
    /// spectrum has been lifted, and mostly by that surge.
    pub fn clicks(self, share: f32, noise: f32) -> f32 {
        let lift = self.broadband * share - noise;
        match lift <= 2.0 * self.click_energy * share {
            true => UNEVENNESS * lift.clamp(0.0, self.click_energy * share),
            false => 0.0,
        }
    }
}

fn size(sample: &Complex32) -> f32 {
    sample.re.abs().max(sample.im.abs())
}

/// How many of `samples` are at the rail.
pub fn count_clipped(samples: &[Complex32]) -> f32 {
    samples.iter().filter(|sample| size(sample) >= RAIL).count() as f32
}

pub(super) struct FlawFinder {
    found: Flaws,
    /// For how many more inspections the samples are known to have no rail.
    rail_free: u32,
    longest_click: usize,
    usual_peak: Option<f32>,
    /// The length and the energy of the surge at hand, which may yet last too long for a click.
    surge_samples: usize,
    surge_energy: f32,
}

impl FlawFinder {
    pub fn new(rate: Hertz) -> Self {
        Self {
            found: Flaws::default(),
            rail_free: 0,
            longest_click: LONGEST_CLICK.samples(rate).max(1),
            usual_peak: None,
            surge_samples: 0,
            surge_energy: 0.0,
        }
    }

    /// Takes the next `samples`, whose largest I or Q is `peak`. Only a high peak costs any time.
    pub fn inspect(&mut self, samples: &[Complex32], peak: f32) {
        self.rail_free = match peak > BEYOND_FULL_SCALE {
            true => SCALE_MEMORY,
            false => self.rail_free.saturating_sub(1),
        };
        if peak >= RAIL && self.rail_free == 0 {
            self.found.clipped += count_clipped(samples);
        }
        let usual = self.usual_peak.get_or_insert(peak);
        let limit = SURGE * *usual;
        if peak <= limit {
            *usual += (peak - *usual) * PEAK_RATE;
            self.found.click_energy += std::mem::take(&mut self.surge_energy);
            self.surge_samples = 0;
            return;
        }
        let first = samples.iter().position(|sample| size(sample) > limit);
        let last = samples.iter().rposition(|sample| size(sample) > limit);
        let surge = first.zip(last).map_or(samples, |(a, b)| &samples[a..=b]);
        self.surge_samples += surge.len();
        if self.surge_samples <= self.longest_click {
            self.surge_energy += surge.iter().map(Complex32::norm_sqr).sum::<f32>();
        } else {
            self.usual_peak = Some(peak).filter(|peak| peak.is_finite());
            self.surge_energy = 0.0;
        }
    }

    /// What has been found since the last call.
    pub fn take(&mut self) -> Flaws {
        self.found.click_energy += std::mem::take(&mut self.surge_energy);
        std::mem::take(&mut self.found)
    }
}
