//! The occupancy of the last hour, day, week and month, for the live page.

use crate::{
    calendar::{Clock, DAY_S, HOUR_S, MINUTE_S, Zone, wall_clock},
    chart::{BusyShare, ChannelRows, TimeGrid, html::escape},
    units::{Band, Hertz},
    watch::ChannelNames,
};

/// A stretch of the past that the page can show: its name, its length, and the length of a column.
const RANGES: [(&str, f64, f64); 4] = [
    ("hour", HOUR_S, 10.0),
    ("day", DAY_S, 5.0 * MINUTE_S),
    ("week", 7.0 * DAY_S, 30.0 * MINUTE_S),
    ("month", RecentOccupancy::REACH_S, HOUR_S / 2.0),
];
/// Longer ranges are drawn with longer columns, so that a phone has a pixel for each.
const MOST_COLUMNS: i64 = 360;

pub(super) struct RecentOccupancy {
    rows: ChannelRows,
    /// One for each of [`RANGES`].
    grids: [TimeGrid<BusyShare>; RANGES.len()],
    zone: Zone,
    /// How far the times that it shows are ahead of those that it is given.
    pub date_lead_s: f64,
}

impl RecentOccupancy {
    pub const REACH_S: f64 = 31.0 * DAY_S;

    pub fn new(channels: &[Band], names: &ChannelNames) -> Self {
        let centers: Vec<Hertz> = channels.iter().map(|channel| channel.center).collect();
        Self {
            rows: ChannelRows::new(&centers, |channel| names.get(channel).map(|name| &**name)),
            grids: RANGES.map(|(.., column_s)| TimeGrid::new(column_s)),
            zone: Zone::system(),
            date_lead_s: 0.0,
        }
    }

    /// Takes what was heard on `channel` in the `length_s` from `time`, which is at most the
    /// present `now`.
    pub fn add(&mut self, time: f64, length_s: f64, now: f64, channel: usize, share: BusyShare) {
        let row = self.rows.row_of(channel);
        for (grid, (_, reach_s, column_s)) in self.grids.iter_mut().zip(RANGES) {
            if time < now - reach_s {
                continue;
            }
            let pieces = (length_s.min(reach_s) / column_s).ceil();
            let piece = BusyShare {
                heard: share.heard / pieces,
                busy: share.busy / pieces,
            };
            for index in 0..pieces as usize {
                grid.add(time + index as f64 * column_s, row, piece);
            }
            grid.keep_last((reach_s / column_s) as i64);
        }
    }

    /// The map of the range with this `name`, and the hours of the day over the whole month, as
    /// HTML.
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    pub fn html(&self, name: &str) -> Option<String> {
        let place = RANGES.iter().position(|&(known, ..)| known == name)?;
        let labelled = |grid: &TimeGrid<BusyShare>| {
            grid.regrouped(grid.column_s(), |time| time + self.date_lead_s, |row| row)
        };
        let mut grid = labelled(&self.grids[place]);
        grid.fit(MOST_COLUMNS, 0.0);
        if grid.numbers().is_empty() {
            return Some("<p>Nothing has been heard yet.</p>".into());
        }
        let Self { rows, zone, .. } = self;
        let time_text = |time| match Clock::of(time) {
            Clock::Calendar => wall_clock(zone.local(time))
                .strftime("%-d %b %T")
                .to_string(),
            Clock::FromStart => format!("{time} s"),
        };
        let mut html = rows.readable(
            &rows.over_time(&grid, zone),
            &grid,
            grid.numbers(),
            time_text,
        );
        if Clock::of(grid.period().start) == Clock::Calendar {
            let month = &labelled(&self.grids[RANGES.len() - 1]);
            html += &format!(
                "<h2>By hour of the day <small>over up to 31 days; times are the station's, in \
                 {}</small></h2>{}",
                escape(&self.zone.name(grid.period().end)),
                rows.readable(
                    &rows.by_hour(month, zone),
                    &ChannelRows::day(month, zone),
                    0..24,
                    |time| format!("{:02}:00", time / HOUR_S)
                )
            );
        }
        Some(html)
    }
}
