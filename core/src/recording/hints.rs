//! What a recording is read as, and why. A setting beats the file's header or side file, which
//! beats its name.

use std::fmt;

use serde::Serialize;

use super::{Format, name::NamedValues};
use crate::{Result, error::invalid, text::sample_rate, units::Hertz};

/// What the user says of a recording.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Hints {
    pub format: Option<Format>,
    pub rate: Option<Hertz>,
    pub center: Option<Hertz>,
    pub purpose: Purpose,
}

/// What a recording is for, which decides where the user can say more of it.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum Purpose {
    #[default]
    Listening,
    /// Its centre plays no part.
    Payload,
}

impl Purpose {
    /// How to give the `setting` this `value`.
    pub(super) fn advice(self, setting: &str, value: impl fmt::Display) -> String {
        match self {
            Self::Listening => format!("pass --{setting} {value}"),
            Self::Payload => format!("set transmit.payload_{setting} = \"{value}\""),
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    Settings,
    Header,
    SideFile,
    Name,
}

/// What a recording is read as. The centre is that of its first samples.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub struct Taken {
    pub center_hz: Option<Hertz>,
    pub center_from: Option<Origin>,
    pub rate_hz: Hertz,
    pub rate_from: Origin,
    pub format: Format,
    pub format_from: Origin,
}

/// The value of a `setting`: the one that the user has `given`, or else the file's `own`, or else
/// the one in its name.
pub(super) fn first_known(
    setting: &str,
    given: Option<Hertz>,
    own: Option<(Hertz, Origin)>,
    named: &NamedValues,
    file: &str,
    purpose: Purpose,
) -> Result<Option<(Hertz, Origin)>> {
    let known = given.map(|given| (given, Origin::Settings)).or(own);
    match (known, &named[..]) {
        (Some(_), _) | (_, []) => Ok(known),
        (None, [only]) => Ok(Some((*only, Origin::Name))),
        (None, several) => {
            let ways: Vec<String> = several
                .iter()
                .map(|&hertz| purpose.advice(setting, typed(hertz)))
                .collect();
            Err(invalid!(
                "the name of {file} can be read in {} ways: {}",
                ways.len(),
                ways.join(", or ")
            ))
        }
    }
}

/// As one word: `433.92M`.
pub(super) fn typed(hertz: Hertz) -> String {
    hertz.to_string().replace("Hz", "").replace(' ', "")
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Settings => "as given",
            Self::Header => "from its header",
            Self::SideFile => "from its side file",
            Self::Name => "from its name",
        })
    }
}

impl fmt::Display for Taken {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.center_hz.zip(self.center_from) {
            Some((center, origin)) => write!(f, "centre {center} ({origin})")?,
            None => write!(f, "centre not known")?,
        }
        write!(
            f,
            ", rate {} ({}), format {} ({})",
            sample_rate(self.rate_hz),
            self.rate_from,
            self.format,
            self.format_from
        )
    }
}
