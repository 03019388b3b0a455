//! The account of time on the air.

use serde::{Deserialize, Serialize};

use crate::units::{Span, Time};

/// Airtime is pooled in this many parts of the window, which bounds the account's size.
const PARTS: f64 = 60.0;
/// Airtime that has left the window is kept for a day, by the minute, in case the window is made
/// longer.
const KEPT: Span = Span::from_millis(86_400_000);
const OLD_PART: Span = Span::from_millis(60_000);

/// Airtime in the order of when it ended. Pooling only ever dates airtime later, so it errs towards
/// silence.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct DutyAccount(Vec<AirtimeEntry>);

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct AirtimeEntry {
    until_ns: Time,
    airtime: Span,
}

impl DutyAccount {
    /// Pooling keeps airtime in a window for up to this many times the window's length.
    pub(super) const LINGERS: f64 = 1.0 + 1.0 / PARTS;

    /// The latest date in the account.
    pub fn latest(&self) -> Option<Time> {
        self.0.iter().map(|entry| entry.until_ns).max()
    }

    /// Makes room for all that a run will book.
    pub(super) fn reserve(&mut self) {
        self.0.reserve((KEPT / OLD_PART + 2.0 * PARTS) as usize);
    }

    /// The airtime that may lie within `window` before `time`.
    pub fn spent(&self, time: Time, window: Span) -> Span {
        let recent = self
            .0
            .iter()
            .rev()
            .take_while(|entry| entry.until_ns > time - window);
        recent.fold(Span::ZERO, |sum, entry| sum + entry.airtime)
    }

    /// Books `airtime` that ends at `end`.
    pub(crate) fn book(&mut self, end: Time, airtime: Span, window: Span) {
        match self.0.last_mut() {
            Some(last) if end <= last.until_ns => last.airtime = last.airtime + airtime,
            _ => {
                self.0
                    .retain(|entry| entry.until_ns > end - window.max(KEPT));
                let part = |entry: &AirtimeEntry| {
                    entry.until_ns.as_nanos().div_euclid(OLD_PART.as_nanos())
                };
                self.0.dedup_by(|later, earlier| {
                    let pooled = later.until_ns < end - window && part(later) == part(earlier);
                    if pooled {
                        *earlier = AirtimeEntry {
                            airtime: earlier.airtime + later.airtime,
                            ..*later
                        };
                    }
                    pooled
                });
                self.0.push(AirtimeEntry {
                    until_ns: end + window * PARTS.recip(),
                    airtime,
                });
            }
        }
    }

    /// Adds all of `other`. What is dated after `latest` was dated on another clock, and is dated
    /// `latest`.
    pub(super) fn merge(&mut self, other: Self, latest: Time) {
        let entries = other
            .0
            .into_iter()
            .filter(|entry| entry.airtime > Span::ZERO);
        self.0.extend(entries.map(|entry| AirtimeEntry {
            until_ns: entry.until_ns.min(latest),
            ..entry
        }));
        self.0.sort_by_key(|entry| entry.until_ns);
    }

    /// The same on a clock that is ahead by `lead`.
    pub(crate) fn shifted(mut self, lead: Span) -> Self {
        (self.0.iter_mut()).for_each(|entry| entry.until_ns = entry.until_ns + lead);
        self
    }
}
