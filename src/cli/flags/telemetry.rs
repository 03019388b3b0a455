//! The flags that override the `[telemetry]` and `[advice]` tables.

use std::path::PathBuf;

use bytesize::ByteSize;
use idlehop_core::{Result, config::settings::Settings, telemetry::Listen, units::Span};

use super::overwrite;

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Telemetry")]
pub(crate) struct TelemetryFlags {
    /// Serve the live page, /best, /metrics, /healthz and /status at this address. A bare port,
    /// such as 8080, serves only this host (loopback), and port 0 picks any free one
    #[arg(long, value_name = "ADDR")]
    pub listen: Option<Listen>,
    /// Let a server on loopback answer requests for this host name too, as it must behind a proxy.
    /// May be repeated
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// How long your own packets last. The advice, which names the channel to use now, is for
    /// packets of this length [default: 50ms]
    #[arg(long, value_name = "TIME")]
    packet: Option<Span>,
    /// Append each channel's occupancy, levels and packet rate to this CSV file. After a restart,
    /// the advice and the live page resume from it
    #[arg(long, value_name = "PATH")]
    history: Option<PathBuf>,
    /// The time that each row of the history covers [default: 30s]
    #[arg(long, value_name = "TIME")]
    history_interval: Option<Span>,
    /// Append an event, one line of JSON, to this file for each slot and agent, or with `sense` for
    /// each slot and channel; `-` is standard output
    #[arg(long, value_name = "PATH")]
    events: Option<PathBuf>,
    /// Start a new file for each log when it reaches this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    rotate_size: Option<ByteSize>,
    /// Keep this many older files of each log [default: 7]
    #[arg(long, value_name = "COUNT")]
    rotate_keep: Option<u32>,
    /// Record the IQ samples of each slot's sensing window as PATH.sigmf-data and PATH.sigmf-meta
    #[arg(long, value_name = "PATH")]
    record: Option<PathBuf>,
    /// Stop recording at this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    record_limit: Option<ByteSize>,
    /// Publish the status, the advice and the events to the broker at mqtt://HOST[:PORT] or
    /// mqtts://HOST[:PORT]. It logs in with IDLEHOP_MQTT_USERNAME and IDLEHOP_MQTT_PASSWORD, if
    /// these are set
    // It is parsed later, because clap's error for a bad value would show any password in it.
    #[arg(long, value_name = "BROKER")]
    mqtt: Option<String>,
    /// Tell Home Assistant what to show, through its MQTT discovery
    #[arg(long)]
    home_assistant: bool,
    /// The name of this installation on the live page, in metrics and in MQTT topics [default: the
    /// host name]
    #[arg(long)]
    name: Option<String>,
}

impl TelemetryFlags {
    /// Puts every flag that was given in place of its setting.
    pub(crate) fn apply(self, settings: &mut Settings) -> Result<()> {
        let telemetry = &mut settings.telemetry;
        overwrite!(telemetry, self, listen, name, events);
        overwrite!(telemetry, self, history, history_interval);
        overwrite!(telemetry, self, rotate_size, rotate_keep);
        overwrite!(telemetry, self, record, record_limit);
        overwrite!(settings.advice, self, packet);
        telemetry.hosts.extend(self.allow_host);
        telemetry.mqtt.home_assistant |= self.home_assistant;
        if let Some(broker) = self.mqtt {
            telemetry.mqtt.broker = Some(broker.parse()?);
        }
        Ok(())
    }
}
