//! Gains as typed, and the stages that a radio offers.

use std::{fmt, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::Decibels,
};

/// `20`, or `LNA=24,VGA=20,AMP=0`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Gain {
    Overall(Decibels),
    Stages(Vec<(String, Decibels)>),
}

/// One of a radio's amplifiers.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub(crate) struct Stage {
    pub name: String,
    pub min_db: f64,
    pub max_db: f64,
    /// Zero if any value will do.
    pub step_db: f64,
}

impl Gain {
    /// The sum over all stages. Attenuation in one does not excuse another.
    pub(crate) fn total(&self) -> Decibels {
        match self {
            Self::Overall(gain) => *gain,
            Self::Stages(stages) => Decibels(stages.iter().map(|(_, gain)| gain.0.max(0.0)).sum()),
        }
    }
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {} to {} dB", self.name, self.min_db, self.max_db)?;
        if self.step_db > 0.0 { write!(f, " in steps of {}", self.step_db) } else { Ok(()) }
    }
}

impl FromStr for Gain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let malformed = || invalid!("`{text}` is not a gain: write 20, or LNA=24,VGA=20,AMP=0");
        if !text.contains('=') {
            return text.parse().map(Self::Overall).map_err(|_| malformed());
        }
        let mut stages: Vec<(String, Decibels)> = Vec::new();
        for stage in text.split(',').filter(|stage| !stage.trim().is_empty()) {
            let (name, gain) = stage.split_once('=').ok_or_else(malformed)?;
            let name = name.trim().to_ascii_uppercase();
            require!(stages.iter().all(|(known, _)| *known != name), "the gain `{text}` sets {name} twice");
            stages.push((name, gain.parse().map_err(|_| malformed())?));
        }
        Ok(Self::Stages(stages))
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Overall(gain) => write!(f, "{}", gain.0),
            Self::Stages(stages) => {
                let stages: Vec<_> = stages.iter().map(|(name, gain)| format!("{name}={}", gain.0)).collect();
                f.write_str(&stages.join(","))
            }
        }
    }
}

impl Serialize for Gain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Gain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            number => number.to_string(),
        };
        text.parse().map_err(de::Error::custom)
    }
}
