//! What is known of one channel's traffic, and noticing when that no longer holds.

use super::Heard;
use crate::units::Span;

/// Evidence comes in steps of this length.
pub(super) const STEP: Span = Span::from_millis(5000);
/// Older evidence fades with this time constant.
pub(super) const MEMORY: Span = Span::from_millis(20 * 60_000);
/// The latest steps are kept apart, in parts. Traffic has changed only if every part shows it,
/// which one long transmission seldom makes them do.
const PARTS: usize = 3;
const STEPS_A_PART: usize = 3;
const RECENT_STEPS: usize = PARTS * STEPS_A_PART;
/// A change moves the clear chance by at least this much, or by half of itself.
const LEAST_CHANGE: f64 = 0.1;
/// Steady traffic would stray as far with a chance of e to the minus this, or less.
const LEAST_SURPRISE: f64 = 9.0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum TrafficChange {
    Worse,
    Better,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Evidence {
    pub settled: Heard,
    /// Oldest first.
    recent: [Heard; RECENT_STEPS],
}

impl Evidence {
    pub fn all(&self) -> Heard {
        [self.settled, self.recent()].into_iter().sum()
    }

    pub fn recent(&self) -> Heard {
        self.recent.into_iter().sum()
    }

    /// Lets `time` pass in which nothing was heard.
    pub fn age(&mut self, time: Span) {
        let steps = ((time / STEP) as usize).min(RECENT_STEPS);
        (0..steps).for_each(|_| self.shift(Heard::default()));
        self.settled = self.settled.faded((-(time / MEMORY)).exp());
    }

    /// Takes the next `step`. If the traffic has changed, what was known from before is dropped.
    pub fn add(&mut self, step: Heard, packet: Span) -> Option<TrafficChange> {
        self.settled = self.settled.faded((-(STEP / MEMORY)).exp());
        self.shift(step);
        let traffic_change = self.traffic_change(packet)?;
        self.settled = Heard::default();
        self.recent[..STEPS_A_PART].fill(Heard::default());
        Some(traffic_change)
    }

    fn shift(&mut self, step: Heard) {
        self.recent.rotate_left(1);
        self.settled += std::mem::replace(&mut self.recent[RECENT_STEPS - 1], step);
    }

    fn traffic_change(&self, packet: Span) -> Option<TrafficChange> {
        let before = self.settled.clear_chance(packet)?;
        let change = self.recent().clear_chance(packet)? - before;
        let is_large = change.abs() >= LEAST_CHANGE || -change > before / 2.0;
        let is_lasting = self.recent.chunks(STEPS_A_PART).all(|part| {
            let chance = part.iter().copied().sum::<Heard>().clear_chance(packet);
            chance.is_some_and(|chance| (chance - before) / change >= 0.5)
        });
        let has_changed = is_large && is_lasting && self.surprise(packet) >= LEAST_SURPRISE;
        has_changed.then_some(if change < 0.0 {
            TrafficChange::Worse
        } else {
            TrafficChange::Better
        })
    }

    /// How unlikely the recent clear chance is if the settled traffic goes on: the exponent of a
    /// large deviation of a two-state Markov process from its mean. Slow traffic strays far by
    /// itself, and so surprises little.
    fn surprise(&self, packet: Span) -> f64 {
        let recent = self.recent();
        let before = self.settled.cautious_chance(packet);
        let now = recent.clear_chance(packet).unwrap_or(before);
        // The periods that the recent time would hold, or fewer if the settled time is short and so
        // itself in doubt.
        let recent_share = recent.heard_s / (recent.heard_s + self.settled.heard_s);
        let periods = self.settled.clear_periods(packet) * recent_share;
        periods * ((now / before).sqrt() - ((1.0 - now) / (1.0 - before)).sqrt()).powi(2)
    }
}
