//! What was heard on one channel, as sums that can be added over any time.

use std::{iter::Sum, ops::AddAssign};

use crate::units::{Dbfs, Span};

/// A chance is counted, and not computed, where at least this share of the listening was unbroken
/// for a whole packet.
const LEAST_TRIED_SHARE: f64 = 0.5;
/// To every record are added this much idle and this much busy time, for what has not been heard
/// yet.
const UNHEARD_S: f64 = 1.0;

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Heard {
    /// The time that was listened to, and the part in which the channel was idle.
    pub heard_s: f64,
    pub idle_s: f64,
    /// The packets that were heard to begin.
    pub packets: f64,
    /// Those, and the ones that began in a pause of the listening.
    pub onsets: f64,
    /// The time at which one of the user's packets could have ended that was listened to all
    /// through, and the part of it at which that packet would have been clear.
    pub tried_s: f64,
    pub clear_s: f64,
}

impl Heard {
    pub fn idle_share(&self) -> Option<f64> {
        (self.heard_s > 0.0).then(|| (self.idle_s / self.heard_s).min(1.0))
    }

    /// Packets a second.
    pub fn packet_rate(&self) -> Option<f64> {
        (self.heard_s > 0.0).then(|| self.packets / self.heard_s)
    }

    /// The chance that the channel is idle all through a `packet` that is sent at a random time.
    pub fn clear_chance(&self, packet: Span) -> Option<f64> {
        let idle = self.idle_share()?;
        Some(match self.tried_s >= LEAST_TRIED_SHARE * self.heard_s {
            true => self.clear_s / self.tried_s,
            false if idle == 0.0 => 0.0,
            // Packets are taken to arrive at random.
            false => idle * (-self.packets / self.idle_s * packet.as_secs()).exp(),
        })
    }

    /// The standard error of the clear chance, for a channel that is clear and blocked in turn for
    /// random times.
    pub fn clear_error(&self, packet: Span) -> f64 {
        let chance = self.cautious_chance(packet);
        chance * (1.0 - chance) * (2.0 / self.clear_periods(packet)).sqrt()
    }

    /// The clear chance, moved off 0 and 1 by as much as the record is short.
    pub(super) fn cautious_chance(&self, packet: Span) -> f64 {
        let clear_s = self.clear_chance(packet).unwrap_or(0.0) * self.heard_s;
        (clear_s + UNHEARD_S) / (self.heard_s + 2.0 * UNHEARD_S)
    }

    /// How many idle periods were long enough for a `packet`, with one more for the period that has
    /// not ended.
    pub(super) fn clear_periods(&self, packet: Span) -> f64 {
        let idle = self.idle_share().filter(|&idle| idle > 0.0);
        let long_share = self
            .clear_chance(packet)
            .zip(idle)
            .map(|(clear, idle)| clear / idle);
        1.0 + self.onsets * long_share.unwrap_or(0.0).min(1.0)
    }

    /// The same record, counting for only the share that is `kept`.
    pub(super) fn faded(self, kept: f64) -> Self {
        Self {
            heard_s: self.heard_s * kept,
            idle_s: self.idle_s * kept,
            packets: self.packets * kept,
            onsets: self.onsets * kept,
            tried_s: self.tried_s * kept,
            clear_s: self.clear_s * kept,
        }
    }
}

impl AddAssign for Heard {
    fn add_assign(&mut self, other: Self) {
        self.heard_s += other.heard_s;
        self.idle_s += other.idle_s;
        self.packets += other.packets;
        self.onsets += other.onsets;
        self.tried_s += other.tried_s;
        self.clear_s += other.clear_s;
    }
}

impl Sum for Heard {
    fn sum<I: Iterator<Item = Self>>(records: I) -> Self {
        let mut sum = Self::default();
        records.for_each(|record| sum += record);
        sum
    }
}

/// A channel's linear powers over some sensing windows.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Levels {
    windows: f64,
    noise_sum: f64,
    power_sum: f64,
    peak: f64,
}

impl Levels {
    /// One window.
    pub fn of(noise: Dbfs, power: Dbfs, peak: Dbfs) -> Self {
        Self {
            windows: 1.0,
            noise_sum: noise.power(),
            power_sum: power.power(),
            peak: peak.power(),
        }
    }

    pub fn noise(&self) -> Dbfs {
        Dbfs::from_power(self.noise_sum / self.windows)
    }

    pub fn mean(&self) -> Dbfs {
        Dbfs::from_power(self.power_sum / self.windows)
    }

    pub fn peak(&self) -> Dbfs {
        Dbfs::from_power(self.peak)
    }
}

impl AddAssign for Levels {
    fn add_assign(&mut self, other: Self) {
        self.windows += other.windows;
        self.noise_sum += other.noise_sum;
        self.power_sum += other.power_sum;
        self.peak = self.peak.max(other.peak);
    }
}
