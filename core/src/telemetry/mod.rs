//! Listeners to `run`, `link` and `sense`. They never steer an agent, and never hold up a slot that
//! runs in real time.

mod address;
mod dashboard;
mod event_line;
mod event_reader;
mod history_log;
mod line_log;
mod lookout;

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
    lookout::{Alert, AlertSettings, Alerts, Cause, Edge, Lookout, LookoutPlan},
    queue::{DeliveryCounts, Queue, WhenFull},
    settings::TelemetrySettings,
};
use self::{
    dashboard::{Dashboard, DashboardWriter},
    event_line::{EventLine, Message, Origin, WithOrigin, sensed_event},
    recorder::Recorder,
    servers::Server,
    systemd::SystemdService,
    watcher::Watcher,
};
use crate::{
    Error, Result,
    agent::{RadioHealth, Slot, SlotReport},
    detect::internal::{JudgedSlot, Unjudged},
    files::WriteHealth,
    link::Port,
    system::{Stop, system},
    units::{Band, Decibels, Hertz, Span, Time},
    watch::Advice,
    watch::ChannelNames,
};

const QUEUED_EVENTS: usize = 16_384;
const LINGER_POLL: Span = Span::from_millis(100);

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
    pub lookout: Option<LookoutPlan>,
    /// From dBFS to dBm, where the user has given that.
    pub dbm_offset: Option<Decibels>,
}

impl RunInfo {
    fn is_scan(&self) -> bool {
        self.lookout.is_some_and(|plan| plan.least_hole.is_some())
    }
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
    alerts: Arc<DeliveryCounts>,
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
        let files = [&self.events, &self.history, &self.recording, &self.alerts];
        files.iter().find_map(|counts| counts.health.problem())
    }
}

/// What the listeners have to say at the end.
pub struct Closing {
    pub dropped: Drops,
    pub advice: Option<Advice>,
    pub alerts: Alerts,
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
    mqtt: Option<Queue<Message>>,
    pub lookout: Option<Lookout>,
    /// From a slot's date to Unix time, where there is one.
    epoch: Span,
    /// Whether a slot is about only the channels that it is tuned to.
    is_scan: bool,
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
        let lookout = run.lookout.map(|plan| {
            Lookout::start(
                plan,
                settings,
                &run,
                origin.clone(),
                dashboard.clone(),
                &deliveries.alerts,
            )
        });
        Ok(Self {
            lookout: lookout.transpose()?,
            epoch: run.epoch.unwrap_or_default() - Time::ZERO,
            is_scan: run.is_scan(),
            origin,
            events: events.transpose()?,
            service: SystemdService::ready(run.slot)?,
            dashboard: dashboard.map(DashboardWriter::new),
            _server: server,
            watcher,
            watched_agent: run.steps_apart.then(|| run.agents[0]),
            recorder,
            mqtt,
            // A scan has thousands a second.
            publishes_events: settings.mqtt.events && !run.is_scan(),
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
        if let Some(lookout) = &mut self.lookout {
            views.iter().for_each(|view| lookout.scanner.see(view));
        }
        self.tell(slot.start, slot.date - slot.start + self.epoch);
        if self.dashboard.is_none() && self.events.is_none() {
            return;
        }
        let mut occupancies = vec![None; self.channels.len()];
        for (channel, heard, _) in views.iter().flat_map(|view| view.heard()) {
            occupancies[channel] = heard.occupancy();
        }
        for (channel, reading) in judged.readings.iter().enumerate() {
            if self.is_scan && reading.verdict == Unjudged::NotTuned.verdict() {
                continue;
            }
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

    /// Ends a sweep of a log, which the lookout's scanner has seen, at the time `now`.
    pub fn swept(&mut self, now: Time) {
        self.service.slot();
        (self.dashboard.iter()).for_each(|writer| writer.dashboard.note_alive());
        self.tell(now, Span::ZERO);
    }

    /// Tells of all that is new by `now`, whose label has this `lead`.
    fn tell(&mut self, now: Time, lead: Span) {
        if let Some(lookout) = &mut self.lookout {
            lookout.tell(now, lead);
            let news = self.watcher.iter_mut().flat_map(Watcher::news);
            news.for_each(|news| lookout.tell_of_channel(news));
        }
        self.publish_alerts();
    }

    fn publish_alerts(&mut self) {
        for alert in self
            .lookout
            .iter_mut()
            .flat_map(|it| it.unpublished.drain(..))
        {
            if let Some(mqtt) = &mut self.mqtt {
                mqtt.offer(Message::Alert(self.origin.of(alert)));
            }
        }
    }

    /// Goes on serving what an input that has ended held, until a `stop`.
    pub fn linger(&mut self, stop: &Stop) {
        self.lookout.iter_mut().for_each(Lookout::post_listing);
        tracing::info!("the input has ended, and its page stays until Ctrl-C");
        while !stop.is_asked() {
            (self.dashboard.iter()).for_each(|writer| writer.dashboard.note_alive());
            system().sleep(LINGER_POLL);
        }
    }

    fn log(&mut self, line: impl Fn(&[Band]) -> EventLine) {
        let line = || self.origin.of(line(&self.channels));
        if let Some(events) = &mut self.events {
            events.offer(line());
        }
        if let Some(mqtt) = self.mqtt.as_mut().filter(|_| self.publishes_events) {
            mqtt.offer(Message::Event(line()));
        }
    }

    /// How many outputs there are, and how many of them went to a reader that has left.
    pub fn readers(&self) -> Readers {
        let logs = [
            &self.deliveries.events,
            &self.deliveries.history,
            &self.deliveries.alerts,
        ];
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
    pub fn finish(mut self) -> Closing {
        self.lookout.iter_mut().for_each(Lookout::close);
        self.publish_alerts();
        self.service.stopping();
        let alerts = self.lookout.map(Lookout::finish).unwrap_or_default();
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
            alerts,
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
