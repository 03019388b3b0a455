//! The `[scan]` table, and the kinds of value that it shares with others.

use std::{num::NonZero, str::FromStr};

use idlehop_sim::Each;
use serde::{Deserialize, Deserializer, de};

use super::channels::refuse_missing_unit;
use crate::{
    Error, Result,
    error::invalid,
    units::{Band, Dbfs, Decibels, Hertz},
};

#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ScanSettings {
    pub range: Option<Edges>,
    /// How many channels to pick from the holes, the least distance between their centres, and where none
    /// may lie.
    pub pick: Option<NonZero<usize>>,
    pub spacing: Option<Hertz>,
    #[serde(deserialize_with = "one_or_more")]
    pub exclude: Vec<Edges>,
}

/// A band by its edges: `868.0M:868.6M`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub struct Edges(pub Band);

impl FromStr for Edges {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim();
        let edges = text
            .split_once(':')
            .map(|(low, high)| (low.parse::<Hertz>(), high.parse::<Hertz>()));
        match edges {
            Some((Ok(low), Ok(high))) if low < high => {
                refuse_missing_unit(low).and(refuse_missing_unit(high))?;
                Ok(Self(Band::between(low, high)))
            }
            _ => Err(invalid!(
                "`{text}` is not a band: write its edges as low:high, such as \"868.0M:868.6M\""
            )),
        }
    }
}

impl TryFrom<String> for Edges {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

/// A level with its unit: `-100dBm`, `-60dBFS`.
#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub enum Threshold {
    Dbm(Decibels),
    Dbfs(Dbfs),
}

impl Threshold {
    pub(super) fn in_dbfs(self, dbm_offset: Option<Decibels>) -> Result<Dbfs> {
        match (self, dbm_offset) {
            (Self::Dbfs(level), _) => Ok(level),
            (Self::Dbm(level), Some(offset)) => Ok(Dbfs(level.0 - offset.0)),
            (Self::Dbm(_), None) => Err(invalid!(
                "a threshold in dBm needs this radio's offset from dBFS: pass --dbm-offset, or give it in dBFS"
            )),
        }
    }
}

impl FromStr for Threshold {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let typed = text.trim().to_lowercase();
        let read = match typed.strip_suffix("dbm") {
            Some(number) => number.parse().ok().map(Self::Dbm),
            None => typed
                .parse()
                .ok()
                .filter(|_| typed.ends_with("dbfs"))
                .map(Self::Dbfs),
        };
        read.ok_or_else(|| {
            invalid!("`{text}` is not a level with its unit, such as -100dBm or -60dBFS")
        })
    }
}

impl TryFrom<String> for Threshold {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

/// Reads one band or a list of them.
pub(super) fn one_or_more<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Vec<Edges>, D::Error> {
    let Each(texts) = Each::<String>::deserialize(deserializer)?;
    (texts
        .iter()
        .map(|text| text.parse().map_err(de::Error::custom)))
    .collect()
}
