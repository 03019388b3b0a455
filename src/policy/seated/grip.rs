//! Who gives way in a collision.

use crate::policy::Outcome;

/// How firmly a player holds a channel. Whoever has had it for a while outlasts a newcomer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Grip(u8);

impl Grip {
    pub(super) const LOOSE: Self = Self(0);
    /// Enough to ride out one collision.
    pub(super) const LIGHT: Self = Self(2);
    /// So many clean slots are seldom missed collisions, or a half-duplex winner's luck.
    pub(super) const SURE: Self = Self(4);
    const FIRMEST: Self = Self(6);

    /// Returns whether there was a collision that found the grip loose. A busy slot tells nothing.
    pub(super) fn slips(&mut self, outcome: Outcome) -> bool {
        let slipped = outcome.collided && *self == Self::LOOSE;
        if outcome.collided {
            self.0 = self.0.saturating_sub(Self::LIGHT.0);
        } else if outcome.value != 0.0 {
            *self = Self(self.0 + 1).min(Self::FIRMEST);
        }
        slipped
    }
}
