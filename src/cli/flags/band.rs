//! The flags that choose the radio, the channels and the slot.

use std::path::PathBuf;

use clap::Args;
use idlehop_core::{
    Result,
    config::{channels::ChannelList, settings::Settings},
    radio::{Backend, Gain, RadioSettings},
    recording::Format,
    units::{Decibels, Hertz, Span},
};
use idlehop_sim::Each;

use super::{overwrite, overwrite_list};

/// Which radio, and how it is set.
#[derive(Debug, Clone, Default, PartialEq, Args)]
#[command(next_help_heading = "Radio")]
pub(crate) struct RadioFlags {
    /// The radio: SoapySDR arguments such as driver=hackrf,serial=…, rtl_tcp=HOST:PORT, file:PATH for a recording, or
    /// sim for the built-in simulator. Repeat it for several receive-only radios
    #[arg(short, long, visible_alias = "args", value_name = "DEVICE")]
    device: Vec<String>,
    /// The receive gain in dB: overall, as in 20, or for each stage, as in LNA=24,VGA=20,AMP=0
    #[arg(short, long, allow_negative_numbers = true)]
    gain: Option<Gain>,
    /// The antenna port to receive on
    #[arg(long, alias = "ant", value_name = "NAME")]
    antenna: Option<String>,
    /// The radio's frequency error, in parts per million
    #[arg(short, long, allow_negative_numbers = true)]
    ppm: Option<f64>,
    /// The frequency reference: internal, external or gpsdo
    #[arg(long, alias = "ref", value_name = "NAME")]
    clock_source: Option<String>,
    /// A USRP's time reference: internal, external (PPS) or gpsdo [default: the best one present]
    #[arg(long, value_name = "NAME")]
    time_source: Option<String>,
}

impl RadioFlags {
    pub(crate) fn apply(self, radio: &mut RadioSettings) {
        overwrite_list(&mut radio.device, self.device);
        overwrite!(radio, self, gain, antenna, ppm, clock_source, time_source);
    }
}

/// A config file, and the flags of every command that takes one.
#[derive(Debug, Clone, Args)]
pub(crate) struct ConfigFlags {
    /// A TOML config. Flags override its settings
    config: Option<PathBuf>,
    #[command(flatten)]
    band: BandFlags,
    /// The length of the window, the part of each slot in which the channel is sensed [default: a
    /// fifth of the slot, or a sixteenth on a radio that sends; at most 20ms]
    #[arg(long, value_name = "TIME", help_heading = "Band and slot")]
    sense: Option<Span>,
}

impl ConfigFlags {
    /// Reads the config, and overrides it with the flags that were given.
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
    radio: RadioFlags,
    /// The sample rate, such as 8M [default: a recording's own, or one that suits the radio]
    #[arg(
        short = 's',
        long,
        visible_alias = "sample-rate",
        aliases = ["samp-rate", "samplerate"]
    )]
    rate: Option<Hertz>,
    /// A recording's centre frequency, or the frequency at which `sense` keeps a radio tuned
    /// [default: the recording's own]
    #[arg(
        short = 'f',
        long,
        visible_alias = "freq",
        aliases = ["frequency", "centre"],
        value_name = "FREQUENCY"
    )]
    center: Option<Hertz>,
    /// A recording's sample format: cu8, cs8, cs16, cf32 or sc16q11 [default: the recording's own]
    #[arg(long, alias = "type")]
    format: Option<Format>,
    /// The channels' centre frequencies: a list such as 868.1M,868.3M, a range start:stop:step, or
    /// one of the plans wifi-2g4, wifi-2g4-all, 802.15.4 (or zigbee), eu868, us915, ism433, ism915 and ism2g4. Each may have its own
    /// width, and a frequency may have a name: RX2=869.525M/250k
    #[arg(
        long,
        value_name = "LIST",
        allow_hyphen_values = true,
        help_heading = "Band and slot"
    )]
    channels: Option<ChannelList>,
    /// The width of each channel, such as 200k [default: the plan's width, or the range's step]
    #[arg(long, help_heading = "Band and slot")]
    width: Option<Hertz>,
    /// The length of a slot, the time step in which a channel is sensed once and perhaps used. All
    /// agents on a band need the same [default: 100ms on a radio, else 10ms]
    #[arg(long, value_name = "TIME", help_heading = "Band and slot")]
    slot: Option<Span>,
    /// The seed of the random numbers. The same seed gives the same simulated run [default: random
    /// on a radio, else 1]
    #[arg(long, help_heading = "Sim")]
    seed: Option<u64>,
    /// For each simulated channel, the share of the time for which it is idle, from 0 to 1
    #[arg(
        long,
        visible_alias = "idle",
        value_name = "P,…",
        value_delimiter = ',',
        allow_hyphen_values = true,
        help_heading = "Sim"
    )]
    means: Vec<f64>,
    /// The SNR of the primary users, the transmitters that are not agents: one value for all
    /// channels, or one for each [default: 15]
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
        self.radio != RadioFlags::default()
    }

    pub(crate) fn apply(self, settings: &mut Settings) {
        let is_sim = |settings: &Settings| matches!(settings.radio.backend(), Ok(Backend::Sim));
        let was_sim = is_sim(settings);
        self.radio.apply(&mut settings.radio);
        settings.telemetry.mqtt.stands_in = is_sim(settings) && !was_sim;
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
