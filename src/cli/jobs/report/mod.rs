//! Histories, event logs and survey logs on one page, in memory that does not grow with their length.
//!
//! Each [`Origin`] has its own part of the page, and what repeats is counted once.

mod busy_hour;
mod comparison;
mod events;
mod events_page;
mod files;
mod history;
mod measurement;
mod occupancy_map;
mod origin;
mod page;
mod slot_charts;
mod sweeps;

use std::{collections::BTreeMap, ops::Range, path::PathBuf};

use idlehop_core::{
    Result,
    calendar::Zone,
    error::require,
    files::{FileKind, Input},
    stored::HistoryRow,
    telemetry::read_events,
    units::{Band, Decibels, Hertz, words::counted},
};

use self::{
    comparison::Comparison,
    events::EventTotals,
    files::Log,
    history::HistoryTotals,
    origin::{Origin, Runs},
    sweeps::Sweeps,
};
use super::survey::SurveyLevels;
use crate::cli::jobs::sweep_log::{Scale, SweepLog};

const MOST_CHANNELS: usize = 8192;
const MOST_ORIGINS: usize = 256;

/// What to report on.
pub(crate) struct ReportRequest {
    /// `-` is standard input.
    pub paths: Vec<PathBuf>,
    /// In Unix time.
    pub period: Range<f64>,
    pub zone: Zone,
    /// For survey logs: their channels, or the width of channels side by side, and their scale.
    pub channels: Vec<Band>,
    pub width: Option<Hertz>,
    pub scale: Option<Scale>,
    /// For histories: what they cannot tell of themselves.
    pub site: Option<String>,
    pub antenna: Option<String>,
    pub dbm_offset: Option<Decibels>,
}

/// What a set of logs adds up to. It displays and serialises as a summary.
pub(crate) struct LogReport {
    request: ReportRequest,
    logs: Vec<Log>,
    histories: BTreeMap<Origin, HistoryTotals>,
    events: BTreeMap<Origin, EventTotals>,
    sweeps: BTreeMap<Origin, Sweeps>,
    /// What was left out or kept apart, and why.
    pub notes: Vec<String>,
}

/// The totals of `origin` among `all`.
fn totals_of<T>(
    all: &mut BTreeMap<Origin, T>,
    origin: Origin,
    new: impl FnOnce() -> T,
) -> Result<&mut T> {
    require!(
        all.len() < MOST_ORIGINS || all.contains_key(&origin),
        "there are more than {MOST_ORIGINS} stations, logs and runs: report on fewer at once"
    );
    Ok(all.entry(origin).or_insert_with(new))
}

impl LogReport {
    pub const KIND: FileKind = FileKind {
        name: "a page of `idlehop report`",
        starts_like: |text| {
            text.starts_with("<!doctype html>") && text.contains("<title>idlehop report</title>")
        },
    };

    /// Calls `progress` for each record.
    pub fn read(request: ReportRequest, progress: impl Fn()) -> Result<Self> {
        let mut notes = Vec::new();
        let logs = files::logs(&request.paths, &mut notes);
        let mut report = Self {
            request,
            logs: Vec::new(),
            histories: BTreeMap::new(),
            events: BTreeMap::new(),
            sweeps: BTreeMap::new(),
            notes,
        };
        for (number, log) in logs.iter().enumerate() {
            report.add_log(number, log, &progress)?;
        }
        report.logs = logs;
        let origins = report.titles();
        require!(
            !origins.is_empty(),
            "there is nothing to report: {}",
            if report.notes.is_empty() {
                "there are no records, or none in the time that was asked for".into()
            } else {
                report.notes.join("; ")
            }
        );
        if [
            report.histories.len(),
            report.events.len(),
            report.sweeps.len(),
        ]
        .iter()
        .any(|&count| count > 1)
        {
            (report.notes).push(format!(
                "these differ, and are shown apart: {}",
                origins.join("; ")
            ));
        }
        Ok(report)
    }

    /// Of each part of the page.
    fn titles(&self) -> Vec<String> {
        let origins = self
            .histories
            .keys()
            .chain(self.sweeps.keys())
            .chain(self.events.keys());
        origins.map(|origin| origin.title(&self.logs)).collect()
    }

    /// Of the histories of real air, or else of the sim.
    fn comparison(&self) -> Option<Comparison> {
        let is_simulated = self.histories.keys().all(|origin| origin.is_simulated);
        let alike =
            (self.histories.iter()).filter(|(origin, _)| origin.is_simulated == is_simulated);
        Comparison::of(&Vec::from_iter(
            alike.map(|(origin, totals)| (origin.title(&self.logs), totals)),
        ))
    }

    fn add_log(&mut self, number: usize, log: &Log, progress: &impl Fn()) -> Result<()> {
        let mut runs = Runs::default();
        let mut repeated_rows = 0;
        for path in &log.parts {
            let mut input = Input::open(path)?;
            input.refuse_foreign("a log")?;
            if HistoryRow::starts(&input.peek_text()?) {
                repeated_rows += self.add_history(number, input, progress)?;
            } else if SweepLog::starts(&mut input)? {
                self.add_sweeps(number, input, progress)?;
            } else {
                self.add_events(number, input, &mut runs, progress)?;
            }
        }
        let name = log.path.display().to_string();
        for (count, noun) in [(repeated_rows, "row"), (runs.repeats, "event")] {
            if count > 0 {
                let repeats = counted(count, noun);
                (self.notes).push(format!(
                    "{name}: left out {repeats} for a time that it had already"
                ));
            }
        }
        if let Some(sweeps) = self.sweeps.get_mut(&Origin::of_log(number)) {
            self.notes.extend(sweeps.finish(&name)?);
        }
        Ok(())
    }

    /// Gives the number of rows that were repeats.
    fn add_history(&mut self, log: usize, input: Input, progress: &impl Fn()) -> Result<u64> {
        let ReportRequest { period, zone, .. } = &self.request;
        let mut repeats = 0;
        let note = HistoryRow::read_all(input.lines(HistoryRow::LONGEST_LINE)?, |row| {
            progress();
            if period.contains(&row.time) {
                let totals = totals_of(
                    &mut self.histories,
                    Origin::of_row(log, row),
                    HistoryTotals::default,
                )?;
                repeats += u64::from(!totals.add(row, zone)?);
            }
            Ok(())
        })?;
        self.notes.extend(note);
        Ok(repeats)
    }

    fn add_sweeps(&mut self, log: usize, input: Input, progress: &impl Fn()) -> Result<()> {
        let request = &self.request;
        // Such a log names no zone, so it is taken to be in the user's.
        let [from, until] =
            [request.period.start, request.period.end].map(|it| request.zone.local(it));
        let new =
            || Sweeps::new(SurveyLevels::new(request.channels.clone(), request.width).by_hour());
        let mut rows = SweepLog::open(input, request.scale)?;
        while let Some(row) = rows.next_row()? {
            progress();
            if row.time.is_none_or(|time| (from..until).contains(&time)) {
                totals_of(&mut self.sweeps, Origin::of_log(log), new)?.add(&row)?;
            }
        }
        self.notes.extend(rows.notes());
        Ok(())
    }

    fn add_events(
        &mut self,
        log: usize,
        input: Input,
        runs: &mut Runs,
        progress: &impl Fn(),
    ) -> Result<()> {
        let ReportRequest { period, zone, .. } = &self.request;
        let note = read_events(input, |event| {
            progress();
            let origin = period
                .contains(&event.time)
                .then(|| runs.origin(log, event));
            origin.flatten().map_or(Ok(()), |origin| {
                totals_of(&mut self.events, origin, EventTotals::default)?.add(log, event, zone)
            })
        })?;
        self.notes.extend(note);
        Ok(())
    }
}
