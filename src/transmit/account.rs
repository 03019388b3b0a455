//! The account of time on the air.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::units::{Span, Time};

/// Airtime is pooled in this many parts of the window, which bounds the account's size.
const PARTS: f64 = 60.0;

/// Airtime by when it ended. Pooling only ever dates airtime later, so it errs towards silence.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct DutyAccount(VecDeque<Entry>);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Entry {
    until_ns: Time,
    airtime: Span,
}

impl DutyAccount {
    /// The airtime that may lie within `window` before `time`.
    pub(crate) fn spent(&self, time: Time, window: Span) -> Span {
        let recent = self.0.iter().filter(|entry| entry.until_ns > time - window);
        recent.fold(Span::ZERO, |sum, entry| sum + entry.airtime)
    }

    /// Books `airtime` that ends at `end`.
    pub(crate) fn book(&mut self, end: Time, airtime: Span, window: Span) {
        self.0.retain(|entry| entry.until_ns > end - window);
        match self.0.back_mut() {
            Some(last) if end <= last.until_ns => last.airtime = last.airtime + airtime,
            _ => self.0.push_back(Entry {
                until_ns: end + window * PARTS.recip(),
                airtime,
            }),
        }
    }

    /// Moves every date with a clock that has moved by `step`.
    pub(crate) fn shift(&mut self, step: Span) {
        self.0
            .iter_mut()
            .for_each(|entry| entry.until_ns = entry.until_ns + step);
    }

    /// Dates all airtime `now`, for when its dates mean nothing.
    pub(crate) fn redate(&mut self, now: Time) {
        let airtime = self
            .0
            .drain(..)
            .fold(Span::ZERO, |sum, entry| sum + entry.airtime);
        self.0.push_back(Entry {
            until_ns: now,
            airtime,
        });
    }
}
