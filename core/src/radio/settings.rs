//! What the user says of the radio.

use std::{
    collections::BTreeMap,
    fmt,
    ops::RangeInclusive,
    path::{Path, PathBuf},
};

use idlehop_sim::Each;
use serde::{Deserialize, Deserializer, Serialize};

use super::{Duplex, Gain, Latency, rtl_tcp::server_of};
use crate::{
    Result,
    error::require,
    recording::{Format, Hints, Purpose},
    units::{Decibels, Hertz, Span},
};

/// The largest frequency error that is accepted. Real crystals are off by a tenth of this or less.
const MOST_PPM: f64 = 1000.0;
const BUFFERS: RangeInclusive<Span> = Span::from_millis(1)..=Span::from_millis(64);

/// The `[radio]` table. A radio's own process is sent it, less the keys that concern files.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RadioSettings {
    #[serde(deserialize_with = "device_list")]
    pub device: Vec<String>,
    pub rate: Option<Hertz>,
    pub gain: Option<Gain>,
    pub antenna: Option<String>,
    pub ppm: f64,
    /// What a converter before the radio adds to each frequency.
    pub offset: Hertz,
    /// The driver's own, by its names for them.
    pub settings: BTreeMap<String, DriverSetting>,
    pub clock_source: Option<String>,
    pub time_source: Option<String>,
    /// How much more of the stream to discard after a retune.
    pub settle: Span,
    /// The length of an RTL-SDR's buffers. Two are stale after each retune.
    pub buffer: Option<Span>,
    /// How much later than usual a HackRF may start, as with a PortaPack.
    pub start_delay: Span,
    #[serde(skip_serializing)]
    pub calibration: Option<PathBuf>,
    /// A recording's centre and sample format, where it does not give them.
    #[serde(skip_serializing)]
    pub center: Option<Hertz>,
    #[serde(skip_serializing)]
    pub format: Option<Format>,
    /// What makes dBm of a level in dBFS, at this gain.
    #[serde(skip_serializing)]
    pub dbm_offset: Option<Decibels>,
    /// The kind of radio that the sim plays.
    pub duplex: Option<Duplex>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "true, false, a number or text")]
pub enum DriverSetting {
    Switch(bool),
    Number(f64),
    Text(String),
}

impl fmt::Display for DriverSetting {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Switch(is_on) => is_on.fmt(f),
            Self::Number(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
        }
    }
}

/// Where the IQ comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Backend<'a> {
    Sim,
    File(&'a Path),
    /// SoapySDR arguments, one set for each radio.
    Soapy(&'a [String]),
}

impl RadioSettings {
    /// What the user says of a recording.
    pub fn hints(&self) -> Hints {
        Hints {
            format: self.format,
            rate: self.rate,
            center: self.center,
            purpose: Purpose::Listening,
        }
    }

    /// The delays of a radio that has the `usual` ones of its family.
    pub(crate) fn latency(&self, usual: Latency) -> Latency {
        // A radio that sends at a set time has no start to wait for.
        let late = self.start_delay * f64::from(usual.jitter > Span::ZERO);
        Latency {
            settle: usual.settle + self.settle,
            jitter: usual.jitter + late,
            tail: usual.tail + late,
            ..usual
        }
    }

    pub fn backend(&self) -> Result<Backend<'_>> {
        match &self.device[..] {
            [] => return Ok(Backend::Sim),
            [one] if one.eq_ignore_ascii_case("sim") => return Ok(Backend::Sim),
            [one] if one.starts_with("file:") => {
                return Ok(Backend::File(Path::new(&one["file:".len()..])));
            }
            _ => {}
        }
        for (index, args) in self.device.iter().enumerate() {
            require!(
                args.contains('=') && !args.starts_with("file:") || server_of(args).is_some(),
                "`{args}` is not a device here: give sim, file:PATH, rtl_tcp=HOST:PORT, or SoapySDR arguments for \
                 each radio, such as driver=hackrf"
            );
            require!(
                !self.device[..index].contains(args),
                "the device `{args}` is listed twice: tell the radios apart with serial=…"
            );
        }
        require!(
            self.ppm.abs() <= MOST_PPM,
            "a frequency error of {} ppm is beyond any crystal: give -1000 to 1000",
            self.ppm
        );
        require!(
            self.buffer.is_none_or(|length| BUFFERS.contains(&length)),
            "radio.buffer must be from {} to {}",
            BUFFERS.start(),
            BUFFERS.end()
        );
        Ok(Backend::Soapy(&self.device))
    }
}

/// Reads one device or a list of them.
fn device_list<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    let Each(devices) = Each::<String>::deserialize(deserializer)?;
    Ok(devices.iter().map(|args| args.trim().into()).collect())
}
