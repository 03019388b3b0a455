//! Counts of levels, in memory that does not grow with their number.

use std::collections::VecDeque;

const USUAL_STEP_DB: f64 = 0.25;

/// Quantiles. The lower ones are those of noise, even where there is much traffic.
pub(super) const LOWER_QUARTILE: f64 = 0.25;
pub(super) const MEDIAN: f64 = 0.5;
pub(super) const UPPER_QUARTILE: f64 = 0.75;

pub(super) struct Histogram {
    step_db: f64,
    /// The number of the first count: its level divided by the step.
    first: i64,
    counts: VecDeque<u32>,
}

impl Default for Histogram {
    fn default() -> Self {
        Self::new(USUAL_STEP_DB)
    }
}

impl Histogram {
    pub fn new(step_db: f64) -> Self {
        Self {
            step_db,
            first: 0,
            counts: VecDeque::new(),
        }
    }

    pub fn add(&mut self, level_db: f64) {
        let number = (level_db / self.step_db).round() as i64;
        if self.counts.is_empty() {
            self.first = number;
        }
        while number < self.first {
            self.counts.push_front(0);
            self.first -= 1;
        }
        let index = (number - self.first) as usize;
        if index >= self.counts.len() {
            self.counts.resize(index + 1, 0);
        }
        self.counts[index] = self.counts[index].saturating_add(1);
    }

    fn levels(&self) -> impl Iterator<Item = (f64, u64)> {
        let numbered = (self.first..).zip(&self.counts);
        numbered.map(|(number, &count)| (number as f64 * self.step_db, count.into()))
    }

    pub fn count(&self) -> u64 {
        self.count_above(f64::MIN)
    }

    pub fn count_above(&self, limit_db: f64) -> u64 {
        self.levels()
            .filter(|&(level, _)| level > limit_db)
            .map(|(_, count)| count)
            .sum()
    }

    /// The level that this `share` of all do not exceed.
    pub fn quantile(&self, share: f64) -> Option<f64> {
        let mut left = share * self.count() as f64;
        for (level, count) in self.levels() {
            left -= count as f64;
            if left <= 0.0 {
                return Some(level);
            }
        }
        None
    }
}

/// The same of a few `values`, which it reorders.
pub(in crate::cli::jobs) fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let place = (values.len().checked_sub(1)? as f64 * share).round() as usize;
    Some(*values.select_nth_unstable_by(place, f64::total_cmp).1)
}
