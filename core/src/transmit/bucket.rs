//! Spreading the duty-cycle allowance over its window, as a token bucket.
//!
//! The bucket is empty at the start of every run. So runs that follow each other stay within the
//! allowance together, even if each knows nothing of the others.

use super::DutyAccount;
use crate::units::{Span, Time};

/// The share of the allowance that may be saved up for a sudden message.
const SAVED_SHARE: f64 = 0.05;
/// Where that is less than a whole burst, up to this share is saved.
const MOST_SAVED_SHARE: f64 = 0.25;
/// A whole burst is waited for this long at most. Then a shorter one goes.
const PATIENCE: Span = Span::from_millis(20_000);

#[derive(Debug)]
pub(super) struct TokenBucket {
    /// The airtime that each second earns.
    rate: f64,
    /// The most that can be saved.
    depth: Span,
    shortest: Span,
    /// What is saved is what has been earned since this time.
    empty_at: Time,
    has_sent: bool,
}

impl TokenBucket {
    /// For bursts from `shortest`, which is less than the `allowance`, to `longest`.
    pub(super) fn new(
        allowance: Span,
        window: Span,
        shortest: Span,
        longest: Span,
        now: Time,
    ) -> Self {
        let whole_burst = longest.min(allowance * MOST_SAVED_SHARE);
        let depth = (allowance * SAVED_SHARE).max(whole_burst).max(shortest);
        // A window may see a full bucket spent, and all that it earns.
        let rate = (allowance - depth) / (window * DutyAccount::LINGERS);
        Self {
            rate,
            depth,
            shortest,
            empty_at: now,
            has_sent: false,
        }
    }

    pub(super) fn saved(&self, time: Time) -> Span {
        ((time - self.empty_at) * self.rate).min(self.depth)
    }

    /// The least airtime for which a burst is worth starting, when `wanted` is asked for.
    pub(super) fn worthwhile(&self, wanted: Span) -> Span {
        // The first burst shows the user at once that the radio sends.
        let awaited = if self.has_sent {
            wanted.min(self.depth).min(PATIENCE * self.rate)
        } else {
            Span::ZERO
        };
        awaited.max(self.shortest)
    }

    pub(super) fn spend(&mut self, time: Time, airtime: Span) {
        self.empty_at = time - (self.saved(time) - airtime) * self.rate.recip();
        self.has_sent = true;
    }
}
