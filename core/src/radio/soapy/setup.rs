//! Putting a device into a known state.

use soapysdr::{Device, Direction, Range};

use super::{
    driver_settings,
    find::{self, FoundDevice},
    gains,
    logs::{self, Severity},
    sync,
    usrp::UsrpSeries,
};
use crate::{
    Result,
    error::{failed, invalid, require},
    radio::{
        Capabilities, DeviceSetup, Duplex, Family, Gain, Identity, before_converter,
        family::require_rate, gain,
    },
    units::{Band, Decibels, Hertz},
};

/// A radio this near to a frequency is on it. The synthesisers of some USRPs have steps of a few kHz.
const TUNING_TOLERANCE: Hertz = Hertz(6e3);

/// An open device with its rate, gains and antenna set.
pub(super) struct ConfiguredDevice {
    pub device: Device,
    pub family: Family,
    pub identity: Identity,
    pub offers: Capabilities,
    /// Frequency error that the driver does not correct.
    ppm: f64,
    /// What a converter adds to each frequency.
    offset: Hertz,
    /// Whether the driver has a frequency correction of its own, called `CORR`.
    has_correction: bool,
    gains: Vec<(String, Decibels)>,
    transmit_gains: Vec<(String, Decibels)>,
}

impl ConfiguredDevice {
    pub(super) fn open(setup: &DeviceSetup) -> Result<Self> {
        let FoundDevice {
            device,
            family,
            driver,
            serial,
            listed,
        } = find::open(&setup.args, setup.rate)?;
        // Some of them change what the radio offers.
        driver_settings::write_all(&device, setup, &listed)?;
        let offers = describe(&device, family);
        if let Some(source) = &setup.settings.clock_source {
            sync::lock_reference(&device, source)?;
        }
        if let Some(antenna) = &setup.settings.antenna {
            set_antenna(&device, antenna)?;
        }
        let rate = set_rate(&device, family, setup, &offers.rates)?;
        // On an RTL-SDR, choosing manual gain zeroes the gain, so it comes first.
        set_manual_gain(&device)?;
        let gains = gains::for_receiving(family, setup.settings.gain.as_ref(), &offers.gains)?;
        let transmit_gains = match &setup.transmit {
            Some(gain) => set_up_transmitter(&device, family, gain, &offers, rate)?,
            None => Vec::new(),
        };
        if let Some(filter) = family.filter(rate) {
            set_filter(&device, filter)?;
        }
        let corrected_ppm = set_correction(&device, setup.settings.ppm)?;

        let identity = Identity {
            driver,
            serial,
            gain: Gain::Stages(gains.clone()).to_string(),
            antenna: device.antenna(Direction::Rx, 0).unwrap_or_default(),
            rate,
        };
        let configured = Self {
            device,
            family,
            identity,
            offers,
            ppm: setup.settings.ppm - corrected_ppm.unwrap_or(0.0),
            offset: setup.settings.offset,
            has_correction: corrected_ppm.is_some(),
            gains,
            transmit_gains,
        };
        if configured.apply_gains(Direction::Tx) && configured.apply_gains(Direction::Rx) {
            Ok(configured)
        } else {
            Err(failed!(
                "the radio refused its gains; run with -v for the driver's words"
            ))
        }
    }

    /// Sets every stage. A HackRF needs this after each start, since its firmware turns AMP off at
    /// each stop.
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
        // An SDRplay's module logs a failed tune as a mere warning.
        let failure = match self.family {
            Family::SdrPlay => Severity::Warning,
            _ => Severity::Error,
        };
        let asked = self.to_ask(frequency);
        logs::succeeds(failure, || {
            self.device.set_frequency(direction, 0, asked.0, args)
        }) && self.is_at(direction, asked)
    }

    /// A Pluto's module says nothing of a failed tune, but asks the hardware where it is. A driver
    /// that cannot tell gives zero.
    fn is_at(&self, direction: Direction, asked: Hertz) -> bool {
        let found = Hertz(self.device.frequency(direction, 0).unwrap_or(0.0));
        let is_at = found.0 == 0.0 || (found - asked).0.abs() <= TUNING_TOLERANCE.0;
        if !is_at {
            tracing::debug!("the radio was tuned to {asked}, and is at {found}");
        }
        is_at
    }

    /// What to ask the driver for, to get `frequency`.
    fn to_ask(&self, frequency: Hertz) -> Hertz {
        Hertz(((frequency + self.offset).0 / (1.0 + self.ppm * 1e-6)).round())
    }

    /// Where the transmitter's oscillator is, if that is not at the `center` that it was tuned to.
    /// Beyond the oscillator's range, a USRP makes up the difference digitally and says nothing.
    pub(super) fn stray_carrier(&self, center: Hertz) -> Option<Hertz> {
        let oscillator = self.device.component_frequency(Direction::Tx, 0, "RF");
        let oscillator = Hertz(oscillator.ok()?);
        // A daughterboard without a mixer reports zero.
        let is_stray =
            oscillator.0 != 0.0 && (oscillator - self.to_ask(center)).0.abs() > TUNING_TOLERANCE.0;
        is_stray.then_some(oscillator)
    }

    /// The width of the receiver's filter, if the driver knows.
    pub(super) fn filter(&self) -> Option<Hertz> {
        let width = self.device.bandwidth(Direction::Rx, 0).ok()?;
        (width > 0.0).then_some(Hertz(width))
    }

    pub(super) fn frequency_ranges(&self) -> Vec<Band> {
        let ranges = bands(self.device.frequency_range(Direction::Rx, 0));
        before_converter(&ranges, self.offset)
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

fn describe(device: &Device, family: Family) -> Capabilities {
    let listed = bands(device.get_sample_rate_range(Direction::Rx, 0));
    Capabilities {
        hardware: device.hardware_key().unwrap_or_default(),
        rates: match family {
            Family::Usrp => Vec::from_iter(UsrpSeries::of(device).rates(&listed)),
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

fn set_antenna(device: &Device, wanted: &str) -> Result<()> {
    let antenna = one_of("antenna", wanted, device.antennas(Direction::Rx, 0))?;
    device
        .set_antenna(Direction::Rx, 0, antenna)
        .map_err(refused("the antenna"))
}

fn set_manual_gain(device: &Device) -> Result<()> {
    if !device.has_gain_mode(Direction::Rx, 0).unwrap_or(false) {
        return Ok(());
    }
    device
        .set_gain_mode(Direction::Rx, 0, false)
        .map_err(refused("manual gain"))
}

/// Checks that the radio may send, sets its transmit rate, and gives each transmit stage's gain.
fn set_up_transmitter(
    device: &Device,
    family: Family,
    gain: &Gain,
    offers: &Capabilities,
    rate: Hertz,
) -> Result<Vec<(String, Decibels)>> {
    family.require_transmitter()?;
    require!(
        family != Family::Usrp || device.antenna(Direction::Rx, 0).ok().as_deref() != Some("TX/RX"),
        "while a USRP sends on TX/RX it listens on RX2, so it would miss collisions: connect RX2, \
         and set antenna = \"RX2\""
    );
    let gains = gain::resolve(gain, &offers.transmit_gains)?;
    device
        .set_sample_rate(Direction::Tx, 0, rate.0)
        .map_err(refused("the transmit rate"))?;
    Ok(gains)
}

/// A HackRF has one filter, which its driver sets again whenever it switches between receiving and
/// sending. So both directions are given the same width.
fn set_filter(device: &Device, width: Hertz) -> Result<()> {
    for direction in [Direction::Tx, Direction::Rx] {
        device
            .set_bandwidth(direction, 0, width.0)
            .map_err(refused("the filter's width"))?;
    }
    Ok(())
}

/// Has the driver correct the whole part of `ppm`, and returns that part. None if it cannot.
fn set_correction(device: &Device, ppm: f64) -> Result<Option<f64>> {
    let components = device
        .list_frequencies(Direction::Rx, 0)
        .unwrap_or_default();
    if !components.iter().any(|name| name == "CORR") {
        return Ok(None);
    }
    let whole_ppm = ppm.round();
    if whole_ppm != 0.0 {
        device
            .set_component_frequency(Direction::Rx, 0, "CORR", whole_ppm, ())
            .map_err(refused("the ppm correction"))?;
    }
    Ok(Some(whole_ppm))
}

/// Sets the receive rate, and gives the one that the radio took.
fn set_rate(
    device: &Device,
    family: Family,
    setup: &DeviceSetup,
    offered: &[Band],
) -> Result<Hertz> {
    let rate = if setup.settings.rate.is_none() {
        nearest_rate(setup.rate, offered)
    } else {
        setup.rate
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
        .ok_or_else(|| {
            if offered.is_empty() {
                invalid!("this radio has no choice of {what}: drop `{wanted}`")
            } else {
                invalid!(
                    "this radio has no {what} `{wanted}`; it has {}",
                    offered.join(", ")
                )
            }
        })
}
