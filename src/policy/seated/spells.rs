//! Whether a channel that is busy stays busy for long.

use crate::policy::Outcome;

/// Spells are long if a channel that was just busy is worth less than this share of its mean, and short above the next.
const LONG: f64 = 0.25;
const SHORT: f64 = 0.45;
/// The evidence is kept to this much expected worth. This much more is counted as found, so that chance is not enough.
const MEMORY: f64 = 150.0;
const PRIOR: f64 = 4.0;

/// What channels were worth just after a busy slot, against what their means would have led one to expect.
#[derive(Default)]
pub(super) struct Spells {
    busy_before: Option<usize>,
    found: f64,
    expected: f64,
}

impl Spells {
    /// Takes a slot on a channel that has this `mean`.
    pub(super) fn note(&mut self, outcome: Outcome, mean: f64) {
        if self.busy_before == Some(outcome.channel) && mean > 0.0 {
            // A slot is worth at most one whole piece of evidence, whatever the rewards' unit.
            let unit = mean.max(1.0);
            let expected = self.expected + mean / unit;
            let kept = (MEMORY / expected).min(1.0);
            self.found = (self.found + outcome.value / unit) * kept;
            self.expected = expected * kept;
        }
        self.busy_before = (outcome.value == 0.0).then_some(outcome.channel);
    }

    pub(super) fn are_long(&self) -> bool {
        self.found + PRIOR < LONG * self.expected
    }

    pub(super) fn are_short(&self) -> bool {
        self.found > SHORT * self.expected
    }
}
