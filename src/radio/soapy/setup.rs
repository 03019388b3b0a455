//! Finding a device and putting it into a known state.

use std::{collections::BTreeMap, path::Path, thread, time::Duration};

use soapysdr::{Device, Direction, Range};

use super::{diagnose, gains, logs};
use crate::{
    Result,
    error::{failed, invalid, require},
    radio::{
        Description, DeviceSetup, Duplex, Family, Gain, Identity,
        family::{argument, require_rate},
        gain,
    },
    units::{Band, Decibels, Hertz},
};

const OPEN_ATTEMPTS: u32 = 5;

/// The arguments of every device that matches `args`.
pub(crate) fn list(args: &str) -> Result<Vec<BTreeMap<String, String>>> {
    require!(
        !args.contains('\0'),
        "the device arguments hold a NUL character"
    );
    logs::capture();
    let found =
        soapysdr::enumerate(args).map_err(|error| failed!("cannot search for radios: {error}"))?;
    Ok(found
        .iter()
        .map(|args| {
            args.iter()
                .map(|(key, value)| (key.into(), value.into()))
                .collect()
        })
        .collect())
}

/// What the device that matches `args` offers.
pub(crate) fn describe(args: &str) -> Result<Description> {
    let Found { device, family, .. } = find(args)?;
    let sends = family.duplex() != Duplex::ReceiveOnly;
    Ok(Description {
        hardware: device.hardware_key().unwrap_or_default(),
        rates: rates(&device, family),
        gains: gains::stages(&device, family, Direction::Rx),
        transmit_gains: if sends {
            gains::stages(&device, family, Direction::Tx)
        } else {
            Vec::new()
        },
        antennas: device.antennas(Direction::Rx, 0).unwrap_or_default(),
        clock_sources: device.list_clock_sources().unwrap_or_default(),
        time_sources: device.list_time_sources().unwrap_or_default(),
    })
}

struct Found {
    device: Device,
    family: Family,
    driver: String,
    serial: String,
    /// How many radios matched.
    count: usize,
}

fn find(args: &str) -> Result<Found> {
    let why_not = || diagnose::why_not(args, Path::new("/"));
    let mut attempts = 1..;
    let (mut matches, device) = loop {
        let matches = list(args)?;
        match Device::new(args) {
            Ok(device) => break (matches, device),
            // Searching opens every radio for a moment, so agents that start together find each other's busy.
            Err(_) if attempts.next() < Some(OPEN_ATTEMPTS) => {
                thread::sleep(Duration::from_millis(rand::random_range(20..120)))
            }
            Err(_) if matches.is_empty() => {
                return Err(failed!("found no radio for `{args}`.\n{}", why_not()));
            }
            Err(error) => {
                return Err(failed!(
                    "cannot open the radio `{args}` ({}).\n{}",
                    error.message,
                    why_not()
                ));
            }
        }
    };
    let count = matches.len();
    let mut field = |key: &str| {
        let listed = matches.first_mut().and_then(|first| first.remove(key));
        listed
            .or_else(|| argument(args, key).map(String::from))
            .unwrap_or_default()
    };
    let (driver, serial) = (field("driver"), field("serial"));
    Ok(Found {
        device,
        family: Family::of(&format!("driver={driver}")),
        driver,
        serial,
        count,
    })
}

/// An open device with its rate, gains and antenna set.
pub(super) struct Configured {
    pub device: Device,
    pub family: Family,
    pub identity: Identity,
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
            count,
        } = find(&setup.args)?;
        if count > 1 {
            tracing::warn!(
                "{count} radios match `{}`; using the first. Add serial=… to choose",
                setup.args
            );
        }
        let refused = |what: &'static str| {
            move |error: soapysdr::Error| failed!("the radio refused {what}: {error}")
        };
        let rx = Direction::Rx;

        if let Some(source) = &setup.clock_source {
            let source = one_of("clock source", source, device.list_clock_sources())?;
            device
                .set_clock_source(source)
                .map_err(refused("the clock source"))?;
        }
        if let Some(antenna) = &setup.antenna {
            let antenna = one_of("antenna", antenna, device.antennas(rx, 0))?;
            device
                .set_antenna(rx, 0, antenna)
                .map_err(refused("the antenna"))?;
        }

        // A USRP takes the nearest rate that it has.
        if family != Family::Usrp {
            require_rate(setup.rate, &rates(&device, family))?;
        }
        device
            .set_sample_rate(rx, 0, setup.rate.0)
            .map_err(refused("the sample rate"))?;
        // A USRP divides its master clock, so it may come back with another rate.
        let rate = device
            .sample_rate(rx, 0)
            .ok()
            .filter(|&rate| rate > 0.0)
            .map_or(setup.rate, Hertz);

        // On an RTL-SDR, choosing manual gain zeroes the gain, so it comes first.
        if device.has_gain_mode(rx, 0).unwrap_or(false) {
            device
                .set_gain_mode(rx, 0, false)
                .map_err(refused("manual gain"))?;
        }
        let stages = gains::stages(&device, family, rx);
        let gains = gain::resolve(
            &setup
                .gain
                .clone()
                .unwrap_or_else(|| gains::default(family, &stages)),
            &stages,
        )?;

        let mut transmit_gains = Vec::new();
        if let Some(gain) = &setup.transmit {
            family.require_transmitter()?;
            require!(
                family != Family::Usrp || device.antenna(rx, 0).ok().as_deref() != Some("TX/RX"),
                "while a USRP sends on TX/RX it listens on RX2, so it would miss collisions: connect RX2, and set antenna = \"RX2\""
            );
            transmit_gains = gain::resolve(gain, &gains::stages(&device, family, Direction::Tx))?;
            device
                .set_sample_rate(Direction::Tx, 0, rate.0)
                .map_err(refused("the transmit rate"))?;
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
            logs::succeeds(|| {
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
        let asked = (frequency.0 / (1.0 + self.ppm * 1e-6)).round();
        logs::succeeds(|| self.device.set_frequency(direction, 0, asked, args))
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

fn rates(device: &Device, family: Family) -> Vec<Band> {
    family
        .rates()
        .unwrap_or_else(|| bands(device.get_sample_rate_range(Direction::Rx, 0)))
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
