//! Power ratios and levels.

use std::{fmt, ops, str::FromStr};

use serde::Serialize;

use crate::typed::{ParseError, deserialize_by_parsing, normalised};

/// No radio spans this range, and the limit keeps every level finite.
const LIMIT_DB: f64 = 300.0;

/// The number of decibels in `text`, which may end in `unit`.
fn read_decibels(text: &str, unit: &str) -> Option<f64> {
    let typed = normalised(text);
    let number = typed.strip_suffix(&unit.to_lowercase()).unwrap_or(&typed);
    let decibels: f64 = number.parse().ok()?;
    (decibels.abs() <= LIMIT_DB).then_some(decibels)
}

/// Defines a type that holds decibels. `$expected` describes its valid form in a parse error.
macro_rules! logarithmic {
    ($(#[$doc:meta])* $name:ident, $unit:literal, $expected:literal) => {
        $(#[$doc])*
        #[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize)]
        pub struct $name(pub f64);

        impl $name {
            /// From linear power, held within ±300 dB so that silence stays finite.
            pub fn from_power(power: f64) -> Self {
                Self((10.0 * power.max(0.0).log10()).clamp(-LIMIT_DB, LIMIT_DB))
            }

            /// As linear power.
            pub fn power(self) -> f64 {
                10f64.powf(self.0 / 10.0)
            }
        }

        impl FromStr for $name {
            type Err = ParseError;

            fn from_str(text: &str) -> Result<Self, ParseError> {
                read_decibels(text, $unit).map(Self).ok_or_else(|| {
                    ParseError::new(text, $expected)
                        .with_suggestion("", |text| read_decibels(text, $unit).is_some())
                })
            }
        }
        deserialize_by_parsing!($name);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
                f.pad(&format!("{:.1} {}", self.0, $unit))
            }
        }
    };
}

logarithmic!(
    /// A power ratio, such as a gain or an SNR: `10`, `10 dB`.
    Decibels, "dB", "a ratio such as 10 or 10dB"
);
logarithmic!(
    /// A power level. A complex tone of amplitude 1 is 0 dBFS.
    Dbfs, "dBFS", "a level such as -40 or -40dBFS"
);

impl ops::Add<Decibels> for Dbfs {
    type Output = Self;
    fn add(self, gain: Decibels) -> Self {
        Self(self.0 + gain.0)
    }
}

impl ops::Sub for Dbfs {
    type Output = Decibels;
    fn sub(self, other: Self) -> Decibels {
        Decibels(self.0 - other.0)
    }
}
