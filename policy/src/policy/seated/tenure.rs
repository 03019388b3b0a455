//! Who gives way in a collision: a player that has had a channel for a while outlasts a newcomer.

use crate::policy::Outcome;

/// How well established a player is on its channel. Each idle slot that it has to itself adds a
/// point, and each collision takes some away.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tenure(u8);

/// What a slot means for a player's hold on its channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Hold {
    /// There was no collision, or the player had enough tenure to ignore it.
    Secure,
    /// The player collided with no tenure left, so it should consider giving way.
    Contested,
}

impl Tenure {
    const POINTS_PER_COLLISION: u8 = 2;

    pub(super) const NONE: Self = Self(0);
    /// Enough to ignore one collision.
    pub(super) const ONE_COLLISION: Self = Self(Self::POINTS_PER_COLLISION);
    /// Enough clean slots to be sure that the channel is the player's alone. Fewer might be
    /// collisions that it did not notice, or that it won in half duplex.
    pub(super) const ESTABLISHED: Self = Self(4);
    /// The limit makes even the longest holder react to a fourth collision in a row.
    const MOST: Self = Self(6);

    /// Counts a slot on the channel. A busy slot changes nothing, since nobody sends in it.
    pub(super) fn update(&mut self, outcome: Outcome) -> Hold {
        if outcome.collided {
            if *self == Self::NONE {
                return Hold::Contested;
            }
            self.0 = self.0.saturating_sub(Self::POINTS_PER_COLLISION);
        } else if outcome.is_idle() {
            *self = Self(self.0 + 1).min(Self::MOST);
        }
        Hold::Secure
    }
}
