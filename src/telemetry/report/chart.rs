//! Charts over time. The SVG stretches to any width, so its labels are HTML around it.

use std::{
    collections::BTreeMap,
    time::{Duration, UNIX_EPOCH},
};

use super::{
    Clock, History,
    page::{escape, key},
};
use crate::{score::Tally, telemetry::timeline::Timeline};

/// A map with more rows than this pools neighbours.
const MOST_ROWS: usize = 128;
const MOST_ROW_LABELS: usize = 16;
const SHADES: usize = 20;

/// The columns that every chart of one history shares.
pub(super) struct Axis {
    clock: Clock,
    /// A column lasts 2 to this power microseconds.
    shift: u32,
    first: u64,
    pub columns: usize,
}

/// A line's name, its colour's CSS variable, and its value in a column.
pub(super) type Curve = (&'static str, &'static str, fn(&Tally) -> Option<f64>);

impl Axis {
    /// No column is shorter than a slot, so an empty one is a real gap.
    pub fn of(clock: Clock, history: &History) -> Self {
        let (start, end) = history.span.unwrap_or_default();
        let fits = |shift: &u32| {
            (end >> shift) - (start >> shift) < Timeline::CELLS
                && history.longest_slot <= 1 << shift
        };
        let shift = (0..63).find(fits).unwrap_or(63);
        Self {
            clock,
            shift,
            first: start >> shift,
            columns: ((end >> shift) - (start >> shift)) as usize + 1,
        }
    }

    /// The sum of `timelines`, column by column.
    pub fn pool<'a>(&self, timelines: impl IntoIterator<Item = &'a Timeline>) -> Vec<Tally> {
        let mut columns = vec![Tally::default(); self.columns];
        for (tick, tally) in timelines.into_iter().flat_map(Timeline::cells) {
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
        let (mut shapes, mut legend) = (String::new(), String::new());
        shapes += &format!(
            r#"<path class="grid" d="M0 0H{0}M0 25H{0}M0 50H{0}M0 75H{0}M0 100H{0}"/>"#,
            self.columns
        );
        for (name, colour, value) in curves {
            let (mut path, mut joined) = (String::new(), false);
            for (x, value) in columns.iter().map(value).enumerate() {
                if let Some(value) = value {
                    let y = 100.0 * (1.0 - value / top);
                    path += &if joined {
                        format!("L{x}.5 {y:.1}")
                    } else {
                        format!("M{x} {y:.1}h.5")
                    };
                }
                joined = value.is_some();
            }
            shapes += &format!(r#"<path class="curve" stroke="var({colour})" d="{path}"/>"#);
            legend += &key(colour, name);
        }
        let labels = (0..=4).map(|step| {
            (
                f64::from(step) / 4.0,
                label(top * f64::from(4 - step) / 4.0),
            )
        });
        self.figure(&shapes, 100, 170, labels, &legend)
    }

    /// One row a timeline, the first on top. `shade` gives a cell's colour and its strength from 0 to 1.
    pub fn map(
        &self,
        rows: &[(String, &Timeline)],
        shade: impl Fn(usize, &Tally) -> Option<(&'static str, f64)>,
        legend: &str,
    ) -> String {
        let pools: Vec<_> = rows.chunks(rows.len().div_ceil(MOST_ROWS).max(1)).collect();
        let height = if pools.len() > MOST_ROW_LABELS {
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
        let labels = pools
            .iter()
            .enumerate()
            .step_by(pools.len().div_ceil(MOST_ROW_LABELS).max(1));
        let labels =
            labels.map(|(y, pool)| ((y as f64 + 0.5) / pools.len() as f64, pool[0].0.clone()));
        self.figure(
            &shapes.collect::<String>(),
            pools.len(),
            (22 * pools.len()).clamp(44, 384),
            labels,
            legend,
        )
    }

    /// `labels` stand at shares of the height, from the top.
    fn figure(
        &self,
        shapes: &str,
        rows: usize,
        pixels: usize,
        labels: impl Iterator<Item = (f64, String)>,
        legend: &str,
    ) -> String {
        let label = |(at, text): (f64, String)| {
            format!(
                r#"<span style="top:{:.1}%" title="{1}">{1}</span>"#,
                100.0 * at,
                escape(&text)
            )
        };
        let labels: String = labels.map(label).collect();
        let times: String = (0..=4)
            .map(|step| format!("<span>{}</span>", self.time(step)))
            .collect();
        format!(
            r#"<figure><div class="rows">{labels}</div>
<svg viewBox="0 0 {} {rows}" preserveAspectRatio="none" height="{pixels}" role="img">{shapes}</svg>
<div class="times">{times}</div><figcaption class="legend">{legend}</figcaption></figure>"#,
            self.columns
        )
    }

    /// The label of the moment `quarter` quarters along the axis.
    fn time(&self, quarter: u8) -> String {
        let column = 2f64.powi(self.shift as i32) / 1e6;
        let length = self.columns as f64 * column;
        let seconds = self.first as f64 * column + length * f64::from(quarter) / 4.0;
        match (self.clock, length) {
            (Clock::Unix, 86_400.0..) => date(seconds)[5..16].into(),
            (Clock::Unix, 8.0..) => date(seconds)[11..19].into(),
            (Clock::Unix, _) => date(seconds)[11..23].into(),
            (Clock::FromStart, 36_000.0..) => format!("{:.1} h", seconds / 3600.0),
            (Clock::FromStart, 40.0..) => format!("{seconds:.0} s"),
            (Clock::FromStart, 1.0..) => format!("{seconds:.1} s"),
            (Clock::FromStart, _) => format!("{seconds:.3} s"),
        }
    }
}

/// Unix time as `2026-03-01 12:00:00.000`, in UTC.
pub(super) fn date(seconds: f64) -> String {
    let moment = UNIX_EPOCH + Duration::from_secs_f64(seconds.min(super::read::LATEST));
    humantime::format_rfc3339_millis(moment)
        .to_string()
        .replace('T', " ")
        .replace('Z', "")
}
