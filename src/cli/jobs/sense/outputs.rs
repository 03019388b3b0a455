//! Where the slots of `sense` go: to the summary, the telemetry, rtl_power rows and a recording.

use std::{path::PathBuf, sync::Arc};

use bytesize::ByteSize;
use idlehop_core::{
    Error, Result,
    agent::RadioHealth,
    config::settings::Settings,
    detect::internal::{Hole, JudgedSlot, Scope},
    error::require,
    files::{WriteHealth, is_stdout},
    radio::TuningPlan,
    reason::Reason,
    recording::SigmfWriter,
    system::Stop,
    telemetry::{
        DeliveryCounts, LineLog, LookoutPlan, RunInfo, Telemetry, TelemetrySettings, WhenFull,
    },
    units::{Hertz, Span},
    watch::Picker,
};

use super::{
    Chunk, InputKind, SenseJob, SensePlan, annotated::AnnotatedRecording,
    spectrum_log::SpectrumLog, summary::SenseSummary,
};

use crate::cli::jobs::scan::picker;

/// Without a set to pick, the candidates for advice are the middles of so many of the widest holes.
const CANDIDATES: usize = 3;

/// What only `sense` and `scan` write.
#[derive(Default)]
pub struct Destinations {
    /// `-` is standard output.
    pub csv: Option<PathBuf>,
    /// The time that each CSV row averages.
    pub interval: Span,
    /// A recording with no limit.
    pub sigmf: Option<PathBuf>,
    /// Whether the page stays after the input has ended.
    pub lingers: bool,
}

impl Destinations {
    pub fn takes_stdout(&self) -> bool {
        self.csv.as_deref().is_some_and(is_stdout)
    }

    pub(super) fn require_an_end(&self, has_end: bool) -> Result<()> {
        require!(
            has_end || self.sigmf.is_none(),
            "--sigmf on a radio would fill the disk: pass --slots too, or --record, which has a \
             limit"
        );
        Ok(())
    }

    /// Refuses these outputs and those of `settings`, if any cannot be written or would destroy
    /// what is `read`.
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
        recordings.try_for_each(|path| SigmfWriter::check(path, AnnotatedRecording::DESCRIPTION))
    }
}

/// `sense` writes its recording itself, with every sample. So the telemetry, which records the
/// windows of `run`, must not.
fn without_recording(telemetry: &TelemetrySettings) -> TelemetrySettings {
    TelemetrySettings {
        record: None,
        ..telemetry.clone()
    }
}

/// The recording of `--sigmf`, which has no limit, or else that of `--record`.
fn create_recording(job: &SenseJob, plan: &SensePlan) -> Result<Option<AnnotatedRecording>> {
    let telemetry = &job.settings.telemetry;
    let (path, limit) = match (&job.destinations.sigmf, &telemetry.record) {
        (Some(path), _) => (path, ByteSize(u64::MAX)),
        (None, Some(path)) => (path, telemetry.record_limit),
        (None, None) => return Ok(None),
    };
    AnnotatedRecording::create(path, limit, plan).map(Some)
}

impl SensePlan {
    /// A paced input cannot wait for a slow output, so records are dropped instead.
    pub(super) fn when_full(&self) -> WhenFull {
        if self.is_paced {
            WhenFull::Drop
        } else {
            WhenFull::Wait
        }
    }

    fn run_info(
        &self,
        settings: &Settings,
        stop: &Stop,
        files_health: Vec<WriteHealth>,
        keeps_bursts: bool,
    ) -> RunInfo {
        RunInfo {
            device: self.name.clone(),
            policy: None,
            channels: self.channels.clone(),
            agents: vec![0],
            slot: self.slot,
            sense: self.window,
            rate: self.rate,
            ports: Vec::new(),
            when_full: self.when_full(),
            stop: stop.clone(),
            epoch: self.epoch,
            field: None,
            steps_apart: false,
            is_simulated: self.kind == InputKind::Sim,
            is_recording: matches!(self.kind, InputKind::Recording(_)),
            names: settings.band.names(),
            packet: settings.advice.packet(),
            wants_advice: true,
            files_health,
            lookout: self.lookout(settings, keeps_bursts),
            dbm_offset: settings.radio.dbm_offset,
        }
    }

    /// A scan has one, and so has `sense` while alerts are on: unasked, where it runs with no end.
    fn lookout(&self, settings: &Settings, keeps_bursts: bool) -> Option<LookoutPlan> {
        let is_recording = matches!(self.kind, InputKind::Recording(_));
        let by_default = match self.coverage {
            Some(_) => !is_recording || self.length.is_none(),
            None => self.is_paced && self.length.is_none(),
        };
        let learning = settings.telemetry.alerts.learning(by_default, self.length);
        let filtered = if is_recording {
            self.rate
        } else {
            TuningPlan::usable(self.rate, None)
        };
        let range = self.coverage.and_then(|it| it.range);
        (self.coverage.is_some() || learning.is_some()).then(|| LookoutPlan {
            scope: Scope {
                range,
                used_share: self.coverage.map_or(filtered, |it| it.usable) / self.rate,
                least_level: settings.threshold().ok().flatten(),
                forgets: self.length.is_none(),
                learning,
                keeps_bursts: keeps_bursts && self.coverage.is_some(),
            },
            least_hole: self
                .coverage
                .map(|_| settings.band.width.unwrap_or_default()),
            minds_channels: self.coverage.is_none()
                || range.is_none() && settings.band.channels.is_some(),
        })
    }
}

pub(super) struct SenseOutputs {
    summary: SenseSummary,
    telemetry: Telemetry,
    csv: Option<SpectrumLog>,
    csv_ledger: Arc<DeliveryCounts>,
    recording: Option<AnnotatedRecording>,
    recording_trouble: WriteHealth,
    /// Whether the job goes on when a file cannot be written, as a live monitor should on a full
    /// disk. Otherwise the files are its result, and one that fails ends it.
    is_service: bool,
    picker: Option<Picker>,
}

impl SenseOutputs {
    pub fn create(job: &SenseJob, plan: &SensePlan, stop: &Stop) -> Result<Self> {
        let SenseJob {
            settings,
            destinations,
            ..
        } = job;
        destinations.check(settings, &plan.files)?;
        let rotation = settings.telemetry.rotation(plan.when_full());
        let csv_path = destinations.csv.as_deref();
        let csv_log = csv_path
            .map(|path| SpectrumLog::open(path, rotation))
            .transpose()?;
        let csv_ledger = Arc::<DeliveryCounts>::default();
        let recording_trouble = WriteHealth::default();
        let files_health = vec![csv_ledger.health.clone(), recording_trouble.clone()];
        let is_recorded = destinations.sigmf.is_some() || settings.telemetry.record.is_some();
        let info = plan.run_info(settings, stop, files_health, is_recorded);
        // The telemetry starts first, so that no file has been replaced if its network port is
        // taken.
        let telemetry = Telemetry::start(&without_recording(&settings.telemetry), info)?;
        let recording = create_recording(job, plan)?;
        let csv = csv_log.zip(csv_path).map(|(log, path)| {
            SpectrumLog::start(
                log,
                path,
                destinations.interval,
                plan,
                stop,
                csv_ledger.clone(),
            )
        });
        let mut summary = SenseSummary::new(plan, &settings.band.names());
        summary.dbm_offset = settings.radio.dbm_offset;
        Ok(Self {
            summary,
            telemetry,
            csv: csv.transpose()?,
            csv_ledger,
            recording,
            recording_trouble,
            is_service: plan.is_paced && destinations.sigmf.is_none(),
            picker: if job.scans { picker(settings)? } else { None },
        })
    }

    /// False once a file that is the result has failed, or all that is written goes to pipes that
    /// have been closed.
    pub fn can_go_on(&self) -> bool {
        let mut readers = self.telemetry.readers();
        readers.all += usize::from(self.csv.is_some()) + usize::from(self.recording.is_some());
        readers.left += usize::from(self.csv_ledger.has_reader_left());
        !readers.have_all_left()
            && (self.is_service || self.own_problem().or(self.telemetry.problem()).is_none())
    }

    fn own_problem(&self) -> Option<Error> {
        self.recording_trouble
            .problem()
            .or(self.csv_ledger.health.problem())
    }

    /// Where a scan would best listen for longer.
    pub fn candidates(&self) -> Vec<Hertz> {
        let listing = self.telemetry.lookout.as_ref().and_then(|it| it.listing());
        let mut holes = Vec::from_iter(listing.iter().flat_map(|it| &it.holes).map(Hole::band));
        let picked = (self.picker.as_ref()).and_then(|it| it.pick(&holes, Picker::ANY_SPAN).ok());
        holes.sort_by(|a, b| b.width.0.total_cmp(&a.width.0));
        holes.truncate(CANDIDATES);
        picked
            .unwrap_or(holes)
            .iter()
            .map(|band| band.center)
            .collect()
    }

    pub fn samples(&mut self, chunk: Chunk) {
        if let Some(lookout) = &mut self.telemetry.lookout {
            lookout.samples(chunk.center, chunk.at, chunk.samples);
        }
        if let Some(recording) = &mut self.recording
            && let failed @ Err(_) = recording.samples(chunk)
        {
            self.recording_trouble
                .note(&failed, "the recording has stopped");
        }
    }

    /// Takes a slot of a radio that has had so many `reopens`.
    pub fn slot(&mut self, judged: &JudgedSlot, reopens: u64) {
        self.summary.add(judged);
        let health = RadioHealth {
            connected: judged.slot.fault != Some(Reason::Disconnected.as_str()),
            reopens,
            clipping: judged.front_end().clipping,
            low_gain: judged.front_end().low_gain,
            duty_used: 0.0,
        };
        self.telemetry.sensed(judged, health);
        if let Some(csv) = &mut self.csv {
            csv.slot(judged);
        }
        if let Some(recording) = &mut self.recording {
            recording.slot(judged);
        }
    }

    /// Ends the outputs. With a `stop`, the page stays until that.
    pub fn finish(mut self, stop: Option<&Stop>) -> SenseSummary {
        if let Some(lookout) = &self.telemetry.lookout {
            self.summary.listing = lookout.listing();
            for signal in self.summary.listing.iter().flat_map(|it| &it.signals) {
                (self.recording.iter_mut())
                    .for_each(|it| it.annotate_signal(signal, &lookout.bursts_of(signal)));
            }
        }
        let dropped_intervals = self.csv.take().map_or(0, SpectrumLog::finish);
        let unfinished = self
            .recording
            .take()
            .and_then(|recording| recording.finish().err());
        let problem = self.own_problem().or(unfinished);
        stop.into_iter()
            .for_each(|stop| self.telemetry.linger(stop));
        let closing = self.telemetry.finish();
        self.summary.alerts = closing.alerts;
        self.summary.failure = problem.or(closing.problem).filter(|_| !self.is_service);
        self.summary
            .finish(closing.advice, closing.dropped, dropped_intervals)
    }
}
