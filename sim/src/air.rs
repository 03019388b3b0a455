//! The truth: who is on each channel, and when.

use std::ops::Range;

use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::Exp1;

use crate::{
    Beacon, Carrier, Clicks, Each, FieldMap, FrontEnd, MappedUser, Packet, Path, Scenario,
    ScenarioError, User, field::Field, scenario::require,
};

/// Three good channels among eight, in no order.
const BUILT_IN_IDLE: [f64; 8] = [0.25, 0.78, 0.1, 0.35, 0.95, 0.15, 0.6, 0.2];
/// A slot's state is found by walking back to the last slot that drew its own. This limit keeps
/// that walk short.
const MAX_PERSISTENCE: f64 = 0.999;
/// This bounds the number of packets in a slot.
pub(crate) const SHORTEST_PACKET: Span = Span::from_nanos(10_000);

/// Primary users and pilots on a set of channels. Slot `k` starts at `k` × the slot length.
#[derive(Debug, Clone)]
pub struct Air {
    pub(crate) channels: Vec<Band>,
    pub(crate) slot: Span,
    pub(crate) snr: Vec<Decibels>,
    /// How much louder than their SNR this observer hears each channel's primary users.
    pub(crate) gain: Vec<Decibels>,
    /// The part of each slot in which every channel has a pilot tone, if there is one.
    pub(crate) pilot: Option<Range<Span>>,
    /// In order of time. The first has always held, so every slot has one.
    pub(crate) regimes: Vec<TrafficRegime>,
    pub(crate) timing: TrafficTiming,
    /// For each channel whose packets are LoRa, the chips in a symbol.
    pub(crate) symbol_chips: Vec<Option<u32>>,
    pub(crate) beacons: Vec<Beacon>,
    pub(crate) carriers: Vec<Carrier>,
    pub(crate) field: Field,
    /// The station that hears it, and how strong that one is at the reference distance.
    pub(crate) observer: usize,
    link_snr: Decibels,
    pilot_snr: Vec<Decibels>,
    seed: u64,
}

/// How often the channels are idle, from one slot until the next regime begins.
#[derive(Debug, Clone)]
pub(crate) struct TrafficRegime {
    pub first_slot: i64,
    pub idle_shares: Vec<f64>,
}

/// When the primary users that make up the idle shares send.
#[derive(Debug, Clone)]
pub(crate) enum TrafficTiming {
    /// For `burst`, somewhere in each busy slot.
    Slotted { persistence: Vec<f64>, burst: Span },
    /// For each channel's length, at any time.
    Unslotted { lengths: Vec<Span> },
}

/// Keeps the random draws for one purpose independent of those for another. A variant's position
/// is part of the seed, so reordering them changes every seeded run.
#[derive(Clone, Copy)]
pub(crate) enum DrawPurpose {
    SlotState,
    BurstStart,
    Fading,
    Waveform,
    Gaps,
    Phase,
    Symbols,
}

impl Air {
    /// Plays `scenario` on `channels`.
    pub fn new(
        scenario: &Scenario,
        channels: &[Band],
        slot: Span,
        seed: u64,
    ) -> Result<Self, ScenarioError> {
        let count = channels.len();
        let regimes = TrafficRegime::all_of(scenario, count)?;
        check_front_end(&scenario.front_end)?;
        let drift = scenario.clock_drift;
        require!(
            (0.0..=1e3).contains(&drift),
            "sim.clock_drift is {drift}: use 0 to 1000"
        );
        for beacon in &scenario.beacons {
            check_beacon(beacon, channels)?;
        }
        for carrier in &scenario.carriers {
            check_carrier(carrier, channels)?;
        }
        Ok(Self {
            channels: channels.to_vec(),
            slot,
            snr: scenario.snr.spread("snr", count)?,
            gain: vec![Decibels(0.0); count],
            pilot: None,
            regimes,
            timing: TrafficTiming::of(scenario, count, slot)?,
            symbol_chips: symbol_chips(&scenario.spreading_factor, count)?,
            beacons: scenario.beacons.clone(),
            carriers: scenario.carriers.clone(),
            field: Field::new(scenario, channels, seed)?,
            observer: 0,
            link_snr: scenario.link_snr,
            pilot_snr: scenario.pilot_snr.spread("pilot_snr", count)?,
            seed,
        })
    }

    /// Adds a fading pilot tone to every channel, during this part of each slot.
    #[must_use]
    pub fn with_pilot(self, during: Range<Span>) -> Self {
        Self {
            pilot: Some(during),
            ..self
        }
    }

    /// This air as each of `agents` hears it, by the scenario's `stations`, `observer_gain` and
    /// `observer_idle`.
    pub fn views(&self, scenario: &Scenario, agents: usize) -> Result<Vec<Self>, ScenarioError> {
        let channels = self.channels.len();
        let stations = scenario.stations.len();
        require!(
            stations == 0 || stations == agents,
            "sim.stations has {stations} stations for {agents} agents: give one for each, or drop \
             the number of agents"
        );
        let mut views = vec![self.clone(); agents];
        let gains = scenario
            .observer_gain
            .spread_over("observer_gain", agents, "agent")?;
        for (observer, (view, gain)) in views.iter_mut().zip(gains).enumerate() {
            view.observer = observer;
            view.gain = gain.spread("observer_gain", channels)?;
        }
        if let Some(observer_idle) = &scenario.observer_idle {
            let each_agent = observer_idle.spread_over("observer_idle", agents, "agent")?;
            for (view, idle) in views.iter_mut().zip(each_agent) {
                view.regimes[0].idle_shares = shares("observer_idle", &idle, channels, 1.0)?;
            }
        }
        Ok(views)
    }

    /// The path on which this observer hears what `station` sends at `center` and at a `time`. None if
    /// either is away.
    #[doc(hidden)]
    pub fn path_from(&self, station: usize, center: Hertz, time: Time) -> Option<Path> {
        let field = &self.field;
        if station == self.observer {
            return Some(Path::LEVEL);
        }
        let distance = |channel: &usize| (self.channels[*channel].center - center).0.abs();
        let nearest =
            (0..self.channels.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let ends = [station, self.observer];
        let [from, to] = ends.map(|end| field.place_of(end));
        (ends.iter().all(|&end| field.is_present(end, time))).then(|| field.path(from, to, nearest))
    }

    /// The mean SNR at which this observer hears `station` at a `time`.
    #[doc(hidden)]
    pub fn snr_of(&self, station: usize, time: Time) -> Option<Decibels> {
        let path = self.path_from(station, Hertz(0.0), time)?;
        Some(Decibels(self.link_snr.0 + path.gain.0))
    }

    /// Whether a burst of this observer's would spoil `packet` at its receiver. One with no place is
    /// spoilt by any.
    #[doc(hidden)]
    pub fn would_harm(&self, packet: &Packet) -> bool {
        packet.user.is_none_or(|user| {
            let user = &self.field.users[user];
            let at_receiver = |from| {
                let path = self.field.path(from, Some(user.receiver), user.channel);
                path.gain_at(packet.during.start).0
            };
            let wanted = self.snr_of_user(user).0 + at_receiver(Some(user.at));
            let burst = self.link_snr.0 + at_receiver(self.field.place_of(self.observer));
            wanted - burst < self.field.paths.protection.0
        })
    }

    /// None unless a station has a place.
    #[doc(hidden)]
    pub fn map(&self) -> Option<FieldMap> {
        let stations = Vec::from_iter(self.field.stations.iter().map(|station| station.at));
        let mapped = |user: &User| MappedUser {
            channel: user.channel,
            at: user.at,
            receiver: user.receiver,
            heard_db: Vec::from_iter(stations.iter().map(|&place| {
                self.snr_of_user(user).0
                    + self.field.path(Some(user.at), place, user.channel).gain.0
            })),
        };
        let users = self.field.users.iter().map(mapped).collect();
        (stations.iter().any(Option::is_some)).then_some(FieldMap { stations, users })
    }

    /// At the reference distance.
    pub(crate) fn snr_of_user(&self, user: &User) -> Decibels {
        user.snr.unwrap_or(self.snr[user.channel])
    }

    /// The pilot's mean SNR on `channel`, as a linear ratio.
    pub fn mean_quality(&self, channel: usize) -> f64 {
        self.pilot_snr[channel].power()
    }

    /// The pilot's SNR in `slot`, as a linear ratio. Rayleigh fading makes it exponential.
    pub fn quality(&self, channel: usize, slot: i64) -> f64 {
        let fading: f64 = self.rng(DrawPurpose::Fading, channel, slot).sample(Exp1);
        self.mean_quality(channel) * fading
    }

    pub(crate) fn start_of(&self, slot: i64) -> Time {
        Time::from_nanos(slot.saturating_mul(self.slot.as_nanos()))
    }

    /// The draws for one purpose, channel and `index`, such as a slot's number.
    pub(crate) fn rng(
        &self,
        purpose: DrawPurpose,
        channel: usize,
        index: i64,
    ) -> Xoshiro256PlusPlus {
        let stream = (channel as u64) << 8 | purpose as u64;
        let stream_seed = mix_into_seed(self.seed, stream);
        Xoshiro256PlusPlus::seed_from_u64(mix_into_seed(stream_seed, index as u64))
    }
}

/// A new seed that depends on both. The old one is hashed first, so near seeds give unrelated ones.
pub(crate) fn mix_into_seed(seed: u64, word: u64) -> u64 {
    Xoshiro256PlusPlus::seed_from_u64(seed).random::<u64>() ^ word
}

impl TrafficRegime {
    /// The scenario's first idle shares and each of its changes, in order of time.
    fn all_of(scenario: &Scenario, channels: usize) -> Result<Vec<Self>, ScenarioError> {
        let idle_shares = match &scenario.idle {
            Some(idle) => shares("idle", idle, channels, 1.0)?,
            None if scenario.is_field() => vec![1.0; channels],
            None => BUILT_IN_IDLE.into_iter().cycle().take(channels).collect(),
        };
        let mut regimes = vec![Self {
            first_slot: i64::MIN,
            idle_shares,
        }];
        for change in &scenario.change {
            regimes.push(Self {
                first_slot: change.slot,
                idle_shares: shares("change.idle", &change.idle, channels, 1.0)?,
            });
        }
        regimes.sort_by_key(|regime| regime.first_slot);
        Ok(regimes)
    }
}

impl TrafficTiming {
    fn of(scenario: &Scenario, channels: usize, slot: Span) -> Result<Self, ScenarioError> {
        let persistence = shares(
            "persistence",
            &scenario.persistence,
            channels,
            MAX_PERSISTENCE,
        )?;
        let Some(packet) = &scenario.packet else {
            let burst = scenario.burst.unwrap_or(slot);
            require!(
                Span::ZERO < burst && burst <= slot,
                "sim.burst is {burst}: it must fit in the slot of {slot}"
            );
            return Ok(Self::Slotted { persistence, burst });
        };
        require!(
            scenario.burst.is_none() && persistence.iter().all(|&chance| chance == 0.0),
            "with sim.packet, primary users ignore slots: drop sim.burst and sim.persistence, or \
             drop sim.packet"
        );
        let lengths = packet.spread("packet", channels)?;
        for &length in &lengths {
            require!(
                length >= SHORTEST_PACKET,
                "sim.packet holds {length}: use {SHORTEST_PACKET} or more"
            );
        }
        Ok(Self::Unslotted { lengths })
    }
}

/// The value of the config's `key` for each of `channels`, which must be from 0 to `most`.
fn shares(
    key: &str,
    each: &Each<f64>,
    channels: usize,
    most: f64,
) -> Result<Vec<f64>, ScenarioError> {
    let shares = each.spread(key, channels)?;
    for share in &shares {
        require!(
            (0.0..=most).contains(share),
            "sim.{key} holds {share}: use values from 0 to {most}"
        );
    }
    Ok(shares)
}

/// The chips in a LoRa symbol on each of `channels` that has a spreading factor.
fn symbol_chips(factors: &Each<i64>, channels: usize) -> Result<Vec<Option<u32>>, ScenarioError> {
    let chips = |factor| {
        require!(
            matches!(factor, 0 | 7..=12),
            "sim.spreading_factor holds {factor}: use 7 to 12 for LoRa, or 0 for packets like noise"
        );
        Ok((factor != 0).then(|| 1 << factor))
    };
    let factors = factors.spread("spreading_factor", channels)?;
    factors.into_iter().map(chips).collect()
}

pub(crate) fn channel_of(
    key: &str,
    channel: usize,
    channels: &[Band],
) -> Result<Band, ScenarioError> {
    let count = channels.len();
    require!(
        channel < count,
        "sim.{key} names channel {channel}: number the {count} channels from 0"
    );
    Ok(channels[channel])
}

fn check_front_end(front_end: &FrontEnd) -> Result<(), ScenarioError> {
    let FrontEnd { bits, ppm, .. } = *front_end;
    require!(
        (2..=16).contains(&bits),
        "sim.front_end.bits is {bits}: use 2 to 16"
    );
    require!(
        (0.0..=1e3).contains(&ppm),
        "sim.front_end.ppm is {ppm}: use 0 to 1000"
    );
    let steps = front_end.noise_steps.iter().map(|step| step.by);
    let clicks = front_end.clicks.map(|clicks| clicks.by);
    for level in steps.chain(clicks).chain(front_end.image) {
        require!(
            level.0.abs() <= 100.0,
            "a step, a click or an image of {level} in sim.front_end is out of range: use -100 to \
             100 dB"
        );
    }
    if let Some(Clicks { every, length, .. }) = front_end.clicks {
        require!(
            SHORTEST_PACKET <= every && Span::ZERO < length && length <= every,
            "sim.front_end.clicks cannot last {length} in every {every}: give a length above 0 and \
             up to that time, which must be {SHORTEST_PACKET} or more"
        );
    }
    Ok(())
}

fn check_beacon(beacon: &Beacon, channels: &[Band]) -> Result<(), ScenarioError> {
    let Beacon {
        channel,
        period,
        length,
        ..
    } = *beacon;
    channel_of("beacons", channel, channels)?;
    require!(
        SHORTEST_PACKET <= length && length <= period,
        "a beacon cannot send for {length} in every {period}: give a length from \
         {SHORTEST_PACKET} up to its period"
    );
    Ok(())
}

fn check_carrier(carrier: &Carrier, channels: &[Band]) -> Result<(), ScenarioError> {
    let Carrier {
        channel,
        offset,
        from,
        until,
        ..
    } = *carrier;
    let reach = channel_of("carriers", channel, channels)?.width * 0.5;
    require!(
        offset.0.abs() <= reach.0,
        "a carrier's offset of {offset} is outside its channel: keep it within {reach}"
    );
    if let Some((from, until)) = from.zip(until) {
        require!(
            from < until,
            "a carrier from {from} until {until} is never on: give a later `until`"
        );
    }
    Ok(())
}
