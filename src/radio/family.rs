//! What is known of each kind of radio before one is opened.

use super::{Duplex, Latency, Profile};
use crate::{
    Result,
    error::require,
    units::{Hertz, Span},
};

/// The kinds of radio whose buffering is known.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    HackRf,
    RtlSdr,
    Usrp,
    Other,
}

impl Family {
    /// Samples in one of a HackRF's USB transfers.
    pub(super) const HACKRF_BUFFER: usize = 131_072;
    /// Samples that wait inside a HackRF.
    pub(super) const HACKRF_FIFO: usize = 16_384;
    /// Transfers of zeros that a HackRF sends before the first sample of a burst.
    pub(super) const HACKRF_LEAD_IN: usize = 4;

    /// The family that the `driver` in SoapySDR arguments belongs to.
    pub(crate) fn of(args: &str) -> Self {
        match argument(args, "driver") {
            Some("hackrf") => Self::HackRf,
            Some("rtlsdr") => Self::RtlSdr,
            Some("uhd") => Self::Usrp,
            _ => Self::Other,
        }
    }

    /// Other radios never send, because how long their queues hold a burst is not known.
    pub(crate) fn duplex(self) -> Duplex {
        match self {
            Self::HackRf => Duplex::Half,
            Self::Usrp => Duplex::Full,
            Self::RtlSdr | Self::Other => Duplex::ReceiveOnly,
        }
    }

    /// Refuses to transmit with a radio that cannot.
    pub(crate) fn require_transmitter(self) -> Result<()> {
        require!(
            self != Self::RtlSdr,
            "an RTL-SDR is receive only: set transmit.enabled = false, or use a HackRF or a USRP"
        );
        require!(
            self != Self::Other,
            "only driver=hackrf and driver=uhd may transmit, since other radios' queues could send a burst late: \
             name one of them, or set transmit.enabled = false"
        );
        Ok(())
    }

    /// The profile to expect at `rate`, without opening the radio.
    pub(crate) fn assumed_profile(self, rate: Hertz) -> Profile {
        Profile {
            latency: self.latency(rate, self.buffer(rate)),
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
            Self::Usrp | Self::Other => roomy.clamp(2e6, 56e6),
        })
    }

    /// Samples in one read. An RTL-SDR is asked for about 4 ms, since its default of 64 ms would be that stale.
    pub(crate) fn buffer(self, rate: Hertz) -> usize {
        match self {
            Self::HackRf | Self::Other => Self::HACKRF_BUFFER,
            Self::RtlSdr => Span::from_millis(4).samples(rate).next_multiple_of(256),
            Self::Usrp => Span::from_millis(1).samples(rate).max(1),
        }
    }

    /// The delays at `rate`, with reads of `buffer` samples.
    pub(crate) fn latency(self, rate: Hertz, buffer: usize) -> Latency {
        let (buffer, ms) = (Span::of_samples(buffer, rate), Span::from_millis);
        let (settle, delivery, lead, tail) = match self {
            Self::HackRf => {
                let fifo = Span::of_samples(Self::HACKRF_FIFO, rate);
                (buffer * 2.0, buffer + fifo, buffer * Self::HACKRF_LEAD_IN as f64 + ms(3), buffer * 2.0)
            }
            Self::RtlSdr => (buffer * 2.0 + ms(5), buffer, ms(0), ms(0)),
            Self::Usrp => (ms(1), buffer + ms(1), ms(2), ms(0)),
            Self::Other => (buffer * 2.0 + ms(20), buffer, ms(0), ms(0)),
        };
        Latency { settle, delivery, lead, tail }
    }
}

/// The value of `key` in SoapySDR arguments.
pub(super) fn argument<'a>(args: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = args.split(',').filter_map(|pair| pair.split_once('='));
    pairs.find(|(name, _)| name.trim() == key).map(|(_, value)| value.trim())
}
