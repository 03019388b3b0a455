//! The flags that override the `[telemetry]` table.

use std::path::PathBuf;

use bytesize::ByteSize;

use crate::telemetry::{Broker, Listen, TelemetrySettings};

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Telemetry")]
pub(crate) struct TelemetryFlags {
    /// Append one JSON line per agent and slot to this file; - is standard output
    #[arg(long, value_name = "PATH")]
    events: Option<PathBuf>,
    /// Rotate the event log at this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    rotate_size: Option<ByteSize>,
    /// Keep this many rotated logs [default: 7]
    #[arg(long, value_name = "COUNT")]
    rotate_keep: Option<u32>,
    /// Serve the live page, /metrics, /healthz and /status; a bare port means loopback, and 0 any free port
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    /// Record the sensed IQ as PATH.sigmf-data and PATH.sigmf-meta
    #[arg(long, value_name = "PATH")]
    record: Option<PathBuf>,
    /// Stop recording at this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    record_limit: Option<ByteSize>,
    /// Publish status and events to mqtt://HOST[:PORT] or mqtts://HOST[:PORT], as IDLEHOP_MQTT_USERNAME with
    /// IDLEHOP_MQTT_PASSWORD if these are set
    #[arg(long, value_name = "BROKER")]
    mqtt: Option<Broker>,
    /// This station's name on the page, in metrics and in MQTT topics [default: the host name]
    #[arg(long)]
    name: Option<String>,
}

impl TelemetryFlags {
    /// Puts every flag that was given in place of its setting.
    pub(crate) fn apply(self, settings: &mut TelemetrySettings) {
        settings.events = self.events.or(settings.events.take());
        settings.rotate_size = self.rotate_size.unwrap_or(settings.rotate_size);
        settings.rotate_keep = self.rotate_keep.unwrap_or(settings.rotate_keep);
        settings.listen = self.listen.or(settings.listen);
        settings.record = self.record.or(settings.record.take());
        settings.record_limit = self.record_limit.unwrap_or(settings.record_limit);
        settings.mqtt.broker = self.mqtt.or(settings.mqtt.broker.take());
        if let Some(name) = self.name {
            settings.name = name;
        }
    }
}
