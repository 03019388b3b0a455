//! Frequencies, sample rates and stretches of spectrum.

use std::{fmt, ops, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::typed::{ParseError, deserialize_by_parsing, normalised};

/// No typed frequency is higher than this, which also keeps out infinity.
const HIGHEST: Hertz = Hertz(1e12);
/// The units and the prefixes that may be typed, in lower case. So `m` is mega, and never milli.
const UNITS: [&str; 3] = ["hz", "sps", "s/s"];
const PREFIX_EXPONENTS: [(char, u8); 3] = [('k', 3), ('m', 6), ('g', 9)];

/// A frequency, a width or a sample rate: `433.92M`, `250 kHz`, `2Msps`, `8e6`.
#[derive(Debug, Clone, Copy, Default, PartialEq, PartialOrd, Serialize)]
pub struct Hertz(pub f64);

impl FromStr for Hertz {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::read(text).ok_or_else(|| {
            ParseError::new(
                text,
                "a frequency up to 1000G, such as 433.92M, 250k or 8e6",
            )
            .with_suggestion("", |text| Self::read(text).is_some())
        })
    }
}
deserialize_by_parsing!(Hertz);

impl Hertz {
    fn read(text: &str) -> Option<Self> {
        let typed = normalised(text);
        let without_unit = UNITS
            .iter()
            .find_map(|unit| typed.strip_suffix(unit))
            .unwrap_or(&typed);
        let hertz: f64 = prefix_as_exponent(without_unit).parse().ok()?;
        (hertz.abs() <= HIGHEST.0).then_some(Self(hertz))
    }
}

/// Turns `433.92m` into `433.92e6`. Multiplying 433.92 by 1e6 would not give exactly that.
fn prefix_as_exponent(text: &str) -> String {
    for (prefix, exponent) in PREFIX_EXPONENTS {
        if let Some(number) = text.strip_suffix(prefix) {
            return format!("{number}e{exponent}");
        }
    }
    text.to_owned()
}

impl fmt::Display for Hertz {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (exponent, unit) = match self.0.abs() {
            1e9.. => (9, "GHz"),
            1e6.. => (6, "MHz"),
            1e3.. => (3, "kHz"),
            _ => (0, "Hz"),
        };
        // Every whole hertz is shown, and below 1 kHz every hundredth.
        let decimals = exponent.max(2);
        let digits = format!("{:.decimals$}", self.0 / 10f64.powi(exponent as i32));
        let number = digits.trim_end_matches('0').trim_end_matches('.');
        f.pad(&format!("{number} {unit}"))
    }
}

impl ops::Add for Hertz {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl ops::Sub for Hertz {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl ops::Mul<f64> for Hertz {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self(self.0 * factor)
    }
}

impl ops::Div for Hertz {
    type Output = f64;
    fn div(self, other: Self) -> f64 {
        self.0 / other.0
    }
}

/// A stretch of spectrum: a channel, or a capture (whose width is its sample rate).
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Band {
    /// The middle.
    pub center: Hertz,
    /// From edge to edge.
    pub width: Hertz,
}

impl Band {
    /// The band of `width` around `center`.
    pub fn new(center: Hertz, width: Hertz) -> Self {
        Self { center, width }
    }

    /// The band from `low` to `high`.
    pub fn between(low: Hertz, high: Hertz) -> Self {
        Self::new((low + high) * 0.5, high - low)
    }

    /// The lower edge.
    pub fn low(self) -> Hertz {
        self.center - self.width * 0.5
    }

    /// The upper edge.
    pub fn high(self) -> Hertz {
        self.center + self.width * 0.5
    }

    /// Whether all of `inner` lies within this band.
    pub fn contains(self, inner: Self) -> bool {
        self.low() <= inner.low() && inner.high() <= self.high()
    }

    /// Whether the two share more than an edge.
    pub fn overlaps(self, other: Self) -> bool {
        self.low() < other.high() && other.low() < self.high()
    }
}

impl fmt::Display for Band {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} to {}", self.low(), self.high())
    }
}
