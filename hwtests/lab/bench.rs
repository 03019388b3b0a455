//! The radios under test.

use std::{
    fs,
    path::{Path, PathBuf},
    process::Command,
};

use idlehop::units::Hertz;
use idlehop_virtual::{RadioSpec, VirtualModel};
use serde::Deserialize;

use crate::{Result, libraries::Libraries, namespace::Isolation};

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dongle {
    pub device: String,
    pub rate: Hertz,
    pub gain: Option<String>,
    pub transmit_gain: Option<String>,
    #[serde(default)]
    pub ppm: f64,
}

impl Dongle {
    fn argument(&self, key: &str) -> &str {
        self.device
            .split(',')
            .find_map(|pair| pair.trim().strip_prefix(key)?.strip_prefix('='))
            .unwrap_or("")
    }

    pub fn driver(&self) -> &str {
        self.argument("driver")
    }

    pub fn serial(&self) -> &str {
        self.argument("serial")
    }

    /// Its driver and the end of its serial.
    pub fn name(&self) -> String {
        format!(
            "{} {}",
            self.driver(),
            &self.serial()[self.serial().len().saturating_sub(4)..]
        )
    }

    /// The virtual radio that answers to it.
    pub fn spec(&self) -> RadioSpec {
        let model = match self.driver() {
            "hackrf" => VirtualModel::HackRf,
            "rtlsdr" => VirtualModel::RtlSdr,
            "airspy" => VirtualModel::Airspy,
            "sdrplay" => VirtualModel::SdrPlay,
            _ => VirtualModel::B200,
        };
        // Crystals are as far off as their makers allow, by the serial. An RTL-SDR's config corrects
        // most of its error, as its users do.
        let errors = match model {
            VirtualModel::HackRf => [6.0, 19.0, -18.0],
            _ => [1.5, 0.5, -0.5],
        };
        let last_digit = self.serial().bytes().last().unwrap_or(0);
        RadioSpec {
            model,
            serial: self.serial().into(),
            ppm: self.ppm + errors[usize::from(last_digit % 3)],
            product: None,
            features: Vec::new(),
        }
    }
}

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Dongles {
    pub first_channel: Hertz,
    pub bands: Vec<String>,
    pub emitter: Dongle,
    pub radio: Vec<Dongle>,
    #[serde(default)]
    pub other: Vec<Dongle>,
}

pub struct Bench {
    pub title: String,
    pub dongles: Dongles,
    pub short: bool,
    /// Where checks leave their files, if they are kept.
    pub keep: Option<PathBuf>,
    /// Whether traffic comes from `idlehop emit`.
    pub uses_emitter: bool,
    /// None on a real bench.
    libraries: Option<Libraries>,
}

impl Bench {
    pub fn real(path: &Path, short: bool) -> Result<Self> {
        let named = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
        let dongles: Dongles =
            toml::from_str(&fs::read_to_string(path).map_err(|error| named(&error))?)
                .map_err(|error| named(&error))?;
        if let Some(vague) = dongles
            .radio
            .iter()
            .chain([&dongles.emitter])
            .find(|radio| radio.driver().is_empty() || radio.serial().is_empty())
        {
            return Err(named(&format!(
                "the device `{}` needs both driver= and serial=",
                vague.device
            ))
            .into());
        }
        Ok(Self {
            title: format!("The radios of {}", path.display()),
            dongles,
            short,
            keep: None,
            uses_emitter: true,
            libraries: None,
        })
    }

    pub fn simulated(
        short: bool,
        uses_emitter: bool,
        isolation: Option<Isolation>,
    ) -> Result<Self> {
        let title = "Virtual radios: Debian's SoapySDR modules and libuhd, over stand-in libraries";
        let dongles = toml::from_str(include_str!("../virtual/dongles.toml"))?;
        Ok(Self {
            title: title.into(),
            dongles,
            short,
            keep: None,
            uses_emitter,
            libraries: Some(Libraries::gather(isolation)?),
        })
    }

    pub fn is_virtual(&self) -> bool {
        self.libraries.is_some()
    }

    /// Whether the lab can inject faults, and give each check an air of its own.
    pub fn controls_the_air(&self) -> bool {
        !self.uses_emitter
    }

    /// `full`, or `short` in the short form.
    pub fn size<T>(&self, full: T, short: T) -> T {
        if self.short { short } else { full }
    }

    pub fn with_driver(&self, driver: &str) -> Vec<&Dongle> {
        self.dongles
            .radio
            .iter()
            .filter(|radio| radio.driver() == driver)
            .collect()
    }

    /// Every real radio, or one virtual radio of each kind.
    pub fn representatives(&self) -> Vec<&Dongle> {
        let mut radios: Vec<_> = self.dongles.radio.iter().collect();
        radios.dedup_by(|a, b| self.is_virtual() && a.driver() == b.driver());
        radios
    }

    /// On a virtual bench, makes `command` see its radios and no others.
    pub fn confine(&self, command: &mut Command) {
        if let Some(libraries) = &self.libraries {
            libraries.confine(command);
        }
    }
}
