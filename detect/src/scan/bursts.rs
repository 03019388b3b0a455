//! When each stretch was on, for a recording's annotations.

use std::ops::Range;

use super::Signal;
use crate::units::{Band, Time};

/// Any later ones are left out.
const MOST_BURSTS: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Bursts {
    /// In the order of their starts.
    all: Vec<(Band, Range<Time>)>,
    /// The places of those that were on in the last window.
    open: Vec<usize>,
}

impl Bursts {
    /// Takes the `bands` that were on `during` a window.
    pub fn add(&mut self, bands: impl Iterator<Item = Band>, during: &Range<Time>) {
        let open = std::mem::take(&mut self.open);
        for band in bands {
            let is_same = |&&place: &&usize| {
                let (known, _) = self.all[place];
                let apart =
                    (known.low() - band.low()).0.abs() + (known.high() - band.high()).0.abs();
                apart < known.width.0 / 4.0
            };
            match open.iter().find(is_same) {
                Some(&place) => {
                    self.all[place].1.end = during.end;
                    self.open.push(place);
                }
                None if self.all.len() < MOST_BURSTS => {
                    self.open.push(self.all.len());
                    self.all.push((band, during.clone()));
                }
                None => {}
            }
        }
    }

    pub fn of(&self, signal: &Signal) -> Vec<Range<Time>> {
        if signal.is_steady() {
            return vec![signal.heard[0]..signal.heard[1]];
        }
        let middle = Band::new(signal.freq_hz, signal.width_hz * 0.9);
        let mut bursts: Vec<Range<Time>> = Vec::new();
        for (_, during) in self.all.iter().filter(|(band, _)| band.overlaps(middle)) {
            match bursts.last_mut() {
                // The times of two windows that meet may differ by their rounding.
                Some(last) if (during.start - last.end).as_secs() < 1e-4 => {
                    last.end = last.end.max(during.end);
                }
                _ => bursts.push(during.clone()),
            }
        }
        bursts
    }
}
