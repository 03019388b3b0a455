//! Moments and lengths of time, in whole nanoseconds so that slot edges are exact.

use std::{
    fmt, ops,
    str::FromStr,
    time::{Duration, SystemTime},
};

use serde::{Deserialize, Serialize, Serializer};

use crate::{
    Hertz,
    typed::{ParseError, deserialize_by_parsing, normalised},
};

/// A length of time: `500us`, `100ms`, `1.5s`, `1h30m`. A difference of times may be negative.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Span(i64);

impl Span {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// The longest that may be typed, twenty years. A few such spans can be added to today's date
    /// without overflow.
    const LONGEST: Duration = Duration::from_secs(20 * 366 * 86_400);

    fn read(text: &str) -> Option<Self> {
        // The micro sign and the Greek mu look alike, and either may be typed.
        let typed = normalised(text).replace(['µ', 'μ'], "u");
        let duration = humantime::parse_duration(&typed).ok()?;
        (duration <= Self::LONGEST).then(|| duration.into())
    }

    /// From nanoseconds.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// From milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis * 1_000_000)
    }

    /// From seconds, to the nearest nanosecond.
    pub fn from_secs(seconds: f64) -> Self {
        Self((seconds * 1e9).round() as i64)
    }

    /// How long `samples` last at `rate`.
    pub fn of_samples(samples: usize, rate: Hertz) -> Self {
        Self::from_secs(samples as f64 / rate.0)
    }

    /// In nanoseconds.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// In seconds.
    pub fn as_secs(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// The nearest number of samples at `rate`; none if the span is negative.
    pub fn samples(self, rate: Hertz) -> usize {
        (self.as_secs() * rate.0).round() as usize
    }

    /// The length without its sign.
    pub fn abs(self) -> Self {
        Self(self.0.saturating_abs())
    }

    /// For sleeping: a negative span is no time.
    pub fn duration(self) -> Duration {
        Duration::from_nanos(self.0.max(0) as u64)
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX))
    }
}

impl FromStr for Span {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::read(text).ok_or_else(|| {
            ParseError::new(
                text,
                "a time with its unit, such as 500us, 100ms, 1.5s or 1h30m",
            )
            .with_suggestion("ms", |text| Self::read(text).is_some())
        })
    }
}
deserialize_by_parsing!(Span);

impl Serialize for Span {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{}ns", self.0))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (nanos_per_unit, unit) = match self.0.unsigned_abs() {
            1_000_000_000.. => (1e9, "s"),
            1_000_000.. => (1e6, "ms"),
            _ => (1e3, "us"),
        };
        let to_three_decimals = (self.0 as f64 / nanos_per_unit * 1e3).round() / 1e3;
        f.pad(&format!("{to_three_decimals}{unit}"))
    }
}

impl ops::Add for Span {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl ops::Sub for Span {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl ops::Mul<f64> for Span {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor).round() as i64)
    }
}

impl ops::Div for Span {
    type Output = f64;
    fn div(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

/// A moment: Unix time where it is a date, and else the time since the host booted, or since the sim
/// or the recording began.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(i64);

impl Time {
    /// The epoch.
    pub const ZERO: Self = Self(0);

    /// The host's date.
    pub fn now() -> Self {
        Self::ZERO + SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().into()
    }

    /// From nanoseconds since the epoch.
    pub const fn from_nanos(nanos: i64) -> Self {
        Self(nanos)
    }

    /// Nanoseconds since the epoch.
    pub const fn as_nanos(self) -> i64 {
        self.0
    }

    /// Seconds since the epoch.
    pub fn as_secs(self) -> f64 {
        self.0 as f64 / 1e9
    }

    /// The start of slot number `slot`, for slots of `length`.
    pub fn of_slot(slot: u64, length: Span) -> Self {
        let slot = i64::try_from(slot).unwrap_or(i64::MAX);
        Self(slot.saturating_mul(length.0))
    }

    /// The number of the slot that holds this moment, for slots of `length`.
    pub fn slot(self, length: Span) -> u64 {
        (self.0.max(0) / length.0.max(1)) as u64
    }
}

impl ops::Add<Span> for Time {
    type Output = Self;
    fn add(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }
}

impl ops::Sub<Span> for Time {
    type Output = Self;
    fn sub(self, span: Span) -> Self {
        Self(self.0.saturating_sub(span.0))
    }
}

impl ops::Sub for Time {
    type Output = Span;
    fn sub(self, earlier: Self) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}
