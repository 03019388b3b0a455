//! Taking turns with other stations on one channel.
//!
//! After a burst, a station leaves as many slots to others as they had since its burst before, and
//! stops waiting at the first that nobody uses. After a collision it leaves a random number. So a few
//! stations with full queues fall into an order, and one that is alone never waits.

use rand::RngExt;

use crate::{agent::PayloadFate, policy::Random};

/// It makes room for up to so many others.
const MOST_RIVALS: u32 = 3;

#[derive(Default)]
pub(super) struct Turns {
    pub channel: usize,
    /// Whether its last burst met another.
    was_spoilt: bool,
    /// The slots that another had, since its own last turn.
    yielded: u32,
    /// Whether one had any before that turn. A rival that misses one turn keeps its place.
    had_rival: bool,
    to_leave: u32,
}

impl Turns {
    /// Starts a slot on `channel`. Turns on one say nothing of another, but a station that has collided
    /// still listens first at random, so that of two who hop together only one gives way.
    pub(super) fn begin_slot(&mut self, channel: usize, random: &mut Random) {
        if channel != self.channel {
            *self = Self {
                channel,
                was_spoilt: self.was_spoilt,
                to_leave: (self.was_spoilt && random.random()).into(),
                ..Self::default()
            };
        }
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.to_leave > 0
    }

    /// Ends a slot in which no primary user had the channel.
    pub(super) fn conclude(&mut self, fate: PayloadFate, random: &mut Random) {
        if matches!(fate, PayloadFate::Sent | PayloadFate::Spoilt) {
            self.was_spoilt = fate == PayloadFate::Spoilt;
        }
        self.to_leave = match fate {
            PayloadFate::Unsent if self.is_waiting() => 0,
            PayloadFate::Sent | PayloadFate::Unsent => {
                let yielded = std::mem::take(&mut self.yielded);
                yielded.max(std::mem::replace(&mut self.had_rival, yielded > 0).into())
            }
            PayloadFate::Spoilt => random.random_range(0..=self.yielded.max(1)),
            PayloadFate::Yielded => {
                self.yielded = (self.yielded + 1).min(MOST_RIVALS);
                self.to_leave.saturating_sub(1)
            }
        };
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    /// The slots that each of so many `stations` has to itself, in the second thousand.
    fn shares(stations: usize, seed: u64) -> Vec<u32> {
        let mut random = Random::seed_from_u64(seed);
        let mut all = Vec::from_iter((0..stations).map(|_| (Turns::default(), 0)));
        for slot in 0..2000 {
            let senders = all.iter().filter(|(turns, _)| !turns.is_waiting()).count();
            for (turns, won) in &mut all {
                let fate = match (turns.is_waiting(), senders) {
                    (true, 0) => PayloadFate::Unsent,
                    (true, _) => PayloadFate::Yielded,
                    (false, 1) => PayloadFate::Sent,
                    (false, _) => PayloadFate::Spoilt,
                };
                *won += u32::from(fate == PayloadFate::Sent && slot >= 1000);
                turns.conclude(fate, &mut random);
            }
        }
        all.into_iter().map(|(_, won)| won).collect()
    }

    #[test]
    fn on_another_channel_only_one_that_collided_waits_and_then_half_of_the_time() {
        let mut random = Random::seed_from_u64(1);
        let mut waits_after = |fates: [PayloadFate; 2]| {
            let waits = |_: &u32| {
                let mut turns = Turns::default();
                for fate in fates {
                    turns.conclude(fate, &mut random);
                }
                turns.begin_slot(1, &mut random);
                turns.is_waiting()
            };
            (0..1000).filter(waits).count()
        };
        assert_eq!(waits_after([PayloadFate::Yielded, PayloadFate::Sent]), 0);
        // Four standard deviations.
        assert!(waits_after([PayloadFate::Spoilt, PayloadFate::Unsent]).abs_diff(500) < 64);
    }

    #[test]
    fn up_to_four_stations_use_every_slot_and_two_share_evenly() {
        for (stations, seed) in (1..=4).flat_map(|count| (0..50).map(move |seed| (count, seed))) {
            let shares = shares(stations, seed);
            // None knows how many the others are, so one of three may keep every second slot.
            let least = if stations <= 2 {
                1000 / stations as u32
            } else {
                250
            };
            assert_eq!(shares.iter().sum::<u32>(), 1000, "seed {seed}: {shares:?}");
            assert!(
                shares.iter().all(|&won| won >= least),
                "seed {seed}: {shares:?}"
            );
        }
    }
}
