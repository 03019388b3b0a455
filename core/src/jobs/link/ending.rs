//! When a link ends. One with a call sign goes on for a few slots, to give that for the last time.

use tracing::warn;

use crate::{link::Port, units::Span};

/// It has so many slots for that, and at most this long after a signal.
const SIGN_OFF_SLOTS: u64 = 25;
pub(super) const SIGN_OFF_TIME: Span = Span::from_millis(10_000);

pub(super) struct SignOff {
    /// The slots that are played before it begins, and the last at which it was owed.
    begins_after: u64,
    owed_at: Option<u64>,
}

impl SignOff {
    /// For a run of so many `slots`, which it lengthens.
    pub(super) fn after(slots: &mut Option<u64>) -> Self {
        let begins_after = slots.unwrap_or(u64::MAX);
        *slots = slots.map(|slots| slots.saturating_add(SIGN_OFF_SLOTS));
        Self {
            begins_after,
            owed_at: None,
        }
    }

    /// Whether the stations of `ports` go on after so many slots are `played`, where the link `is_over`
    /// or not.
    pub(super) fn goes_on(&mut self, ports: &[Port], played: u64, is_over: bool) -> bool {
        if is_over {
            self.begins_after = self.begins_after.min(played);
        }
        let Some(spent) = played.checked_sub(self.begins_after) else {
            return true;
        };
        self.owed_at = is_owed(ports).then_some(played).or(self.owed_at);
        // A station in the same process needs a slot more to hear it.
        spent < SIGN_OFF_SLOTS && self.owed_at.is_some_and(|slot| played <= slot + 1)
    }

    pub(super) fn finish(self, ports: &[Port]) {
        if is_owed(ports) {
            warn!(
                "the call sign was not sent at the end: no channel was free, or the duty cycle was used up"
            );
        }
    }
}

/// Each of `ports` is told that it is to sign off.
fn is_owed(ports: &[Port]) -> bool {
    ports.iter().filter(|port| port.sign_off()).count() > 0
}
