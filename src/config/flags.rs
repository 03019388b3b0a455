//! The flags that override a run's config.

use std::path::PathBuf;

use clap::Args;
use idlehop_sim::Each;

use super::{
    channels::Channels,
    detector::DetectorFlags,
    settings::{RadioSettings, Reward, Settings},
};
use crate::{
    Result,
    radio::{Duplex, Gain},
    recording::Format,
    study::Observe,
    units::{Decibels, Hertz, Span},
};

/// Puts each flag that was given in the place of the setting with its name.
macro_rules! overwrite {
    ($settings:expr, $flags:expr, $($name:ident),+) => { $(
        if let Some(value) = $flags.$name {
            $settings.$name = value.into();
        }
    )+ };
}

pub(super) use overwrite;

/// Which radio, and how it is set.
#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Radio")]
pub(crate) struct DeviceFlags {
    /// sim, file:PATH, or SoapySDR arguments such as driver=hackrf,serial=…; repeat it for several receive-only radios
    #[arg(short, long, visible_alias = "args", value_name = "DEVICE")]
    pub device: Vec<String>,
    /// Receive gain: 20, or LNA=24,VGA=20,AMP=0
    #[arg(short, long, allow_negative_numbers = true)]
    gain: Option<Gain>,
    /// The receive antenna's port
    #[arg(long, alias = "ant", value_name = "NAME")]
    antenna: Option<String>,
    /// The radio's frequency error, in parts per million
    #[arg(short, long, allow_negative_numbers = true)]
    ppm: Option<f64>,
    /// The frequency reference: internal, external, gpsdo
    #[arg(long, alias = "ref", value_name = "NAME")]
    clock_source: Option<String>,
    /// A USRP's time reference: internal, external (PPS), gpsdo [default: the best present]
    #[arg(long, value_name = "NAME")]
    time_source: Option<String>,
}

impl DeviceFlags {
    pub(crate) fn apply(self, radio: &mut RadioSettings) {
        if !self.device.is_empty() {
            radio.device = self.device;
        }
        overwrite!(radio, self, gain, antenna, ppm, clock_source, time_source);
    }
}

/// A config file, and the flags of every command that takes one.
#[derive(Debug, Clone, Args)]
pub(crate) struct ConfigFlags {
    /// A TOML config; flags win over it
    config: Option<PathBuf>,
    #[command(flatten)]
    band: BandFlags,
    /// How long each slot is sensed [default: a fifth of it, or a sixteenth on a radio that sends; at most 20ms]
    #[arg(long, value_name = "TIME", help_heading = "Band and slot")]
    sense: Option<Span>,
}

impl ConfigFlags {
    /// The config with the flags on top.
    pub(crate) fn load(self) -> Result<Settings> {
        let mut settings = Settings::load(self.config.as_deref())?;
        self.band.apply(&mut settings);
        overwrite!(settings.slot, self, sense);
        Ok(settings)
    }
}

/// The radio, the band and the slot.
#[derive(Debug, Clone, Args)]
pub(crate) struct BandFlags {
    #[command(flatten)]
    device: DeviceFlags,
    /// The sample rate, such as 8M [default: a recording's own, or one that suits the radio]
    #[arg(short = 's', long, visible_alias = "sample-rate", aliases = ["samp-rate", "samplerate"])]
    rate: Option<Hertz>,
    /// A recording's centre frequency, or where `sense` holds a radio [default: the recording's own]
    #[arg(short = 'f', long, visible_alias = "freq", aliases = ["frequency", "centre"], value_name = "FREQUENCY")]
    center: Option<Hertz>,
    /// A recording's sample format: cu8, cs8, cs16, cf32, sc16q11 [default: its own]
    #[arg(long, alias = "type")]
    format: Option<Format>,
    /// Centres: a list, start:stop:step, or wifi-2g4, wifi-2g4-all, 802.15.4, eu868, us915
    #[arg(
        long,
        value_name = "LIST",
        allow_hyphen_values = true,
        help_heading = "Band and slot"
    )]
    channels: Option<Channels>,
    /// Each channel's width, such as 200k
    #[arg(long, help_heading = "Band and slot")]
    width: Option<Hertz>,
    /// The slot's length, the same for all agents [default: 100ms on a radio, else 10ms]
    #[arg(long, value_name = "TIME", help_heading = "Band and slot")]
    slot: Option<Span>,
    /// The same seed gives the same simulated run [default: 1 in virtual time, random on a radio]
    #[arg(long, help_heading = "Sim")]
    seed: Option<u64>,
    /// The share of the time for which each simulated channel is idle
    #[arg(
        long,
        visible_alias = "idle",
        value_name = "P,…",
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Sim"
    )]
    means: Vec<f64>,
    /// The primary users' SNR: one for all, or one for each channel [default: 15]
    #[arg(
        long,
        value_name = "DB,…",
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Sim"
    )]
    snr: Vec<Decibels>,
}

impl BandFlags {
    /// Whether any flag was given that only a radio or the sim can follow.
    pub(crate) fn sets_a_radio(&self) -> bool {
        self.device != DeviceFlags::default()
    }

    pub(crate) fn apply(self, settings: &mut Settings) {
        self.device.apply(&mut settings.radio);
        overwrite!(settings.radio, self, rate, center, format);
        overwrite!(settings.band, self, channels, width);
        overwrite!(settings.run, self, seed);
        settings.slot.length = self.slot.or(settings.slot.length);
        if !self.means.is_empty() {
            settings.sim.idle = Some(Each(self.means));
        }
        if !self.snr.is_empty() {
            settings.sim.snr = Each(self.snr);
        }
    }
}

/// All flags of `run`, which `check` takes too.
#[derive(Debug, Clone, Args)]
pub(crate) struct RunFlags {
    #[command(flatten)]
    config: ConfigFlags,
    /// The kind of radio that the sim plays [default: full]
    #[arg(long, value_name = "KIND", help_heading = "Sim")]
    duplex: Option<Duplex>,
    /// How many agents the sim runs [default: --players]
    #[arg(long, value_name = "COUNT", help_heading = "Sim")]
    agents: Option<usize>,
    /// Pace the sim or a recording like a radio
    #[arg(long, help_heading = "Sim")]
    realtime: bool,
    /// Stop after this many slots [default: 10000 in the sim, unless --realtime; else no end]
    #[arg(long, value_name = "COUNT", help_heading = "Run")]
    slots: Option<u64>,
    /// This agent's number, from 0: its offset under --pre-agreed, its name in events, and its address on a link
    #[arg(
        long,
        visible_alias = "station",
        value_name = "NUMBER",
        help_heading = "Run"
    )]
    agent: Option<usize>,
    /// Which channels teach the policy [default: chosen]
    #[arg(long, value_name = "WHICH", help_heading = "Run")]
    observe: Option<Observe>,
    /// What a slot pays [default: idle]
    #[arg(long, value_name = "KIND", help_heading = "Run")]
    reward: Option<Reward>,
    /// Save what is learned here, and resume from it
    #[arg(long, value_name = "PATH", help_heading = "Run")]
    state: Option<PathBuf>,
    /// Start from the noise floor that `calibrate` saved here
    #[arg(long, value_name = "PATH", help_heading = "Run")]
    calibration: Option<PathBuf>,
    #[command(flatten)]
    policy: super::policy::PolicyFlags,
    #[command(flatten)]
    detector: DetectorFlags,
    #[command(flatten)]
    telemetry: super::telemetry::TelemetryFlags,
}

impl RunFlags {
    /// The config with the flags on top.
    pub(crate) fn load(self) -> Result<Settings> {
        let mut settings = self.config.load()?;
        overwrite!(settings.radio, self, duplex, calibration);
        overwrite!(
            settings.run,
            self,
            agents,
            slots,
            agent,
            observe,
            reward,
            state
        );
        settings.run.realtime |= self.realtime;
        self.policy.apply(&mut settings.policy);
        self.detector.apply(&mut settings.detector);
        self.telemetry.apply(&mut settings)?;
        Ok(settings)
    }
}
