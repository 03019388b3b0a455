//! Whether a host keeps time well enough for a radio that cannot time its bursts.
//!
//! Such a radio sends what it is given when it is given it. A stall that outlasts its lead-in puts
//! the payload on the air late, and nothing can take that back. So a host that keeps stalling stays
//! silent until it has been calm for a while.

use tracing::warn;

use crate::units::{Span, Time};

/// A host keeps stalling while it has done so this many times within this long.
const STALLS: usize = 4;
const WITHIN: Span = Span::from_millis(30_000);

pub(super) struct StallWatch {
    /// A shorter hold-up is no stall.
    shortest: Span,
    /// When the latest ended, the oldest first.
    ends: [Option<Time>; STALLS],
}

impl StallWatch {
    pub(super) fn new(shortest: Span) -> Self {
        Self {
            shortest,
            ends: [None; STALLS],
        }
    }

    /// Takes a step of the agent that was due at one time, and `ended` at another.
    pub(super) fn note(&mut self, due: Time, ended: Time) {
        if ended - due <= self.shortest {
            return;
        }
        let kept_stalling = self.keeps_stalling(ended);
        self.ends.rotate_left(1);
        self.ends[STALLS - 1] = Some(ended);
        if self.keeps_stalling(ended) && !kept_stalling {
            warn!(
                "the host has stalled {STALLS} times within {WITHIN}, each for over {}, and this \
                 radio would then send late. It is silent until the host is calmer: give it less \
                 other work, or lower radio.rate",
                self.shortest
            );
        }
    }

    pub(super) fn keeps_stalling(&self, now: Time) -> bool {
        self.ends[0].is_some_and(|oldest| now - oldest < WITHIN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_stalls_that_keep_coming_silence_a_radio_and_not_for_ever() {
        let at = |seconds: f64| Time::ZERO + Span::from_secs(seconds);
        let mut watch = StallWatch::new(Span::from_millis(48));
        let mut hold_up = |due: f64, length: f64| {
            watch.note(at(due), at(due + length));
            watch.keeps_stalling(at(due + length))
        };
        assert!((0..100).all(|step| !hold_up(f64::from(step), 0.04)));
        assert!((10..30).all(|step| !hold_up(f64::from(step) * 11.0, 2.0)));
        let stalls = [400.0, 401.0, 402.0, 403.0].map(|due| hold_up(due, 0.06));
        assert_eq!(stalls, [false, false, false, true]);
        assert_eq!([hold_up(429.0, 0.0), hold_up(431.0, 0.0)], [true, false]);
    }
}
