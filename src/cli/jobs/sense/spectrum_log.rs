//! The spectra of `sense` as rtl_power's CSV.

use std::{path::Path, sync::Arc};

use idlehop_core::{
    Result,
    calendar::Clock,
    detect::internal::JudgedSlot,
    files::{FileKind, Input, LogRotation, is_stream},
    system::Stop,
    telemetry::{DeliveryCounts, LineLog, Queue},
    units::{Span, Time},
};

use super::power_rows::PowerRows;
use super::{InputKind, SensePlan};
use crate::cli::jobs::sweep_log::{SweepLog, SweepRow};

/// The intervals that may wait for the disk: about four minutes of the usual ones.
const QUEUED_INTERVALS: usize = 256;
/// A row gives its frequency and its time to within these.
const ROW_RESOLUTION_HZ: f64 = 1.0;
const ROW_RESOLUTION_S: f64 = 1.0;

pub(super) struct SpectrumLog {
    rows: PowerRows,
    queue: Queue<String>,
    /// From a slot's time to a row's.
    offset: Span,
    /// The samples in one window.
    samples: u64,
}

impl SpectrumLog {
    pub const KIND: FileKind = FileKind {
        name: "a survey log",
        starts_like: PowerRows::starts,
    };

    /// Opens the file at `path` without changing what it holds.
    pub fn open(path: &Path, rotation: LogRotation) -> Result<LineLog> {
        LineLog::open(path, Self::KIND, "", rotation)
    }

    /// Appends to `log`, which is at `path`. It is emptied first if this job makes its rows again.
    pub fn start(
        mut log: LineLog,
        path: &Path,
        interval: Span,
        plan: &SensePlan,
        stop: &Stop,
        counts: Arc<DeliveryCounts>,
    ) -> Result<Self> {
        if first_row(path).is_some_and(|first| is_made_again(&first, plan)) {
            log.clear()?;
        }
        Ok(Self {
            rows: PowerRows::new(interval.max(plan.slot)),
            queue: log.start(QUEUED_INTERVALS, plan.when_full(), stop, counts)?,
            offset: plan.epoch.unwrap_or_default() - Time::ZERO,
            samples: plan.window.samples(plan.rate) as u64,
        })
    }

    pub fn slot(&mut self, judged: &JudgedSlot) {
        if let Some(ended) = self.rows.move_to(judged.slot.date + self.offset) {
            self.queue.offer(ended);
        }
        for view in judged.views {
            self.rows.add(view.capture, view.spectrum, self.samples);
        }
    }

    /// Returns how many intervals were never written.
    pub fn finish(mut self) -> u64 {
        if let Some(ended) = self.rows.end() {
            self.queue.offer(ended);
        }
        self.queue.finish()
    }
}

fn first_row(path: &Path) -> Option<SweepRow> {
    let input = (!is_stream(path)).then(|| Input::open(path))?.ok()?;
    SweepLog::first_row(input)
}

/// Whether a log that starts with `first` came from a recording or a sim, so that this job may
/// replace it. What a radio heard cannot be made again, and is never replaced.
fn is_made_again(first: &SweepRow, plan: &SensePlan) -> bool {
    let Some(time) = first.time else { return false };
    let is_undated = Clock::of(time) == Clock::FromStart;
    let is_same_band = plan
        .tunings
        .iter()
        .any(|tuning| (tuning.capture.low() - first.low).0.abs() < ROW_RESOLUTION_HZ);
    let is_same_start = plan
        .epoch
        .is_some_and(|start| (start.as_secs() - time).abs() < ROW_RESOLUTION_S);
    match plan.kind {
        InputKind::Recording(_) => is_undated || (is_same_band && is_same_start),
        InputKind::Sim | InputKind::Radio => is_undated && !is_same_band,
    }
}
