//! Where the slots of `sense` go: to the summary, the telemetry that `run` has too, rtl_power rows and a recording.

use std::{path::PathBuf, sync::Arc};

use bytesize::ByteSize;

use super::{
    Plan, Scan, Source, annotated::Annotated, scanner::Sensed, spectrum_log::SpectrumLog,
    summary::Summary,
};
use crate::{
    Error, Result,
    agent::RadioHealth,
    config::settings::Settings,
    detect::Iq,
    error::require,
    files::{Trouble, is_stdout},
    reason::Reason,
    recording::SigmfWriter,
    telemetry::{Ledger, LineLog, RunInfo, Scanned, Telemetry, TelemetrySettings, WhenFull},
    units::{Hertz, Span, Time},
};

/// What only `sense` writes.
#[derive(Default)]
pub(crate) struct Destinations {
    /// `-` is standard output.
    pub csv: Option<PathBuf>,
    /// The time that each CSV row averages.
    pub interval: Span,
    /// A recording with no limit.
    pub sigmf: Option<PathBuf>,
}

impl Destinations {
    pub fn takes_stdout(&self) -> bool {
        self.csv.as_deref().is_some_and(is_stdout)
    }

    /// Refuses these outputs and those of `settings`, if any cannot be written or would destroy what is `read`.
    pub(super) fn check(&self, settings: &Settings, read: &[PathBuf]) -> Result<()> {
        let telemetry = &settings.telemetry;
        telemetry.check()?;
        require!(
            self.sigmf.is_none() || telemetry.record.is_none(),
            "--sigmf and --record would hold the same samples: drop one of them"
        );
        let recorded = self.sigmf.iter().flat_map(|path| SigmfWriter::files(path));
        settings.require_files_apart(read, &Vec::from_iter(recorded.chain(self.csv.clone())))?;
        without_recording(telemetry).check_files()?;
        if let Some(path) = &self.csv {
            LineLog::check(path, &SpectrumLog::KIND, telemetry.usual_rotation())?;
        }
        let mut recordings = self.sigmf.iter().chain(&telemetry.record);
        recordings.try_for_each(|path| SigmfWriter::check(path, Annotated::DESCRIPTION))
    }
}

/// `sense` records every sample by itself, where `run` leaves its windows to the telemetry.
fn without_recording(telemetry: &TelemetrySettings) -> TelemetrySettings {
    TelemetrySettings {
        record: None,
        ..telemetry.clone()
    }
}

pub(super) struct Outputs {
    summary: Summary,
    telemetry: Telemetry,
    csv: Option<SpectrumLog>,
    csv_ledger: Arc<Ledger>,
    recording: Option<Annotated>,
    recording_trouble: Trouble,
    /// Whether it outlives a full disk. Otherwise the files are the result, and one that fails ends the scan.
    is_service: bool,
}

impl Outputs {
    pub fn create(scan: &Scan, plan: &Plan, wants_advice: bool) -> Result<Self> {
        let Scan {
            settings,
            destinations,
            ..
        } = scan;
        destinations.check(settings, &plan.files)?;
        let when_full = if plan.is_paced {
            WhenFull::Drop
        } else {
            WhenFull::Wait
        };
        let rotation = settings.telemetry.rotation(when_full);
        let csv = destinations.csv.as_deref();
        let csv_log = csv
            .map(|path| SpectrumLog::open(path, rotation))
            .transpose()?;
        let csv_ledger = Arc::<Ledger>::default();
        let recording_trouble = Trouble::default();
        let run = RunInfo {
            device: plan.name.clone(),
            policy: None,
            channels: plan.channels.clone(),
            agents: vec![0],
            slot: plan.slot,
            sense: plan.window,
            rate: plan.rate,
            ports: Vec::new(),
            when_full,
            epoch: plan.epoch,
            is_simulated: plan.source == Source::Sim,
            packet: settings.advice.packet(),
            wants_advice,
            troubles: vec![csv_ledger.trouble.clone(), recording_trouble.clone()],
        };
        // Nothing is replaced or set aside until the ports are open.
        let telemetry = Telemetry::start(&without_recording(&settings.telemetry), run)?;
        let whole = destinations.sigmf.as_deref().zip(Some(ByteSize(u64::MAX)));
        let limited = settings
            .telemetry
            .record
            .as_deref()
            .zip(Some(settings.telemetry.record_limit));
        let recording = whole
            .or(limited)
            .map(|(path, limit)| Annotated::create(path, limit, plan));
        let recording = recording.transpose()?;
        let csv = csv_log.zip(csv).map(|(log, path)| {
            SpectrumLog::start(
                log,
                path,
                destinations.interval,
                plan,
                when_full,
                csv_ledger.clone(),
            )
        });
        Ok(Self {
            summary: Summary::new(plan),
            telemetry,
            csv: csv.transpose()?,
            csv_ledger,
            recording,
            recording_trouble,
            is_service: plan.is_paced && destinations.sigmf.is_none(),
        })
    }

    /// False once a file that is the result has failed, or all that is written goes to pipes that have been closed.
    pub fn go_on(&self) -> bool {
        let mut readers = self.telemetry.readers();
        readers.all += usize::from(self.csv.is_some()) + usize::from(self.recording.is_some());
        readers.left += usize::from(self.csv_ledger.has_reader_left());
        !readers.have_all_left()
            && (self.is_service || self.own_problem().or(self.telemetry.problem()).is_none())
    }

    fn own_problem(&self) -> Option<Error> {
        self.recording_trouble
            .problem()
            .or(self.csv_ledger.trouble.problem())
    }

    pub fn samples(&mut self, center: Hertz, at: Option<Time>, samples: Iq) {
        if let Some(recording) = &mut self.recording
            && let failed @ Err(_) = recording.samples(center, at, samples)
        {
            self.recording_trouble
                .note(&failed, "the recording has stopped");
        }
    }

    pub fn slot(&mut self, sensed: &Sensed) {
        self.summary.add(sensed);
        self.telemetry.scanned(&Scanned {
            slot: sensed.slot.number,
            start: sensed.slot.start,
            health: RadioHealth {
                connected: sensed.slot.fault != Some(Reason::Disconnected),
                reopens: sensed.slot.reopens,
                clipping: sensed.front_end.clipping,
                low_gain: sensed.front_end.low_gain,
                duty_used: 0.0,
            },
            readings: sensed.readings,
            views: sensed.views,
        });
        self.csv.iter_mut().for_each(|csv| csv.slot(sensed));
        self.recording
            .iter_mut()
            .for_each(|recording| recording.slot(sensed));
    }

    pub fn finish(mut self) -> Summary {
        let dropped_intervals = self.csv.take().map_or(0, SpectrumLog::finish);
        let unfinished = self
            .recording
            .take()
            .and_then(|recording| recording.finish().err());
        let problem = self.own_problem().or(unfinished);
        let closing = self.telemetry.finish();
        self.summary.failure = problem.or(closing.problem).filter(|_| !self.is_service);
        self.summary
            .finish(closing.advice, closing.dropped, dropped_intervals)
    }
}
