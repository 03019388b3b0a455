//! A scan of what a sweep tool has measured, stored or as it comes.

use std::{collections::BTreeSet, path::Path};

use idlehop_core::{
    Result,
    calendar::Zone,
    config::settings::Settings,
    detect::internal::{Scope, Sight},
    error::require,
    files::{Input, is_stream},
    telemetry::{LookoutPlan, RunInfo, Telemetry, WhenFull},
    units::{Hertz, Span, Time},
    watch::ChannelNames,
};
use tracing::warn;

use super::{log_floor::LogFloor, summary::ScanSummary};
use crate::cli::jobs::{
    Host,
    sense::SenseJob,
    sweep_log::{Scale, SweepLog, SweepRow},
};

/// A log counts as stalled after ten of these, which is longer than the tools' usual intervals.
const NOMINAL_SLOT: Span = Span::from_millis(30_000);
/// A sweep is ended once it holds so many bins, which bounds the memory.
const MOST_BINS: usize = 1 << 22;

/// Whether `path` holds a sweep tool's log, and not IQ. A stream does unless its IQ is described.
pub(super) fn is_log(path: &Path, settings: &Settings) -> bool {
    if settings.radio.format.is_some() || settings.radio.rate.is_some() {
        return false;
    }
    let is_text = |text: String| {
        !text.contains(|it: char| it == '\u{fffd}' || it.is_control() && !it.is_whitespace())
    };
    let is_named_so = path
        .extension()
        .is_some_and(|it| it.eq_ignore_ascii_case("csv"));
    let starts_so =
        |mut input: Input| Ok(is_text(input.peek_text()?) && SweepLog::starts(&mut input)?);
    is_stream(path) || is_named_so || Input::open(path).and_then(starts_so) == Ok(true)
}

pub(super) fn scan(
    path: &Path,
    scale: Option<Scale>,
    job: &SenseJob,
    host: &Host,
) -> Result<ScanSummary> {
    let Settings { telemetry, .. } = &job.settings;
    let of_samples = [
        &telemetry.history,
        &telemetry.events,
        &telemetry.record,
        &telemetry.alerts.record,
    ];
    require!(
        (of_samples
            .into_iter()
            .chain([&job.destinations.csv, &job.destinations.sigmf]))
        .all(Option::is_none),
        "a sweep tool's log has no samples and no slots, so it gives no history, events, CSV or recording: \
         drop those outputs. `idlehop report` draws the log itself"
    );
    job.settings.require_files_apart(&[path.into()], &[])?;
    let mut log = SweepLog::open(Input::open(path)?, scale)?;
    let mut sweeps = Sweeps {
        telemetry: Telemetry::start(
            telemetry,
            run_info(log.name(), is_stream(path), &job.settings, host),
        )?,
        rows: Vec::new(),
        lows: BTreeSet::new(),
        bins: 0,
        floor: LogFloor::default(),
        zone: Zone::system(),
        count: 0,
        rows_before: 0,
        now: Time::ZERO,
        is_from_hackrf: false,
    };
    let failure = loop {
        match log.next_row() {
            Ok(Some(row))
                if !host.stop.is_asked() && !sweeps.telemetry.readers().have_all_left() =>
            {
                sweeps.add(row)
            }
            ended => break ended.err(),
        }
        (host.progress)(sweeps.count, None);
    };
    sweeps.end();
    log.notes().for_each(|note| warn!("{note}"));
    if job.destinations.lingers {
        sweeps.telemetry.linger(&host.stop);
    }
    let listing = sweeps
        .telemetry
        .lookout
        .as_ref()
        .and_then(|it| it.listing());
    let closing = sweeps.telemetry.finish();
    let mut summary = ScanSummary::new(log.name(), listing.unwrap_or_default(), closing.alerts);
    (summary.sweeps, summary.is_from_hackrf) = (Some(sweeps.count), sweeps.is_from_hackrf);
    summary.failure = failure.or(closing.problem);
    Ok(summary)
}

fn run_info(name: &str, is_stream: bool, settings: &Settings, host: &Host) -> RunInfo {
    let is_service = is_stream && settings.telemetry.outputs() > 0;
    RunInfo {
        device: name.into(),
        policy: None,
        channels: Vec::new(),
        names: ChannelNames::default(),
        agents: vec![0],
        slot: NOMINAL_SLOT,
        sense: NOMINAL_SLOT,
        rate: Hertz(0.0),
        ports: Vec::new(),
        when_full: if is_service {
            WhenFull::WaitUnlessStuck
        } else {
            WhenFull::Wait
        },
        stop: host.stop.clone(),
        epoch: None,
        is_simulated: false,
        is_recording: !is_stream,
        field: None,
        steps_apart: false,
        packet: settings.advice.packet(),
        wants_advice: false,
        files_health: Vec::new(),
        dbm_offset: settings.radio.dbm_offset,
        lookout: Some(LookoutPlan {
            scope: Scope {
                range: settings.scan.range.map(|edges| edges.0),
                used_share: 1.0,
                least_level: settings.threshold().ok().flatten(),
                forgets: is_service,
                learning: settings.telemetry.alerts.learning(is_stream, None),
                keeps_bursts: false,
            },
            least_hole: Some(settings.band.width.unwrap_or_default()),
            minds_channels: false,
        }),
    }
}

/// Gathers rows into sweeps.
struct Sweeps {
    telemetry: Telemetry,
    /// The rows of the sweep at hand, their lower edges in Hz, and their bins.
    rows: Vec<SweepRow>,
    lows: BTreeSet<i64>,
    bins: usize,
    floor: LogFloor,
    zone: Zone,
    count: u64,
    /// The most rows that a sweep has had.
    rows_before: usize,
    now: Time,
    is_from_hackrf: bool,
}

impl Sweeps {
    /// A sweep ends when a tuning comes round again, or when it has as many as the others had.
    fn add(&mut self, row: SweepRow) {
        let low = row.low.0.round() as i64;
        if self.lows.contains(&low) {
            self.end();
        }
        self.lows.insert(low);
        self.bins += row.powers.len();
        self.is_from_hackrf |= row.is_from_hackrf();
        self.rows.push(row);
        if self.count > 1 && self.rows.len() == self.rows_before || self.bins >= MOST_BINS {
            self.end();
        }
    }

    fn end(&mut self) {
        let (Some(first), Some(lookout)) = (self.rows.first(), &mut self.telemetry.lookout) else {
            return;
        };
        if self.count == 0 && first.time.is_none() {
            warn!(
                "the log's dates are not written as 2026-03-01, so each sweep counts as one second"
            );
        }
        let seconds = first
            .time
            .map_or(self.count as f64, |time| self.zone.instant(time));
        self.now = self.now.max(Time::ZERO + Span::from_secs(seconds));
        let (noises, samples) = self.floor.of(&self.rows);
        for (row, noise) in self.rows.iter().zip(noises) {
            let sight = Sight {
                span: row.span(),
                powers: &row.powers,
                samples,
                during: self.now..self.now,
                distortion: 0.0,
                clicks: 0.0,
                tuned: None,
            };
            if noise.iter().all(|power| power.is_normal()) {
                lookout.scanner.see_over(&sight, &noise);
            }
        }
        self.telemetry.swept(self.now);
        (self.count, self.bins) = (self.count + 1, 0);
        self.rows_before = self.rows_before.max(self.rows.len());
        self.rows.clear();
        self.lows.clear();
    }
}
