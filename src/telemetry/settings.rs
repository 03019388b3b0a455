//! The `[telemetry]` table.

use std::{
    env, fs,
    path::{Path, PathBuf},
};

use bytesize::ByteSize;
use serde::Deserialize;

use super::address::{Broker, Listen};
use crate::{Result, error::require, paths::is_stdio, units::Span};

const LONGEST_NAME: usize = 200;
const SMALLEST_FILE: ByteSize = ByteSize::kb(1);
pub(super) const MOST_KEPT: u32 = 1000;

/// Who listens to a run. Everything is off by default.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TelemetrySettings {
    /// This station, on the live page, in metrics and in MQTT topics.
    pub name: String,
    /// The event log; `-` is standard output.
    pub events: Option<PathBuf>,
    /// The log is rotated before it passes this size.
    pub rotate_size: ByteSize,
    /// How many rotated logs are kept.
    pub rotate_keep: u32,
    /// Where the live page, the metrics and the status are served.
    pub listen: Option<Listen>,
    /// The SigMF recording of what was sensed.
    pub record: Option<PathBuf>,
    /// Recording stops before its files pass this size.
    pub record_limit: ByteSize,
    pub mqtt: MqttSettings,
}

/// The `[telemetry.mqtt]` table. The user name and password come from the environment.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct MqttSettings {
    pub broker: Option<Broker>,
    /// Topics are `PREFIX/NAME/status` and `PREFIX/NAME/events`.
    pub prefix: String,
    /// Whether every event is published, besides the status.
    pub events: bool,
    pub status_interval: Span,
    /// The authorities to trust in place of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// This station's certificate, as PEM, for a broker that asks for one.
    pub cert_file: Option<PathBuf>,
    /// The key of `cert_file`.
    pub key_file: Option<PathBuf>,
}

impl Default for TelemetrySettings {
    fn default() -> Self {
        let name =
            env::var("IDLEHOP_NAME").or_else(|_| fs::read_to_string("/proc/sys/kernel/hostname"));
        Self {
            name: name
                .as_deref()
                .map(str::trim)
                .ok()
                .filter(|name| !name.is_empty())
                .unwrap_or("idlehop")
                .into(),
            events: None,
            rotate_size: ByteSize::mb(256),
            rotate_keep: 7,
            listen: None,
            record: None,
            record_limit: ByteSize::mb(256),
            mqtt: MqttSettings::default(),
        }
    }
}

impl Default for MqttSettings {
    fn default() -> Self {
        Self {
            broker: None,
            prefix: "idlehop".into(),
            events: true,
            status_interval: Span::from_millis(5000),
            ca_file: None,
            cert_file: None,
            key_file: None,
        }
    }
}

impl TelemetrySettings {
    /// Refuses settings that cannot work. It opens and changes nothing.
    pub fn check(&self) -> Result<()> {
        check_label("telemetry.name", &self.name)?;
        for (key, size) in [
            ("rotate_size", self.rotate_size),
            ("record_limit", self.record_limit),
        ] {
            require!(
                size >= SMALLEST_FILE,
                "telemetry.{key} of {size} is under 1 kB: give a unit, as in \"100MB\""
            );
        }
        let keep = self.rotate_keep;
        require!(
            keep <= MOST_KEPT,
            "telemetry.rotate_keep of {keep} is over {MOST_KEPT}: raise rotate_size instead"
        );
        require!(
            !self.record.as_deref().is_some_and(is_stdio),
            "a SigMF recording is two files and cannot go to `-`: give --record a path"
        );
        self.mqtt.check()
    }

    /// Whether standard output is taken by events, and so must hold nothing else.
    pub fn events_on_stdout(&self) -> bool {
        self.events
            .as_deref()
            .is_some_and(|path| is_stdio(path) || path == Path::new("/dev/stdout"))
    }
}

impl MqttSettings {
    fn check(&self) -> Result<()> {
        let Self {
            prefix,
            status_interval,
            ..
        } = self;
        check_label("telemetry.mqtt.prefix", prefix)?;
        require!(
            !prefix.contains(['+', '#']) && !prefix.starts_with('$'),
            "telemetry.mqtt.prefix `{prefix}` is not a topic that can be published: leave out +, # and a leading $"
        );
        require!(
            *status_interval >= Span::from_millis(100),
            "telemetry.mqtt.status_interval of {status_interval} is too short: use 100ms or more"
        );
        require!(
            self.cert_file.is_some() == self.key_file.is_some(),
            "telemetry.mqtt.cert_file and key_file go together: give both or neither"
        );
        if let Some(broker) = &self.broker {
            require!(
                broker.tls || (self.ca_file.is_none() && self.cert_file.is_none()),
                "telemetry.mqtt has certificates, but {broker} is not encrypted: start it with mqtts://"
            );
        }
        Ok(())
    }
}

fn check_label(key: &str, text: &str) -> Result<()> {
    require!(
        (1..=LONGEST_NAME).contains(&text.chars().count()) && !text.contains(char::is_control),
        "{key} `{:.60}` must be 1 to {LONGEST_NAME} characters on one line",
        text.escape_debug().to_string()
    );
    Ok(())
}
