//! Each channel's occupancy over time and by hour of the day, gathered from records in any order.

use std::{collections::BTreeMap, ops::Range};

use idlehop_core::{
    calendar::{Clock, DAY_S, HOUR_S},
    chart::{BusyShare, ChannelRows, TimeGrid, html::section},
    units::Hertz,
};

use super::period_in_words;

/// A month in columns of three hours fits, and a phone has about a pixel for each.
const MOST_COLUMNS: i64 = 400;

pub(super) struct OccupancyMap {
    /// Each centre in hertz, with its row in the grids.
    rows: BTreeMap<i64, usize>,
    over_time: TimeGrid<BusyShare>,
    by_hour: TimeGrid<BusyShare>,
    period: Option<Range<f64>>,
    /// Whether it holds the share of slots that signals touched, and not the share of time.
    pub counts_slots: bool,
}

impl Default for OccupancyMap {
    fn default() -> Self {
        Self {
            rows: BTreeMap::new(),
            over_time: TimeGrid::default(),
            by_hour: TimeGrid::new(HOUR_S),
            period: None,
            counts_slots: false,
        }
    }
}

impl OccupancyMap {
    /// Takes a record of `length_s` from `time`. No column is shorter than a record, so an empty
    /// one is a real gap.
    pub fn add(&mut self, time: f64, length_s: f64, center_hz: i64, share: BusyShare) {
        let next_row = self.rows.len();
        let row = *self.rows.entry(center_hz).or_insert(next_row);
        self.over_time.add(time, row, share);
        self.over_time.fit(MOST_COLUMNS, length_s);
        self.by_hour.add(time.rem_euclid(DAY_S), row, share);
        let period = self.period.get_or_insert(time..time);
        *period = period.start.min(time)..period.end.max(time + length_s);
    }

    /// `zone` names the clock.
    pub fn html(&self, zone: &str) -> String {
        let Some(period) = &self.period else {
            return String::new();
        };
        let mut centers = vec![Hertz(0.0); self.rows.len()];
        self.rows
            .iter()
            .for_each(|(&center, &row)| centers[row] = Hertz(center as f64));
        let rows = ChannelRows::new(&centers);
        let in_rows = |grid: &TimeGrid<BusyShare>| {
            grid.regrouped(grid.column_s(), |time| time, |row| rows.row_of(row))
        };
        let clock = Clock::of(period.start);
        let over_time = rows.over_time(&in_rows(&self.over_time), clock);
        let title = if self.counts_slots {
            "Busy slots"
        } else {
            "Occupancy"
        };
        let mut html = section(title, &period_in_words(period, zone), &over_time.html());
        if clock == Clock::Calendar {
            html += &section(
                &format!("{title} by hour of the day"),
                zone,
                &rows.by_hour(&in_rows(&self.by_hour)).html(),
            );
        }
        html
    }
}
