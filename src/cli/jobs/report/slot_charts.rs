//! Charts of slots' outcomes over time.

use std::collections::BTreeMap;

use idlehop_core::{
    calendar::Zone,
    chart::{ChannelRows, HtmlFigure, Label, TallySeries, html::key, time_labels},
    score::Tally,
};

use super::events::EventsOverTime;

/// A map with more rows than this pools neighbours.
const MOST_ROWS: usize = 128;
/// Up to so many rows have a gap between them.
const MOST_PARTED_ROWS: usize = 16;
const LINES_HEIGHT_PX: usize = 170;
const SHADES: usize = 20;

/// The columns that every chart of one course shares.
pub(super) struct TimeAxis {
    zone: Zone,
    /// A column lasts 2 to this power microseconds.
    shift: u32,
    first: u64,
    pub columns: usize,
}

/// A line's name, its colour's CSS variable, and its value in a column.
pub(super) type Curve = (&'static str, &'static str, fn(&Tally) -> Option<f64>);

impl TimeAxis {
    /// No column is shorter than a slot, so an empty one is a real gap.
    pub fn of(zone: &Zone, over_time: &EventsOverTime) -> Self {
        let (start, end) = over_time.span.unwrap_or_default();
        let fits = |shift: &u32| {
            (end >> shift) - (start >> shift) < TallySeries::CELLS
                && over_time.longest_slot <= 1 << shift
        };
        let shift = (0..63).find(fits).unwrap_or(63);
        Self {
            zone: zone.clone(),
            shift,
            first: start >> shift,
            columns: ((end >> shift) - (start >> shift)) as usize + 1,
        }
    }

    /// The sum of `all_series`, column by column.
    pub fn pool<'a>(&self, all_series: impl IntoIterator<Item = &'a TallySeries>) -> Vec<Tally> {
        let mut columns = vec![Tally::default(); self.columns];
        for (tick, tally) in all_series.into_iter().flat_map(TallySeries::cells) {
            columns[((tick >> self.shift) - self.first) as usize] += tally;
        }
        columns
    }

    /// Lines from 0 to `top`, broken where there are no events.
    pub fn lines(
        &self,
        columns: &[Tally],
        curves: &[Curve],
        top: f64,
        label: impl Fn(f64) -> String,
    ) -> String {
        let mut legend = String::new();
        let mut shapes = format!(
            r#"<path class="grid" d="M0 0H{0}M0 25H{0}M0 50H{0}M0 75H{0}M0 100H{0}"/>"#,
            self.columns
        );
        for (name, colour, value) in curves {
            let path = line_path(columns.iter().map(value), top);
            shapes += &format!(r#"<path class="curve" stroke="var({colour})" d="{path}"/>"#);
            legend += &key(colour, name);
        }
        let label = |step: u8| Label {
            at: f64::from(step) / 4.0,
            text: label(top * f64::from(4 - step) / 4.0),
        };
        self.figure(
            &shapes,
            100,
            LINES_HEIGHT_PX,
            (0..=4).map(label).collect(),
            legend,
        )
    }

    /// A row for each series of some `things`, the first on top. `shade` gives a cell's colour
    /// and its strength from 0 to 1.
    pub fn map(
        &self,
        rows: &[(String, &TallySeries)],
        things: &str,
        shade: impl Fn(usize, &Tally) -> Option<(&'static str, f64)>,
        legend: &str,
    ) -> String {
        let pools: Vec<_> = rows.chunks(rows.len().div_ceil(MOST_ROWS).max(1)).collect();
        let height = if pools.len() > MOST_PARTED_ROWS {
            "1"
        } else {
            ".94"
        };
        let mut paths = BTreeMap::<_, String>::new();
        for (y, pool) in pools.iter().enumerate() {
            for (x, tally) in self.pool(pool.iter().map(|row| row.1)).iter().enumerate() {
                if let Some((colour, strength)) = shade(x, tally) {
                    let level = (strength.clamp(0.0, 1.0) * SHADES as f64).round() as usize;
                    *paths.entry((colour, level)).or_default() +=
                        &format!("M{x} {y}h1v{height}h-1z");
                }
            }
        }
        let shapes = paths.iter().map(|((colour, level), path)| {
            let opacity = 0.1 + 0.9 * *level as f64 / SHADES as f64;
            format!(r#"<path fill="var({colour})" opacity="{opacity:.2}" d="{path}"/>"#)
        });
        let names: Vec<String> = pools.iter().map(|pool| pool[0].0.clone()).collect();
        self.figure(
            &shapes.collect::<String>(),
            pools.len(),
            ChannelRows::height_px(pools.len()),
            ChannelRows::labels(&names),
            format!(
                "{legend}{}",
                ChannelRows::cue(rows.len(), pools.len(), things)
            ),
        )
    }

    /// `shapes` are drawn in columns across, and so many `units` down.
    fn figure(
        &self,
        shapes: &str,
        units: usize,
        height_px: usize,
        rows: Vec<Label>,
        legend: String,
    ) -> String {
        let column_s = 2f64.powi(self.shift as i32) / 1e6;
        let start = self.first as f64 * column_s;
        let plot = format!(
            r#"<svg viewBox="0 0 {} {units}" preserveAspectRatio="none" role="img">{shapes}</svg>"#,
            self.columns
        );
        let columns = time_labels(start..start + self.columns as f64 * column_s, &self.zone);
        HtmlFigure {
            plot,
            height_px,
            rows,
            columns,
            legend,
        }
        .html()
    }
}

/// An SVG path through `values` from 0 to `top`, broken where one is missing.
fn line_path(values: impl Iterator<Item = Option<f64>>, top: f64) -> String {
    let mut path = String::new();
    let mut is_joined = false;
    for (x, value) in values.enumerate() {
        if let Some(value) = value {
            let y = 100.0 * (1.0 - value / top);
            path += &if is_joined {
                format!("L{x}.5 {y:.1}")
            } else {
                format!("M{x} {y:.1}h.5")
            };
        }
        is_joined = value.is_some();
    }
    path
}
