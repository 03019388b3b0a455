//! The `[link]` table of a config.

use std::path::PathBuf;

use idlehop_modem::ModemError;
use serde::Deserialize;

use crate::{Error, error::invalid, units::Span};

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct LinkSettings {
    pub to: Option<u16>,
    pub modulation: ModulationSetting,
    pub key_file: Option<PathBuf>,
    pub encrypt: bool,
    pub counters: Option<PathBuf>,
    /// How far another station's frequency may be from this one's.
    pub ppm: f64,
    pub give_up: Span,
    pub kiss: Option<u16>,
    /// Whether the host's clock follows a GPS or a PPS, so that this station leads the time.
    pub gps: bool,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            to: None,
            modulation: ModulationSetting::Qpsk,
            key_file: None,
            encrypt: false,
            counters: None,
            ppm: 55.0,
            give_up: Span::from_millis(60_000),
            kiss: None,
            gps: false,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum ModulationSetting {
    /// Two bits a symbol
    Qpsk,
    /// Half the speed, for a signal that is 2 dB weaker
    Bpsk,
}

impl From<ModulationSetting> for idlehop_modem::Modulation {
    fn from(modulation: ModulationSetting) -> Self {
        match modulation {
            ModulationSetting::Qpsk => Self::Qpsk,
            ModulationSetting::Bpsk => Self::Bpsk,
        }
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
