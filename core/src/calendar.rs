//! Dates and times of day.

use jiff::{Timestamp, civil::DateTime, fmt::temporal::Pieces, tz::TimeZone};

pub(crate) const MINUTE_S: f64 = 60.0;
pub const HOUR_S: f64 = 3600.0;
pub const DAY_S: f64 = 86_400.0;
/// September 2001, in Unix time.
const EARLIEST_S: f64 = 1e9;
/// The year 9999, in Unix time.
pub(crate) const LATEST_S: f64 = 253e9;

/// What a time in seconds counts from. Times on different clocks cannot share an axis.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Clock {
    Calendar,
    /// The start of a sim or of a recording.
    FromStart,
}

impl Clock {
    /// A time before September 2001 is taken to count from a start.
    pub fn of(seconds: f64) -> Self {
        if seconds >= EARLIEST_S {
            Self::Calendar
        } else {
            Self::FromStart
        }
    }
}

fn timestamp(seconds: f64) -> Timestamp {
    Timestamp::from_millisecond((seconds.clamp(0.0, LATEST_S) * 1e3).round() as i64)
        .unwrap_or_default()
}

/// What a clock shows, where that is given as seconds since its 1970.
pub fn wall_clock(seconds: f64) -> DateTime {
    TimeZone::UTC.to_datetime(timestamp(seconds))
}

/// A date as it was written, with or without a time of day and a zone.
#[derive(Debug, Clone, Copy)]
pub struct WrittenDate {
    /// What its clock showed, as seconds since 1970, and how far that clock is ahead of UTC.
    shown_s: f64,
    ahead_s: Option<f64>,
}

impl WrittenDate {
    /// Reads `2026-03-01`, `2026-03-01 14:30`, `2026-03-01T14:30:00+01:00` and their like.
    pub fn read(text: &str) -> Option<Self> {
        let text = text.trim().replace(", ", " ").replace("UTC", "Z");
        let text = text
            .replace(" Z", "Z")
            .replace(" +", "+")
            .replace(" -", "-");
        let pieces = Pieces::parse(&text).ok()?;
        let shown = pieces.date().to_datetime(pieces.time().unwrap_or_default());
        let named = pieces.to_time_zone().ok()?;
        let named = named.and_then(|zone| Some(zone.to_offset(zone.to_timestamp(shown).ok()?)));
        Some(Self {
            shown_s: TimeZone::UTC
                .to_timestamp(shown)
                .ok()?
                .as_duration()
                .as_secs_f64(),
            ahead_s: (pieces.to_numeric_offset().or(named)).map(|offset| offset.seconds().into()),
        })
    }

    /// Its Unix time. If it names no zone, it is taken to be in this `zone`.
    pub fn instant(self, zone: &Zone) -> f64 {
        (self.ahead_s).map_or_else(
            || zone.instant(self.shown_s),
            |ahead_s| self.shown_s - ahead_s,
        )
    }
}

/// The Unix time of a date in a file, which is in UTC unless it names its zone.
pub fn parse(text: &str) -> Option<f64> {
    let instant = WrittenDate::read(text)?.instant(&Zone::UTC);
    (instant >= 0.0).then_some(instant)
}

/// Times are kept as instants. A zone is only for showing them, and for what the user types.
#[derive(Clone)]
pub struct Zone(TimeZone);

impl Zone {
    pub const UTC: Self = Self(TimeZone::UTC);

    /// This machine's, as `TZ` or the system sets it.
    pub fn system() -> Self {
        Self(TimeZone::try_system().unwrap_or(TimeZone::UTC))
    }

    /// What the wall clock showed at the Unix time `seconds`. Times that count from a start stay as
    /// they are.
    pub fn local(&self, seconds: f64) -> f64 {
        match Clock::of(seconds) {
            Clock::Calendar => seconds + f64::from(self.0.to_offset(timestamp(seconds)).seconds()),
            Clock::FromStart => seconds,
        }
    }

    /// The reverse. Of a time that the clock showed twice, it is the first.
    pub fn instant(&self, local: f64) -> f64 {
        match self.0.to_timestamp(wall_clock(local)) {
            Ok(instant) if Clock::of(local) == Clock::Calendar => {
                instant.as_millisecond() as f64 / 1e3
            }
            _ => local,
        }
    }

    /// Such as `UTC`, `Europe/Berlin` or `UTC+02:00`, at the Unix time `seconds`.
    pub fn name(&self, seconds: f64) -> String {
        let time = timestamp(seconds).to_zoned_datetime(self.0.clone());
        match self.0.iana_name().filter(|name| !name.ends_with("UTC")) {
            Some(name) => name.into(),
            None if time.offset().is_zero() => "UTC".into(),
            None => time.strftime("UTC%:z").to_string(),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_moment_is_read_in_any_zone() {
        for text in [
            "2024-05-25T19:54:00Z",
            "2024-05-25 19:54",
            "2024-05-25, 19:54:00,000",
            "2024-05-25 19:54:00 UTC",
            "2024-05-25T21:54:00.000000+02:00",
            "2024-05-25T16:24:00-0330",
            "2024-05-26T00:54:00+05",
        ] {
            assert_eq!(parse(text), Some(1_716_666_840.0), "{text}");
        }
        assert_eq!(parse("2024-05-25"), Some(1_716_595_200.0));
        assert_eq!(parse("25/05/2024 19:54"), None);
    }

    #[test]
    fn a_typed_time_is_in_the_users_zone_unless_it_names_one() {
        let zone = Zone(TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").unwrap());
        let instant = |text| WrittenDate::read(text).unwrap().instant(&zone);
        assert_eq!(
            instant("2026-03-29 03:10") - instant("2026-03-29 01:10"),
            HOUR_S
        );
        assert_eq!(
            instant("2026-03-29 03:10"),
            instant("2026-03-28T20:10-05:00")
        );
        assert_eq!(zone.name(instant("2026-07-01")), "UTC+02:00");
    }

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_date_reads_back(milliseconds in 0..4_000_000_000_000_u64) {
            let seconds = milliseconds as f64 / 1e3;
            prop_assert!((parse(&wall_clock(seconds).to_string()).unwrap() - seconds).abs() < 1e-4);
        }

        #[test]
        fn no_text_panics(text in "(2024-05-25)?[0-9T:+,.Zé -]{0,24}") {
            prop_assert!(parse(&text).is_none_or(f64::is_finite));
        }
    }
}
