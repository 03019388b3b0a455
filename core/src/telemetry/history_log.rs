//! The history while a station adds to it.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use tracing::{info, warn};

use super::{
    DeliveryCounts, RunInfo, TelemetrySettings,
    line_log::{Line, LineLog},
    queue::Queue,
};
use crate::{
    Result,
    files::{Input, is_stream},
    first_time::FirstTime,
    stored::{Coverage, HistoryLayout, HistoryRow},
};

/// Two intervals of the most channels that there can be.
const QUEUED_ROWS: usize = 8192;

pub(super) struct HistoryLog {
    /// None for a stream.
    path: Option<PathBuf>,
    station: String,
    is_simulated: bool,
    layout: Arc<HistoryLayout>,
    queue: Queue<(Arc<HistoryLayout>, HistoryRow)>,
    /// For a recording with a date: what the history has of its time.
    known: Option<Coverage>,
    repeat_warning: FirstTime,
}

impl Line for (Arc<HistoryLayout>, HistoryRow) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(&self.1, out);
    }
}

impl HistoryLog {
    pub fn start(
        path: &Path,
        settings: &TelemetrySettings,
        run: &RunInfo,
        counts: Arc<DeliveryCounts>,
    ) -> Result<Self> {
        let file = (!is_stream(path))
            .then(|| own_history(path, run.is_simulated))
            .transpose()?;
        let layout = file
            .as_deref()
            .map(layout_of)
            .transpose()?
            .unwrap_or_default();
        let log = LineLog::open(
            file.as_deref().unwrap_or(path),
            HistoryRow::KIND,
            layout.heading(),
            settings.rotation(run.when_full),
        )?;
        let mut history = Self {
            path: file,
            station: settings.name.clone(),
            is_simulated: run.is_simulated,
            layout: Arc::new(layout),
            queue: log.start(QUEUED_ROWS, run.when_full, &run.stop, counts)?,
            known: None,
            repeat_warning: FirstTime::default(),
        };
        if let Some(epoch) = run.epoch.filter(|_| run.is_recording) {
            let mut known = Coverage::default();
            history.read_own(u64::MAX, |row| {
                if row.end() > epoch.as_secs() {
                    known.admit(row);
                }
            })?;
            history.known = Some(known);
        }
        Ok(history)
    }

    /// Passes to `take` those of about the last so many `rows` that may be this station's.
    pub fn read_own(&self, rows: u64, mut take: impl FnMut(&HistoryRow)) -> Result<()> {
        let Some(path) = &self.path else {
            return Ok(());
        };
        HistoryRow::read_last(path, rows, &self.station, |row| {
            if row.is_simulated == self.is_simulated && ["", &self.station].contains(&&*row.station)
            {
                take(row);
            }
        })
    }

    pub fn last_row(&self) -> Result<Option<HistoryRow>> {
        self.path.as_deref().map_or(Ok(None), last_row)
    }

    pub fn offer(&mut self, row: HistoryRow) {
        if self.known.as_mut().is_none_or(|known| known.admit(&row)) {
            self.queue.offer((self.layout.clone(), row));
        } else if self.repeat_warning.is_now() {
            warn!(
                "the history has rows for this recording's time already, so none is added for that time"
            );
        }
    }

    /// Gives the number of rows that were never written.
    pub fn finish(self) -> u64 {
        self.queue.finish()
    }
}

fn layout_of(path: &Path) -> Result<HistoryLayout> {
    if !path.exists() {
        return Ok(HistoryLayout::default());
    }
    let mut input = Input::open(path)?;
    let layout = HistoryLayout::of_start(&input.peek_text()?, &input.name)?;
    if !layout.has_station() {
        info!(
            "{} has no column `station`, and keeps its columns. A new history would have it",
            input.name
        );
    }
    Ok(layout)
}

fn last_row(path: &Path) -> Result<Option<HistoryRow>> {
    let mut last = None;
    // Enough, though the very last may be torn.
    HistoryRow::read_last(path, 16, "", |row| last = Some(row.clone()))?;
    Ok(last)
}

/// The sim and real air never write into each other's history: this is `path`, or another beside
/// it.
fn own_history(path: &Path, is_simulated: bool) -> Result<PathBuf> {
    HistoryRow::KIND.require(path)?;
    if last_row(path)?.is_none_or(|row| row.is_simulated == is_simulated) {
        return Ok(path.into());
    }
    let beside = path.with_added_extension(if is_simulated { "sim" } else { "real" });
    warn!(
        "{} holds the history of {}. It is kept as it is, and this one goes to {}",
        path.display(),
        if is_simulated { "real air" } else { "the sim" },
        beside.display()
    );
    Ok(beside)
}
