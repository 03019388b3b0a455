//! Putting a device into a known state.

use soapysdr::{Device, Direction, Range};

use super::{
    find::{self, Found},
    gains,
    logs::{self, Severity},
    sync,
    usrp::Series,
};
use crate::{
    Result,
    error::{failed, invalid, require},
    radio::{Description, DeviceSetup, Duplex, Family, Gain, Identity, family::require_rate, gain},
    units::{Band, Decibels, Hertz},
};

/// A carrier this near a channel's centre is within it. The synthesisers of some USRPs have steps of a few kHz.
const CARRIER_TOLERANCE: Hertz = Hertz(6e3);

/// An open device with its rate, gains and antenna set.
pub(super) struct Configured {
    pub device: Device,
    pub family: Family,
    pub identity: Identity,
    pub offers: Description,
    /// Frequency error that the driver does not correct.
    ppm: f64,
    has_correction: bool,
    gains: Vec<(String, Decibels)>,
    transmit_gains: Vec<(String, Decibels)>,
}

impl Configured {
    pub(super) fn open(setup: &DeviceSetup) -> Result<Self> {
        let Found {
            device,
            family,
            driver,
            serial,
        } = find::open(&setup.args, setup.rate)?;
        let offers = describe(&device, family);
        let rx = Direction::Rx;

        if let Some(source) = &setup.clock_source {
            sync::lock_reference(&device, source)?;
        }
        if let Some(antenna) = &setup.antenna {
            let antenna = one_of("antenna", antenna, device.antennas(rx, 0))?;
            device
                .set_antenna(rx, 0, antenna)
                .map_err(refused("the antenna"))?;
        }

        let rate = set_rate(&device, family, setup, &offers.rates)?;

        // On an RTL-SDR, choosing manual gain zeroes the gain, so it comes first.
        if device.has_gain_mode(rx, 0).unwrap_or(false) {
            device
                .set_gain_mode(rx, 0, false)
                .map_err(refused("manual gain"))?;
        }
        let gains = gains::for_receiving(family, setup.gain.as_ref(), &offers.gains)?;

        let mut transmit_gains = Vec::new();
        if let Some(gain) = &setup.transmit {
            family.require_transmitter()?;
            require!(
                family != Family::Usrp || device.antenna(rx, 0).ok().as_deref() != Some("TX/RX"),
                "while a USRP sends on TX/RX it listens on RX2, so it would miss collisions: connect RX2, and set antenna = \"RX2\""
            );
            transmit_gains = gain::resolve(gain, &offers.transmit_gains)?;
            device
                .set_sample_rate(Direction::Tx, 0, rate.0)
                .map_err(refused("the transmit rate"))?;
        }
        if let Some(filter) = family.filter(rate) {
            // A HackRF has one filter for both directions, and its driver sets it again whenever it turns round.
            for direction in [Direction::Tx, rx] {
                device
                    .set_bandwidth(direction, 0, filter.0)
                    .map_err(refused("the filter's width"))?;
            }
        }

        let has_correction = device
            .list_frequencies(rx, 0)
            .unwrap_or_default()
            .iter()
            .any(|name| name == "CORR");
        let corrected = if has_correction {
            setup.ppm.round()
        } else {
            0.0
        };
        if corrected != 0.0 {
            device
                .set_component_frequency(rx, 0, "CORR", corrected, ())
                .map_err(refused("the ppm correction"))?;
        }

        let antenna = device.antenna(rx, 0).unwrap_or_default();
        let identity = Identity {
            driver,
            serial,
            gain: Gain::Stages(gains.clone()).to_string(),
            antenna,
            rate,
        };
        let ppm = setup.ppm - corrected;
        let configured = Self {
            device,
            family,
            identity,
            offers,
            ppm,
            has_correction,
            gains,
            transmit_gains,
        };
        match configured.apply_gains(Direction::Tx) && configured.apply_gains(rx) {
            true => Ok(configured),
            false => Err(failed!(
                "the radio refused its gains; run with -v for the driver's words"
            )),
        }
    }

    /// Sets every stage. A HackRF needs this after each start, since its firmware turns AMP off at each stop.
    pub(super) fn apply_gains(&self, direction: Direction) -> bool {
        let gains = if direction == Direction::Rx {
            &self.gains
        } else {
            &self.transmit_gains
        };
        gains.iter().all(|(name, gain)| {
            logs::succeeds(Severity::Error, || {
                self.device
                    .set_gain_element(direction, 0, name.as_str(), gain.0)
            })
        })
    }

    /// Tunes, and tells whether that worked.
    pub(super) fn set_frequency(&self, direction: Direction, frequency: Hertz) -> bool {
        // Without this, SoapySDR spends the correction on the tuner's rounding error.
        let args = if self.has_correction {
            "CORR=IGNORE"
        } else {
            ""
        };
        let failure = match self.family {
            Family::SdrPlay => Severity::Warning,
            _ => Severity::Error,
        };
        logs::succeeds(failure, || {
            self.device
                .set_frequency(direction, 0, self.to_ask(frequency).0, args)
        })
    }

    /// What to ask the driver for, to get `frequency`.
    fn to_ask(&self, frequency: Hertz) -> Hertz {
        Hertz((frequency.0 / (1.0 + self.ppm * 1e-6)).round())
    }

    /// Where the transmitter's oscillator is, if that is not at the `center` that it was tuned to.
    /// Beyond the oscillator's range, a USRP makes up the difference digitally and says nothing.
    pub(super) fn stray_carrier(&self, center: Hertz) -> Option<Hertz> {
        let oscillator = Hertz(
            self.device
                .component_frequency(Direction::Tx, 0, "RF")
                .ok()?,
        );
        // A board without a mixer reports zero.
        let is_stray =
            oscillator.0 != 0.0 && (oscillator - self.to_ask(center)).0.abs() > CARRIER_TOLERANCE.0;
        is_stray.then_some(oscillator)
    }

    /// The width of the receiver's filter, if the driver knows.
    pub(super) fn filter(&self) -> Option<Hertz> {
        let width = self.device.bandwidth(Direction::Rx, 0).ok()?;
        (width > 0.0).then_some(Hertz(width))
    }

    pub(super) fn frequency_ranges(&self) -> Vec<Band> {
        bands(self.device.frequency_range(Direction::Rx, 0))
    }
}

fn bands(ranges: Result<Vec<Range>, soapysdr::Error>) -> Vec<Band> {
    ranges
        .unwrap_or_default()
        .iter()
        .map(|range| Band::between(Hertz(range.minimum), Hertz(range.maximum)))
        .collect()
}

fn refused(what: &'static str) -> impl Fn(soapysdr::Error) -> crate::Error {
    move |error| failed!("the radio refused {what}: {error}")
}

fn describe(device: &Device, family: Family) -> Description {
    let listed = bands(device.get_sample_rate_range(Direction::Rx, 0));
    Description {
        hardware: device.hardware_key().unwrap_or_default(),
        rates: match family {
            Family::Usrp => Vec::from_iter(Series::of(device).rates(&listed)),
            _ => family.rates().unwrap_or(listed),
        },
        gains: gains::stages(device, family, Direction::Rx),
        transmit_gains: match family.duplex() {
            Duplex::ReceiveOnly => Vec::new(),
            _ => gains::stages(device, family, Direction::Tx),
        },
        antennas: device.antennas(Direction::Rx, 0).unwrap_or_default(),
        clock_sources: device.list_clock_sources().unwrap_or_default(),
        time_sources: device.list_time_sources().unwrap_or_default(),
    }
}

/// Sets the receive rate, and gives the one that the radio took.
fn set_rate(
    device: &Device,
    family: Family,
    setup: &DeviceSetup,
    offered: &[Band],
) -> Result<Hertz> {
    let rate = match setup.rate_is_default {
        true => nearest_rate(setup.rate, offered),
        false => setup.rate,
    };
    // A USRP divides its master clock, and takes the nearest rate that it has.
    if family != Family::Usrp {
        require_rate(rate, offered)?;
    }
    device
        .set_sample_rate(Direction::Rx, 0, rate.0)
        .map_err(refused("the sample rate"))?;
    let taken = device.sample_rate(Direction::Rx, 0).ok();
    Ok(taken.filter(|&taken| taken > 0.0).map_or(rate, Hertz))
}

/// The lowest of the `offered` rates that is at least `wanted`, or else the highest.
fn nearest_rate(wanted: Hertz, offered: &[Band]) -> Hertz {
    let nearest = offered
        .iter()
        .map(|range| wanted.0.max(range.low().0).min(range.high().0));
    let lowest_above = nearest
        .clone()
        .filter(|&rate| rate >= wanted.0)
        .reduce(f64::min);
    lowest_above
        .or(nearest.reduce(f64::max))
        .map_or(wanted, Hertz)
}

/// The driver's spelling of `wanted`, or an error that lists what it offers.
pub(super) fn one_of(
    what: &str,
    wanted: &str,
    offered: Result<Vec<String>, soapysdr::Error>,
) -> Result<String> {
    let offered = offered.unwrap_or_default();
    offered
        .iter()
        .find(|name| name.eq_ignore_ascii_case(wanted))
        .cloned()
        .ok_or_else(|| match offered.is_empty() {
            true => invalid!("this radio has no choice of {what}: drop `{wanted}`"),
            false => invalid!(
                "this radio has no {what} `{wanted}`; it has {}",
                offered.join(", ")
            ),
        })
}
