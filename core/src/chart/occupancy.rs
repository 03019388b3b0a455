//! How busy each channel was: over time, and by hour of the day.

use std::ops::{AddAssign, Range};

use super::{HeatImage, HtmlFigure, Label, TimeGrid, html::escape, time_labels};
use crate::{
    calendar::{DAY_S, HOUR_S, Zone},
    units::Hertz,
};

const ROW_PX: usize = 22;
const HEIGHTS_PX: Range<usize> = 44..384;
const MOST_LABELS: usize = 16;

/// How much listening there was, in any unit, and how much of it found the channel busy.
#[derive(Debug, Clone, Copy, Default)]
pub struct BusyShare {
    pub heard: f64,
    pub busy: f64,
}

impl AddAssign for BusyShare {
    fn add_assign(&mut self, other: Self) {
        self.heard += other.heard;
        self.busy += other.busy;
    }
}

/// The rows of a map of channels, the highest frequency on top. Where there are many, neighbours
/// share a row.
pub struct ChannelRows {
    /// By channel.
    rows: Vec<usize>,
    names: Vec<String>,
}

impl ChannelRows {
    const MOST: usize = 128;

    /// Each is labelled with its `name`, or else with its centre.
    pub fn new<'a>(centers: &[Hertz], name: impl Fn(usize) -> Option<&'a str>) -> Self {
        let mut order: Vec<usize> = (0..centers.len()).collect();
        order.sort_by(|&a, &b| centers[b].0.total_cmp(&centers[a].0));
        let mut rows = vec![0; centers.len()];
        let mut names = Vec::new();
        for pooled in order.chunks(centers.len().div_ceil(Self::MOST).max(1)) {
            pooled
                .iter()
                .for_each(|&channel| rows[channel] = names.len());
            names
                .push(name(pooled[0]).map_or_else(|| centers[pooled[0]].to_string(), String::from));
        }
        Self { rows, names }
    }

    pub fn row_of(&self, channel: usize) -> usize {
        self.rows[channel]
    }

    /// `grid` has these rows.
    pub fn over_time(&self, grid: &TimeGrid<BusyShare>, zone: &Zone) -> HtmlFigure {
        let columns = time_labels(grid.period(), zone);
        self.map(
            grid,
            grid.numbers(),
            columns,
            "How busy each channel was over time",
        )
    }

    /// `grid` has these rows, and columns of an hour or less.
    pub fn by_hour(&self, grid: &TimeGrid<BusyShare>, zone: &Zone) -> HtmlFigure {
        let day = Self::day(grid, zone);
        let hour = |hour: u8| Label {
            at: f64::from(hour) / 24.0,
            text: format!("{hour:02}:00"),
        };
        let columns = (0..24).step_by(3).map(hour).collect();
        self.map(
            &day,
            0..24,
            columns,
            "How busy each channel was at each hour of the day",
        )
    }

    /// `grid` by the hours of the day in `zone`.
    pub(crate) fn day(grid: &TimeGrid<BusyShare>, zone: &Zone) -> TimeGrid<BusyShare> {
        grid.regrouped(HOUR_S, |time| zone.local(time).rem_euclid(DAY_S), |row| row)
    }

    /// The `figure` of the columns of `grid` with these `numbers`, with what a script needs to read it out.
    pub(crate) fn readable(
        &self,
        figure: &HtmlFigure,
        grid: &TimeGrid<BusyShare>,
        numbers: Range<i64>,
        time_text: impl Fn(f64) -> String,
    ) -> String {
        let percent = |share: &BusyShare| {
            (share.heard > 0.0).then(|| (1e3 * share.busy / share.heard).round() / 10.0)
        };
        let column =
            |number| Vec::from_iter(grid.column(number).unwrap_or_default().iter().map(percent));
        let readout = serde_json::json!({
            "rows": self.names,
            "columns": Vec::from_iter(numbers.clone().map(|number| time_text(number as f64 * grid.column_s()))),
            "percents": Vec::from_iter(numbers.map(column)),
        });
        format!(
            r#"<div data-readout="{}">{}</div>"#,
            escape(&readout.to_string()),
            figure.html()
        )
    }

    fn map(
        &self,
        grid: &TimeGrid<BusyShare>,
        numbers: Range<i64>,
        columns: Vec<Label>,
        description: &str,
    ) -> HtmlFigure {
        let mut image = HeatImage::new(numbers.clone().count(), self.names.len());
        for (x, number) in numbers.enumerate() {
            for (y, share) in grid.column(number).unwrap_or_default().iter().enumerate() {
                if share.heard > 0.0 {
                    image.set(x, y, heat(share.busy / share.heard));
                }
            }
        }
        let marks =
            [0.0, 0.05, 0.25, 0.5, 1.0].map(|busy| (heat(busy), format!("{:.0}%", 100.0 * busy)));
        HtmlFigure {
            plot: image.html(description, true),
            height_px: Self::height_px(self.names.len()),
            rows: Self::labels(&self.names),
            columns,
            legend: format!(
                "<span>busy {}</span><span>hatched: not heard</span>{}",
                HeatImage::legend(&marks),
                Self::cue(self.rows.len(), self.names.len(), "channels")
            ),
        }
    }

    pub fn height_px(rows: usize) -> usize {
        (ROW_PX * rows).clamp(HEIGHTS_PX.start, HEIGHTS_PX.end)
    }

    /// As many of the rows' `names` as there is room for.
    pub fn labels(names: &[String]) -> Vec<Label> {
        let label = |(row, name): (usize, &String)| Label {
            at: (row as f64 + 0.5) / names.len() as f64,
            text: name.clone(),
        };
        let every = names.len().div_ceil(MOST_LABELS).max(1);
        names.iter().enumerate().step_by(every).map(label).collect()
    }

    /// Says so where there are more `things` than labels, in so many `rows`.
    pub fn cue(count: usize, rows: usize, things: &str) -> String {
        match count.div_ceil(rows.max(1)) {
            _ if rows <= MOST_LABELS => String::new(),
            1 => format!("<span>all {count} {things} are drawn; some are labelled</span>"),
            pooled => format!("<span>all {count} {things} are drawn, {pooled} to a row</span>"),
        }
    }
}

/// Most channels are busy a few percent of the time, so that end of the scale is stretched.
fn heat(busy: f64) -> f64 {
    busy.sqrt()
}
