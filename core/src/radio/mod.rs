//! Radios: one trait over SoapySDR devices, the sim and recordings.

mod burst;
mod family;
mod gain;
mod medium;
mod reader;
mod reopening;
mod replay;
mod retune;
mod rtl_tcp;
mod settings;
mod sim;
#[cfg(feature = "soapy")]
mod soapy;
#[cfg(not(feature = "soapy"))]
#[path = "no_soapy.rs"]
mod soapy;
mod tuning;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) use self::{
    burst::ramp_time,
    medium::{Medium, Radiated, SimClock},
    reopening::ReopeningRadio,
    rtl_tcp::RtlTcp,
    sim::SimRadio,
    soapy::open as open_soapy,
};
pub use self::{
    burst::{Burst, SEND_LEVEL, Waveform, locked, ramp},
    family::Family,
    gain::{Gain, GainStage},
    reader::{Anchor, CHUNK_SAMPLES, Cursor, Reader, SampleBuffer},
    reopening::OpenDevice,
    replay::ReplayRadio,
    retune::{measure_retune, when_calm},
    settings::{Backend, DriverSetting, RadioSettings},
    soapy::{list, serve},
    tuning::TuningPlan,
};
pub use crate::detect::internal::Tuning;
use crate::{
    reason::Reason,
    system::system,
    units::{Band, Hertz, Span, Time},
};

/// The most samples in a sensing window, and in a simulated slot.
pub const MAX_SAMPLES: usize = 1 << 24;

/// A receiver, and perhaps a transmitter, addressed by time.
pub trait Radio {
    fn profile(&self) -> &Profile;

    /// The time, which never steps.
    fn now(&self) -> Time;

    /// How far the date, by which slots are numbered, is ahead of that. It may step.
    fn date_lead(&self) -> Span {
        Span::ZERO
    }

    /// Lets that clock reach `time`.
    fn wait_until(&mut self, time: Time) {
        system().sleep(time - self.now());
    }

    /// When that clock truly shows `time`. Only the sim knows this, and it uses it only to take its
    /// agents' steps in their true order.
    fn true_time(&self, time: Time) -> Time {
        time
    }

    /// Centres the capture on `center`, and readies the transmitter for `send`.
    /// Returns the time from which samples show this tuning: earlier ones are stale.
    fn tune(&mut self, center: Hertz, send: Option<Hertz>) -> Result<Time, Fault>;

    /// Puts the `count` samples at `cursor` in `out`, and waits for them if need be. Callers go
    /// through a [`Reader`].
    fn read(
        &mut self,
        cursor: &mut Cursor,
        count: usize,
        out: &mut SampleBuffer,
    ) -> Result<(), Fault>;

    /// Starts to send `burst` at its time. Meanwhile a full-duplex radio can be read, but no radio
    /// can be tuned.
    fn submit(&mut self, _burst: Burst) {}

    /// Waits for the end of the burst that was submitted, and tells how it went.
    fn finish(&mut self) -> Result<(), Fault> {
        Err(Fault::Transmit)
    }

    /// How many times the radio was lost and opened again.
    fn reopens(&self) -> u64 {
        0
    }
}

/// Why a radio could not do as asked.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub enum Fault {
    /// Samples were lost.
    Overflow,
    /// The radio would not tune, or is not tuned.
    Tune,
    /// The transmitter's oscillator stays at this frequency, so its carrier would leak outside the
    /// channel.
    StrayCarrier(Hertz),
    /// No samples came.
    Stalled,
    /// The host was too slow for the slot.
    Late,
    /// The radio's clock jumped.
    ClockStep,
    /// Sending failed or was cut short.
    Transmit,
    /// The radio is gone, and must be opened again.
    Disconnected,
    /// The recording holds another frequency at this time.
    NotCaptured,
    /// The radio was tuned elsewhere, to look beside its channels.
    LookingAround,
    /// The recording is over, with the error that ended it, if any.
    End(Option<String>),
}

impl Fault {
    /// The `reason` in an event.
    pub fn reason(&self) -> Reason {
        match self {
            Self::Overflow => Reason::Overflow,
            Self::Tune | Self::StrayCarrier(_) => Reason::TuneFailed,
            Self::Stalled => Reason::Stalled,
            Self::Late => Reason::Late,
            Self::ClockStep => Reason::ClockStep,
            Self::Transmit => Reason::TransmitFailed,
            Self::Disconnected => Reason::Disconnected,
            Self::NotCaptured => Reason::NotCaptured,
            Self::LookingAround => Reason::LookingAround,
            Self::End(_) => Reason::EndOfRecording,
        }
    }
}

/// Whether a radio can send, and listen meanwhile.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "clap", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Duplex {
    /// Listens while it sends
    Full,
    /// Listens or sends
    Half,
    /// Never sends
    ReceiveOnly,
}

/// What is fixed about an open radio.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub identity: Identity,
    pub offers: Capabilities,
    pub duplex: Duplex,
    pub latency: Latency,
    /// Where it can tune. Empty if it does not say.
    pub ranges: Vec<Band>,
    /// The width of its receive filter, if it says.
    pub filter: Option<Hertz>,
    /// Whether it runs on the host's time, and not in virtual time.
    pub live: bool,
}

impl Profile {
    /// A radio in virtual time, which has no delays.
    pub fn instant(driver: &str, rate: Hertz, duplex: Duplex) -> Self {
        let identity = Identity {
            driver: driver.into(),
            rate,
            ..Identity::default()
        };
        Self {
            identity,
            offers: Capabilities::default(),
            duplex,
            latency: Latency::default(),
            ranges: Vec::new(),
            filter: None,
            live: false,
        }
    }

    /// Whether it is a real radio, or simulates one.
    pub(crate) fn has_delays(&self) -> bool {
        self.latency != Latency::default()
    }

    pub(crate) fn is_recording(&self) -> bool {
        self.identity.driver == ReplayRadio::DRIVER
    }

    pub fn can_tune(&self, center: Hertz) -> bool {
        is_within(center, &self.ranges)
    }

    pub fn rate(&self) -> Hertz {
        self.identity.rate
    }
}

/// Which radio this is and how it is set: all that a noise floor depends on, besides the tuning.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Identity {
    pub driver: String,
    pub serial: String,
    pub gain: String,
    pub antenna: String,
    pub rate: Hertz,
}

/// A radio's delays. They follow from its driver and rate alone, so radios of one kind agree on a
/// slot's layout.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Latency {
    /// From a retune to the first sample that is sure to be fresh.
    pub settle: Span,
    /// From a sample's capture until the host has it.
    pub delivery: Span,
    /// What the host is given to judge those samples and to decide.
    pub decision: Span,
    /// From the decision to send until the first sample is on the air.
    pub lead: Span,
    /// A burst starts up to this long before or after its time.
    pub jitter: Span,
    /// From the last sample sent until the transmitter is off.
    pub tail: Span,
}

/// How to open a SoapySDR device.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct DeviceSetup {
    /// SoapySDR's arguments, such as `driver=hackrf,serial=…`.
    pub args: String,
    /// The rate in `settings`, or else a default that the radio may round to one of its own.
    pub rate: Hertz,
    pub settings: RadioSettings,
    /// The transmit gain, from the guard. Without it the transmitter is never set up.
    pub transmit: Option<Gain>,
}

/// The SoapySDR arguments that a search gives for one radio.
pub type Listing = BTreeMap<String, String>;

/// The arguments that open the radio of `listing`, and no other.
pub fn arguments_of(listing: &Listing) -> String {
    let pairs =
        ["driver", "type", "serial"].map(|key| Some(format!("{key}={}", listing.get(key)?)));
    Vec::from_iter(pairs.into_iter().flatten()).join(",")
}

/// The settings that a radio offers.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Capabilities {
    pub hardware: String,
    pub rates: Vec<Band>,
    pub gains: Vec<GainStage>,
    pub transmit_gains: Vec<GainStage>,
    pub antennas: Vec<String>,
    pub clock_sources: Vec<String>,
    pub time_sources: Vec<String>,
}

/// Whether `value` lies in one of `ranges`. A radio that lists none is taken to accept anything.
fn is_within(value: Hertz, ranges: &[Band]) -> bool {
    let point = Band::new(value, Hertz(0.0));
    ranges.is_empty() || ranges.iter().any(|range| range.contains(point))
}

/// What a radio's `ranges` reach through a converter that adds `offset`.
pub(crate) fn before_converter(ranges: &[Band], offset: Hertz) -> Vec<Band> {
    Vec::from_iter(
        ranges
            .iter()
            .map(|range| Band::new(range.center - offset, range.width)),
    )
}

/// Ranges of sample rates in words.
pub fn listed_rates(ranges: &[Band]) -> String {
    listed(ranges).replace("Hz", "S/s")
}

/// Ranges in words: `225.001 kHz to 300 kHz, or 900.001 kHz to 3.2 MHz`.
pub fn listed(ranges: &[Band]) -> String {
    Vec::from_iter(ranges.iter().map(range_in_words)).join(", or ")
}

fn range_in_words(range: &Band) -> String {
    if range.width.0 == 0.0 {
        range.center.to_string()
    } else {
        range.to_string()
    }
}
