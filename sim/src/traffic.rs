//! When primary users send. Any stretch of time can be asked for, in any order.

use std::{
    iter,
    ops::{Range, RangeInclusive},
};

use idlehop_units::{Decibels, Hertz, Span, Time};
use rand::RngExt;
use rand_distr::Exp1;

use crate::{
    Air, Carrier,
    air::{Draw, Timing},
};

/// Unslotted traffic is drawn afresh in epochs that hold this many packets on average, so that a query walks through
/// few of them. The packet that would cross an epoch's end is dropped, which costs 0.2% of the traffic.
const PACKETS_PER_EPOCH: f64 = 256.0;
/// Nine years. It keeps sums of times from overflowing.
const LONGEST_EPOCH: Span = Span::from_nanos(1 << 58);
/// From 1897 to 2116.
const ALWAYS: Range<Time> = Time::from_nanos(-1 << 61)..Time::from_nanos(1 << 62);

/// One transmission of a primary user.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Packet {
    /// When it is on the air.
    pub during: Range<Time>,
    /// Its power over the noise in its channel.
    pub snr: Decibels,
    /// For a steady carrier, its distance from the channel's centre. Other packets fill the channel.
    pub tone: Option<Hertz>,
}

impl Air {
    /// Every transmission on `channel` that is on the air at some time in `during`.
    pub fn packets(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Packet> {
        let Range { start, end } = during;
        let packet = move |during, snr: Option<Decibels>, tone| Packet {
            during,
            snr: Decibels(snr.unwrap_or(self.snr[channel]).0 + self.gain[channel].0),
            tone,
        };
        let traffic = self
            .slotted(channel, start..end)
            .chain(self.unslotted(channel, start..end));
        let carriers = self.carriers_on(channel);
        traffic
            .map(move |during| packet(during, None, None))
            .chain(
                self.beacons(channel, start..end)
                    .map(move |(during, snr)| packet(during, snr, None)),
            )
            .chain(
                carriers.map(move |carrier| {
                    packet(carrier.during(), carrier.snr, Some(carrier.offset))
                }),
            )
            .filter(move |packet| packet.during.start < end && start < packet.during.end)
    }

    /// Whether a primary user is on `channel` at any time in `slot`.
    pub fn is_busy(&self, channel: usize, slot: i64) -> bool {
        let start = self.start_of(slot);
        self.packets(channel, start..start + self.slot)
            .next()
            .is_some()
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
        let beacons = self
            .beacons
            .iter()
            .filter(|beacon| beacon.channel == channel);
        let between_beacons: f64 = beacons
            .map(|beacon| 1.0 - beacon.length / beacon.period)
            .product();
        self.traffic_idle_share(channel, slot) * between_beacons
    }

    /// How many packets that ignore slots begin in a second for which `channel` is idle, around `slot`.
    pub fn arrival_rate(&self, channel: usize, slot: i64) -> f64 {
        let beacons = self
            .beacons
            .iter()
            .filter(|beacon| beacon.channel == channel);
        let periodic = beacons.fold(0.0, |rate, beacon| rate + beacon.period.as_secs().recip());
        match &self.timing {
            Timing::Slotted { .. } => periodic,
            Timing::Unslotted { lengths } => {
                let idle = self.traffic_idle_share(channel, slot);
                periodic + (1.0 - idle) / (idle * lengths[channel].as_secs())
            }
        }
    }

    fn traffic_idle_share(&self, channel: usize, slot: i64) -> f64 {
        let later = self.idle.partition_point(|(from, _)| *from <= slot);
        self.idle[later - 1].1[channel]
    }

    fn carriers_on(&self, channel: usize) -> impl Iterator<Item = &Carrier> {
        self.carriers
            .iter()
            .filter(move |carrier| carrier.channel == channel)
    }

    fn slotted(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Range<Time>> {
        let timing = match &self.timing {
            Timing::Slotted { persistence, burst } => Some((persistence[channel], *burst)),
            Timing::Unslotted { .. } => None,
        };
        timing.into_iter().flat_map(move |(persistence, burst)| {
            let slots = periods_in(during.clone(), self.slot);
            slots
                .filter(move |&slot| self.draws_busy(channel, slot, persistence))
                .map(move |slot| {
                    let place: f64 = self.rng(Draw::BurstStart, channel, slot).random();
                    let start = self.start_of(slot) + (self.slot - burst) * place;
                    start..start + burst
                })
        })
    }

    fn draws_busy(&self, channel: usize, mut slot: i64, persistence: f64) -> bool {
        loop {
            let mut rng = self.rng(Draw::State, channel, slot);
            if !rng.random_bool(persistence) {
                return !rng.random_bool(self.traffic_idle_share(channel, slot));
            }
            slot -= 1;
        }
    }

    /// The packets of each idle share that holds at some time in `during`.
    fn unslotted(&self, channel: usize, during: Range<Time>) -> impl Iterator<Item = Range<Time>> {
        let length = match &self.timing {
            Timing::Slotted { .. } => None,
            Timing::Unslotted { lengths } => Some(lengths[channel]),
        };
        let Range { start, end } = during;
        let regimes =
            self.idle
                .iter()
                .enumerate()
                .filter_map(move |(index, (first_slot, shares))| {
                    let from = self.start_of(*first_slot);
                    let until = self
                        .idle
                        .get(index + 1)
                        .map_or(ALWAYS.end, |(next, _)| self.start_of(*next));
                    let matters = shares[channel] < 1.0 && from < end && start < until;
                    length
                        .filter(|_| matters)
                        .map(|length| (from..until, length, shares[channel]))
                });
        regimes.flat_map(move |(regime, length, idle)| {
            let packets = self.renewals(channel, length, idle, start..end);
            packets.filter(move |packet| regime.start <= packet.start && packet.end <= regime.end)
        })
    }

    /// Packets of `length`, with the exponential gaps that leave the channel `idle` for that share of the time.
    fn renewals(
        &self,
        channel: usize,
        length: Span,
        idle: f64,
        during: Range<Time>,
    ) -> impl Iterator<Item = Range<Time>> {
        let mean_gap = length * (idle / (1.0 - idle));
        let epoch = ((length + mean_gap) * PACKETS_PER_EPOCH).min(LONGEST_EPOCH);
        // Each epoch begins with a gap, so a run must not begin with an epoch.
        let delay = epoch * self.rng(Draw::Phase, channel, -1).random::<f64>();
        periods_in(during.start - delay..during.end - delay, epoch).flat_map(move |number| {
            let mut rng = self.rng(Draw::Gaps, channel, number);
            let mut free_from = Time::from_nanos(number * epoch.as_nanos()) + delay;
            let epoch_end = free_from + epoch;
            iter::from_fn(move || {
                let start = free_from + mean_gap * rng.sample::<f64, _>(Exp1);
                free_from = start + length;
                (free_from <= epoch_end && start < during.end).then_some(start..free_from)
            })
        })
    }

    fn beacons(
        &self,
        channel: usize,
        during: Range<Time>,
    ) -> impl Iterator<Item = (Range<Time>, Option<Decibels>)> {
        let on_channel = (0..)
            .zip(&self.beacons)
            .filter(move |(_, beacon)| beacon.channel == channel);
        on_channel.flat_map(move |(index, beacon)| {
            let drawn = || beacon.period * self.rng(Draw::Phase, channel, index).random::<f64>();
            let delay = beacon.delay.unwrap_or_else(drawn);
            let starts = during.start - delay - beacon.length..during.end - delay;
            periods_in(starts, beacon.period).map(move |number| {
                let start = Time::from_nanos(number * beacon.period.as_nanos()) + delay;
                (start..start + beacon.length, beacon.snr)
            })
        })
    }
}

impl Carrier {
    fn during(&self) -> Range<Time> {
        let since_zero = |span| Time::ZERO + span;
        self.from.map_or(ALWAYS.start, since_zero)..self.until.map_or(ALWAYS.end, since_zero)
    }
}

/// The numbers of the periods that `during` touches. Period 0 starts at time zero.
pub(crate) fn periods_in(during: Range<Time>, period: Span) -> RangeInclusive<i64> {
    let number = |nanos: i64| nanos.div_euclid(period.as_nanos());
    number(during.start.as_nanos())..=number(during.end.as_nanos() - 1)
}
