//! The `[telemetry]` table.

use std::{env, fs, path::PathBuf};

use bytesize::ByteSize;
use serde::Deserialize;

use super::{
    Alert, AlertSettings, EventLine, LineLog, WhenFull,
    address::{Broker, Listen},
    recorder::Recorder,
};
use crate::{
    Result,
    error::require,
    files::{LogRotation, is_stdio, is_stdout},
    recording::SigmfWriter,
    stored::HistoryRow,
    units::Span,
};

const LONGEST_NAME: usize = 200;
const SMALLEST_FILE: ByteSize = ByteSize::kb(1);
const USUAL_ROTATE_SIZE: ByteSize = ByteSize::mb(256);
const SHORTEST_INTERVAL: Span = Span::from_millis(1000);

const SHORTEST_STATUS_INTERVAL: Span = Span::from_millis(100);

/// Who listens to a run. Everything is off by default.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TelemetrySettings {
    /// This station, on the live page, in metrics and in MQTT topics.
    pub name: String,
    /// The event log; `-` is standard output.
    pub events: Option<PathBuf>,
    /// The history, and the time that each of its rows covers.
    pub history: Option<PathBuf>,
    pub history_interval: Span,
    /// A log is rotated before it passes this size.
    pub rotate_size: Option<ByteSize>,
    /// How many rotated logs are kept.
    pub rotate_keep: u32,
    /// Where the live page, the metrics and the status are served.
    pub listen: Option<Listen>,
    /// The names, besides `localhost`, under which a server on loopback may be asked.
    pub hosts: Vec<String>,
    /// The SigMF recording of what was sensed.
    pub record: Option<PathBuf>,
    /// Recording stops before its files pass this size.
    pub record_limit: ByteSize,
    pub mqtt: MqttSettings,
    pub alerts: AlertSettings,
}

/// The `[telemetry.mqtt]` table. The user name and password come from the environment.
#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct MqttSettings {
    pub broker: Option<Broker>,
    /// Topics are `PREFIX/NAME/status`, `PREFIX/NAME/best` and `PREFIX/NAME/events`.
    pub prefix: String,
    /// Whether every event is published, besides the status.
    pub events: bool,
    pub status_interval: Span,
    /// Whether Home Assistant is told what to show.
    pub home_assistant: bool,
    /// The authorities to trust in place of the system's, as PEM.
    pub ca_file: Option<PathBuf>,
    /// This station's certificate, as PEM, for a broker that asks for one.
    pub cert_file: Option<PathBuf>,
    /// The key of `cert_file`.
    pub key_file: Option<PathBuf>,
    /// Whether the sim has taken the place of this station's radio. Nothing is retained then.
    #[serde(skip)]
    pub stands_in: bool,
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
            history: None,
            history_interval: Span::from_millis(30_000),
            rotate_size: None,
            hosts: Vec::new(),
            rotate_keep: 7,
            listen: None,
            record: None,
            record_limit: ByteSize::mb(256),
            mqtt: MqttSettings::default(),
            alerts: AlertSettings::default(),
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
            home_assistant: false,
            ca_file: None,
            cert_file: None,
            key_file: None,
            stands_in: false,
        }
    }
}

impl TelemetrySettings {
    /// Refuses settings that cannot work. It opens and changes nothing.
    pub fn check(&self) -> Result<()> {
        check_label("telemetry.name", &self.name)?;
        for (key, size) in [
            ("rotate_size", self.rotate_size.unwrap_or(USUAL_ROTATE_SIZE)),
            ("record_limit", self.record_limit),
        ] {
            require!(
                size >= SMALLEST_FILE,
                "telemetry.{key} of {size} is under 1 kB: give a unit, as in \"100MB\""
            );
        }
        let keep = self.rotate_keep;
        require!(
            keep <= LogRotation::MOST_KEPT,
            "telemetry.rotate_keep of {keep} is over {}: raise rotate_size instead",
            LogRotation::MOST_KEPT
        );
        require!(
            self.history_interval >= SHORTEST_INTERVAL,
            "telemetry.history_interval of {} is too short: use {SHORTEST_INTERVAL} or more",
            self.history_interval
        );
        require!(
            !self.record.as_deref().is_some_and(is_stdio),
            "a SigMF recording is two files and cannot go to `-`: give --record a path"
        );
        self.alerts.check()?;
        self.mqtt.check()
    }

    /// Refuses files that a run could not write. It changes nothing.
    pub fn check_files(&self) -> Result<()> {
        for (path, kind) in [
            (&self.events, EventLine::KIND),
            (&self.history, HistoryRow::KIND),
            (&self.alerts.log, Alert::KIND),
        ] {
            path.iter()
                .try_for_each(|path| LineLog::check(path, &kind, self.usual_rotation()))?;
        }
        self.record
            .iter()
            .try_for_each(|path| SigmfWriter::check(path, Recorder::DESCRIPTION))
    }

    /// Every file that is written, or moved to make room for one.
    pub fn files(&self) -> Vec<PathBuf> {
        let recorded = self.record.iter().flat_map(|path| SigmfWriter::files(path));
        self.events
            .iter()
            .chain(&self.history)
            .chain(&self.alerts.log)
            .cloned()
            .chain(recorded)
            .collect()
    }

    /// Whether standard output is taken by a log, and so must hold nothing else.
    pub fn takes_stdout(&self) -> bool {
        self.events
            .iter()
            .chain(&self.history)
            .chain(&self.alerts.log)
            .any(|path| is_stdout(path))
    }

    /// Whether the advice or the history goes anywhere.
    pub fn watches(&self) -> bool {
        self.listen.is_some() || self.mqtt.broker.is_some() || self.history.is_some()
    }

    pub fn outputs(&self) -> usize {
        let files = [
            &self.events,
            &self.history,
            &self.record,
            &self.alerts.log,
            &self.alerts.record,
        ]
        .into_iter()
        .flatten();
        let others = [
            self.listen.is_some(),
            self.mqtt.broker.is_some(),
            !self.alerts.command.is_empty(),
        ];
        files.count() + others.into_iter().filter(|&is_set| is_set).count()
    }

    /// A log that is a job's very result is rotated only if the user asks.
    pub fn rotation(&self, when_full: WhenFull) -> LogRotation {
        match (when_full, self.rotate_size) {
            (WhenFull::Wait, None) => LogRotation::NEVER,
            _ => self.usual_rotation(),
        }
    }

    pub fn usual_rotation(&self) -> LogRotation {
        LogRotation {
            size: self.rotate_size.unwrap_or(USUAL_ROTATE_SIZE),
            keep: self.rotate_keep,
        }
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
            "telemetry.mqtt.prefix `{prefix}` is not a topic that can be published: leave out +, \
             # and a leading $"
        );
        require!(
            *status_interval >= SHORTEST_STATUS_INTERVAL,
            "telemetry.mqtt.status_interval of {status_interval} is too short: use \
             {SHORTEST_STATUS_INTERVAL} or more"
        );
        require!(
            self.cert_file.is_some() == self.key_file.is_some(),
            "telemetry.mqtt.cert_file and key_file go together: give both or neither"
        );
        require!(
            self.broker.is_some() || !self.home_assistant,
            "Home Assistant is reached through MQTT: pass --mqtt with its broker"
        );
        if let Some(broker) = &self.broker {
            require!(
                broker.tls || (self.ca_file.is_none() && self.cert_file.is_none()),
                "telemetry.mqtt has certificates, but {broker} is not encrypted: start it with \
                 mqtts://"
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
