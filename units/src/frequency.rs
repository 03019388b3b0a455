//! Frequencies, sample rates and stretches of spectrum.

use std::{fmt, ops, str::FromStr};

use serde::{Deserialize, Serialize};

use crate::typed::{ParseError, deserialize_by_parsing, normalised};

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
            .with_mend("", |mend| Self::read(mend).is_some())
        })
    }
}
deserialize_by_parsing!(Hertz);

impl Hertz {
    fn read(text: &str) -> Option<Self> {
        let typed = normalised(text);
        let scaled = ["hz", "sps", "s/s"]
            .iter()
            .find_map(|unit| typed.strip_suffix(unit))
            .unwrap_or(&typed);
        // The prefix becomes an exponent, since 433.92 × 1e6 is not exactly 433.92e6.
        let number = [('k', 3), ('m', 6), ('g', 9)]
            .iter()
            .find_map(|&(prefix, power)| Some(format!("{}e{power}", scaled.strip_suffix(prefix)?)))
            .unwrap_or_else(|| scaled.to_owned());
        number
            .parse()
            .ok()
            .filter(|hertz: &f64| hertz.abs() <= 1e12)
            .map(Self)
    }
}

impl fmt::Display for Hertz {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (power, unit) = match self.0.abs() {
            1e9.. => (9, "GHz"),
            1e6.. => (6, "MHz"),
            1e3.. => (3, "kHz"),
            _ => (0, "Hz"),
        };
        let digits = format!("{:.*}", power.max(2), self.0 / 10f64.powi(power as i32));
        f.pad(&format!(
            "{} {unit}",
            digits.trim_end_matches('0').trim_end_matches('.')
        ))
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
