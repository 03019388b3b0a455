//! What is known of each kind of radio before one is opened.

use std::ops::Range;

use idlehop_sim::RadioModel;

use super::{
    DeviceSetup, Duplex, GainStage, Latency, Profile, TuningPlan,
    gain::{overall_range, resolve},
    is_within, listed_rates,
    rtl_tcp::server_of,
};
use crate::{
    Result,
    error::require,
    text::sample_rate,
    units::{Band, Decibels, Hertz, Span},
};

/// The widths of a HackRF's baseband filter in MHz, up to its highest sample rate.
#[cfg(feature = "soapy")]
const HACKRF_FILTERS_MHZ: [f64; 14] = [
    1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0,
];
/// The highest frequency that a HackRF's driver accepts, and that any RTL-SDR's tuner reaches.
const HACKRF_HIGHEST: Hertz = Hertz(7.25e9);
const RTLSDR_HIGHEST: Hertz = Hertz(2.2e9);

/// A default rate is at least this many channel widths, so that a channel fits between DC and the
/// filter's edge.
const WIDTHS_PER_CAPTURE: f64 = 3.0;

/// An RTL-SDR is asked for buffers of about this length. Its default of 64 ms would leave that much
/// stale after each retune.
const RTLSDR_BUFFER: Span = Span::from_millis(4);
/// Its driver takes buffers in multiples of 512 bytes, which is this many samples.
const RTLSDR_BUFFER_STEP: usize = 256;
/// A USRP's stream can be read in any length, so it is read in short ones, to keep looks fresh.
const USRP_BUFFER: Span = Span::from_millis(1);

/// After a retune, the buffer that was being filled and the one in transfer are stale.
const STALE_BUFFERS: f64 = 2.0;
/// The time for an oscillator to settle. An RTL-SDR's is what `rtl_power` waits. The others are
/// round choices, generous where the radio is not known.
const RTLSDR_SETTLING: Span = Span::from_millis(5);
const USRP_SETTLING: Span = Span::from_millis(1);
const UNKNOWN_SETTLING: Span = Span::from_millis(20);
/// Round allowances for a USRP's samples to reach the host, and for a burst to reach the USRP.
const USRP_TRANSFER: Span = Span::from_millis(1);
const USRP_LEAD: Span = Span::from_millis(2);
/// The time that the host is given to judge a look. A HackRF's is shorter, since a slow decision
/// may also use some of [`Family::HACKRF_START`].
const USRP_DECISION: Span = Span::from_nanos(3_500_000);
const HACKRF_DECISION: Span = Span::from_nanos(2_400_000);
/// A HackRF's transmitter is stopped one buffer after its last sample. A second buffer is allowed
/// for the stop itself.
const HACKRF_TAIL_BUFFERS: f64 = 2.0;

/// The receiving or the transmitting side of a radio.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum SignalPath {
    Receive,
    Transmit,
}

/// The kinds of radio whose buffering is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Family {
    HackRf,
    RtlSdr,
    Usrp,
    SdrPlay,
    Other,
}

impl From<RadioModel> for Family {
    fn from(model: RadioModel) -> Self {
        match model {
            RadioModel::HackRf => Self::HackRf,
            RadioModel::Usrp => Self::Usrp,
            _ => Self::Other,
        }
    }
}

impl Family {
    /// Samples in one of a HackRF's USB transfers.
    pub(super) const HACKRF_BUFFER: usize = 131_072;
    /// Samples that wait inside a HackRF.
    pub(super) const HACKRF_FIFO: usize = 16_384;
    /// Transfers of zeros that a HackRF sends before the first sample of a burst.
    pub(super) const HACKRF_LEAD_IN: usize = 4;
    /// The time allowed for a HackRF to start transmitting.
    pub(super) const HACKRF_START: Span = Span::from_millis(3);

    /// The range of an SDRplay's IF gain.
    pub(super) const SDRPLAY_MOST_GAIN: Decibels = Decibels(39.0);

    /// The family that the `driver` in SoapySDR arguments belongs to.
    pub fn of(args: &str) -> Self {
        match argument(args, "driver") {
            _ if server_of(args).is_some() => Self::RtlSdr,
            Some("hackrf") => Self::HackRf,
            Some("rtlsdr") => Self::RtlSdr,
            Some("uhd") => Self::Usrp,
            Some("sdrplay") => Self::SdrPlay,
            _ => Self::Other,
        }
    }

    /// Other radios never send, because how long their queues hold a burst is not known.
    pub fn duplex(self) -> Duplex {
        match self {
            Self::HackRf => Duplex::Half,
            Self::Usrp => Duplex::Full,
            Self::RtlSdr | Self::SdrPlay | Self::Other => Duplex::ReceiveOnly,
        }
    }

    /// Refuses to transmit with a radio that cannot.
    pub(crate) fn require_transmitter(self) -> Result<()> {
        require!(
            self != Self::RtlSdr,
            "an RTL-SDR is receive only: set transmit.enabled = false, or use a HackRF or a USRP"
        );
        require!(
            self.duplex() != Duplex::ReceiveOnly,
            "only driver=hackrf and driver=uhd may transmit, since other radios' queues could \
             send a burst late: name one of them, or set transmit.enabled = false"
        );
        Ok(())
    }

    /// The sample rates, where the driver need not be asked. The HackRF module lists only whole
    /// MS/s, but takes any.
    pub(super) fn rates(self) -> Option<Vec<Band>> {
        let ranges: &[_] = match self {
            Self::HackRf => &[(1e6, 20e6)],
            Self::RtlSdr => &[(225_001.0, 300e3), (900_001.0, 3.2e6)],
            Self::Usrp | Self::SdrPlay | Self::Other => return None,
        };
        Some(
            ranges
                .iter()
                .map(|&(low, high)| Band::between(Hertz(low), Hertz(high)))
                .collect(),
        )
    }

    /// A HackRF's gains. Its module does not report their steps, and crashes on some values that it
    /// does not refuse.
    pub(super) fn stages(self, path: SignalPath) -> Option<Vec<GainStage>> {
        (self == Self::HackRf).then(|| match path {
            SignalPath::Transmit => vec![
                GainStage::up_to("VGA", 47.0).in_steps_of(1.0),
                GainStage::up_to("AMP", 14.0).in_steps_of(14.0),
            ],
            SignalPath::Receive => vec![
                GainStage::up_to("LNA", 40.0).in_steps_of(8.0),
                GainStage::up_to("AMP", 14.0).in_steps_of(14.0),
                GainStage::up_to("VGA", 62.0).in_steps_of(2.0),
            ],
        })
    }

    /// The baseband filter to ask for at `rate`, or None to leave the choice to the driver.
    ///
    /// Only a HackRF's is set, since its driver may choose one that is too narrow. It gets the
    /// widest filter below the rate, or a wider one if that would cut into the usable part of the
    /// capture.
    #[cfg(feature = "soapy")]
    pub(super) fn filter(self, rate: Hertz) -> Option<Hertz> {
        if self != Self::HackRf {
            return None;
        }
        let widths = HACKRF_FILTERS_MHZ.map(|width| Hertz(width * 1e6));
        let usable = rate * super::tuning::USABLE;
        let widest_below_rate = widths.into_iter().rfind(|&width| width < rate);
        match widest_below_rate {
            Some(width) if width >= usable => Some(width),
            _ => widths.into_iter().find(|&width| width >= usable),
        }
    }

    pub(crate) fn require_rate(self, rate: Hertz) -> Result<()> {
        require_rate(rate, &self.rates().unwrap_or_default())
    }

    /// Refuses a rate or a gain that is known not to suit the radio, without opening it.
    pub fn check(self, setup: &DeviceSetup) -> Result<()> {
        self.require_rate(setup.rate)?;
        for (gain, path) in [
            (&setup.settings.gain, SignalPath::Receive),
            (&setup.transmit, SignalPath::Transmit),
        ] {
            if let (Some(gain), Some(stages)) = (gain, self.stages(path)) {
                resolve(gain, &stages)?;
            }
        }
        Ok(())
    }

    /// The profile to expect at `rate`, without opening the radio.
    pub(crate) fn assumed_profile(self, rate: Hertz) -> Profile {
        let ranges = match self {
            Self::HackRf => vec![Band::between(Hertz(0.0), HACKRF_HIGHEST)],
            Self::RtlSdr => vec![Band::between(Hertz(0.0), RTLSDR_HIGHEST)],
            Self::Usrp | Self::SdrPlay | Self::Other => Vec::new(),
        };
        Profile {
            latency: self.latency(rate, self.buffer(rate)),
            ranges,
            live: true,
            ..Profile::instant("", rate, self.duplex())
        }
    }

    /// A rate that suits the radio, for channels of `width`. A HackRF's makers advise against less
    /// than 8 MS/s, and a B2xx's filter is at most 56 MHz wide.
    pub fn default_rate(self, width: Hertz) -> Hertz {
        let whole_msps = (width.0 * WIDTHS_PER_CAPTURE / 1e6).ceil() * 1e6;
        Hertz(match self {
            Self::HackRf => whole_msps.clamp(8e6, 20e6),
            Self::RtlSdr => 2.048e6,
            Self::Usrp | Self::SdrPlay | Self::Other => whole_msps.clamp(2e6, 56e6),
        })
    }

    /// The lowest of the radio's usual rates that has `channels` in the fewest tunings. None where
    /// they are not known.
    pub fn rate_for(self, channels: &[Band]) -> Option<Hertz> {
        let rates: &[f64] = match self {
            Self::HackRf => &[8e6, 10e6, 16e6, 20e6],
            Self::RtlSdr => &[2.048e6, 2.4e6],
            Self::Usrp => &[2e6, 4e6, 8e6, 16e6, 20e6],
            Self::SdrPlay | Self::Other => &[],
        };
        let least = self.default_rate(channels[0].width);
        let fast_enough = rates
            .iter()
            .copied()
            .map(Hertz)
            .filter(|&rate| rate >= least);
        fast_enough.min_by_key(|&rate| {
            TuningPlan::new(channels, rate, None).map_or(usize::MAX, |plan| plan.tunings.len())
        })
    }

    /// From the least to the most that can be given as one number, on a radio with these receive
    /// `stages`.
    pub fn gain_range(self, stages: &[GainStage]) -> Range<Decibels> {
        match self {
            Self::SdrPlay => Decibels(0.0)..Self::SDRPLAY_MOST_GAIN,
            _ => overall_range(stages),
        }
    }

    /// Samples in one read. Unknown radios are assumed to have buffers as long as a HackRF's.
    pub fn buffer(self, rate: Hertz) -> usize {
        self.buffer_of(rate, None)
    }

    /// The same where an RTL-SDR is `asked` for another length.
    pub(super) fn buffer_of(self, rate: Hertz, asked: Option<Span>) -> usize {
        match self {
            Self::HackRf | Self::SdrPlay | Self::Other => Self::HACKRF_BUFFER,
            Self::RtlSdr => asked
                .unwrap_or(RTLSDR_BUFFER)
                .samples(rate)
                .next_multiple_of(RTLSDR_BUFFER_STEP),
            Self::Usrp => USRP_BUFFER.samples(rate).max(1),
        }
    }

    /// The delays at `rate`, with reads of `buffer` samples.
    pub fn latency(self, rate: Hertz, buffer: usize) -> Latency {
        let buffer = Span::of_samples(buffer, rate);
        let stale = buffer * STALE_BUFFERS;
        match self {
            Self::HackRf => Latency {
                settle: stale,
                delivery: buffer + Span::of_samples(Self::HACKRF_FIFO, rate),
                decision: HACKRF_DECISION,
                lead: buffer * Self::HACKRF_LEAD_IN as f64 + Self::HACKRF_START,
                jitter: Self::HACKRF_START,
                tail: buffer * HACKRF_TAIL_BUFFERS,
            },
            Self::Usrp => Latency {
                settle: USRP_SETTLING,
                delivery: buffer + USRP_TRANSFER,
                decision: USRP_DECISION,
                lead: USRP_LEAD,
                ..Latency::default()
            },
            Self::RtlSdr => Latency {
                settle: stale + RTLSDR_SETTLING,
                delivery: buffer,
                ..Latency::default()
            },
            Self::SdrPlay | Self::Other => Latency {
                settle: stale + UNKNOWN_SETTLING,
                delivery: buffer,
                ..Latency::default()
            },
        }
    }
}

/// Refuses a `rate` outside `ranges`, unless there are none.
pub(super) fn require_rate(rate: Hertz, ranges: &[Band]) -> Result<()> {
    require!(
        is_within(rate, ranges),
        "this radio cannot sample at {}: pass a --rate of {}",
        sample_rate(rate),
        listed_rates(ranges)
    );
    Ok(())
}

/// Each key in SoapySDR arguments, with its value.
pub(super) fn arguments(args: &str) -> impl Iterator<Item = (&str, &str)> {
    let pairs = args.split(',').filter_map(|pair| pair.split_once('='));
    pairs.map(|(key, value)| (key.trim(), value.trim()))
}

pub(super) fn argument<'a>(args: &'a str, key: &str) -> Option<&'a str> {
    arguments(args).find_map(|(name, value)| (name == key).then_some(value))
}
