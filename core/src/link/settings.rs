//! The `[link]` table of a config.

use std::path::PathBuf;

use idlehop_modem::{ModemError, Modulation};
use serde::Deserialize;

use super::Callsign;
use crate::{
    Error, Result,
    error::{invalid, require},
    units::Span,
};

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
    pub kiss_pty: Option<PathBuf>,
    pub tun: Option<String>,
    /// A KISS frame or an IP packet that would wait longer than this is refused.
    pub drop_after: Option<Span>,
    pub callsign: Option<Callsign>,
    /// Whether the host's clock follows a GPS or a PPS, so that this station leads the time.
    pub gps: bool,
}

impl Default for LinkSettings {
    fn default() -> Self {
        Self {
            to: None,
            modulation: ModulationSetting::Auto,
            key_file: None,
            encrypt: false,
            counters: None,
            ppm: 55.0,
            give_up: Span::from_millis(60_000),
            kiss: None,
            kiss_pty: None,
            tun: None,
            drop_after: None,
            callsign: None,
            gps: false,
        }
    }
}

/// What a station is to other programs, where it does not read and write lines.
pub enum Service {
    Kiss(u16),
    KissPty(PathBuf),
    Tun(String),
}

impl LinkSettings {
    pub fn service(&self) -> Result<Option<Service>> {
        let mut asked = [
            self.kiss.map(Service::Kiss),
            self.kiss_pty.clone().map(Service::KissPty),
            self.tun.clone().map(Service::Tun),
        ]
        .into_iter()
        .flatten();
        let first = asked.next();
        require!(
            asked.next().is_none(),
            "a station serves one way: keep one of link.kiss, link.kiss_pty and link.tun"
        );
        Ok(first)
    }

    /// Makes it read and write lines.
    pub fn drop_service(&mut self) {
        (self.kiss, self.kiss_pty, self.tun) = (None, None, None);
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "lowercase")]
pub enum ModulationSetting {
    /// 85 kbit/s in 125 kHz, from 1 dB
    Qpsk,
    /// Half of that, from −1 dB
    Bpsk,
    /// As fast as each peer's reports allow, and QPSK for broadcasts
    Auto,
    /// Spread, for 4 kbit/s from −10 dB. It needs a long slot
    Slow,
    /// 210 kbit/s, from 9 dB
    #[serde(rename = "16qam")]
    #[cfg_attr(feature = "clap", value(name = "16qam"))]
    Qam16,
    /// 340 kbit/s, from 16 dB
    #[serde(rename = "64qam")]
    #[cfg_attr(feature = "clap", value(name = "64qam"))]
    Qam64,
}

impl ModulationSetting {
    /// None where the station chooses.
    pub(crate) fn fixed(self) -> Option<Modulation> {
        match self {
            Self::Auto => None,
            Self::Qpsk => Some(Modulation::Qpsk),
            Self::Bpsk => Some(Modulation::Bpsk),
            Self::Slow => Some(Modulation::Slow),
            Self::Qam16 => Some(Modulation::Qam16),
            Self::Qam64 => Some(Modulation::Qam64),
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
