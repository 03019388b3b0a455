//! What was heard on one channel, as sums that can be added over any time.

use std::{iter::Sum, ops::AddAssign};

use crate::units::{Dbfs, Span};

/// A chance is counted, and not computed, where at least this share of the listening was unbroken
/// for a whole packet.
const LEAST_TRIED_SHARE: f64 = 0.5;
/// To every record are added this much idle and this much busy time, for what has not been heard
/// yet.
const UNHEARD_S: f64 = 1.0;

/// The packets that came to a channel, and the idle time in which they could.
///
/// A receiver may hear only part of each slot. A brief packet can hide in the rest, so brief packets
/// are counted over the time that was listened to. A packet that outlasts a slot cannot hide, so
/// those are counted over all idle time, which is several times as much evidence.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Arrivals {
    pub(super) brief: f64,
    pub(super) lasting: f64,
    /// How often the channel was busy after being idle, whether or not the change was heard.
    pub(super) onsets: f64,
    /// The time from the start of each idle look to that of the next look.
    pub(super) onset_s: f64,
    /// The idle time that was listened to, and that with the pauses of the listening.
    pub(super) heard_s: f64,
    pub(super) spanned_s: f64,
}

impl Arrivals {
    /// So many `packets` in `idle_s` of unbroken listening.
    pub fn of(packets: f64, idle_s: f64) -> Self {
        Self {
            brief: packets,
            lasting: 0.0,
            onsets: packets,
            onset_s: idle_s,
            heard_s: idle_s,
            spanned_s: idle_s,
        }
    }

    /// Packets in an idle second. Traffic that keeps step with the slot may always begin unheard,
    /// and then only its onsets show.
    pub fn rate(&self) -> f64 {
        let per = |count: f64, seconds: f64| if seconds > 0.0 { count / seconds } else { 0.0 };
        let counted = per(self.brief, self.heard_s) + per(self.lasting, self.spanned_s);
        counted.max(per(self.onsets, self.onset_s))
    }

    pub(super) fn faded(self, kept: f64) -> Self {
        Self {
            brief: self.brief * kept,
            lasting: self.lasting * kept,
            onsets: self.onsets * kept,
            onset_s: self.onset_s * kept,
            heard_s: self.heard_s * kept,
            spanned_s: self.spanned_s * kept,
        }
    }
}

impl AddAssign for Arrivals {
    fn add_assign(&mut self, other: Self) {
        self.brief += other.brief;
        self.lasting += other.lasting;
        self.onsets += other.onsets;
        self.onset_s += other.onset_s;
        self.heard_s += other.heard_s;
        self.spanned_s += other.spanned_s;
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Heard {
    /// The time that was listened to, and the part in which the channel was idle.
    pub heard_s: f64,
    pub idle_s: f64,
    pub arrivals: Arrivals,
    /// The time at which one of the user's packets could have ended that was listened to all
    /// through, and the part of it at which that packet would have been clear.
    pub tried_s: f64,
    pub clear_s: f64,
}

impl Heard {
    /// The share of the time for which the channel was busy.
    pub fn occupancy(&self) -> Option<f64> {
        self.idle_share().map(|idle| 1.0 - idle)
    }

    pub fn idle_share(&self) -> Option<f64> {
        (self.heard_s > 0.0).then(|| (self.idle_s / self.heard_s).min(1.0))
    }

    /// Packets a second.
    pub fn packet_rate(&self) -> Option<f64> {
        Some(self.arrivals.rate() * self.idle_share()?)
    }

    /// The chance that the channel is idle all through a `packet` that is sent at a random time.
    pub fn clear_chance(&self, packet: Span) -> Option<f64> {
        let idle = self.idle_share()?;
        Some(match self.tried_s >= LEAST_TRIED_SHARE * self.heard_s {
            true => self.clear_s / self.tried_s,
            // Packets are taken to arrive at random.
            false => idle * (-self.arrivals.rate() * packet.as_secs()).exp(),
        })
    }

    /// The standard error of the clear chance, for a channel that is clear and blocked in turn for
    /// random times.
    pub fn clear_error(&self, packet: Span) -> f64 {
        let chance = self.cautious_chance(packet);
        chance * (1.0 - chance) * (2.0 / self.clear_periods(packet)).sqrt()
    }

    /// The clear chance, moved off 0 and 1 by as much as the record is short.
    pub fn cautious_chance(&self, packet: Span) -> f64 {
        let clear_s = self.clear_chance(packet).unwrap_or(0.0) * self.heard_s;
        (clear_s + UNHEARD_S) / (self.heard_s + 2.0 * UNHEARD_S)
    }

    /// How many idle periods were long enough for a `packet`, with one more for the period that has
    /// not ended.
    pub fn clear_periods(&self, packet: Span) -> f64 {
        let idle = self.idle_share().filter(|&idle| idle > 0.0);
        let long_share = self
            .clear_chance(packet)
            .zip(idle)
            .map(|(clear, idle)| clear / idle);
        1.0 + self.arrivals.onsets * long_share.unwrap_or(0.0).min(1.0)
    }

    /// The same record, counting for only the share that is `kept`.
    pub fn faded(self, kept: f64) -> Self {
        Self {
            heard_s: self.heard_s * kept,
            idle_s: self.idle_s * kept,
            arrivals: self.arrivals.faded(kept),
            tried_s: self.tried_s * kept,
            clear_s: self.clear_s * kept,
        }
    }
}

impl AddAssign for Heard {
    fn add_assign(&mut self, other: Self) {
        self.heard_s += other.heard_s;
        self.idle_s += other.idle_s;
        self.arrivals += other.arrivals;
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
pub struct Levels {
    windows: f64,
    noise_sum: f64,
    power_sum: f64,
    threshold_sum: f64,
    peak: f64,
}

impl Levels {
    /// One window.
    pub(crate) fn of(noise: f32, power: f32, peak: f32, threshold: Dbfs) -> Self {
        Self {
            windows: 1.0,
            noise_sum: noise.into(),
            power_sum: power.into(),
            threshold_sum: threshold.power(),
            peak: peak.into(),
        }
    }

    pub fn noise(&self) -> Dbfs {
        Dbfs::from_power(self.noise_sum / self.windows)
    }

    pub fn mean(&self) -> Dbfs {
        Dbfs::from_power(self.power_sum / self.windows)
    }

    pub fn windows(&self) -> f64 {
        self.windows
    }

    pub fn threshold(&self) -> Option<Dbfs> {
        (self.threshold_sum > 0.0).then(|| Dbfs::from_power(self.threshold_sum / self.windows))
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
        self.threshold_sum += other.threshold_sum;
        self.peak = self.peak.max(other.peak);
    }
}
