//! A first config, with comments, for `init` and `survey` to write. It transmits only if the user
//! has asked for that.

use std::{path::Path, sync::Arc};

use idlehop_core::{
    Result,
    error::require,
    files::{FileKind, check_writable, is_stream, write_whole},
    radio::RadioSettings,
    text::sample_rate,
    units::{Band, Hertz, Span},
};

use super::init::link::StationConfig;

const CAUTION: &str = "an idle channel is not a licence to transmit.";

/// An existing file is replaced only by one of its kind. None is of this kind, so all are kept.
const NEW: FileKind = FileKind {
    name: "empty",
    starts_like: |_| false,
};

pub(crate) struct StarterChannel {
    pub band: Band,
    pub name: Option<Arc<str>>,
    /// What was found there.
    pub note: String,
}

impl StarterChannel {
    /// Its line in a config that has this `width`.
    fn line(&self, width: Hertz) -> String {
        let Self { band, name, note } = self;
        let own_width = (band.width != width).then(|| ("width", band.width.to_string()));
        let more = own_width
            .into_iter()
            .chain(name.as_ref().map(|it| ("name", it.to_string())));
        match String::from_iter(
            more.map(|(key, text)| format!(", {key} = {}", toml::Value::from(text))),
        ) {
            more if more.is_empty() => format!("    \"{}\", # {note}\n", band.center),
            more => format!("    {{ center = \"{}\"{more} }}, # {note}\n", band.center),
        }
    }
}

pub(crate) struct StarterConfig {
    /// The command that writes it.
    pub command: &'static str,
    pub radio: RadioSettings,
    /// The comment beside the gain, which says how it was chosen.
    pub gain_note: String,
    pub channels: Vec<StarterChannel>,
    /// Whether the channels are those of a LoRa plan.
    pub seeks_chirps: bool,
    /// How many agents will share the channels.
    pub players: usize,
    pub station: Option<StationConfig>,
}

impl StarterConfig {
    /// Refuses a `path` that is taken, or cannot be written.
    pub fn check_path(path: &Path) -> Result<()> {
        require!(
            is_stream(path) || path.symlink_metadata().is_err(),
            "{} exists, so it is kept: give a new path for the config",
            path.display()
        );
        check_writable(path, &NEW)
    }

    pub fn write(&self, path: &Path) -> Result<()> {
        Self::check_path(path)?;
        write_whole(path, &NEW, self.text().as_bytes())
    }

    fn text(&self) -> String {
        let Self {
            command,
            seeks_chirps,
            station,
            ..
        } = self;
        let mode = match station.as_ref().is_some_and(|station| station.transmits) {
            true => "It transmits",
            false => "It only listens",
        };
        let (agent, number, players, tables) = match station {
            Some(StationConfig { number, tables, .. }) => (
                "link",
                format!("agent = {number} # this station's number\n"),
                "\"auto\"".into(),
                tables.as_str(),
            ),
            None => ("run", String::new(), self.players.to_string(), ""),
        };
        let radio = self.radio_table();
        let width = self.channels[0].band.width;
        let channels = String::from_iter(self.channels.iter().map(|channel| channel.line(width)));
        format!(
            r#"# Written by `idlehop {command}`. {mode}: {CAUTION}
# `idlehop sense` watches the band with it, and `idlehop {agent}` runs an agent.
version = 1

[radio]
{radio}
[band]
channels = [
{channels}]
width = "{width}"

[detector]
chirps = {seeks_chirps} # whether to search for LoRa packets under the noise

[advice]
packet = "50ms" # the length of your packets, which the advice is for

[telemetry]
history = "history.csv" # each channel's occupancy, for the page and for `idlehop report`
# listen = 8080 # the live page and /best, on loopback
# mqtt = {{ broker = "mqtt://localhost", events = false }}

# The rest is for `idlehop {agent}` alone.

[run]
{number}observe = "all" # learn from every channel in the capture

[policy]
name = "tdfs-seated"
players = {players} # how many agents share these channels
{tables}"#
        )
    }

    fn radio_table(&self) -> String {
        let radio = &self.radio;
        let texts = [
            ("device", radio.device.first().cloned()),
            ("rate", radio.rate.map(sample_rate)),
            (
                "start_delay",
                (radio.start_delay > Span::ZERO).then(|| radio.start_delay.to_string()),
            ),
            ("antenna", radio.antenna.clone()),
            ("clock_source", radio.clock_source.clone()),
            ("time_source", radio.time_source.clone()),
        ];
        let mut table: String = texts
            .into_iter()
            .filter_map(|(key, text)| Some(format!("{key} = {}\n", toml::Value::from(text?))))
            .collect();
        table += &match &radio.gain {
            Some(gain) => format!(
                "gain = {} # {}\n",
                toml::Value::from(gain.to_string()),
                self.gain_note
            ),
            None => format!("# gain = 30 # {}\n", self.gain_note),
        };
        table + &format!("ppm = {} # how fast its crystal runs\n", radio.ppm)
    }
}
