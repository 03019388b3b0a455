//! Locking a radio to outside signals: a frequency reference, and a pulse each second (PPS).

use std::thread;

use soapysdr::Device;
use tracing::{info, warn};

use super::{clock::steady, setup::one_of, usrp::Series};
use crate::{
    Result,
    error::{failed, require},
    radio::DeviceSetup,
    units::{Span, Time},
};

const SECOND: Span = Span::from_millis(1000);
const POLL: Span = Span::from_millis(20);
const REFERENCE_PATIENCE: Span = Span::from_millis(3000);
const GPSDO: &str = "gpsdo";
const EXTERNAL: &str = "external";

/// Whether `source` is the radio's own, to which nothing locks.
fn is_own(source: &str) -> bool {
    ["none", "internal", "mboard"].contains(&source)
}

/// A radio that has no such sensor is taken to be locked.
fn is_locked(device: &Device) -> bool {
    device.read_sensor("ref_locked").ok().as_deref() != Some("false")
}

/// Whether `condition` holds within `patience`.
fn comes_true(patience: Span, condition: impl Fn() -> bool) -> bool {
    let deadline = steady() + patience;
    while steady() < deadline {
        thread::sleep(POLL.duration());
        if condition() {
            return true;
        }
    }
    false
}

/// Takes the frequency reference from `source`, and waits for its lock.
pub(super) fn lock_reference(device: &Device, source: &str) -> Result<()> {
    let source = one_of("clock source", source, device.list_clock_sources())?;
    device
        .set_clock_source(source.as_str())
        .map_err(|error| failed!("the radio refused the clock source: {error}"))?;
    match is_own(&source) || comes_true(REFERENCE_PATIENCE, || is_locked(device)) {
        true => Ok(()),
        false => Err(failed!(
            "the radio did not lock to the clock source `{source}`: check its 10 MHz signal and cable, or drop --clock-source"
        )),
    }
}

/// Tells the user when an outside reference is lost, and when it is back.
pub(super) struct ReferenceWatch {
    was_locked: bool,
    looked: Time,
}

impl ReferenceWatch {
    /// None if the radio runs on its own crystal.
    pub(super) fn new(device: &Device) -> Option<Self> {
        let source = device.get_clock_source().ok()?;
        (!source.is_empty() && !is_own(&source)).then(|| Self {
            was_locked: true,
            looked: steady(),
        })
    }

    pub(super) fn look(&mut self, device: &Device) {
        if steady() - self.looked < SECOND {
            return;
        }
        self.looked = steady();
        let is_locked = is_locked(device);
        match (
            std::mem::replace(&mut self.was_locked, is_locked),
            is_locked,
        ) {
            (true, false) => warn!(
                "the radio has lost its frequency reference, and drifts: check its 10 MHz signal"
            ),
            (false, true) => info!("the radio is locked to its frequency reference again"),
            _ => {}
        }
    }
}

/// Sets a USRP's clock from the time source in `setup`, or else from a locked GPSDO or a PPS if it finds one.
/// Tells whether the clock now follows a PPS.
pub(super) fn discipline(device: &Device, setup: &DeviceSetup) -> Result<bool> {
    let reference = setup.clock_source.as_deref();
    let Some(source) = &setup.time_source else {
        return find_pps(device, reference);
    };
    let source = one_of("time source", source, device.list_time_sources())?;
    if is_own(&source) {
        return Ok(false);
    }
    if !follow_pps(device, &source, reference) {
        return Err(failed!(
            "no PPS came from the time source `{source}`: check its cable and its lock"
        ));
    }
    let taken = device.get_clock_source().unwrap_or_default();
    require!(
        reference.is_none_or(|wanted| wanted.eq_ignore_ascii_case(&taken)),
        "with the time source `{source}`, this radio takes its reference from `{taken}`: drop --clock-source, or set it to that"
    );
    Ok(true)
}

/// Tries the time sources that can be tried unasked, and puts back what it changed if none has a PPS.
fn find_pps(device: &Device, reference: Option<&str>) -> Result<bool> {
    let offered = device.list_time_sources().unwrap_or_default();
    let before = device
        .get_time_source()
        .and_then(|time| Ok((time, device.get_clock_source()?)));
    let Ok((time_before, reference_before)) = before else {
        return Ok(false);
    };
    for source in harmless_sources(Series::of(device), reference) {
        if offered.iter().any(|name| name == source) && follow_pps(device, source, reference) {
            return Ok(true);
        }
        let not_restored =
            |error| failed!("cannot put the radio's time and clock sources back: {error}");
        if device.get_time_source().ok().as_ref() != Some(&time_before) {
            device
                .set_time_source(time_before.as_str())
                .map_err(not_restored)?;
        }
        if device.get_clock_source().ok().as_ref() != Some(&reference_before) {
            device
                .set_clock_source(reference_before.as_str())
                .map_err(not_restored)?;
        }
    }
    Ok(false)
}

/// The time sources that leave the radio a frequency reference, and the user's choice of one.
fn harmless_sources(series: Series, reference: Option<&str>) -> Vec<&'static str> {
    let is_harmless = |source: &&str| match reference {
        _ if !series.ties_reference_to_time() => true,
        Some(chosen) => chosen.eq_ignore_ascii_case(source),
        None => *source == GPSDO,
    };
    [GPSDO, EXTERNAL].into_iter().filter(is_harmless).collect()
}

/// Sets the device's clock on an edge of `source`. False if none comes.
/// A GPSDO becomes the frequency reference too, unless the user chose a `reference`.
fn follow_pps(device: &Device, source: &str, reference: Option<&str>) -> bool {
    let is_gps = source == GPSDO;
    if is_gps {
        let has_fix = device.read_sensor("gps_locked").ok().as_deref() == Some("true");
        if !has_fix || reference.is_none() && lock_reference(device, GPSDO).is_err() {
            return false;
        }
    }
    if device.set_time_source(source).is_err() || !await_edge(device) {
        return false;
    }
    let from_gps = is_gps
        .then(|| device.read_sensor("gps_time").ok()?.parse::<u64>().ok())
        .flatten();
    // Reading the GPSDO may itself last until just after the next edge, and then gives that edge's second.
    let second = from_gps.unwrap_or_else(|| (Time::now() + SECOND * 0.5).slot(SECOND));
    let next = Time::of_slot(second + 1, SECOND);
    let followed = device
        .set_hardware_time(Some("PPS"), next.as_nanos())
        .is_ok()
        && await_edge(device);
    if followed {
        info!("slots follow the radio's clock, set from its {source} PPS");
    }
    followed
}

fn await_edge(device: &Device) -> bool {
    let last_edge = || device.get_hardware_time(Some("PPS")).ok();
    let before = last_edge();
    comes_true(SECOND * 1.1, || last_edge() != before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_that_ties_its_reference_to_the_time_source_is_not_tried_against_the_user() {
        assert_eq!(
            harmless_sources(Series::B2xx, Some("internal")),
            [GPSDO, EXTERNAL]
        );
        assert_eq!(harmless_sources(Series::Other, None), [GPSDO]);
        assert_eq!(
            harmless_sources(Series::Other, Some("External")),
            [EXTERNAL]
        );
        assert!(harmless_sources(Series::Other, Some("internal")).is_empty());
    }
}
