//! What the rest of the spectrum says of a channel that is never quieter than it is now.
//!
//! Time alone cannot tell a signal that never stops from noise. Shape can: a receiver's floor is broad and smooth but
//! for narrow spurs, and a signal stands above both of its sides.

use std::ops::Range;

use super::energy::mean;
use crate::units::Decibels;

/// How far a floor may stand above the higher of its two sides.
pub(super) const RIPPLE: Decibels = Decibels(1.2);
/// How far it may stand above the broad level around it.
pub(super) const SWELL: Decibels = Decibels(5.0);
/// How far it may stand above the capture's outer tenths, where the receiver's filter falls.
const ROLL_OFF: Decibels = Decibels(10.0);
/// How far it may stand above any part of the capture's middle third, which every passband covers.
const TILT: Decibels = Decibels(8.0);
/// How far a passband may sag towards its edges.
const SAG: Decibels = Decibels(3.0);
/// Bins that are averaged in the search for valleys.
const CELL: usize = 4;
/// A tone is gone this many bins from its peak.
const TONE_REACH: usize = 4;

/// The spectrum of the capture, each part taken when it was quiet.
pub(super) struct Neighbours {
    pub quiet: Vec<f32>,
    scratch: Vec<f32>,
    spur_limit: f32,
}

/// What is known of the channel in question.
pub(super) struct Suspect<'a> {
    pub bins: &'a Range<usize>,
    /// Power per bin in its quietest windows.
    pub density: f32,
    /// The ratio by which chance, or the receiver's AGC, may have put `density` above its neighbours.
    pub allowance: f32,
    /// It turns on and off, so a small bump under its bursts is more likely the receiver's than a second signal.
    pub switches: bool,
}

impl Neighbours {
    pub fn new(bins: usize, spur_limit: Decibels) -> Self {
        Self {
            quiet: vec![0.0; bins],
            scratch: vec![0.0; bins],
            spur_limit: spur_limit.power() as f32,
        }
    }

    /// The noise per bin under the channel, if even its quietest windows hold a signal.
    pub fn floor_under(&mut self, suspect: &Suspect) -> Option<f32> {
        let smooth = self.without_spurs(suspect.bins).min(suspect.density);
        let stands_out = |level: f32, floor: f32, limit: Decibels| {
            level > floor * limit.power() as f32 * suspect.allowance
        };
        let third = self.quiet.len() / 3;
        // A flat top that is broad, and wider than the channel, is the receiver's passband, however steep its sides.
        let span = third.max(suspect.bins.len() * 6 / 5);
        let sides = self.sides(suspect.bins);
        let passband = || !stands_out(smooth, self.broad_level(suspect.bins, span), SAG);
        let sides = sides.filter(|&(side, limit)| {
            !suspect.switches
                && stands_out(smooth, side, limit)
                && !(stands_out(smooth, side, SWELL) && passband())
        });
        let near = sides.map_or(smooth, |(side, _)| side);
        let broad = self.broad_level(suspect.bins, third);
        let middle = self.lowest_in_middle();
        if stands_out(near, broad, SWELL) {
            Some(broad)
        } else if stands_out(near, middle, TILT) {
            Some(middle)
        } else {
            (sides.is_some() || suspect.density > smooth * (1.0 + self.spur_limit)).then_some(near)
        }
    }

    /// The channel's mean with its tones taken out, if it is wide enough to tell a tone from a signal that fills it.
    fn without_spurs(&self, bins: &Range<usize>) -> f32 {
        if bins.len() < 6 {
            return mean(&self.quiet[bins.clone()]);
        }
        let at = |bin: usize| self.quiet[bin & (self.quiet.len() - 1)];
        let smooth = |bin: usize| {
            let around = at(bin.wrapping_sub(TONE_REACH)).max(at(bin + TONE_REACH));
            if at(bin) > 1.5 * around {
                around
            } else {
                at(bin)
            }
        };
        bins.clone().map(smooth).sum::<f32>() / bins.len() as f32
    }

    /// The higher of the levels on either side, and how far above it a floor may be. A slope or a raised edge has one
    /// side that is as high as itself.
    fn sides(&mut self, bins: &Range<usize>) -> Option<(f32, Decibels)> {
        let size = self.quiet.len();
        let reach = (2 * bins.len()).min(size / 8).max(16);
        // A passband is a dome, which stands the higher above its sides the more of it a channel takes.
        let ripple =
            Decibels((RIPPLE.0 + 16.0 * (bins.len() as f64 / size as f64).powi(2)).min(SWELL.0));
        [(size / 10, ripple), (0, ROLL_OFF)]
            .into_iter()
            .find_map(|(outer, limit)| {
                let below =
                    self.lower_third(bins.start.saturating_sub(reach).max(outer)..bins.start)?;
                let above = self.lower_third(bins.end..(bins.end + reach).min(size - outer))?;
                Some((below.max(above), limit))
            })
    }

    fn lower_third(&mut self, bins: Range<usize>) -> Option<f32> {
        let side = self.quiet.get(bins).filter(|side| side.len() >= 3)?;
        let scratch = &mut self.scratch[..side.len()];
        scratch.copy_from_slice(side);
        Some(
            *scratch
                .select_nth_unstable_by(side.len() / 3, f32::total_cmp)
                .1,
        )
    }

    /// The highest level that holds, without a valley, over `span` bins around the channel.
    fn broad_level(&self, bins: &Range<usize>, span: usize) -> f32 {
        let level = |cell: usize| self.cell_level(cell);
        let middle = (bins.start + bins.end) / 2 / CELL;
        let (mut below, mut above, mut lowest) =
            (middle.wrapping_sub(1), middle + 1, level(middle));
        for _ in 1..span.min(self.quiet.len()) / CELL {
            let (left, right) = (level(below), level(above));
            lowest = lowest.min(left.max(right));
            if left > right {
                below = below.wrapping_sub(1)
            } else {
                above += 1
            }
        }
        lowest
    }

    fn lowest_in_middle(&self) -> f32 {
        let cells = self.quiet.len() / CELL;
        (cells.div_ceil(3)..2 * cells / 3)
            .map(|cell| self.cell_level(cell))
            .fold(f32::INFINITY, f32::min)
    }

    fn cell_level(&self, cell: usize) -> f32 {
        let cells = self.quiet.as_chunks::<CELL>().0;
        match cells.get(cell) {
            // Receivers that cancel their DC offset leave a notch, which is no valley.
            Some(_)
                if cells.len() >= 16
                    && (cell == cells.len() / 2 || cell + 1 == cells.len() / 2) =>
            {
                f32::INFINITY
            }
            Some(bins) => bins.iter().sum::<f32>() / CELL as f32,
            None => f32::NEG_INFINITY,
        }
    }
}
