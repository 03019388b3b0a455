//! Listeners to `run`, `link` and `sense`. They never steer an agent, and never hold up a slot that
//! runs in real time.

mod address;
mod dashboard;
mod event_line;
mod event_reader;
mod history_log;
mod line_log;

mod agent_charts;
mod frequency_axis;
mod queue;
mod recent_occupancy;
mod recorder;
mod settings;
mod systemd;

#[cfg_attr(not(feature = "servers"), path = "no_servers.rs")]
mod servers;
mod watcher;

use std::sync::Arc;

use idlehop_sim::FieldMap;
use serde::Serialize;

pub use self::{
    address::Listen,
    event_reader::{LoggedEvent, read_events},
    line_log::LineLog,
    queue::{DeliveryCounts, Queue, WhenFull},
    settings::TelemetrySettings,
};
use self::{
    dashboard::{Dashboard, DashboardWriter},
    event_line::{EventLine, Origin, WithOrigin, sensed_event},
    recorder::Recorder,
    servers::Server,
    systemd::SystemdService,
    watcher::Watcher,
};
use crate::{
    Error, Result,
    agent::{RadioHealth, Slot, SlotReport},
    detect::internal::JudgedSlot,
    files::WriteHealth,
    link::Port,
    system::Stop,
    units::{Band, Hertz, Span, Time},
    watch::Advice,
    watch::ChannelNames,
};

const QUEUED_EVENTS: usize = 16_384;

/// What is being run.
#[derive(Debug, Clone)]
pub struct RunInfo {
    pub device: String,
    /// None for `sense`, which chooses nothing and watches every channel.
    pub policy: Option<String>,
    pub channels: Vec<Band>,
    pub names: ChannelNames,
    /// The agents' numbers, as in [`Event::agent`](crate::Event::agent).
    pub agents: Vec<usize>,
    pub slot: Span,
    /// The part of each slot that is sensed.
    pub sense: Span,
    pub rate: Hertz,
    /// The stations of a link.
    pub ports: Vec<Port>,
    pub when_full: WhenFull,
    pub stop: Stop,
    /// The Unix time from which slot times count, where there is one.
    pub epoch: Option<Time>,
    pub is_simulated: bool,
    /// A recording ends with advice however short it is, and may be in the history already.
    pub is_recording: bool,
    /// Where a simulated field's stations and users stand.
    pub field: Option<FieldMap>,
    /// Whether each agent has slots of its own. The advice and the history are then the first one's.
    pub steps_apart: bool,
    /// The length of the packets that the advice is for.
    pub packet: Span,
    /// Whether advice is wanted although nothing serves or stores it.
    pub wants_advice: bool,
    /// Of the files that the job writes by itself.
    pub files_health: Vec<WriteHealth>,
}

/// What never reached its listener.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub struct Drops {
    /// Lines of the event log.
    pub events: u64,
    /// Events that the broker did not acknowledge.
    pub mqtt: u64,
    /// Sensing windows missing from the recording, before it reached its limit.
    pub recording: u64,
    /// Slots missing from the counts of the status and the metrics.
    pub metrics: u64,
    /// Rows of the history.
    pub history: u64,
}

impl Drops {
    pub fn total(&self) -> u64 {
        self.by_output().iter().map(|(_, count)| count).sum()
    }

    fn by_output(&self) -> [(&'static str, u64); 5] {
        [
            ("events", self.events),
            ("mqtt", self.mqtt),
            ("recording", self.recording),
            ("metrics", self.metrics),
            ("history", self.history),
        ]
    }
}

/// [`Drops`] while they are being counted.
#[derive(Clone, Default)]
struct OutputCounts {
    events: Arc<DeliveryCounts>,
    mqtt: Arc<DeliveryCounts>,
    recording: Arc<DeliveryCounts>,
    metrics: Arc<DeliveryCounts>,
    history: Arc<DeliveryCounts>,
}

impl OutputCounts {
    #[cfg_attr(not(feature = "servers"), expect(dead_code))]
    fn drops(&self) -> Drops {
        Drops {
            events: self.events.dropped(),
            mqtt: self.mqtt.dropped(),
            recording: self.recording.dropped(),
            metrics: self.metrics.dropped(),
            history: self.history.dropped(),
        }
    }

    /// Why one of the files cannot be written at present.
    fn problem(&self) -> Option<Error> {
        let files = [&self.events, &self.history, &self.recording];
        files.iter().find_map(|counts| counts.health.problem())
    }
}

/// What the listeners have to say at the end.
pub struct Closing {
    pub dropped: Drops,
    pub advice: Option<Advice>,
    /// Why a file could not be written at the last.
    pub problem: Option<Error>,
}

/// Every listener that the settings turn on.
pub struct Telemetry {
    service: SystemdService,
    channels: Vec<Band>,
    dashboard: Option<DashboardWriter>,
    _server: Option<Server>,
    watcher: Option<Watcher>,
    /// The only agent that it is told of, if not of all.
    watched_agent: Option<usize>,
    origin: Origin,
    events: Option<Queue<WithOrigin<EventLine>>>,
    recorder: Option<Recorder>,
    mqtt: Option<Queue<WithOrigin<EventLine>>>,
    publishes_events: bool,
    /// How many outputs the settings name, and a link's ports.
    outputs: usize,
    deliveries: OutputCounts,
}

impl Telemetry {
    /// Opens the files and ports. Call it once the radios are open: it tells systemd that the
    /// service is ready.
    pub fn start(settings: &TelemetrySettings, run: RunInfo) -> Result<Self> {
        settings.check()?;
        let deliveries = OutputCounts::default();
        let origin = Origin {
            station: settings.name.as_str().into(),
            simulated: run.is_simulated,
        };
        let events = settings.events.as_deref();
        let events = events
            .map(|path| LineLog::open(path, EventLine::KIND, "", settings.rotation(run.when_full)));
        let events = events.transpose()?;
        let is_served = settings.listen.is_some() || settings.mqtt.broker.is_some();
        let dashboard =
            is_served.then(|| Arc::new(Dashboard::new(origin.clone(), &run, deliveries.clone())));
        let watcher = (run.wants_advice || settings.watches())
            .then(|| Watcher::start(settings, &run, dashboard.clone(), &deliveries))
            .transpose()?;
        let server = (settings.listen.zip(dashboard.clone()))
            .map(|(Listen(address), dashboard)| {
                Server::start(address, settings.hosts.clone(), dashboard)
            })
            .transpose()?;
        let mqtt = (settings.mqtt.broker.as_ref().zip(dashboard.clone()))
            .map(|(broker, dashboard)| servers::start_mqtt(broker, &settings.mqtt, dashboard))
            .transpose()?;
        let recorder = (settings.record.as_deref())
            .map(|path| {
                Recorder::start(
                    path,
                    settings.record_limit,
                    &run,
                    deliveries.recording.clone(),
                )
            })
            .transpose()?;
        let events = events.map(|log| {
            log.start(
                QUEUED_EVENTS,
                run.when_full,
                &run.stop,
                deliveries.events.clone(),
            )
        });
        Ok(Self {
            origin,
            events: events.transpose()?,
            service: SystemdService::ready(run.slot)?,
            dashboard: dashboard.map(DashboardWriter::new),
            _server: server,
            watcher,
            watched_agent: run.steps_apart.then(|| run.agents[0]),
            recorder,
            mqtt,
            publishes_events: settings.mqtt.events,
            outputs: settings.outputs() + run.ports.len(),
            channels: run.channels,
            deliveries,
        })
    }

    /// Takes one agent's `slot`, on the slot's thread.
    pub fn slot(&mut self, slot: Slot, report: &SlotReport) {
        self.service.slot();
        if let Some(dashboard) = &mut self.dashboard {
            dashboard.count(report.event, report.health);
            dashboard.post(report.event.agent, report.view.as_slice(), report.estimates);
        }
        let is_watched = self.watched_agent.is_none_or(|it| it == report.event.agent);
        if let Some(watcher) = self.watcher.as_mut().filter(|_| is_watched) {
            watcher.slot(slot.start, slot.date, report.view.iter().cloned());
        }
        self.log(|channels| EventLine::of_agent(report, channels));
        if let Some(recorder) = &mut self.recorder {
            recorder.slot(report);
        }
    }

    /// Takes a slot of `sense`, on the slot's thread.
    pub fn sensed(&mut self, judged: &JudgedSlot, health: RadioHealth) {
        let JudgedSlot { slot, views, .. } = *judged;
        self.service.slot();
        if let Some(watcher) = &mut self.watcher {
            watcher.slot(slot.start, slot.date, views.iter().cloned());
        }
        if self.dashboard.is_none() && self.events.is_none() {
            return;
        }
        let mut occupancies = vec![None; self.channels.len()];
        for (channel, heard, _) in views.iter().flat_map(|view| view.heard()) {
            occupancies[channel] = heard.occupancy();
        }
        for (channel, reading) in judged.readings.iter().enumerate() {
            let event = sensed_event(
                slot.number,
                slot.date,
                channel,
                self.channels[channel],
                reading,
            );
            self.log(|_| EventLine::of_channel(&event, reading, occupancies[channel]));
            if let Some(dashboard) = &mut self.dashboard {
                dashboard.count(event, health);
            }
        }
        if let Some(dashboard) = &mut self.dashboard {
            dashboard.post(0, views, &[]);
        }
    }

    fn log(&mut self, line: impl Fn(&[Band]) -> EventLine) {
        let mqtt = self.mqtt.as_mut().filter(|_| self.publishes_events);
        for queue in self.events.iter_mut().chain(mqtt) {
            queue.offer(self.origin.of(line(&self.channels)));
        }
    }

    /// How many outputs there are, and how many of them went to a reader that has left.
    pub fn readers(&self) -> Readers {
        let logs = [&self.deliveries.events, &self.deliveries.history];
        Readers {
            all: self.outputs,
            left: logs
                .iter()
                .filter(|counts| counts.has_reader_left())
                .count(),
        }
    }

    /// Why a file cannot be written at present.
    pub fn problem(&self) -> Option<Error> {
        self.deliveries.problem()
    }

    /// Flushes every listener, giving up on one that is stuck.
    pub fn finish(self) -> Closing {
        self.service.stopping();
        if let Some(dashboard) = self.dashboard {
            dashboard.finish();
        }
        let (advice, history) = self.watcher.map(Watcher::finish).unzip();
        let dropped = Drops {
            events: self.events.map_or(0, Queue::finish),
            recording: self.recorder.map_or(0, Recorder::finish),
            mqtt: self.mqtt.map_or(0, Queue::finish),
            metrics: self.deliveries.metrics.dropped(),
            history: history.unwrap_or(0),
        };
        Closing {
            dropped,
            advice,
            problem: self.deliveries.problem(),
        }
    }
}

/// A count of outputs.
#[derive(Clone, Copy)]
pub struct Readers {
    pub all: usize,
    pub left: usize,
}

impl Readers {
    /// Whether the job has outputs, and nobody reads any of them, as after `| head`.
    pub fn have_all_left(self) -> bool {
        self.all > 0 && self.left == self.all
    }
}
