//! The spectra of a scan as rtl_power's CSV.

use std::{path::Path, sync::Arc};

use super::{Plan, Source, scanner::Sensed};
use crate::{
    Result,
    calendar::Clock,
    files::{Input, Kind, Rotation, is_stream},
    recording::{PowerRows, SweepLog, SweepRow},
    telemetry::{Ledger, LineLog, Queue, WhenFull},
    units::{Span, Time},
};

const QUEUED_INTERVALS: usize = 256;

pub(super) struct SpectrumLog {
    rows: PowerRows,
    queue: Queue<String>,
    /// From a slot's time to a row's.
    offset: Span,
    samples: u64,
}

impl SpectrumLog {
    pub const KIND: Kind = Kind {
        name: "a survey log",
        starts_like: PowerRows::starts,
    };

    /// Takes the file at `path`, and leaves what it holds.
    pub fn open(path: &Path, rotation: Rotation) -> Result<LineLog> {
        LineLog::open(path, Self::KIND, "", rotation)
    }

    /// Goes on after the rows of `log`, which is at `path`, unless they are being made again.
    pub fn start(
        mut log: LineLog,
        path: &Path,
        interval: Span,
        plan: &Plan,
        when_full: WhenFull,
        ledger: Arc<Ledger>,
    ) -> Result<Self> {
        if first_row(path).is_some_and(|first| is_made_again(&first, plan)) {
            log.clear()?;
        }
        Ok(Self {
            rows: PowerRows::new(interval.max(plan.slot)),
            queue: log.start(QUEUED_INTERVALS, when_full, ledger)?,
            offset: plan.epoch.unwrap_or_default() - Time::ZERO,
            samples: plan.window.samples(plan.rate) as u64,
        })
    }

    pub fn slot(&mut self, sensed: &Sensed) {
        if let Some(ended) = self.rows.move_to(sensed.slot.start + self.offset) {
            self.queue.offer(ended);
        }
        for view in sensed.views {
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

/// Whether a log that starts with `first` came from a recording or a sim, and this scan takes its place.
/// What a radio heard cannot be made again.
fn is_made_again(first: &SweepRow, plan: &Plan) -> bool {
    let Some(time) = first.time else { return false };
    let is_undated = Clock::of(time) == Clock::FromStart;
    let is_same_band = plan
        .tunings
        .iter()
        .any(|tuning| (tuning.capture.low() - first.low).0.abs() < 1.0);
    match plan.source {
        Source::Recording(_) => {
            is_undated
                || is_same_band
                    && plan
                        .epoch
                        .is_some_and(|start| (start.as_secs() - time).abs() < 1.0)
        }
        Source::Sim | Source::Radio => is_undated && !is_same_band,
    }
}
