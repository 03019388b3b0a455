//! Histories, event logs and survey logs merged into one page, in memory that does not grow with
//! their length.

mod events;
mod events_page;
mod history;
mod occupancy_map;
mod slot_charts;
mod sweeps;

use std::{
    cmp::Reverse,
    collections::BTreeSet,
    fmt,
    net::Ipv4Addr,
    ops::Range,
    path::{Path, PathBuf},
};

use idlehop_core::{
    Result,
    calendar::{Clock, Zone, date},
    chart::{
        STYLE,
        html::{counted, escape},
    },
    error::require,
    files::{FileKind, Input, LogRotation, identity},
    score::Tally,
    stored::HistoryRow,
    telemetry::read_events,
    units::{Band, Hertz},
};
use serde::{Serialize, Serializer};

use self::{events::EventTotals, history::HistoryTotals, sweeps::Sweeps};
use super::survey::SurveyLevels;
use crate::cli::jobs::sweep_log::{Scale, SweepLog};

const MOST_CHANNELS: usize = 8192;

/// What to report on.
pub(crate) struct ReportRequest {
    /// `-` is standard input.
    pub paths: Vec<PathBuf>,
    /// In local time, as seconds since 1970.
    pub period: Range<f64>,
    /// For survey logs: their channels, or the width of channels side by side, and their scale.
    pub channels: Vec<Band>,
    pub width: Option<Hertz>,
    pub scale: Option<Scale>,
}

/// What a set of logs adds up to. It displays and serialises as a summary.
pub(crate) struct LogReport {
    /// The logs without their rotated parts.
    logs: Vec<PathBuf>,
    files: usize,
    events: EventTotals,
    history: HistoryTotals,
    sweeps: Sweeps,
    zone: Zone,
    /// What was left out, and why.
    pub notes: Vec<String>,
}

impl LogReport {
    pub const KIND: FileKind = FileKind {
        name: "a page of `idlehop report`",
        starts_like: |text| {
            text.starts_with("<!doctype html>") && text.contains("<title>idlehop report</title>")
        },
    };

    /// Calls `progress` for each record.
    pub fn read(request: &ReportRequest, progress: impl Fn()) -> Result<Self> {
        let mut seen = BTreeSet::new();
        let mut files: Vec<_> = request
            .paths
            .iter()
            .filter(|path| seen.insert(identity(path)))
            .collect();
        files.sort_by_cached_key(|path| {
            let (log, age) = unrotated(path);
            (log, Reverse(age))
        });
        let mut report = Self {
            logs: Vec::new(),
            files: files.len(),
            events: EventTotals::default(),
            history: HistoryTotals::default(),
            sweeps: Sweeps::new(
                SurveyLevels::new(request.channels.clone(), request.width).by_hour(),
            ),
            zone: Zone::default(),
            notes: Vec::new(),
        };
        for path in files {
            let (log, _) = unrotated(path);
            if report.logs.last() != Some(&log) {
                report.logs.push(log);
            }
            report.add_file(Input::open(path)?, request, &progress)?;
        }
        let notes = report.sweeps.finish();
        report.notes.extend(notes);
        let summary = report.summary();
        require!(
            summary.events + summary.intervals + summary.sweeps > 0,
            "there is nothing to report: {}",
            if report.notes.is_empty() {
                "there are no records, or none in the time that was asked for".into()
            } else {
                report.notes.join("; ")
            }
        );
        Ok(report)
    }

    fn add_file(
        &mut self,
        mut input: Input,
        request: &ReportRequest,
        progress: &impl Fn(),
    ) -> Result<()> {
        input.refuse_foreign("a log")?;
        let is_wanted = |time: f64| {
            progress();
            request.period.contains(&time)
        };
        if HistoryRow::starts(&input.peek_text()?) {
            let note =
                HistoryRow::read_all(input.lines(HistoryRow::LONGEST_LINE)?, |row| {
                    match self.zone.local(row.time) {
                        time if is_wanted(time) => self.history.add(time, row),
                        _ => Ok(()),
                    }
                })?;
            self.notes.extend(note);
        } else if SweepLog::starts(&mut input)? {
            let mut log = SweepLog::open(input, request.scale)?;
            while let Some(row) = log.next_row()? {
                if row.time.is_none_or(is_wanted) {
                    self.sweeps.add(&row)?;
                }
            }
            self.notes.extend(log.notes());
        } else {
            let note = read_events(input, |event| match self.zone.local(event.time) {
                time if is_wanted(time) => self.events.add(self.logs.len() - 1, time, event),
                _ => Ok(()),
            })?;
            self.notes.extend(note);
        }
        Ok(())
    }

    /// The whole report as HTML that needs no other file and no script.
    pub fn page(&self) -> String {
        let notes: String = self
            .notes
            .iter()
            .map(|note| format!("<li>{}</li>", escape(note)))
            .collect();
        let notes = if notes.is_empty() {
            notes
        } else {
            format!(r#"<ul class="notice">{notes}</ul>"#)
        };
        let logs: Vec<_> = self
            .logs
            .iter()
            .map(|log| escape(&log.display().to_string()))
            .collect();
        let zone = self.zone.name();
        format!(
            r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>idlehop report</title><link rel="icon" href="data:,"><style>{STYLE}</style></head>
<body><header><h1><b>idlehop</b> report</h1><p>{self}</p></header>
<main>{notes}{}{}{}</main>
<footer>Made by idlehop {} from {}</footer></body></html>
"#,
            self.history.html(&zone),
            self.sweeps.html(),
            events_page::html(&self.events, &self.logs, &zone),
            env!("CARGO_PKG_VERSION"),
            logs.join(", "),
        )
    }

    fn summary(&self) -> ReportSummary {
        let total = self.events.total();
        let centers = self
            .events
            .channels
            .keys()
            .copied()
            .chain(self.history.centers());
        ReportSummary {
            files: self.files,
            events: total.slots,
            agents: self.events.agents().count(),
            channels: BTreeSet::from_iter(centers).len() + self.sweeps.channels(),
            idle: total.idle,
            busy: total.busy,
            unknown: total.unknown,
            collisions: total.collided,
            reward: total.reward,
            fairness: Tally::fairness(self.events.agents().map(|(_, source)| source.tally)),
            intervals: self.history.rows,
            sweeps: self.sweeps.count(),
            notes: self.notes.clone(),
        }
    }
}

/// The path of the log that `path` was rotated out of, and how many rotations ago.
fn unrotated(path: &Path) -> (PathBuf, u32) {
    let is_packed = path
        .extension()
        .is_some_and(|ending| ["gz", "zst", "xz"].iter().any(|packed| ending == *packed));
    let path = if is_packed {
        &path.with_extension("")
    } else {
        path
    };
    let is_host = path
        .file_name()
        .is_some_and(|name| name.to_string_lossy().parse::<Ipv4Addr>().is_ok());
    match path.extension().and_then(|age| age.to_str()?.parse().ok()) {
        Some(age @ 1..=LogRotation::MOST_KEPT) if !is_host => (path.with_extension(""), age),
        _ => (path.into(), 0),
    }
}

/// `period` in words. `zone` names the clock of a period on the calendar.
fn period_in_words(period: &Range<f64>, zone: &str) -> String {
    match Clock::of(period.start) {
        Clock::Calendar => format!(
            "{:.19} to {:.19}, {zone}",
            date(period.start),
            date(period.end)
        ),
        Clock::FromStart => {
            let [start, end] =
                [period.start, period.end].map(|seconds| (seconds * 1e3).round() / 1e3);
            format!("{start} s to {end} s from the start")
        }
    }
}

#[derive(Serialize)]
struct ReportSummary {
    files: usize,
    events: u64,
    agents: usize,
    channels: usize,
    idle: u64,
    busy: u64,
    unknown: u64,
    collisions: u64,
    reward: f64,
    fairness: Option<f64>,
    /// Rows of histories, and sweeps of survey logs.
    #[serde(skip_serializing_if = "is_zero")]
    intervals: u64,
    #[serde(skip_serializing_if = "is_zero")]
    sweeps: u64,
    notes: Vec<String>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

impl Serialize for LogReport {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl fmt::Display for LogReport {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let summary = self.summary();
        let records = [
            (summary.intervals, "history row"),
            (summary.sweeps, "sweep"),
            (summary.events, "event"),
        ];
        let present = records.iter().filter(|(count, _)| *count > 0);
        let records: Vec<String> = present.map(|&(count, noun)| counted(count, noun)).collect();
        write!(f, "{} ", records.join(" and "))?;
        if summary.agents > 0 {
            write!(f, "of {} ", counted(summary.agents as u64, "agent"))?;
        }
        write!(
            f,
            "on {}, from {}",
            counted(summary.channels as u64, "channel"),
            counted(summary.files as u64, "file")
        )
    }
}
