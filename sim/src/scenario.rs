//! What is on the air, and how imperfect the radios are: the `[sim]` table of a config.

use idlehop_units::{Dbfs, Decibels, Hertz, Span};
use serde::{
    Deserialize, Deserializer,
    de::{self, IntoDeserializer, value::SeqAccessDeserializer},
};

use crate::{Paths, Station, User};

/// A scenario that cannot be played. The message names the key, and says how to correct it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ScenarioError(pub(crate) String);

/// Primary traffic, the paths between agents, and their front ends.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Scenario {
    /// The share of the time for which each channel is idle. Without it, a built-in pattern
    /// repeats, unless there are `stations` or `users`.
    pub idle: Option<Each<f64>>,
    /// A primary user's power over the noise in its channel.
    pub snr: Each<Decibels>,
    /// The chance that a slot copies the one before: 0 is Bernoulli traffic, more is Markov.
    pub persistence: Each<f64>,
    /// Primary users send only this long, at a random place in a busy slot.
    pub burst: Option<Span>,
    /// Primary users ignore slots: they send for this long, with exponential gaps.
    pub packet: Option<Each<Span>>,
    /// From 7 to 12, a channel's packets are LoRa chirps that fill its width. With 0 they are like
    /// noise.
    pub spreading_factor: Each<i64>,
    /// Primary users that send on a fixed period.
    pub beacons: Vec<Beacon>,
    /// Primary users that send a steady tone.
    pub carriers: Vec<Carrier>,
    /// Later idle shares.
    pub change: Vec<Change>,
    /// The mean SNR of each channel's Rayleigh-fading pilot, for when the reward is quality.
    pub pilot_snr: Each<Decibels>,
    /// How much louder than `snr` each agent hears the primary users: on all channels, or on each.
    pub observer_gain: Each<Each<Decibels>>,
    /// Each agent's own idle shares, in place of `idle`.
    pub observer_idle: Option<Each<Each<f64>>>,
    /// The radio whose delays and deafness the agents have. Without one they have none.
    pub radio: Option<RadioModel>,
    /// The SNR at which one agent's data is heard by another.
    pub link_snr: Decibels,
    /// How far an agent's own transmission stands above another's in its receiver.
    pub leakage: Decibels,
    /// The widest difference between two agents' clocks.
    pub clock_error: Span,
    /// The widest difference between their rates, in parts per million.
    pub clock_drift: f64,
    /// One for each agent, in a field. Without them, all hear each other alike.
    pub stations: Vec<Station>,
    /// Primary users that have a place.
    pub users: Vec<User>,
    /// What lies between the places.
    pub paths: Paths,
    /// Every receiver's faults.
    pub front_end: FrontEnd,
}

impl Default for Scenario {
    fn default() -> Self {
        Self {
            idle: None,
            snr: Each(vec![Decibels(15.0)]),
            persistence: Each(vec![0.0]),
            burst: None,
            packet: None,
            spreading_factor: Each(vec![0]),
            beacons: Vec::new(),
            carriers: Vec::new(),
            observer_gain: Each(vec![Each(vec![Decibels(0.0)])]),
            observer_idle: None,
            radio: None,
            change: Vec::new(),
            pilot_snr: Each(vec![Decibels(10.0)]),
            link_snr: Decibels(10.0),
            leakage: Decibels(30.0),
            clock_error: Span::ZERO,
            clock_drift: 0.0,
            stations: Vec::new(),
            users: Vec::new(),
            paths: Paths::default(),
            front_end: FrontEnd::default(),
        }
    }
}

impl<'de> Deserialize<'de> for Scenario {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut scenario = Self::deserialize(deserializer)?;
        if let (Some(radio), None) = (scenario.radio, scenario.front_end.given_ppm) {
            scenario.front_end.ppm = radio.crystal_ppm();
        }
        Ok(scenario)
    }
}

impl Scenario {
    /// Whether primary users start and stop only within slots that are busy as a whole, as in the
    /// paper.
    pub fn keeps_to_slots(&self) -> bool {
        self.packet.is_none()
            && self.beacons.is_empty()
            && self.carriers.is_empty()
            && !self.is_field()
    }

    /// Whether anybody has a place or a clock of their own.
    pub fn is_field(&self) -> bool {
        !self.stations.is_empty() || !self.users.is_empty()
    }
}

/// A kind of real radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum RadioModel {
    /// A HackRF One.
    HackRf,
    /// A USRP B200.
    Usrp,
}

impl RadioModel {
    /// What its maker allows its crystal.
    fn crystal_ppm(self) -> f64 {
        match self {
            Self::HackRf => 20.0,
            Self::Usrp => 2.0,
        }
    }
}

/// A primary user that sends on a fixed period.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Beacon {
    /// The channel's number, from 0.
    pub channel: usize,
    /// From one start to the next.
    pub period: Span,
    /// How long it sends.
    pub length: Span,
    /// How long after each multiple of the period it starts. Without it, the seed decides.
    pub delay: Option<Span>,
    /// Without it, the channel's `snr`.
    pub snr: Option<Decibels>,
}

/// A primary user that sends a steady tone.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Carrier {
    /// The channel's number, from 0.
    pub channel: usize,
    /// From the channel's centre.
    #[serde(default)]
    pub offset: Hertz,
    /// When it starts, from time zero. Without it, it was always on.
    pub from: Option<Span>,
    /// When it stops. Without it, it never does.
    pub until: Option<Span>,
    /// Without it, the channel's `snr`.
    pub snr: Option<Decibels>,
}

/// From `slot` on, the channels are idle this often.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Change {
    /// The first slot of the new traffic.
    pub slot: i64,
    /// The new idle shares.
    pub idle: Each<f64>,
}

/// What a receiver adds to the air.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FrontEnd {
    /// Noise over the whole capture.
    pub noise: Dbfs,
    /// How much higher the noise is at the capture's top than at its bottom.
    pub slope: Decibels,
    /// The spike at the capture's centre.
    pub dc: Dbfs,
    /// Steady tones made in the receiver.
    pub spurs: Vec<Spur>,
    /// The converter's resolution. It clips at full scale.
    pub bits: u8,
    /// Each radio's frequency error is drawn from within this many parts per million. Where a
    /// scenario's text gives none, it is that of its [`radio`](Scenario::radio).
    #[serde(skip)]
    pub ppm: f64,
    #[serde(rename = "ppm")]
    given_ppm: Option<f64>,
    /// Times at which the noise is higher or lower, wherever the radio is tuned.
    pub noise_steps: Vec<NoiseStep>,
    /// Brief bursts of noise over the whole capture.
    pub clicks: Option<Clicks>,
    /// How strong each signal's mirror image across the capture's centre is, against the signal.
    pub image: Option<Decibels>,
}

impl Default for FrontEnd {
    fn default() -> Self {
        Self {
            noise: Dbfs(-40.0),
            slope: Decibels(0.0),
            dc: Dbfs(-35.0),
            spurs: Vec::new(),
            bits: 12,
            ppm: 2.0,
            given_ppm: None,
            noise_steps: Vec::new(),
            clicks: None,
            image: None,
        }
    }
}

impl<'de> Deserialize<'de> for FrontEnd {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut front_end = Self::deserialize(deserializer)?;
        front_end.ppm = front_end.given_ppm.unwrap_or(front_end.ppm);
        Ok(front_end)
    }
}

/// A change of a receiver's noise. Primary users keep their power.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NoiseStep {
    /// When it starts, from time zero.
    pub from: Span,
    /// When it ends. Without it, it never does.
    pub until: Option<Span>,
    /// How much higher the noise is. A dip is negative.
    pub by: Decibels,
}

/// Impulses, as from a power supply.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Clicks {
    /// One comes at a random moment in each such time.
    pub every: Span,
    /// How long one lasts.
    pub length: Span,
    /// How much higher the noise is meanwhile.
    pub by: Decibels,
}

/// A steady tone made in the receiver.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Spur {
    /// From the capture's centre.
    pub offset: Hertz,
    /// Its power.
    pub level: Dbfs,
}

/// One value for all channels, or a list with one for each.
#[derive(Debug, Clone, PartialEq)]
pub struct Each<T>(pub Vec<T>);

impl<T: Clone> Each<T> {
    /// One value for each of `channels`. An error names the config's `key`.
    pub(crate) fn spread(&self, key: &str, channels: usize) -> Result<Vec<T>, ScenarioError> {
        self.spread_over(key, channels, "channel")
    }

    /// One value for each of `count` things, which an error calls by `noun`.
    pub(crate) fn spread_over(
        &self,
        key: &str,
        count: usize,
        noun: &str,
    ) -> Result<Vec<T>, ScenarioError> {
        match &self.0[..] {
            [value] => Ok(vec![value.clone(); count]),
            values if values.len() == count => Ok(values.to_vec()),
            values => Err(ScenarioError(format!(
                "sim.{key} has {} values for {count} {noun}s: give one value, or one for each \
                 {noun}",
                values.len()
            ))),
        }
    }
}

/// Returns a [`ScenarioError`] unless the condition holds.
macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        match $condition {
            true => {}
            false => return Err($crate::ScenarioError(format!($($message)*))),
        }
    };
}
pub(crate) use require;

// This is written by hand, because an untagged enum would hide why a value was refused.
impl<'de, T: Deserialize<'de>> Deserialize<'de> for Each<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct OneOrMany<T>(std::marker::PhantomData<T>);

        impl<'de, T: Deserialize<'de>> de::Visitor<'de> for OneOrMany<T> {
            type Value = Vec<T>;

            fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
                f.write_str("one value or a list")
            }
            fn visit_str<E: de::Error>(self, text: &str) -> Result<Vec<T>, E> {
                Ok(vec![T::deserialize(text.into_deserializer())?])
            }
            fn visit_f64<E: de::Error>(self, number: f64) -> Result<Vec<T>, E> {
                Ok(vec![T::deserialize(number.into_deserializer())?])
            }
            fn visit_i64<E: de::Error>(self, number: i64) -> Result<Vec<T>, E> {
                Ok(vec![T::deserialize(number.into_deserializer())?])
            }
            fn visit_seq<A: de::SeqAccess<'de>>(self, items: A) -> Result<Vec<T>, A::Error> {
                Vec::deserialize(SeqAccessDeserializer::new(items))
            }
        }

        deserializer
            .deserialize_any(OneOrMany(std::marker::PhantomData))
            .map(Self)
    }
}
