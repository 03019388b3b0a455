//! Counts of slots over time.

use std::{collections::VecDeque, mem};

use crate::score::Tally;

/// Tallies over any length of time, in any order, in fixed memory: cells double in length when they
/// run out.
#[derive(Default)]
pub struct TallySeries {
    /// Cell number `n` holds the ticks for which `tick >> shift == n`.
    shift: u32,
    /// The number of the first cell.
    first: u64,
    cells: VecDeque<Tally>,
}

impl TallySeries {
    pub const CELLS: u64 = 128;

    /// A series that never needs to allocate again.
    pub fn reserved() -> Self {
        Self {
            cells: VecDeque::with_capacity(Self::CELLS as usize),
            ..Self::default()
        }
    }

    pub fn add(&mut self, tick: u64, tally: Tally) {
        if self.cells.is_empty() {
            self.first = tick >> self.shift;
            self.cells.push_back(Tally::default());
        }
        while self.last().max(tick >> self.shift) - self.first.min(tick >> self.shift)
            >= Self::CELLS
        {
            self.coarsen();
        }
        let cell = tick >> self.shift;
        while cell < self.first {
            self.cells.push_front(Tally::default());
            self.first -= 1;
        }
        while cell > self.last() {
            self.cells.push_back(Tally::default());
        }
        self.cells[(cell - self.first) as usize] += tally;
    }

    /// Each cell with its first tick.
    pub fn cells(&self) -> impl Iterator<Item = (u64, Tally)> {
        self.cells
            .iter()
            .enumerate()
            .map(|(index, &tally)| ((self.first + index as u64) << self.shift, tally))
    }

    fn last(&self) -> u64 {
        self.first + (self.cells.len() as u64 - 1)
    }

    fn coarsen(&mut self) {
        let merged = |index: usize| (index + (self.first % 2) as usize) / 2;
        for index in 0..self.cells.len() {
            let tally = mem::take(&mut self.cells[index]);
            self.cells[merged(index)] += tally;
        }
        self.cells.truncate(merged(self.cells.len() - 1) + 1);
        self.first /= 2;
        self.shift += 1;
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::State;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn every_tick_is_in_its_cell(ticks in vec(any::<u64>(), 1..200), scale in 0..64) {
            let ticks: Vec<u64> = ticks.iter().map(|tick| tick >> scale).collect();
            let mut series = TallySeries::default();
            ticks.iter().for_each(|&tick| series.add(tick, Tally::of(State::Idle, false, false, 1.0)));
            prop_assert!(series.cells.len() as u64 <= TallySeries::CELLS);
            prop_assert_eq!(series.cells().map(|(_, tally)| tally.slots).sum::<u64>(), ticks.len() as u64);
            for (start, tally) in series.cells() {
                let inside = ticks.iter().filter(|&tick| tick >> series.shift == start >> series.shift);
                prop_assert_eq!(tally.slots, inside.count() as u64);
            }
        }
    }
}
