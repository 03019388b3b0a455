//! Following a floor that moves as a whole, as it does with the gain, the temperature or a noisy
//! power supply.

use std::collections::BTreeMap;

use super::histogram::{LOWER_QUARTILE, MEDIAN, UPPER_QUARTILE, quantile};

/// A tuning's usual floor is the median of its first so many sweeps.
const REFERENCE_SWEEPS: usize = 5;
/// A move counts once it has lasted this long. Anything briefer is a wide signal.
const LASTING_SWEEPS: usize = 3;
const LASTING_S: f64 = 2.0;
/// Or once so many levels wait for the answer.
const MOST_HELD_LEVELS: usize = 1 << 21;
/// The share of a row that is taken to be quiet.
const QUIET_SHARE: f64 = 0.15;

/// Of an even number of values, this is the lower of the middle two.
const LOWER_MEDIAN: f64 = 0.49;

/// One pass over the tunings, in dB.
#[derive(Default)]
pub(super) struct SweepLevels {
    pub time: Option<f64>,
    /// Each tuning, by its lower edge, with the levels of its parts.
    pub rows: Vec<(i64, Vec<f64>)>,
    pub channels: Vec<(i64, f64)>,
}

#[derive(Default)]
pub(super) struct Drift {
    references: BTreeMap<i64, Vec<f64>>,
    /// How far the floor stands from where it began.
    offset_db: f64,
    /// Sweeps in which the floor has moved from there, each with how far.
    held: Vec<(SweepLevels, f64)>,
    /// The largest offset so far, and how many sweeps had any.
    pub largest_db: f64,
    pub moved_sweeps: u64,
}

impl Drift {
    /// Takes a `sweep`, and gives back those that are settled, with the floor's moves of `least_db`
    /// or more taken out.
    pub fn push(&mut self, sweep: SweepLevels, least_db: f64) -> Vec<SweepLevels> {
        let shift = self.shift(&sweep).filter(|shift| shift.abs() >= least_db);
        let goes_on = |(_, earlier): &(SweepLevels, f64)| {
            shift.is_some_and(|shift| (shift - earlier).abs() < earlier.abs())
        };
        let mut settled = if self.held.first().is_none_or(goes_on) {
            Vec::new()
        } else {
            self.release()
        };
        self.held.push((sweep, shift.unwrap_or(0.0)));
        if shift.is_none() || self.has_lasted() {
            let mut shifts: Vec<f64> = self.held.iter().map(|&(_, shift)| shift).collect();
            self.offset_db += quantile(&mut shifts, MEDIAN).unwrap_or(0.0);
            if self.offset_db.abs() < least_db / 2.0 {
                self.offset_db = 0.0;
            }
            settled.append(&mut self.release());
        }
        settled
    }

    /// Gives back the sweeps that are held, at the floor as it is known.
    pub fn release(&mut self) -> Vec<SweepLevels> {
        let mut sweeps: Vec<SweepLevels> = self.held.drain(..).map(|(sweep, _)| sweep).collect();
        for sweep in &mut sweeps {
            let parts = sweep.rows.iter_mut().flat_map(|(_, parts)| parts);
            let channels = sweep.channels.iter_mut().map(|(_, level)| level);
            parts
                .chain(channels)
                .for_each(|level| *level -= self.offset_db);
            self.moved_sweeps += u64::from(self.offset_db != 0.0);
        }
        if self.offset_db.abs() > self.largest_db.abs() {
            self.largest_db = self.offset_db;
        }
        sweeps
    }

    /// How far the tunings have moved from the floor as it is known, if most have moved the same
    /// way.
    fn shift(&mut self, sweep: &SweepLevels) -> Option<f64> {
        let mut moves = Vec::new();
        for (tuning, parts) in &sweep.rows {
            let mut parts: Vec<f64> = parts
                .iter()
                .copied()
                .filter(|level| level.is_finite())
                .collect();
            let Some(quiet) = quantile(&mut parts, QUIET_SHARE) else {
                continue;
            };
            let first_levels = self.references.entry(*tuning).or_default();
            if first_levels.len() < REFERENCE_SWEEPS {
                first_levels.push(quiet - self.offset_db);
            }
            moves.push(quiet - self.offset_db - quantile(first_levels, LOWER_MEDIAN)?);
        }
        let least = quantile(&mut moves, LOWER_QUARTILE)?;
        let most = quantile(&mut moves, UPPER_QUARTILE)?;
        // They must have moved about as far, too. Otherwise only part of the band has.
        let is_common = least * most > 0.0 && (least / most).min(most / least) >= 0.5;
        quantile(&mut moves, MEDIAN).filter(|_| is_common)
    }

    fn has_lasted(&self) -> bool {
        let [(first, _), .., (last, _)] = &self.held[..] else {
            return false;
        };
        let levels = last.channels.len()
            + last
                .rows
                .iter()
                .map(|(_, parts)| parts.len())
                .sum::<usize>();
        let is_long = first
            .time
            .zip(last.time)
            .is_none_or(|(first, last)| (last - first).abs() >= LASTING_S);
        self.held.len() >= LASTING_SWEEPS
            && (is_long || self.held.len() * levels > MOST_HELD_LEVELS)
    }
}
