//! Where stations and primary users stand, and what a signal loses on its way between two of them.
//!
//! A path's SNR is the sender's at the reference distance, less a loss that grows with the logarithm
//! of the distance, plus a shadowing that is drawn once for the two places. On top of that it may
//! fade, on each channel by itself. A path is the same in both directions.

use std::f64::consts::TAU;

use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex64;
use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use crate::{
    Scenario, ScenarioError,
    air::{SHORTEST_PACKET, channel_of, mix_into_seed},
    scenario::require,
};

/// Metres to the east and to the north.
type Place = [f64; 2];

/// Two antennas are taken to be at least this many metres apart.
const NEAREST: f64 = 1.0;
const FARTHEST: f64 = 1e7;
/// The echoes that make up fading.
const RAYS: usize = 8;
const FASTEST_DOPPLER: Hertz = Hertz(1e3);
const MOST_PPM: f64 = 1000.0;

/// One simulated agent's place, clock and traffic.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Station {
    /// Metres to the east and to the north. Without it, it is at the reference distance from all.
    pub at: Option<[f64; 2]>,
    /// Its number on a link. Without it, that of its agent.
    pub number: Option<u16>,
    /// How far its date is ahead.
    pub clock: Span,
    /// By how many parts per million its clock runs fast.
    pub drift: f64,
    /// Its radio's frequency error. Without it, one is drawn.
    pub ppm: Option<f64>,
    /// Whether it knows its clock to be right, and so leads a link's time.
    pub gps: bool,
    /// When it comes within range of the other stations, from time zero.
    pub from: Option<Span>,
    /// When it leaves their range.
    pub until: Option<Span>,
    /// What its user sends on a link.
    pub sends: Vec<Flow>,
}

/// Datagrams that a simulated user sends.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Flow {
    /// The station that they are for. Without it, they are broadcast.
    pub to: Option<u16>,
    /// The length of each.
    pub bytes: usize,
    /// The time between two. Without it, the queue is kept full.
    pub every: Option<Span>,
}

/// A primary user that has a place, and a receiver. It sends packets with exponential gaps.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct User {
    /// The channel's number, from 0.
    pub channel: usize,
    /// Where it sends from.
    pub at: [f64; 2],
    /// Where it is received, and so can be harmed.
    pub receiver: [f64; 2],
    /// Its SNR at the reference distance. Without it, the channel's `snr`.
    pub snr: Option<Decibels>,
    /// The share of the time for which it is silent.
    pub idle: f64,
    /// How long it sends for.
    pub packet: Span,
}

/// What lies between any two places.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Paths {
    /// The metres at which `link_snr`, and a user's `snr`, hold.
    pub reference: f64,
    /// Power falls with the distance to this power.
    pub exponent: f64,
    /// The standard deviation of a path's own loss.
    pub shadowing: Decibels,
    /// The direct signal over its echoes. Without it, nothing fades.
    pub rice: Option<Decibels>,
    /// The highest Doppler shift of an echo, which sets how fast a path fades.
    pub doppler: Hertz,
    /// A burst harms a packet unless that is this much stronger at the packet's receiver.
    pub protection: Decibels,
}

impl Default for Paths {
    fn default() -> Self {
        Self {
            reference: 1000.0,
            exponent: 3.0,
            shadowing: Decibels(0.0),
            rice: None,
            doppler: Hertz(1.0),
            protection: Decibels(10.0),
        }
    }
}

/// The way from one antenna to another, on one channel.
#[derive(Debug, Clone, Copy)]
pub struct Path {
    /// How much stronger a signal is on average than at the reference distance.
    pub gain: Decibels,
    pub(crate) fading: Option<Fading>,
}

/// Rician fading, as a sum of echoes from random directions.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fading {
    direct: f64,
    /// The amplitude of each echo, and its shift and phase in cycles.
    echo: f64,
    rays: [(Hertz, f64); RAYS],
    pub doppler: Hertz,
}

impl Fading {
    fn new(rice: Decibels, doppler: Hertz, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let scattered = (1.0 + rice.power()).recip();
        Self {
            direct: (1.0 - scattered).sqrt(),
            echo: (scattered / RAYS as f64).sqrt(),
            rays: [(); RAYS].map(|()| (doppler * (TAU * rng.random::<f64>()).cos(), rng.random())),
            doppler,
        }
    }

    /// What it multiplies a signal by. The mean power of that is 1.
    pub fn at(&self, time: Time) -> Complex64 {
        let phase = |(shift, phase): (Hertz, f64)| (shift.0 * time.as_secs() + phase).fract();
        let echoes = self.rays.map(|ray| Complex64::cis(TAU * phase(ray)));
        echoes.iter().sum::<Complex64>() * self.echo + self.direct
    }
}

impl Path {
    /// One that changes nothing.
    pub const LEVEL: Self = Self {
        gain: Decibels(0.0),
        fading: None,
    };

    /// Its gain at a `time`, fading included.
    pub fn gain_at(&self, time: Time) -> Decibels {
        let faded = self.fading.map_or(1.0, |fading| fading.at(time).norm_sqr());
        Decibels::from_power(self.gain.power() * faded)
    }
}

/// A scenario's places.
#[derive(Debug, Clone)]
pub(crate) struct Field {
    pub stations: Vec<Station>,
    pub users: Vec<User>,
    pub paths: Paths,
    seed: u64,
}

/// The places of a scenario, and who hears whom. Its shape is private to the live page.
#[doc(hidden)]
#[derive(Debug, Clone, Serialize)]
pub struct FieldMap {
    pub stations: Vec<Option<Place>>,
    pub users: Vec<MappedUser>,
}

#[doc(hidden)]
#[derive(Debug, Clone, Serialize)]
pub struct MappedUser {
    pub channel: usize,
    pub at: Place,
    pub receiver: Place,
    /// Its mean SNR at each station.
    pub heard_db: Vec<f64>,
}

impl Field {
    pub fn new(scenario: &Scenario, channels: &[Band], seed: u64) -> Result<Self, ScenarioError> {
        check_paths(&scenario.paths)?;
        scenario.stations.iter().try_for_each(check_station)?;
        for user in &scenario.users {
            check_user(user, channels)?;
        }
        Ok(Self {
            stations: scenario.stations.clone(),
            users: scenario.users.clone(),
            paths: scenario.paths,
            seed,
        })
    }

    pub fn place_of(&self, station: usize) -> Option<Place> {
        self.stations.get(station)?.at
    }

    /// Whether a `station` is within the range of the others at a `time`.
    pub fn is_present(&self, station: usize, time: Time) -> bool {
        self.stations.get(station).is_none_or(|station| {
            station.from.is_none_or(|from| Time::ZERO + from <= time)
                && station.until.is_none_or(|until| time < Time::ZERO + until)
        })
    }

    pub fn path(&self, a: Option<Place>, b: Option<Place>, channel: usize) -> Path {
        let Some((a, b)) = a.zip(b) else {
            return Path::LEVEL;
        };
        let Paths {
            reference,
            exponent,
            shadowing,
            rice,
            doppler,
            ..
        } = self.paths;
        let key = |[east, north]: Place| {
            mix_into_seed(mix_into_seed(self.seed, east.to_bits()), north.to_bits())
        };
        let seed = mix_into_seed(key(a).min(key(b)), key(a).max(key(b)));
        let shadow: f64 = Xoshiro256PlusPlus::seed_from_u64(seed).sample(StandardNormal);
        let distance = (a[0] - b[0]).hypot(a[1] - b[1]).max(NEAREST);
        Path {
            gain: Decibels(shadowing.0 * shadow - 10.0 * exponent * (distance / reference).log10()),
            fading: rice
                .map(|rice| Fading::new(rice, doppler, mix_into_seed(seed, channel as u64))),
        }
    }
}

fn check_place(key: &str, place: Place) -> Result<(), ScenarioError> {
    require!(
        place.iter().all(|metres| metres.abs() <= FARTHEST),
        "sim.{key} holds {place:?}: give metres to the east and to the north, within {FARTHEST}"
    );
    Ok(())
}

fn check_paths(paths: &Paths) -> Result<(), ScenarioError> {
    let ranges = [
        ("reference", paths.reference, NEAREST..=FARTHEST),
        ("exponent", paths.exponent, 0.0..=6.0),
        ("shadowing", paths.shadowing.0, 0.0..=20.0),
        (
            "rice",
            paths.rice.map_or(0.0, |rice| rice.0),
            -100.0..=100.0,
        ),
        ("doppler", paths.doppler.0, 0.0..=FASTEST_DOPPLER.0),
        ("protection", paths.protection.0, -100.0..=100.0),
    ];
    for (key, value, range) in ranges {
        require!(
            range.contains(&value),
            "sim.paths.{key} is {value}: use {} to {}",
            range.start(),
            range.end()
        );
    }
    Ok(())
}

fn check_station(station: &Station) -> Result<(), ScenarioError> {
    check_place("stations.at", station.at.unwrap_or_default())?;
    for (key, ppm) in [
        ("drift", station.drift),
        ("ppm", station.ppm.unwrap_or(0.0)),
    ] {
        require!(
            ppm.abs() <= MOST_PPM,
            "sim.stations.{key} is {ppm}: use -{MOST_PPM} to {MOST_PPM}"
        );
    }
    if let Some((from, until)) = station.from.zip(station.until) {
        require!(
            from < until,
            "a station from {from} until {until} is never there: give a later `until`"
        );
    }
    require!(
        (station.sends.iter()).all(|flow| flow.every != Some(Span::ZERO)),
        "a station cannot send every 0s: give a time, or drop `every` to keep its queue full"
    );
    Ok(())
}

fn check_user(user: &User, channels: &[Band]) -> Result<(), ScenarioError> {
    channel_of("users", user.channel, channels)?;
    check_place("users.at", user.at)?;
    check_place("users.receiver", user.receiver)?;
    require!(
        (0.0..=1.0).contains(&user.idle),
        "sim.users.idle is {}: use 0 to 1",
        user.idle
    );
    require!(
        user.packet >= SHORTEST_PACKET,
        "sim.users.packet is {}: use {SHORTEST_PACKET} or more",
        user.packet
    );
    Ok(())
}
