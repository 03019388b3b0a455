//! The mode for a band whose channels stay busy, and stay idle, for many slots.
//!
//! On such a band it pays more to keep a channel while it is idle, and leave when it turns busy,
//! than to keep any fixed seat. No swaps are needed for fairness, since the primary users push
//! every player off its channel in time.

use rand::RngExt;

use super::tenure::{Hold, Tenure};
use crate::policy::{Estimate, Outcome, Random};

/// The chance of staying one more slot on a channel that has turned busy. A player that always
/// left would never learn that busy periods have become short.
const LINGER_CHANCE: f64 = 0.2;
/// The chance of giving way when the seat is contested.
const YIELD_CHANCE: f64 = 0.8;
/// A channel's quality and availability are averaged over about this many samples.
const MEMORY_SAMPLES: f64 = 30.0;
/// Even an idle channel is left if its quality is under this share of another's.
const GOOD_ENOUGH_SHARE: f64 = 0.8;
/// That other channel counts only if it is available with more than this chance.
const OFTEN_AVAILABLE: f64 = 0.3;
/// A channel that was just left is probably still busy. Its rating is back to half of the usual
/// after about this many slots.
const RECOVERY_SLOTS: f64 = 30.0;
/// A channel that was lost to another player is avoided for a time that doubles with each loss,
/// between these limits.
const FIRST_BACKOFF_SLOTS: u64 = 8;
const LONGEST_BACKOFF_SLOTS: u64 = 128;
/// Each rating is cut by a random share up to this, so that players do not all pick one channel.
const RATING_JITTER: f64 = 0.3;

/// What the player's visits have shown of one channel. Times count the player's own slots.
#[derive(Debug, Clone, Copy, Default)]
struct VisitRecord {
    /// What the channel pays while it is idle.
    quality: Estimate,
    /// The share of visits that found it idle, with no other player there.
    available: Estimate,
    left_at: Option<u64>,
    avoided_until: u64,
    backoff_slots: u64,
}

impl VisitRecord {
    /// The chance that a visit succeeds. One success is assumed, so that every channel is tried.
    fn chance_available(&self) -> f64 {
        (self.available.mean * self.available.samples + 1.0) / (self.available.samples + 1.0)
    }

    /// Rises from near 0 to 1 with the time since the player left the channel.
    fn recovery(&self, now: u64) -> f64 {
        let Some(left_at) = self.left_at else {
            return 1.0;
        };
        let slots_away = now - left_at;
        (slots_away + 1) as f64 / (slots_away as f64 + RECOVERY_SLOTS)
    }

    /// What a visit `now` can be expected to pay. A channel that has never been found idle is
    /// assumed to have the `best_quality`.
    fn expected_reward(&self, now: u64, best_quality: f64) -> f64 {
        let quality = if self.quality.samples > 0.0 {
            self.quality.mean
        } else {
            best_quality
        };
        quality * self.chance_available() * self.recovery(now)
    }

    fn rate(&self, now: u64, best_quality: f64, random: &mut Random) -> Rating {
        let jitter = 1.0 - RATING_JITTER * random.random::<f64>();
        Rating {
            is_allowed: self.avoided_until <= now,
            reward: self.expected_reward(now, best_quality) * jitter,
        }
    }

    fn is_far_better_than(&self, quality: f64) -> bool {
        self.chance_available() > OFTEN_AVAILABLE && quality < GOOD_ENOUGH_SHARE * self.quality.mean
    }

    fn back_off(&mut self, now: u64) {
        self.backoff_slots =
            (2 * self.backoff_slots).clamp(FIRST_BACKOFF_SLOTS, LONGEST_BACKOFF_SLOTS);
        self.avoided_until = now + self.backoff_slots;
    }
}

/// How good a channel is to move to. Fields compare in order, so a channel that is being avoided
/// is taken only when all are.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
struct Rating {
    is_allowed: bool,
    reward: f64,
}

pub(super) struct StayWhileIdle {
    /// One for each channel.
    records: Vec<VisitRecord>,
    seat: usize,
    tenure: Tenure,
    /// Whether the present slot is the first of a visit.
    has_just_arrived: bool,
    slots: u64,
    turn: u64,
}

impl StayWhileIdle {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            records: vec![VisitRecord::default(); channels],
            seat: 0,
            tenure: Tenure::NONE,
            has_just_arrived: false,
            slots: 0,
            turn: 0,
        }
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    pub(super) fn start_at(&mut self, seat: usize) {
        self.seat = seat;
        self.tenure = Tenure::NONE;
    }

    pub(super) fn choose(&mut self, turn: u64, random: &mut Random) -> usize {
        if self.turn != turn {
            self.turn = turn;
            if self.is_seat_poor() {
                self.move_on(random);
            }
        }
        self.seat
    }

    fn is_seat_poor(&self) -> bool {
        let own = self.records[self.seat].quality;
        own.samples > 0.0
            && self
                .records
                .iter()
                .any(|other| other.is_far_better_than(own.mean))
    }

    /// Learns from a slot on the seat. Only if the player `contended` does it show other players.
    pub(super) fn learn(&mut self, outcome: Outcome, contended: bool, random: &mut Random) {
        self.slots += 1;
        let has_just_arrived = std::mem::take(&mut self.has_just_arrived);
        let record = &mut self.records[self.seat];
        if has_just_arrived {
            let was_available = outcome.is_idle() && !outcome.collided;
            record
                .available
                .add_fading(f64::from(was_available), MEMORY_SAMPLES);
        }
        if !outcome.is_idle() {
            if has_just_arrived || !random.random_bool(LINGER_CHANCE) {
                self.move_on(random);
            }
            return;
        }
        record.quality.add_fading(outcome.value, MEMORY_SAMPLES);
        let is_contested = contended && self.tenure.update(outcome) == Hold::Contested;
        if is_contested && random.random_bool(YIELD_CHANCE) {
            record.back_off(self.slots);
            self.move_on(random);
        } else if self.tenure >= Tenure::ESTABLISHED {
            record.backoff_slots = 0;
        }
    }

    /// Leaves the seat for the channel with the best rating.
    fn move_on(&mut self, random: &mut Random) {
        let now = self.slots;
        self.records[self.seat].left_at = Some(now);
        let qualities = self.records.iter().map(|record| record.quality.mean);
        let best_quality = qualities.fold(f64::EPSILON, f64::max);
        let ratings = self
            .records
            .iter()
            .map(|record| record.rate(now, best_quality, random));
        let best = ratings
            .enumerate()
            .reduce(|best, other| if other.1 > best.1 { other } else { best });
        self.start_at(best.map_or(0, |(channel, _)| channel));
        self.has_just_arrived = true;
    }
}
