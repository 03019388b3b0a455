//! What is known of each kind of radio before one is opened.

use std::ops::Range;

use idlehop_sim::RadioModel;

use super::{
    DeviceSetup, Duplex, Latency, Profile, Stage, TuningPlan,
    gain::{overall_range, resolve},
    listed_rates,
};
use crate::{
    Result,
    error::require,
    text::sample_rate,
    units::{Band, Decibels, Hertz, Span},
};

/// The kinds of radio whose buffering is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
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
    pub(crate) fn of(args: &str) -> Self {
        match argument(args, "driver") {
            Some("hackrf") => Self::HackRf,
            Some("rtlsdr") => Self::RtlSdr,
            Some("uhd") => Self::Usrp,
            Some("sdrplay") => Self::SdrPlay,
            _ => Self::Other,
        }
    }

    /// Other radios never send, because how long their queues hold a burst is not known.
    pub(crate) fn duplex(self) -> Duplex {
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
            "only driver=hackrf and driver=uhd may transmit, since other radios' queues could send a burst late: \
             name one of them, or set transmit.enabled = false"
        );
        Ok(())
    }

    /// The sample rates, where the driver need not be asked. The HackRF module lists only whole MS/s, but takes any.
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

    /// A HackRF's gains. Its module does not report their steps, and crashes on some values that it does not refuse.
    pub(super) fn stages(self, transmit: bool) -> Option<Vec<Stage>> {
        let stages: &[_] = match transmit {
            true => &[("VGA", 47.0, 1.0), ("AMP", 14.0, 14.0)],
            false => &[("LNA", 40.0, 8.0), ("AMP", 14.0, 14.0), ("VGA", 62.0, 2.0)],
        };
        let stage = |&(name, max_db, step_db): &(&str, _, _)| Stage {
            name: name.into(),
            min_db: 0.0,
            max_db,
            step_db,
        };
        (self == Self::HackRf).then(|| stages.iter().map(stage).collect())
    }

    /// The filter to ask for at `rate`, where the driver's own choice may be too narrow. A HackRF's is the widest
    /// below the rate, or the next if that would cut into the part of the capture that is used.
    #[cfg(feature = "soapy")]
    pub(super) fn filter(self, rate: Hertz) -> Option<Hertz> {
        const HACKRF_MHZ: [f64; 14] = [
            1.75, 2.5, 3.5, 5.0, 5.5, 6.0, 7.0, 8.0, 9.0, 10.0, 12.0, 14.0, 15.0, 20.0,
        ];
        let widths = HACKRF_MHZ.map(|width| width * 1e6).into_iter();
        let below = widths.clone().rfind(|&width| width < rate.0).unwrap_or(0.0);
        let least = below.max(rate.0 * super::tuning::USABLE);
        let filter = widths.into_iter().find(|&width| width >= least);
        filter.filter(|_| self == Self::HackRf).map(Hertz)
    }

    pub(crate) fn require_rate(self, rate: Hertz) -> Result<()> {
        require_rate(rate, &self.rates().unwrap_or_default())
    }

    /// Refuses what is known, without opening the radio, not to suit it.
    pub(crate) fn check(self, setup: &DeviceSetup) -> Result<()> {
        self.require_rate(setup.rate)?;
        for (gain, transmit) in [(&setup.gain, false), (&setup.transmit, true)] {
            gain.as_ref()
                .zip(self.stages(transmit))
                .map(|(gain, stages)| resolve(gain, &stages))
                .transpose()?;
        }
        Ok(())
    }

    /// The profile to expect at `rate`, without opening the radio.
    pub(crate) fn assumed_profile(self, rate: Hertz) -> Profile {
        // The widest that any model of the family reaches.
        let highest = match self {
            Self::HackRf => Some(7.25e9),
            Self::RtlSdr => Some(2.2e9),
            Self::Usrp | Self::SdrPlay | Self::Other => None,
        };
        let ranges = highest
            .map(|highest| Band::between(Hertz(0.0), Hertz(highest)))
            .into_iter()
            .collect();
        Profile {
            latency: self.latency(rate, self.buffer(rate)),
            ranges,
            live: true,
            ..Profile::instant("", rate, self.duplex())
        }
    }

    /// A rate that suits the radio, for channels of `width`.
    pub(crate) fn default_rate(self, width: Hertz) -> Hertz {
        let roomy = (width.0 * 3.0 / 1e6).ceil() * 1e6;
        Hertz(match self {
            Self::HackRf => roomy.clamp(8e6, 20e6),
            Self::RtlSdr => 2.048e6,
            Self::Usrp | Self::SdrPlay | Self::Other => roomy.clamp(2e6, 56e6),
        })
    }

    /// The lowest of the radio's usual rates that has `channels` in the fewest tunings. None where they are not known.
    pub(crate) fn rate_for(self, channels: &[Band]) -> Option<Hertz> {
        let rates: &[f64] = match self {
            Self::HackRf => &[8e6, 10e6, 16e6, 20e6],
            Self::RtlSdr => &[2.048e6, 2.4e6],
            Self::Usrp => &[2e6, 4e6, 8e6, 16e6, 20e6],
            Self::SdrPlay | Self::Other => &[],
        };
        let plan = |rate: f64| TuningPlan::new(channels, Hertz(rate), None).ok();
        let least = self.default_rate(channels[0].width).0;
        let fitting = rates.iter().copied().filter(|&rate| rate >= least);
        let best =
            fitting.min_by_key(|&rate| plan(rate).map_or(usize::MAX, |plan| plan.tunings.len()));
        best.map(Hertz)
    }

    /// From the least to the most that can be given as one number, on a radio with these receive `stages`.
    pub(crate) fn gain_range(self, stages: &[Stage]) -> Range<Decibels> {
        match self {
            Self::SdrPlay => Decibels(0.0)..Self::SDRPLAY_MOST_GAIN,
            _ => overall_range(stages),
        }
    }

    /// Samples in one read. An RTL-SDR is asked for about 4 ms, since its default of 64 ms would be that stale.
    pub(crate) fn buffer(self, rate: Hertz) -> usize {
        match self {
            Self::HackRf | Self::SdrPlay | Self::Other => Self::HACKRF_BUFFER,
            Self::RtlSdr => Span::from_millis(4).samples(rate).next_multiple_of(256),
            Self::Usrp => Span::from_millis(1).samples(rate).max(1),
        }
    }

    /// The delays at `rate`, with reads of `buffer` samples.
    pub(crate) fn latency(self, rate: Hertz, buffer: usize) -> Latency {
        let buffer = Span::of_samples(buffer, rate);
        let ms = Span::from_millis;
        match self {
            Self::HackRf => Latency {
                settle: buffer * 2.0,
                delivery: buffer + Span::of_samples(Self::HACKRF_FIFO, rate),
                // Starting the transmitter has time of its own, which a slow decision may use too.
                decision: Span::from_secs(2.4e-3),
                lead: buffer * Self::HACKRF_LEAD_IN as f64 + Self::HACKRF_START,
                jitter: Self::HACKRF_START,
                tail: buffer * 2.0,
            },
            Self::Usrp => Latency {
                settle: ms(1),
                delivery: buffer + ms(1),
                decision: Span::from_secs(3.5e-3),
                lead: ms(2),
                ..Latency::default()
            },
            Self::RtlSdr => Latency {
                settle: buffer * 2.0 + ms(5),
                delivery: buffer,
                ..Latency::default()
            },
            Self::SdrPlay | Self::Other => Latency {
                settle: buffer * 2.0 + ms(20),
                delivery: buffer,
                ..Latency::default()
            },
        }
    }
}

/// Refuses a `rate` outside `ranges`, unless there are none.
pub(super) fn require_rate(rate: Hertz, ranges: &[Band]) -> Result<()> {
    require!(
        ranges.is_empty()
            || ranges
                .iter()
                .any(|range| range.contains(Band::new(rate, Hertz(0.0)))),
        "this radio cannot sample at {}: pass a --rate of {}",
        sample_rate(rate),
        listed_rates(ranges)
    );
    Ok(())
}

/// The value of `key` in SoapySDR arguments.
pub(super) fn argument<'a>(args: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = args.split(',').filter_map(|pair| pair.split_once('='));
    pairs
        .find(|(name, _)| name.trim() == key)
        .map(|(_, value)| value.trim())
}
