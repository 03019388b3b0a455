//! The flags that override the `[telemetry]` and `[advice]` tables.

use std::path::PathBuf;

use bytesize::ByteSize;

use super::{flags::overwrite, settings::Settings};
use crate::{Result, telemetry::Listen, units::Span};

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Telemetry")]
pub(crate) struct TelemetryFlags {
    /// Serve the live page, /best, /metrics, /healthz and /status; a bare port means loopback, and 0 any free port
    #[arg(long, value_name = "ADDR")]
    listen: Option<Listen>,
    /// Let a server on loopback answer to this host name too, as behind a proxy; repeat it for several
    #[arg(long, value_name = "NAME")]
    allow_host: Vec<String>,
    /// The length of your packets, which the advice is for [default: 50ms]
    #[arg(long, value_name = "TIME")]
    packet: Option<Span>,
    /// Append each channel's occupancy, levels and packet rate to this CSV file, and resume from it
    #[arg(long, value_name = "PATH")]
    history: Option<PathBuf>,
    /// The time that each row of the history covers [default: 30s]
    #[arg(long, value_name = "TIME")]
    history_interval: Option<Span>,
    /// Append one JSON line for each slot and agent, or each slot and channel of `sense`; - is standard output
    #[arg(long, value_name = "PATH")]
    events: Option<PathBuf>,
    /// Rotate each log at this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    rotate_size: Option<ByteSize>,
    /// Keep this many rotated parts of each log [default: 7]
    #[arg(long, value_name = "COUNT")]
    rotate_keep: Option<u32>,
    /// Record the sensed IQ as PATH.sigmf-data and PATH.sigmf-meta
    #[arg(long, value_name = "PATH")]
    record: Option<PathBuf>,
    /// Stop recording at this size [default: 256MB]
    #[arg(long, value_name = "SIZE")]
    record_limit: Option<ByteSize>,
    /// Publish the status, the advice and events to mqtt://HOST[:PORT] or mqtts://HOST[:PORT], as
    /// IDLEHOP_MQTT_USERNAME with IDLEHOP_MQTT_PASSWORD if these are set
    // Text, since the error for a value that does not parse would show any password in it.
    #[arg(long, value_name = "BROKER")]
    mqtt: Option<String>,
    /// This station's name on the page, in metrics and in MQTT topics [default: the host name]
    #[arg(long)]
    name: Option<String>,
}

impl TelemetryFlags {
    /// Puts every flag that was given in place of its setting.
    pub(crate) fn apply(self, settings: &mut Settings) -> Result<()> {
        let telemetry = &mut settings.telemetry;
        overwrite!(
            telemetry,
            self,
            listen,
            history,
            history_interval,
            events,
            name
        );
        overwrite!(
            telemetry,
            self,
            rotate_size,
            rotate_keep,
            record,
            record_limit
        );
        overwrite!(settings.advice, self, packet);
        telemetry.hosts.extend(self.allow_host);
        if let Some(broker) = self.mqtt {
            telemetry.mqtt.broker = Some(broker.parse()?);
        }
        Ok(())
    }
}
