//! Dates and times of day.

use std::time::{Duration, SystemTime};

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

/// Seconds since 1970 as `2026-03-01 12:00:00.000`.
pub fn date(seconds: f64) -> String {
    let since = Duration::from_millis((seconds.clamp(0.0, LATEST_S) * 1e3).round() as u64);
    humantime::format_rfc3339_millis(SystemTime::UNIX_EPOCH + since)
        .to_string()
        .replace('T', " ")
        .replace('Z', "")
}

/// Reads `2026-03-01`, with or without a time of day and a zone, as seconds since 1970. A zone is
/// taken out.
pub fn parse(text: &str) -> Option<f64> {
    let text = text
        .trim()
        .trim_end_matches("UTC")
        .trim_end_matches(['Z', 'z', ' ']);
    let (day, rest) = text.split_at_checked("2026-03-01".len())?;
    let rest = rest.trim_start_matches(['T', 't', ' ', ',']);
    let (time, zone) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
    let time = match time.trim().replace(',', ".") {
        time if time.is_empty() => "00:00:00".into(),
        time if time.len() == "12:00".len() => time + ":00",
        time => time,
    };
    let moment = humantime::parse_rfc3339_weak(&format!("{day} {time}")).ok()?;
    let seconds = moment.duration_since(SystemTime::UNIX_EPOCH).ok()?;
    Some(seconds.as_secs_f64() - zone_offset_s(zone)?)
}

/// Of `+02:00`, `-0330`, `+02` or nothing.
fn zone_offset_s(zone: &str) -> Option<f64> {
    let Some((sign, digits)) = zone.split_at_checked(1) else {
        return Some(0.0);
    };
    let digits: u16 = format!("{:0<4}", digits.replace(':', "")).parse().ok()?;
    let offset = f64::from(digits / 100) * HOUR_S + f64::from(digits % 100) * MINUTE_S;
    Some(if sign == "-" { -offset } else { offset })
}

/// This machine's time zone, as `TZ` or the system sets it.
#[derive(Default)]
pub struct Zone {
    /// A quarter of an hour that was asked about, by its number, and how far local time was ahead
    /// of UTC then.
    known: Option<(i64, f64)>,
}

impl Zone {
    /// What the wall clock showed at the Unix time `seconds`. Times that count from a start stay as
    /// they are.
    pub fn local(&mut self, seconds: f64) -> f64 {
        if Clock::of(seconds) == Clock::FromStart {
            return seconds;
        }
        let quarter = (seconds / (HOUR_S / 4.0)) as i64;
        self.known.take_if(|(known, _)| *known != quarter);
        let (_, ahead) = self
            .known
            .get_or_insert_with(|| (quarter, local_offset_s(seconds)));
        seconds + *ahead
    }

    /// Such as `UTC` or `local time, UTC+02:00`, at the latest time that was asked about.
    pub fn name(&self) -> String {
        let minutes = self.known.map_or(0, |(_, ahead)| (ahead / MINUTE_S) as i64);
        let sign = if minutes < 0 { '-' } else { '+' };
        match minutes.abs() {
            0 => "UTC".into(),
            size => format!("local time, UTC{sign}{:02}:{:02}", size / 60, size % 60),
        }
    }
}

fn local_offset_s(unix_seconds: f64) -> f64 {
    let time = unix_seconds as libc::time_t;
    // SAFETY: all zeros are a valid `tm`, and `localtime_r` writes only to the one that it is
    // given.
    let parts = unsafe {
        let mut parts: libc::tm = std::mem::zeroed();
        libc::localtime_r(&time, &mut parts);
        parts
    };
    parts.tm_gmtoff as f64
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

    proptest! {
        #![proptest_config(crate::seeded(256))]

        #[test]
        fn a_date_reads_back(milliseconds in 0..4_000_000_000_000_u64) {
            let seconds = milliseconds as f64 / 1e3;
            prop_assert!((parse(&date(seconds)).unwrap() - seconds).abs() < 1e-4);
        }

        #[test]
        fn no_text_panics(text in "(2024-05-25)?[0-9T:+,.Zé -]{0,24}") {
            prop_assert!(parse(&text).is_none_or(f64::is_finite));
        }
    }
}
