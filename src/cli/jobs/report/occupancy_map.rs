//! Each channel's occupancy over time and by hour of the day, gathered from records in any order.

use std::{collections::BTreeMap, ops::Range};

use idlehop_core::{
    calendar::{Clock, DAY_S, HOUR_S, Zone},
    chart::{
        BusyShare, ChannelRows, TimeGrid,
        html::{escape, section},
    },
    units::Hertz,
};

use super::page::period_in_words;

/// A month in columns of three hours fits, and a phone has about a pixel for each.
const MOST_COLUMNS: i64 = 400;

pub(super) struct OccupancyMap {
    /// Each centre and width in hertz, with its row in the grids.
    rows: BTreeMap<[i64; 2], usize>,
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
    /// Takes a record that covers the time `during`. No column is shorter than a record, so an empty
    /// one is a real gap.
    pub fn add(&mut self, during: Range<f64>, channel: [i64; 2], share: BusyShare, zone: &Zone) {
        let next_row = self.rows.len();
        let row = *self.rows.entry(channel).or_insert(next_row);
        self.over_time.add(during.start, row, share);
        self.over_time.fit(MOST_COLUMNS, during.end - during.start);
        self.by_hour
            .add(zone.local(during.start).rem_euclid(DAY_S), row, share);
        let period = self.period.get_or_insert(during.clone());
        *period = period.start.min(during.start)..period.end.max(during.end);
    }

    pub fn html<'a>(&self, zone: &Zone, name: impl Fn([i64; 2]) -> Option<&'a str>) -> String {
        let Some(period) = &self.period else {
            return String::new();
        };
        let mut channels = vec![[0; 2]; self.rows.len()];
        (self.rows.iter()).for_each(|(&channel, &row)| channels[row] = channel);
        let centers = Vec::from_iter(channels.iter().map(|&[center, _]| Hertz(center as f64)));
        let rows = ChannelRows::new(&centers, |row| name(channels[row]));
        let in_rows = |grid: &TimeGrid<BusyShare>| {
            grid.regrouped(grid.column_s(), |time| time, |row| rows.row_of(row))
        };
        let zone_name = zone.name(period.end);
        let over_time = rows.over_time(&in_rows(&self.over_time), zone);
        let title = if self.counts_slots {
            "Busy slots"
        } else {
            "Occupancy"
        };
        let mut html = section(
            title,
            &period_in_words(period, zone, &zone_name),
            &over_time.html(),
        );
        if Clock::of(period.start) == Clock::Calendar {
            html += &section(
                &format!("{title} by hour of the day"),
                &escape(&zone_name),
                &rows.by_hour(&in_rows(&self.by_hour), &Zone::UTC).html(),
            );
        }
        html
    }
}
