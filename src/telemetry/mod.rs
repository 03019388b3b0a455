//! Listeners to a run. They never steer an agent, and never hold up a slot that runs in real time.

mod address;
mod board;
mod event_log;
mod log_file;
mod mqtt;
mod panorama;
mod queue;
mod recorder;
pub(crate) mod report;
mod scope;
mod settings;
mod status;
mod systemd;
mod timeline;
mod tls;
mod web;

use std::sync::Arc;

use serde::Serialize;

pub(crate) use self::{
    address::{Broker, Listen},
    settings::TelemetrySettings,
};
use self::{
    board::{Board, Feed},
    queue::{Ledger, Queue},
    recorder::Recorder,
    systemd::Service,
    web::Server,
};
use crate::{
    Event, Result,
    agent::SlotReport,
    link::Port,
    units::{Band, Hertz, Span},
};

/// The look that the live page and the report share.
const STYLE: &str = include_str!("style.css");

/// What is being run.
#[derive(Debug, Clone)]
pub(crate) struct RunInfo {
    pub device: String,
    pub policy: String,
    pub channels: Vec<Band>,
    /// The agents' numbers, as in [`Event::agent`].
    pub agents: Vec<usize>,
    pub slot: Span,
    /// The part of each slot that is sensed.
    pub sense: Span,
    pub rate: Hertz,
    /// The stations of a link.
    pub ports: Vec<Port>,
    /// False in virtual time, where a run can wait for a slow listener at no cost to its result.
    pub paced: bool,
}

/// What never reached its listener.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize)]
pub(crate) struct Drops {
    /// Lines of the event log.
    pub events: u64,
    /// Events that the broker did not acknowledge.
    pub mqtt: u64,
    /// Sensing windows missing from the recording, before it reached its limit.
    pub recording: u64,
    /// Slots missing from the counts of the status and the metrics.
    pub metrics: u64,
}

impl Drops {
    pub fn total(&self) -> u64 {
        self.by_output().iter().map(|(_, count)| count).sum()
    }

    fn by_output(&self) -> [(&'static str, u64); 4] {
        [
            ("events", self.events),
            ("mqtt", self.mqtt),
            ("recording", self.recording),
            ("metrics", self.metrics),
        ]
    }
}

/// [`Drops`] while they are being counted.
#[derive(Clone, Default)]
struct Ledgers {
    events: Arc<Ledger>,
    mqtt: Arc<Ledger>,
    recording: Arc<Ledger>,
    metrics: Arc<Ledger>,
}

impl Ledgers {
    fn drops(&self) -> Drops {
        let Self {
            events,
            mqtt,
            recording,
            metrics,
        } = self;
        Drops {
            events: events.dropped(),
            mqtt: mqtt.dropped(),
            recording: recording.dropped(),
            metrics: metrics.dropped(),
        }
    }
}

/// Every listener that the settings turn on.
pub(crate) struct Telemetry {
    service: Service,
    feed: Option<Feed>,
    _server: Option<Server>,
    events: Option<Queue<Event>>,
    recorder: Option<Recorder>,
    mqtt: Option<Queue<Event>>,
    publish_events: bool,
    ledgers: Ledgers,
}

impl Telemetry {
    /// Opens the files and ports. Call it once the radios are open: it tells systemd that the service is ready.
    pub fn start(settings: &TelemetrySettings, run: RunInfo) -> Result<Self> {
        settings.check()?;
        let ledgers = Ledgers::default();
        let (mut feed, mut server, mut mqtt) = (None, None, None);
        if settings.listen.is_some() || settings.mqtt.broker.is_some() {
            let board = Arc::new(Board::new(&settings.name, &run, ledgers.clone()));
            server = settings
                .listen
                .map(|Listen(address)| Server::start(address, board.clone()))
                .transpose()?;
            let broker = settings.mqtt.broker.as_ref();
            mqtt = broker
                .map(|broker| mqtt::start(broker, &settings.mqtt, board.clone()))
                .transpose()?;
            feed = Some(Feed::new(board));
        }
        let log = |path| event_log::start(path, settings, run.paced, ledgers.events.clone());
        let record =
            |path| Recorder::start(path, settings.record_limit, &run, ledgers.recording.clone());
        Ok(Self {
            events: settings.events.as_deref().map(log).transpose()?,
            recorder: settings.record.as_deref().map(record).transpose()?,
            service: Service::ready(run.slot)?,
            feed,
            _server: server,
            mqtt,
            publish_events: settings.mqtt.events,
            ledgers,
        })
    }

    /// Takes one agent's slot, on the slot's thread.
    pub fn slot(&mut self, report: &SlotReport) {
        self.service.slot();
        if let Some(feed) = &mut self.feed {
            feed.slot(report);
        }
        if let Some(events) = &mut self.events {
            events.offer(report.event);
        }
        if let Some(mqtt) = self.mqtt.as_mut().filter(|_| self.publish_events) {
            mqtt.offer(report.event);
        }
        if let Some(recorder) = &mut self.recorder {
            recorder.slot(report);
        }
    }

    /// Flushes every listener, giving up on one that is stuck.
    pub fn finish(self) -> Drops {
        self.service.stopping();
        if let Some(feed) = self.feed {
            feed.finish();
        }
        Drops {
            events: self.events.map_or(0, Queue::finish),
            recording: self.recorder.map_or(0, Recorder::finish),
            mqtt: self.mqtt.map_or(0, Queue::finish),
            metrics: self.ledgers.metrics.dropped(),
        }
    }
}

/// A time before September 2001 is taken to count from the start of a sim or a recording.
fn is_unix_time(seconds: f64) -> bool {
    seconds >= 1e9
}
