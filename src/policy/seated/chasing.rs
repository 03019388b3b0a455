//! A band on which channels stay busy, and stay idle, for many slots. Leaving a busy one then beats any fixed seat.
//!
//! No swaps are needed for fairness, since the primary users move every player on in time.

use rand::RngExt;

use super::grip::Grip;
use crate::policy::{Estimate, Outcome, Random};

/// A player stays for one more slot after this share of busy ones, or it would never learn that spells have got short.
const LINGERS: f64 = 0.2;
/// The chance of giving way with a loose grip.
const YIELDS: f64 = 0.8;
/// What is known of a channel rests on about this many visits, or idle slots.
const MEMORY: f64 = 30.0;
/// An idle channel is left if it is worth less than this share of another that is to be had on that share of visits.
const GOOD_ENOUGH: f64 = 0.8;
const OFTEN: f64 = 0.3;
/// A channel that was left is half as promising as usual after this many slots.
const RECOVERY: f64 = 30.0;
/// A channel where another player was met is left alone for this many slots, and twice as many each time, up to a limit.
const FIRST_SHUN: u64 = 8;
const LONGEST_SHUN: u64 = 128;
/// Each channel's promise is cut by a random share up to this, so that players who search do not all meet.
const SCATTER: f64 = 0.3;

/// Times are counts of the player's own slots.
#[derive(Debug, Clone, Copy, Default)]
struct Channel {
    /// What it is worth while it is idle.
    quality: Estimate,
    /// The share of visits that found it idle, and nobody there.
    available: Estimate,
    left_at: Option<u64>,
    shunned_until: u64,
    shun: u64,
}

impl Channel {
    /// The chance that a visit succeeds. One success is assumed, so that every channel is tried.
    fn chance(&self) -> f64 {
        (self.available.mean * self.available.samples + 1.0) / (self.available.samples + 1.0)
    }

    /// What a visit `now` can be expected to bring. A channel that was never idle is taken to have the `best_quality`.
    fn promise(&self, now: u64, best_quality: f64) -> f64 {
        let quality = if self.quality.samples > 0.0 {
            self.quality.mean
        } else {
            best_quality
        };
        let recovered =
            |left_at: u64| (now - left_at + 1) as f64 / ((now - left_at) as f64 + RECOVERY);
        quality * self.chance() * self.left_at.map_or(1.0, recovered)
    }
}

pub(super) struct Chasing {
    channels: Vec<Channel>,
    seat: usize,
    grip: Grip,
    has_just_come: bool,
    slots: u64,
    turn: u64,
}

impl Chasing {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            channels: vec![Channel::default(); channels],
            seat: 0,
            grip: Grip::LOOSE,
            has_just_come: false,
            slots: 0,
            turn: 0,
        }
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    pub(super) fn start_at(&mut self, seat: usize) {
        self.seat = seat;
        self.grip = Grip::LOOSE;
    }

    pub(super) fn choose(&mut self, turn: u64, random: &mut Random) -> usize {
        if std::mem::replace(&mut self.turn, turn) != turn {
            let own = self.channels[self.seat].quality;
            let is_far_better = |other: &Channel| {
                other.chance() > OFTEN && own.mean < GOOD_ENOUGH * other.quality.mean
            };
            if own.samples > 0.0 && self.channels.iter().any(is_far_better) {
                self.move_on(random);
            }
        }
        self.seat
    }

    /// Takes a slot, in which the player may have `sent`.
    pub(super) fn learn(&mut self, outcome: Outcome, sent: bool, random: &mut Random) {
        self.slots += 1;
        let is_idle = outcome.value != 0.0;
        let has_just_come = std::mem::take(&mut self.has_just_come);
        let channel = &mut self.channels[self.seat];
        if has_just_come {
            channel
                .available
                .add_fading(f64::from(is_idle && !outcome.collided), MEMORY);
        }
        if !is_idle {
            if has_just_come || !random.random_bool(LINGERS) {
                self.move_on(random);
            }
            return;
        }
        channel.quality.add_fading(outcome.value, MEMORY);
        if sent && self.grip.slips(outcome) && random.random_bool(YIELDS) {
            channel.shun = (2 * channel.shun).clamp(FIRST_SHUN, LONGEST_SHUN);
            channel.shunned_until = self.slots + channel.shun;
            self.move_on(random);
        } else if self.grip >= Grip::SURE {
            channel.shun = 0;
        }
    }

    fn move_on(&mut self, random: &mut Random) {
        let now = self.slots;
        self.channels[self.seat].left_at = Some(now);
        let qualities = self.channels.iter().map(|channel| channel.quality.mean);
        let best_quality = qualities.fold(f64::EPSILON, f64::max);
        let mut rate = |channel: &Channel| {
            let promise =
                channel.promise(now, best_quality) * (1.0 - SCATTER * random.random::<f64>());
            (channel.shunned_until <= now, promise)
        };
        let rated = self.channels.iter().map(&mut rate).enumerate();
        let best = rated.reduce(|best, other| if other.1 > best.1 { other } else { best });
        self.start_at(best.map_or(0, |(channel, _)| channel));
        self.has_just_come = true;
    }
}
