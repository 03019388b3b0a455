//! When primary users send. Any stretch of time can be asked for, in any order.

use std::{
    iter,
    ops::{Range, RangeInclusive},
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use rand::RngExt;
use rand_distr::Exp1;

use crate::{
    Air, Beacon, Carrier, Path, User,
    air::{DrawPurpose, TrafficTiming},
};

/// Unslotted traffic is drawn afresh in epochs that hold this many packets on average, so that a
/// query walks through few of them. The packet that would cross an epoch's end is dropped, which
/// costs 0.2% of the traffic.
const PACKETS_PER_EPOCH: f64 = 256.0;
/// Nine years. This limit keeps sums of times from overflowing.
const LONGEST_EPOCH: Span = Span::from_nanos(1 << 58);
/// From 1897 to 2116, which stands for all time.
const ALWAYS: Range<Time> = Time::from_nanos(-1 << 61)..Time::from_nanos(1 << 62);
/// The index of the draw that shifts a channel's epochs. Those from 0 up shift the beacons.
const EPOCH_PHASE_INDEX: i64 = -1;
/// A user with a place counts as on the channel for those who have it at this SNR or more.
const HEARD: Decibels = Decibels(0.0);

/// One transmission of a primary user.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Packet {
    /// When it is on the air.
    pub during: Range<Time>,
    /// Its power over the noise in its channel.
    pub snr: Decibels,
    /// For a steady carrier, its distance from the channel's centre. Other packets fill the
    /// channel.
    pub tone: Option<Hertz>,
    /// Which of the scenario's `users` sends it. Any other is on the air everywhere.
    pub user: Option<usize>,
}

impl Packet {
    /// Whether it is from so far off that this observer cannot be expected to notice it.
    pub fn is_hidden(&self) -> bool {
        self.user.is_some() && self.snr < HEARD
    }
}

impl Air {
    /// Every transmission on `channel` that is on the air at some time in `during`.
    pub fn packets(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Packet> {
        let Range { start, end } = during;
        let traffic = self
            .slotted_traffic(channel, start..end)
            .chain(self.unslotted_traffic(channel, start..end))
            .map(move |during| Packet {
                during,
                snr: self.observed_snr(channel, None),
                tone: None,
                user: None,
            });
        let carriers = self.carriers_on(channel).map(move |carrier| Packet {
            during: carrier.during(),
            snr: self.observed_snr(channel, carrier.snr),
            tone: Some(carrier.offset),
            user: None,
        });
        traffic
            .chain(self.beacon_packets(channel, start..end))
            .chain(carriers)
            .chain(self.placed_packets(channel, start..end))
            .filter(move |packet| packet.during.start < end && start < packet.during.end)
    }

    /// Whether a primary user is on `channel` at any time in `slot`.
    pub fn is_busy(&self, channel: usize, slot: i64) -> bool {
        let start = self.start_of(slot);
        self.packets(channel, start..start + self.slot)
            .any(|packet| !packet.is_hidden())
    }

    /// The share of the time for which `channel` is idle around `slot`.
    pub fn idle_share(&self, channel: usize, slot: i64) -> f64 {
        let now = self.start_of(slot);
        if self
            .carriers_on(channel)
            .any(|carrier| carrier.during().contains(&now))
        {
            return 0.0;
        }
        let between_beacons: f64 = self
            .beacons_on(channel)
            .map(|beacon| 1.0 - beacon.length / beacon.period)
            .product();
        let between_users: f64 = self.heard_users(channel).map(|user| user.idle).product();
        self.traffic_idle_share(channel, slot) * between_beacons * between_users
    }

    /// How many packets that ignore slots begin in a second for which `channel` is idle, around
    /// `slot`.
    pub fn arrival_rate(&self, channel: usize, slot: i64) -> f64 {
        let beacon_rate = self
            .beacons_on(channel)
            .fold(0.0, |rate, beacon| rate + beacon.period.as_secs().recip());
        let rate_of = |idle: f64, length: Span| (1.0 - idle) / (idle * length.as_secs());
        let users = self.heard_users(channel);
        let other_rate = users.fold(beacon_rate, |rate, user| {
            rate + rate_of(user.idle, user.packet)
        });
        match &self.timing {
            TrafficTiming::Slotted { .. } => other_rate,
            TrafficTiming::Unslotted { lengths } => {
                other_rate + rate_of(self.traffic_idle_share(channel, slot), lengths[channel])
            }
        }
    }

    /// The users with a place on `channel`: each one's number, its path to this observer, and its SNR
    /// before that path.
    fn users_on(&self, channel: usize) -> impl Iterator<Item = (usize, &User, Path, Decibels)> {
        let users = self.field.users.iter().enumerate();
        let here = self.field.place_of(self.observer);
        users
            .filter(move |(_, user)| user.channel == channel && user.idle < 1.0)
            .map(move |(number, user)| {
                let path = self.field.path(Some(user.at), here, channel);
                (number, user, path, self.observed_snr(channel, user.snr))
            })
    }

    fn heard_users(&self, channel: usize) -> impl Iterator<Item = &User> {
        let users = self.users_on(channel);
        users.filter_map(|(_, user, path, snr)| (snr.0 + path.gain.0 >= HEARD.0).then_some(user))
    }

    /// A packet keeps the strength that it began with.
    fn placed_packets(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Packet> {
        self.users_on(channel)
            .flat_map(move |(number, user, path, snr)| {
                // Each draws as a further channel would.
                let stream = self.channels.len() + number;
                let times = self.renewal_process(stream, user.packet, user.idle, during.clone());
                let start = during.start;
                times
                    .filter(move |time| start < time.end)
                    .map(move |during| Packet {
                        snr: Decibels(snr.0 + path.gain_at(during.start).0),
                        during,
                        tone: None,
                        user: Some(number),
                    })
            })
    }

    /// A primary user's SNR at this observer. Without its `own`, it has that of its channel.
    fn observed_snr(&self, channel: usize, own: Option<Decibels>) -> Decibels {
        Decibels(own.unwrap_or(self.snr[channel]).0 + self.gain[channel].0)
    }

    /// The idle share that the random traffic alone leaves, without beacons and carriers.
    fn traffic_idle_share(&self, channel: usize, slot: i64) -> f64 {
        let begun = self
            .regimes
            .partition_point(|regime| regime.first_slot <= slot);
        self.regimes[begun - 1].idle_shares[channel]
    }

    fn beacons_on(&self, channel: usize) -> impl Iterator<Item = &Beacon> {
        self.beacons
            .iter()
            .filter(move |beacon| beacon.channel == channel)
    }

    fn carriers_on(&self, channel: usize) -> impl Iterator<Item = &Carrier> {
        self.carriers
            .iter()
            .filter(move |carrier| carrier.channel == channel)
    }

    /// One burst in each busy slot that `during` touches. It is empty if traffic is unslotted.
    fn slotted_traffic(
        &self,
        channel: usize,
        during: Range<Time>,
    ) -> impl Iterator<Item = Range<Time>> {
        let timing = match &self.timing {
            TrafficTiming::Slotted { persistence, burst } => Some((persistence[channel], *burst)),
            TrafficTiming::Unslotted { .. } => None,
        };
        timing.into_iter().flat_map(move |(persistence, burst)| {
            periods_in(during.clone(), self.slot)
                .filter(move |&slot| self.draws_busy(channel, slot, persistence))
                .map(move |slot| self.burst_in(channel, slot, burst))
        })
    }

    /// A slot copies the one before with the chance `persistence`, or else draws its own state.
    fn draws_busy(&self, channel: usize, mut slot: i64, persistence: f64) -> bool {
        loop {
            let mut rng = self.rng(DrawPurpose::SlotState, channel, slot);
            if !rng.random_bool(persistence) {
                return !rng.random_bool(self.traffic_idle_share(channel, slot));
            }
            slot -= 1;
        }
    }

    /// A burst of `length` at a random time within `slot`.
    fn burst_in(&self, channel: usize, slot: i64, length: Span) -> Range<Time> {
        let position: f64 = self.rng(DrawPurpose::BurstStart, channel, slot).random();
        let start = self.start_of(slot) + (self.slot - length) * position;
        start..start + length
    }

    /// The packets of each regime that holds at some time in `during`. It is empty if traffic is
    /// slotted.
    fn unslotted_traffic(
        &self,
        channel: usize,
        during: Range<Time>,
    ) -> impl Iterator<Item = Range<Time>> {
        let length = match &self.timing {
            TrafficTiming::Slotted { .. } => None,
            TrafficTiming::Unslotted { lengths } => Some(lengths[channel]),
        };
        let Range { start, end } = during;
        let each_regime = (0..self.regimes.len()).filter_map(move |index| {
            let length = length?;
            let idle = self.regimes[index].idle_shares[channel];
            let Range {
                start: from,
                end: until,
            } = self.time_of_regime(index);
            let has_packets = idle < 1.0 && from < end && start < until;
            has_packets.then(|| {
                self.renewal_process(channel, length, idle, start..end)
                    .filter(move |packet| from <= packet.start && packet.end <= until)
            })
        });
        each_regime.flatten()
    }

    fn time_of_regime(&self, index: usize) -> Range<Time> {
        let next = self.regimes.get(index + 1);
        let end = next.map_or(ALWAYS.end, |next| self.start_of(next.first_slot));
        self.start_of(self.regimes[index].first_slot)..end
    }

    /// Packets of `length`, with the exponential gaps that leave the channel `idle` for that share
    /// of the time.
    fn renewal_process(
        &self,
        channel: usize,
        length: Span,
        idle: f64,
        during: Range<Time>,
    ) -> impl Iterator<Item = Range<Time>> {
        let mean_gap = length * (idle / (1.0 - idle));
        let epoch = ((length + mean_gap) * PACKETS_PER_EPOCH).min(LONGEST_EPOCH);
        // Each epoch begins with a gap. Without this shift, every run would begin idle.
        let phase: f64 = self
            .rng(DrawPurpose::Phase, channel, EPOCH_PHASE_INDEX)
            .random();
        let delay = epoch * phase;
        periods_in(during.start - delay..during.end - delay, epoch).flat_map(move |number| {
            let mut rng = self.rng(DrawPurpose::Gaps, channel, number);
            let mut free_from = Time::from_nanos(number * epoch.as_nanos()) + delay;
            let epoch_end = free_from + epoch;
            iter::from_fn(move || {
                let start = free_from + mean_gap * rng.sample::<f64, _>(Exp1);
                free_from = start + length;
                (free_from <= epoch_end && start < during.end).then_some(start..free_from)
            })
        })
    }

    fn beacon_packets(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Packet> {
        let on_channel = (0..)
            .zip(&self.beacons)
            .filter(move |(_, beacon)| beacon.channel == channel);
        on_channel.flat_map(move |(index, beacon)| {
            let delay = self.delay_of(beacon, index);
            let starts = during.start - delay - beacon.length..during.end - delay;
            periods_in(starts, beacon.period).map(move |number| {
                let start = Time::from_nanos(number * beacon.period.as_nanos()) + delay;
                Packet {
                    during: start..start + beacon.length,
                    snr: self.observed_snr(channel, beacon.snr),
                    tone: None,
                    user: None,
                }
            })
        })
    }

    /// How long after each multiple of its period the scenario's beacon number `index` starts.
    fn delay_of(&self, beacon: &Beacon, index: i64) -> Span {
        beacon.delay.unwrap_or_else(|| {
            let phase: f64 = self.rng(DrawPurpose::Phase, beacon.channel, index).random();
            beacon.period * phase
        })
    }
}

impl Carrier {
    fn during(&self) -> Range<Time> {
        let start = self.from.map_or(ALWAYS.start, |from| Time::ZERO + from);
        let end = self.until.map_or(ALWAYS.end, |until| Time::ZERO + until);
        start..end
    }
}

/// The numbers of the periods that `during` touches. Period 0 starts at time zero.
pub(crate) fn periods_in(during: Range<Time>, period: Span) -> RangeInclusive<i64> {
    let first = during.start.as_nanos().div_euclid(period.as_nanos());
    let last = (during.end.as_nanos() - 1).div_euclid(period.as_nanos());
    first..=last
}
