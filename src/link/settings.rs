//! The `[link]` table of a config, and its flags.

use std::path::PathBuf;

use idlehop_modem::ModemError;
use serde::Deserialize;

use crate::{Error, error::invalid, units::Span};

#[derive(Debug, Clone, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct LinkSettings {
    pub to: Option<u16>,
    pub modulation: Modulation,
    pub key_file: Option<PathBuf>,
    pub encrypt: bool,
    pub counters: Option<PathBuf>,
    /// How far another station's frequency may be from this one's.
    pub ppm: f64,
    pub give_up: Span,
    pub kiss: Option<u16>,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            to: None,
            modulation: Modulation::Qpsk,
            key_file: None,
            encrypt: false,
            counters: None,
            ppm: 55.0,
            give_up: Span::from_millis(60_000),
            kiss: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Modulation {
    /// Two bits a symbol
    Qpsk,
    /// Half the speed, for a signal that is 2 dB weaker
    Bpsk,
}

impl From<Modulation> for idlehop_modem::Modulation {
    fn from(modulation: Modulation) -> Self {
        match modulation {
            Modulation::Qpsk => Self::Qpsk,
            Modulation::Bpsk => Self::Bpsk,
        }
    }
}

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Link")]
pub(crate) struct LinkFlags {
    /// Send to the station with this number, which confirms each datagram [default: broadcast]
    #[arg(long, value_name = "STATION")]
    to: Option<u16>,
    /// Be a KISS TNC on this TCP port of 127.0.0.1, in place of reading and writing lines; 0 is any free port
    #[arg(long, value_name = "PORT")]
    kiss: Option<u16>,
    /// How to send; every station receives both [default: qpsk]
    #[arg(long)]
    modulation: Option<Modulation>,
    /// Authenticate frames with the secret in this file [default: the one in IDLEHOP_LINK_KEY, or none]
    #[arg(long, value_name = "PATH")]
    key_file: Option<PathBuf>,
    /// Also encrypt with that key. Amateur bands forbid it
    #[arg(long)]
    encrypt: bool,
    /// Keep the counters that stop replays here [default: under ~/.local/state on a radio, else nowhere]
    #[arg(long, value_name = "PATH")]
    counters: Option<PathBuf>,
    /// With --to, give the queue up as unconfirmed after this long without progress [default: 60s]
    #[arg(long, value_name = "TIME")]
    give_up: Option<Span>,
}

impl LinkFlags {
    /// Puts every flag that was given in place of its setting.
    pub(crate) fn apply(self, settings: &mut LinkSettings) {
        settings.to = self.to.or(settings.to);
        settings.kiss = self.kiss.or(settings.kiss);
        settings.modulation = self.modulation.unwrap_or(settings.modulation);
        settings.key_file = self.key_file.or(settings.key_file.take());
        settings.encrypt |= self.encrypt;
        settings.counters = self.counters.or(settings.counters.take());
        settings.give_up = self.give_up.unwrap_or(settings.give_up);
    }
}

/// The modem's objection, with the mend.
pub(crate) fn modem_error(error: ModemError) -> Error {
    let mend = match error {
        ModemError::Width(_) | ModemError::Channels => "pass another --width, such as --width 125k",
        ModemError::Outside(..) => "pass --channels within it, or another --center or --rate",
        ModemError::Rate(_) => "pass a lower --rate",
        ModemError::Ppm(_) => "set link.ppm within that",
        _ => "change the link's settings",
    };
    invalid!("{error}: {mend}")
}
