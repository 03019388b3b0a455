//! A station's call sign, and when it is owed.

use std::{fmt, str::FromStr};

use serde::Deserialize;

use crate::{
    Error, Result,
    error::require,
    units::{Span, Time},
};

const LONGEST: usize = 16;
/// It is owed this long after the last time, which leaves a minute for a busy channel.
const INTERVAL: Span = Span::from_millis(540_000);

/// Letters, digits, `/` and `-`.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Callsign(String);

impl FromStr for Callsign {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"/-".contains(&byte);
        require!(
            (1..=LONGEST).contains(&text.len()) && text.bytes().all(is_allowed),
            "{text:?} is no call sign: give up to {LONGEST} letters, digits, / and -, such as N0CALL-7"
        );
        Ok(Self(text.to_ascii_uppercase()))
    }
}

impl TryFrom<String> for Callsign {
    type Error = Error;

    fn try_from(text: String) -> Result<Self> {
        text.parse()
    }
}

impl fmt::Display for Callsign {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[derive(Default)]
pub(super) struct Identifying {
    last: Option<Time>,
    has_sent_since: bool,
    /// The station is about to stop.
    pub is_signing_off: bool,
}

impl Identifying {
    /// Whether a burst `now` must have the call sign.
    pub(super) fn is_due(&self, now: Time) -> bool {
        self.is_signing_off || self.last.is_none_or(|last| now - last >= INTERVAL)
    }

    /// Whether it needs a burst even if there is nothing else to send.
    pub(super) fn is_owed(&self, now: Time) -> bool {
        self.has_sent_since && self.is_due(now)
    }

    /// Notes a burst, whether the call sign went out whole in it, and whether it `had_more`.
    pub(super) fn note_burst(&mut self, now: Time, has_identified: bool, had_more: bool) {
        self.last = has_identified.then_some(now).or(self.last);
        self.has_sent_since = had_more || !has_identified;
    }
}
