//! The busy hour of ITU-R SM.2256: the four quarters of an hour in a row with the highest occupancy.

use idlehop_core::calendar::HOUR_S;
use serde::Serialize;

const QUARTERS: usize = 4;
const QUARTER_S: f64 = HOUR_S / QUARTERS as f64;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct BusyHour {
    pub start: f64,
    pub occupancy: f64,
}

/// Takes records in the order of their times.
#[derive(Default)]
pub(super) struct BusyHourSearch {
    /// The number of the latest quarter, and the seconds that were heard and busy in it and in those before.
    latest: i64,
    quarters: [[f64; 2]; QUARTERS],
    best: Option<BusyHour>,
}

impl BusyHourSearch {
    pub fn add(&mut self, time: f64, heard_s: f64, occupancy: f64) {
        let quarter = (time / QUARTER_S) as i64;
        if quarter != self.latest {
            self.best = self.found();
            match quarter == self.latest + 1 {
                true => self.quarters.rotate_right(1),
                false => self.quarters = Default::default(),
            }
            (self.latest, self.quarters[0]) = (quarter, [0.0; 2]);
        }
        self.quarters[0][0] += heard_s;
        self.quarters[0][1] += heard_s * occupancy;
    }

    /// None unless four quarters in a row have been heard.
    pub fn found(&self) -> Option<BusyHour> {
        let [heard_s, busy_s] =
            [0, 1].map(|kind| self.quarters.iter().map(|it| it[kind]).sum::<f64>());
        let last = BusyHour {
            start: (self.latest + 1) as f64 * QUARTER_S - HOUR_S,
            occupancy: busy_s / heard_s,
        };
        let is_whole = self.quarters.iter().all(|[heard_s, _]| *heard_s > 0.0);
        let is_busier = self.best.is_none_or(|best| last.occupancy > best.occupancy);
        if is_whole && is_busier {
            Some(last)
        } else {
            self.best
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]

        #[test]
        fn it_is_the_busiest_of_all_hours_without_a_gap(
            quarters in prop::collection::vec(prop::option::weighted(0.85, 0.0..1.0f64), 0..30),
        ) {
            let mut search = BusyHourSearch::default();
            for (quarter, occupancy) in (8..).zip(&quarters) {
                for minute in occupancy.iter().flat_map(|_| 0..15) {
                    search.add(f64::from(15 * quarter + minute) * 60.0, 2.0, occupancy.unwrap());
                }
            }
            let hours = (8..).zip(quarters.windows(4));
            let means = hours.filter_map(|(first, hour)| Some((first, hour.iter().copied().sum::<Option<f64>>()? / 4.0)));
            let busiest = means.max_by(|a, b| a.1.total_cmp(&b.1));
            prop_assert_eq!(search.found().map(|it| it.start), busiest.map(|it| f64::from(it.0) * 900.0));
        }
    }
}
