//! Which two channels may swap their players in a turn.
//!
//! Every player works that out from the turn's number alone, so all agree without a message.

use crate::policy::derive_seed;

/// A swap needs idle slots to show how it went. So swaps are about this many idle slots apart, and
/// on a busy band most turns have none.
const IDLE_SLOTS_PER_SWAP: f64 = 16.0;
/// Players' estimates of the idle slots differ. So that no request comes unexpected, each is ready
/// for one in this many times as many turns as it would make one in.
const ANSWER_MARGIN: f64 = 1.3;

#[derive(Debug, Clone, Copy)]
pub(super) struct Pairing {
    /// The channel that is paired with the player's own.
    pub other: usize,
    /// Whether the player may start a swap, or only answer one.
    pub may_start: bool,
}

impl Pairing {
    /// The pairing of `seat` among so many `channels`, in a `turn` that can be expected to hold so
    /// many `idle_slots`. None if the turn has no swaps, or if `seat` is paired with itself.
    pub(super) fn of(seat: usize, channels: usize, turn: u64, idle_slots: f64) -> Option<Self> {
        let draw = derive_seed(turn, 0);
        // The numbers of two paired channels add up to this, modulo the number of channels.
        let sum = (draw % channels as u64) as usize;
        let other = (sum + channels - seat) % channels;
        // The turns with the lowest draws are the ones that have swaps.
        let quantile = draw as f64 / u64::MAX as f64;
        let share_of_turns = idle_slots / IDLE_SLOTS_PER_SWAP;
        (other != seat && quantile <= share_of_turns * ANSWER_MARGIN).then_some(Self {
            other,
            may_start: quantile <= share_of_turns,
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn both_channels_of_a_pair_name_each_other(
            channels in 1..300usize,
            seat: usize,
            turn: u64,
            idle_slots in 0.0..30.0,
        ) {
            let seat = seat % channels;
            if let Some(Pairing { other, .. }) = Pairing::of(seat, channels, turn, idle_slots) {
                let back = Pairing::of(other, channels, turn, idle_slots);
                prop_assert_eq!(back.map(|back| back.other), Some(seat));
            }
        }
    }
}
