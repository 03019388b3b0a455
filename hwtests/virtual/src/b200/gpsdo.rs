//! A locked GPSDO on the B200's serial port.

use std::time::{Duration, UNIX_EPOCH};

use idlehop_units::{Span, Time};

use super::clock::SECOND;

/// A second's sentences come this long after its pulse.
const SENTENCE_DELAY: Span = Span::from_millis(80);

pub(super) struct Gpsdo {
    command: String,
    next_second: u64,
}

impl Gpsdo {
    pub(super) fn new(now: Time) -> Self {
        Self {
            command: String::new(),
            next_second: now.slot(SECOND) + 1,
        }
    }

    /// Takes one character of a command. Only the query for its identity has an answer.
    pub(super) fn hear(&mut self, character: char) -> Option<&'static str> {
        self.command.push(character);
        let command = (character == '\n').then(|| std::mem::take(&mut self.command))?;
        command.starts_with("*IDN?").then_some("Virtual, LC_XO\r\n")
    }

    pub(super) fn next_report(&self) -> Time {
        Time::of_slot(self.next_second, SECOND) + SENTENCE_DELAY
    }

    /// The NMEA sentences of the next second.
    pub(super) fn report(&mut self) -> String {
        let second = UNIX_EPOCH + Duration::from_secs(self.next_second);
        self.next_second += 1;
        let mut digits = humantime::format_rfc3339_seconds(second).to_string();
        digits.retain(|character| character.is_ascii_digit());
        // The digits are YYYYMMDDhhmmss, and NMEA wants DDMMYY and hhmmss.
        let date = [&digits[6..8], &digits[4..6], &digits[2..4]].concat();
        let time = &digits[8..];
        let fix = format!("GPGGA,{time}.00,0000.0000,N,00000.0000,E,1,08,1.0,0.0,M,0.0,M,,");
        let minimum = format!("GPRMC,{time}.00,A,0000.0000,N,00000.0000,E,0.0,0.0,{date},,");
        sentence(&fix) + &sentence(&minimum)
    }
}

fn sentence(body: &str) -> String {
    let checksum = body.bytes().fold(0, |sum, byte| sum ^ byte);
    format!("${body}*{checksum:02X}\r\n")
}
