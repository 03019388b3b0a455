//! Listeners to a run. They never steer an agent, and never hold up a slot that runs in real time.

mod address;
mod event_log;
mod log_file;
mod queue;
mod settings;

use std::sync::Arc;

use serde::Serialize;

use self::queue::Queue;
pub(crate) use self::{
    address::{Broker, Listen},
    settings::TelemetrySettings,
};
use crate::{
    Event, Result,
    agent::SlotReport,
    units::{Band, Hertz, Span},
};

/// What is being run.
#[derive(Debug, Clone)]
pub(crate) struct RunInfo {
    pub device: String,
    pub policy: String,
    pub channels: Vec<Band>,
    /// The agents' numbers, as in [`Event::agent`].
    pub agents: Vec<usize>,
    pub slot: Span,
    pub rate: Hertz,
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
        self.events + self.mqtt + self.recording + self.metrics
    }
}

/// Every listener that the settings turn on.
pub(crate) struct Telemetry {
    events: Option<Queue<Event>>,
}

impl Telemetry {
    /// Opens the files and ports. Call it once the radios are open: it tells systemd that the service is ready.
    pub fn start(settings: &TelemetrySettings, run: RunInfo) -> Result<Self> {
        settings.check()?;
        let events = settings.events.as_deref().map(|path| event_log::start(path, settings, run.paced, Arc::default()));
        Ok(Self { events: events.transpose()? })
    }

    /// Takes one agent's slot, on the slot's thread.
    pub fn slot(&mut self, report: &SlotReport) {
        if let Some(events) = &mut self.events {
            events.offer(report.event);
        }
    }

    /// Flushes every listener, giving up on one that is stuck.
    pub fn finish(self) -> Drops {
        Drops { events: self.events.map_or(0, Queue::finish), ..Drops::default() }
    }
}
