//! What the shape of the spectrum says of the noise under each bin.
//!
//! Time alone cannot tell a signal that never stops from noise. Shape can: a receiver's floor is
//! broad and smooth, and a signal is a hump that stands above both of its sides. Humps are shaved
//! off by a morphological opening.

use std::ops::Range;

use super::{cluster::quantile, track::TOLERANCE_DB};
use crate::{
    spectrum::{BinLayout, mean},
    units::Decibels,
};

/// The widths of the humps that are shaved off, as shares of the passband.
const HUMP_WIDTHS: [f32; 8] = [0.0625, 0.125, 0.25, 0.375, 0.5, 0.625, 0.75, 0.875];
/// A floor is a gentle dome: a part of it may stand this high times the square of its width above
/// its sides.
const DOME: Decibels = Decibels(10.0);
/// How far a floor may stand above any part of the capture's middle third, which every passband
/// covers.
const TILT: Decibels = Decibels(6.0);
/// The passband ends where the spectrum has fallen this far below its middle.
const CUTOFF: Decibels = Decibels(6.0);
/// A filter's two edges lie this evenly about the centre, as a share of the capture.
const SYMMETRY: f32 = 0.04;
/// What lies beyond them is a floor, and no stopband, if it is this flat, this wide, and at most
/// this far down.
const FLAT: Decibels = Decibels(4.0);
const NARROWEST_FLOOR: f32 = 0.1;
const DEEPEST_FLOOR: Decibels = Decibels(45.0);
/// Nor is it a floor if it is only the noise of rounding to 8 bits, give or take these factors.
const ROUNDING: f32 = 1.0 / (6.0 * 128.0 * 128.0);
const NEAR_ROUNDING: Range<f32> = 0.7..1.7;
/// The receiver's own offset and its flicker noise reach this share of the capture to either side
/// of the centre.
pub(crate) const DC_REACH: f32 = 0.007;
/// The lowest of many cells lies about this many deviations under their mean.
const CHANCE_DEVIATIONS: f32 = 2.5;
/// A tone is gone this many bins from its peak.
const TONE_REACH: usize = 4;
/// Up to so many bins are averaged into a cell, as long as that leaves so many cells.
const MOST_CELL_BINS: usize = 4;
const FEWEST_CELLS: usize = 64;
/// The noise of a bin is a mean over so many.
const SMOOTHED_BINS: usize = 16;
/// Flatness is judged between these quantiles, which leaves out spurs.
const FLAT_QUANTILES: Range<f32> = 0.1..0.7;

pub(super) struct Shape {
    /// The spectrum, each part of it taken when it was quiet, and the relative deviation of each
    /// bin.
    quiet: Vec<f32>,
    error: Vec<f32>,
    /// The relative deviation of one bin in one window.
    bin_error: f32,
    /// Whether the samples may have been rounded to 8 bits.
    pub is_coarse: bool,
    near_dc: Range<usize>,
    /// In bins.
    widest_channel: usize,
    /// Bins that are averaged into one cell.
    cell: usize,
    cells: Vec<f32>,
    /// The most noise that each cell can hold.
    ceiling: Vec<f32>,
    /// The share of that which is no allowance for a dome. It is the likelier noise under a hump.
    undomed: Vec<f32>,
    scratch: Vec<f32>,
}

/// Linear powers.
pub(super) struct QuietPowers {
    /// What is left without the humps.
    pub smooth: f32,
    /// The humps, but for the receiver's own at DC, and the narrowest of them.
    pub humps: f32,
    pub tones: f32,
}

fn ratio(level: Decibels) -> f32 {
    level.power() as f32
}

impl Shape {
    pub fn new(layout: &BinLayout) -> Self {
        let cell = (layout.bins / FEWEST_CELLS).clamp(1, MOST_CELL_BINS);
        let cells = layout.bins / cell;
        let reach = ((layout.bins as f32 * DC_REACH) as usize).max(1);
        let widths = layout.channels.iter().map(|bins| bins.range().len());
        Self {
            quiet: vec![0.0; layout.bins],
            error: vec![0.0; layout.bins],
            bin_error: layout.samples_in(&(0..1), layout.frames).sqrt().recip(),
            is_coarse: true,
            near_dc: layout.bins / 2 - reach..layout.bins / 2 + reach + 1,
            widest_channel: widths.max().unwrap_or(0),
            cell,
            cells: vec![0.0; cells],
            ceiling: vec![0.0; cells],
            undomed: vec![1.0; cells],
            scratch: Vec::with_capacity(2 * cells),
        }
    }

    /// Takes the mean of `spectra`, each times its factor, for the quiet level of `bins`.
    pub fn set<'a>(
        &mut self,
        bins: &Range<usize>,
        spectra: impl Iterator<Item = (&'a [f32], f32)>,
    ) {
        let quiet = &mut self.quiet[bins.clone()];
        let mut count = 0.0_f32;
        for (spectrum, factor) in spectra {
            count += 1.0;
            for (mean, power) in quiet.iter_mut().zip(&spectrum[bins.clone()]) {
                *mean = *mean * (1.0 - count.recip()) + power * factor / count;
            }
        }
        self.error[bins.clone()].fill(self.bin_error / count.max(1.0).sqrt());
    }

    pub fn scale(&mut self, factor: f32) {
        self.quiet
            .iter_mut()
            .chain(&mut self.ceiling)
            .for_each(|power| *power *= factor);
    }

    /// What `bins` hold when they are quiet, as of the last [`refresh`](Self::refresh).
    pub fn contents(&self, bins: &Range<usize>) -> QuietPowers {
        let smooth = |bin: usize| self.quiet[bin].min(self.ceiling[bin / self.cell]);
        let off_dc = bins.clone().filter(|bin| !self.near_dc.contains(bin));
        QuietPowers {
            smooth: bins.clone().map(smooth).sum(),
            humps: off_dc.map(|bin| self.quiet[bin] - smooth(bin)).sum(),
            tones: self.tones_in(bins),
        }
    }

    /// Puts in `bins` the quiet spectrum without its humps, and without the dips of chance.
    pub fn smooth(&self, bins: &mut [f32]) {
        let cells = bins.chunks_mut(self.cell).zip(self.quiet.chunks(self.cell));
        for ((bins, quiet), (ceiling, undomed)) in cells.zip(self.ceiling.iter().zip(&self.undomed))
        {
            let is_hump = mean(quiet) > ceiling * ratio(Decibels(TOLERANCE_DB.into()));
            let most = if is_hump { ceiling * undomed } else { *ceiling };
            (bins.iter_mut().zip(quiet)).for_each(|(bin, quiet)| *bin = quiet.min(most));
        }
        for bins in bins.chunks_mut(SMOOTHED_BINS) {
            let usual = mean(bins);
            bins.iter_mut().for_each(|bin| *bin = bin.max(usual));
        }
    }

    /// Whether the spectrum on both sides of DC is about as high as in `bins`, as it is inside a
    /// receiver's filter.
    pub fn is_like_centre(&self, bins: &Range<usize>) -> bool {
        let beside_dc = self
            .at(self.near_dc.start - 1)
            .min(self.at(self.near_dc.end));
        beside_dc * ratio(FLAT) > mean(&self.quiet[bins.clone()])
    }

    /// The spectrum is a circle, and its length a power of two.
    fn at(&self, bin: usize) -> f32 {
        self.quiet[bin & (self.quiet.len() - 1)]
    }

    /// The power of the tones in `bins`, if they are enough bins to tell a tone from a signal that
    /// fills them.
    fn tones_in(&self, bins: &Range<usize>) -> f32 {
        if bins.len() <= TONE_REACH + 1 {
            return 0.0;
        }

        let off_dc = bins.clone().filter(|bin| !self.near_dc.contains(bin));
        off_dc.map(|bin| self.above_sides(bin).max(0.0)).sum()
    }

    /// How far `bin` stands above the higher of the two bins that a tone in it would not reach.
    fn above_sides(&self, bin: usize) -> f32 {
        self.at(bin)
            - self
                .at(bin.wrapping_sub(TONE_REACH))
                .max(self.at(bin + TONE_REACH))
    }

    /// Works out each cell's ceiling from the quiet spectrum.
    pub fn refresh(&mut self) {
        self.fill_cells();
        let count = self.cells.len();
        let middle = &self.cells[count.div_ceil(3)..2 * count / 3];
        let lowest_in_middle = middle.iter().copied().fold(f32::INFINITY, f32::min);
        self.ceiling.fill(lowest_in_middle * ratio(TILT));
        self.undomed.fill(1.0);
        let passband = self.passband();
        for share in HUMP_WIDTHS {
            let width = ((passband.len() as f32 * share) as usize).max(1);
            let dome = ratio(Decibels(DOME.0 * f64::from(share * share)));
            open_morphologically(&self.cells[passband.clone()], width, &mut self.scratch);
            for (cell, opened) in passband.clone().zip(&self.scratch) {
                if opened * dome < self.ceiling[cell] {
                    (self.ceiling[cell], self.undomed[cell]) = (opened * dome, dome.recip());
                }
            }
        }
    }

    /// Each cell gets the highest level that chance allows.
    fn fill_cells(&mut self) {
        let per_cell = CHANCE_DEVIATIONS / (self.cell as f32).sqrt();
        let bins = self
            .quiet
            .chunks(self.cell)
            .zip(self.error.chunks(self.cell));
        for (cell, (quiet, error)) in self.cells.iter_mut().zip(bins) {
            // In cube roots, where chance is as likely to lower a level as to raise it.
            *cell = mean(quiet) / (1.0 - per_cell * mean(error) / 3.0).max(0.1).powi(3);
        }
        // A receiver that cancels its DC offset leaves a notch, which is no valley.
        let notch = self.near_dc.start / self.cell..self.near_dc.end.div_ceil(self.cell);
        let beside = self.cells[notch.start - 1].min(self.cells[notch.end]);
        self.cells[notch]
            .iter_mut()
            .for_each(|cell| *cell = cell.max(beside));
    }

    /// The cells inside the receiver's filter. Beyond it the spectrum is low, and yet says nothing
    /// of the noise.
    fn passband(&mut self) -> Range<usize> {
        let count = self.cells.len();
        self.cells[count / 3..count - count / 3].clone_into(&mut self.scratch);
        let top = quantile(&mut self.scratch, 0.5);
        let is_cut = |cell: &&f32| **cell * ratio(CUTOFF) < top;
        let slack = (SYMMETRY * count as f32) as usize + 1;
        // A spur in the stopband must not end it.
        open_morphologically(&self.cells, slack, &mut self.scratch);
        let opened = self.scratch[..count].iter();
        let below = opened.clone().take(count / 3).take_while(is_cut).count();
        let above = opened.rev().take(count / 3).take_while(is_cut).count();
        let cut = below.max(above);
        let is_symmetric = below.abs_diff(above) <= slack;
        let outside = self.cells[..cut].iter().chain(&self.cells[count - cut..]);
        // Nobody records a channel through a filter that is narrower than it.
        let holds_channels = (count - 2 * cut) * self.cell >= self.widest_channel;
        if cut == 0 || !is_symmetric || !holds_channels {
            return 0..count;
        }
        self.scratch.clear();
        self.scratch.extend(outside);
        let low = quantile(&mut self.scratch, FLAT_QUANTILES.start);
        let high = quantile(&mut self.scratch, FLAT_QUANTILES.end);
        let is_floor = cut as f32 >= NARROWEST_FLOOR * count as f32
            && high < low * ratio(FLAT)
            && top < low * ratio(DEEPEST_FLOOR)
            && !(self.is_coarse
                && NEAR_ROUNDING.contains(&(low * self.quiet.len() as f32 / ROUNDING)));
        if is_floor { 0..count } else { cut..count - cut }
    }
}

/// Puts in `out` the `levels` without their humps of less than `width`. A slope, and a rise towards
/// an end, stay.
fn open_morphologically(levels: &[f32], width: usize, out: &mut Vec<f32>) {
    let beyond = std::iter::repeat_n(f32::INFINITY, width - 1);
    out.clear();
    out.extend(beyond.chain(levels.iter().copied()));
    slide(out, width, f32::min);
    slide(out, width, f32::max);
}

/// Replaces each value with the `extreme` of the `width` values from it on, or of those that there
/// are.
fn slide(values: &mut [f32], width: usize, extreme: impl Fn(f32, f32) -> f32) {
    let mut covered = 1;
    while covered < width {
        let step = covered.min(width - covered);
        for index in 0..values.len() - step {
            values[index] = extreme(values[index], values[index + step]);
        }
        covered += step;
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn an_opening_is_the_highest_level_that_holds_over_its_width(
            levels in prop::collection::vec(0.0..100.0f32, 1..60),
            width in 1..40usize,
        ) {
            let mut opened = Vec::new();
            open_morphologically(&levels, width, &mut opened);
            let lowest_up_to = |last: usize| {
                let part_powers = &levels[(last + 1).saturating_sub(width)..levels.len().min(last + 1)];
                part_powers.iter().copied().fold(f32::INFINITY, f32::min)
            };
            for (place, &found) in opened[..levels.len()].iter().enumerate() {
                prop_assert_eq!(found, (place..place + width).map(lowest_up_to).fold(0.0, f32::max));
            }
        }
    }
}
