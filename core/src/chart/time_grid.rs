//! Sums by row and by column of time, where a column lasts a round time.

use std::{
    collections::BTreeMap,
    ops::{AddAssign, Range},
};

use crate::calendar::{DAY_S, HOUR_S, MINUTE_S};

/// The lengths of a column. Each is a multiple of the one before, and after the last they double.
const COLUMN_LENGTHS_S: [f64; 19] = [
    0.001,
    0.005,
    0.01,
    0.05,
    0.1,
    0.5,
    1.0,
    5.0,
    10.0,
    30.0,
    MINUTE_S,
    5.0 * MINUTE_S,
    10.0 * MINUTE_S,
    30.0 * MINUTE_S,
    HOUR_S,
    3.0 * HOUR_S,
    6.0 * HOUR_S,
    12.0 * HOUR_S,
    DAY_S,
];

#[derive(Debug, Clone)]
pub struct TimeGrid<C> {
    column_s: f64,
    /// By number: a column's start divided by its length. Each holds its rows as far as they have
    /// been added to.
    columns: BTreeMap<i64, Vec<C>>,
}

impl<C: Copy + Default + AddAssign> Default for TimeGrid<C> {
    fn default() -> Self {
        Self::new(COLUMN_LENGTHS_S[0])
    }
}

impl<C: Copy + Default + AddAssign> TimeGrid<C> {
    pub fn new(column_s: f64) -> Self {
        Self {
            column_s,
            columns: BTreeMap::new(),
        }
    }

    pub fn column_s(&self) -> f64 {
        self.column_s
    }

    /// The first `rows` cells of the column that holds `time`.
    pub fn cells_at(&mut self, time: f64, rows: usize) -> &mut [C] {
        // A time on a column's edge must not fall short of it by rounding.
        let number = ((time + 1e-6) / self.column_s).floor() as i64;
        widened(self.columns.entry(number).or_default(), rows)
    }

    pub fn add(&mut self, time: f64, row: usize, cell: C) {
        self.cells_at(time, row + 1)[row] += cell;
    }

    /// The numbers of the columns from the first to the last.
    pub fn numbers(&self) -> Range<i64> {
        let ends = self
            .columns
            .keys()
            .next()
            .zip(self.columns.keys().next_back());
        ends.map_or(0..0, |(&first, &last)| first..last + 1)
    }

    /// The time that those columns cover.
    pub fn period(&self) -> Range<f64> {
        let numbers = self.numbers();
        numbers.start as f64 * self.column_s..numbers.end as f64 * self.column_s
    }

    /// None if nothing was added to it.
    pub fn column(&self, number: i64) -> Option<&[C]> {
        self.columns.get(&number).map(Vec::as_slice)
    }

    /// Lengthens the columns until there are at most so many, and none is shorter than `least_s`.
    pub fn fit(&mut self, most: i64, least_s: f64) {
        while self.numbers().end - self.numbers().start > most || self.column_s < least_s * 0.999 {
            let longer = COLUMN_LENGTHS_S
                .into_iter()
                .find(|&length| length > self.column_s);
            let longer = longer.unwrap_or(2.0 * self.column_s);
            *self = self.regrouped(longer, |time| time, |row| row);
        }
    }

    /// Drops all but the latest `count` columns.
    pub fn keep_last(&mut self, count: i64) {
        let first = self.numbers().end - count;
        while self.numbers().start < first {
            self.columns.pop_first();
        }
    }

    /// The same sums in columns of `column_s`, each moved to another time and row.
    pub fn regrouped(
        &self,
        column_s: f64,
        time: impl Fn(f64) -> f64,
        row: impl Fn(usize) -> usize,
    ) -> Self {
        let mut regrouped = Self::new(column_s);
        for (&number, cells) in &self.columns {
            let middle = time((number as f64 + 0.5) * self.column_s);
            let rows = (0..cells.len()).map(|index| row(index) + 1).max();
            let sums = regrouped.cells_at(middle, rows.unwrap_or(0));
            for (index, &cell) in cells.iter().enumerate() {
                sums[row(index)] += cell;
            }
        }
        regrouped
    }
}

fn widened<C: Copy + Default>(cells: &mut Vec<C>, rows: usize) -> &mut [C] {
    if cells.len() < rows {
        cells.resize(rows, C::default());
    }
    &mut cells[..rows]
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn every_moment_stays_in_its_column(moments in vec((0..1_u64 << 44, 0..3_usize), 1..100), scale in 0..44) {
            let seconds = |milliseconds: u64| (milliseconds >> scale) as f64 / 1e3 + 0.0005;
            let mut grid = TimeGrid::<u32>::default();
            for &(milliseconds, row) in &moments {
                grid.add(seconds(milliseconds), row, 1);
                grid.fit(50, 0.0);
            }
            prop_assert!(grid.numbers().count() <= 50);
            for number in grid.numbers() {
                let is_inside = |moment: &&(u64, usize)| (seconds(moment.0) / grid.column_s()) as i64 == number;
                let held: u32 = grid.column(number).unwrap_or_default().iter().sum();
                prop_assert_eq!(held as usize, moments.iter().filter(is_inside).count());
            }
        }
    }
}
