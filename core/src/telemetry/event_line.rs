//! The lines of the event log, which MQTT publishes too.

use std::sync::Arc;

use serde::Serialize;

use super::{Alert, line_log::Line};
use crate::{
    Event, State,
    agent::SlotReport,
    detect::{Reading, Verdict},
    files::FileKind,
    units::{Band, Dbfs, Hertz, Time},
};

/// Every message has it, since many stations' may be poured into one file.
#[derive(Clone, Serialize)]
pub(super) struct Origin {
    pub station: Arc<str>,
    pub simulated: bool,
}

#[derive(Serialize)]
pub(super) struct WithOrigin<T> {
    #[serde(flatten)]
    body: T,
    #[serde(flatten)]
    origin: Origin,
}

impl Origin {
    pub fn of<T>(&self, body: T) -> WithOrigin<T> {
        WithOrigin {
            body,
            origin: self.clone(),
        }
    }
}

/// What MQTT publishes as it comes.
#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Message {
    Event(WithOrigin<EventLine>),
    Alert(WithOrigin<Alert>),
}

#[derive(Debug, Clone, Serialize)]
#[serde(untagged)]
pub(super) enum EventLine {
    Agent(Event),
    /// Of an agent that learns from every channel in view, with the others by their state.
    Observer {
        #[serde(flatten)]
        event: Event,
        idle_hz: Vec<Hertz>,
        busy_hz: Vec<Hertz>,
    },
    /// Of `sense`.
    Channel {
        v: u32,
        slot: u64,
        time: f64,
        channel: usize,
        freq_hz: Hertz,
        state: State,
        power_dbfs: Option<Dbfs>,
        noise_dbfs: Option<Dbfs>,
        threshold_dbfs: Option<Dbfs>,
        /// The share of the slot's time for which it was busy.
        occupancy: Option<f64>,
        #[serde(skip_serializing_if = "Option::is_none")]
        reason: Option<&'static str>,
    },
}

impl EventLine {
    pub const KIND: FileKind = FileKind {
        name: "an event log",
        starts_like: |text| {
            // A kill or a power cut may have left part of the first line, or zeros.
            let text = text.trim_end_matches('\0');
            let first_line = text.lines().next().unwrap_or("");
            let has_slot = first_line.starts_with('{') && first_line.contains(r#""slot""#);
            has_slot || r#"{"v":1,"slot""#.starts_with(text)
        },
    };

    pub fn of_agent(report: &SlotReport, channels: &[Band]) -> Self {
        if !report.observes_all {
            return Self::Agent(report.event);
        }
        let [idle_hz, busy_hz] = [State::Idle, State::Busy].map(|wanted| {
            let observed = report.also_observed().filter(|&(_, state)| state == wanted);
            observed
                .map(|(channel, _)| channels[channel].center)
                .collect()
        });
        Self::Observer {
            event: report.event,
            idle_hz,
            busy_hz,
        }
    }

    /// `event` is [what `sense` found](sensed_event) in `reading`.
    pub fn of_channel(event: &Event, reading: &Reading, occupancy: Option<f64>) -> Self {
        Self::Channel {
            v: event.v,
            slot: event.slot,
            time: event.time,
            channel: event.channel,
            freq_hz: event.freq_hz,
            state: event.state,
            power_dbfs: event.power_dbfs,
            noise_dbfs: event.noise_dbfs,
            threshold_dbfs: event.noise_dbfs.and(Some(rounded(reading.threshold))),
            occupancy: occupancy.map(|share| (share * 1e3).round() / 1e3),
            reason: event.reason,
        }
    }
}

impl<T: Serialize + Send + 'static> Line for WithOrigin<T> {
    fn write(&self, out: &mut Vec<u8>) {
        serde_json::to_writer(&mut *out, self).expect("an event is plain data");
        out.push(b'\n');
    }
}

/// One channel in one slot of `sense`, as if an agent had chosen it and sent nothing.
pub(super) fn sensed_event(
    slot: u64,
    start: Time,
    channel: usize,
    band: Band,
    reading: &Reading,
) -> Event {
    let reason = match reading.verdict {
        Verdict::Unknown(reason) => Some(reason),
        Verdict::Idle | Verdict::Busy => None,
    };
    Event {
        v: Event::VERSION,
        slot,
        time: start.as_secs(),
        agent: 0,
        channel,
        freq_hz: band.center,
        state: State::of(reading.verdict),
        power_dbfs: reading.measured_power().map(rounded),
        noise_dbfs: reason.is_none().then(|| rounded(reading.noise)),
        transmitted: false,
        collided: false,
        reward: 0.0,
        airtime_s: 0.0,
        payload_s: 0.0,
        look_s: None,
        reason,
    }
}

fn rounded(level: Dbfs) -> Dbfs {
    Dbfs((level.0 * 100.0).round() / 100.0)
}
