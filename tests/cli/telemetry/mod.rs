//! What a run tells the outside: its event log, page, metrics, MQTT messages and recordings.

mod browser;
mod event_log;
mod grafana;
mod mqtt;
mod page_states;
mod recording;
mod report;
mod service;
mod web;

/// How many agents the sim runs by default.
const AGENTS: u64 = 3;
/// Flags for a run that lasts until the test stops it.
const FOR_EVER: &str = "--realtime --slots 100000000";
