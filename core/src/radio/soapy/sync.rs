//! Locking a radio to outside signals: a frequency reference, and a pulse each second (PPS).

use std::thread;

use soapysdr::Device;
use tracing::{info, warn};

use super::{
    clock::{SECOND, nearest_second},
    setup::one_of,
    usrp::UsrpSeries,
};
use crate::{
    Result,
    clock::monotonic,
    error::{failed, require},
    radio::DeviceSetup,
    units::{Span, Time},
};

/// How often a lock or an edge is checked for.
const POLL: Span = Span::from_millis(20);
/// How long a radio may take to lock to its reference.
const REFERENCE_PATIENCE: Span = Span::from_millis(3000);
/// How long the next edge of a PPS is waited for: a second, and a little more.
const EDGE_PATIENCE: Span = Span::from_millis(1100);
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
    let deadline = monotonic() + patience;
    while monotonic() < deadline {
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
    if is_own(&source) || comes_true(REFERENCE_PATIENCE, || is_locked(device)) {
        Ok(())
    } else {
        Err(failed!(
            "the radio did not lock to the clock source `{source}`: check its 10 MHz signal and \
             cable, or drop --clock-source"
        ))
    }
}

/// Tells the user when an outside reference is lost, and when it is back.
pub(super) struct ReferenceWatch {
    was_locked: bool,
    checked_at: Time,
}

impl ReferenceWatch {
    /// None if the radio runs on its own crystal.
    pub(super) fn new(device: &Device) -> Option<Self> {
        let source = device.get_clock_source().ok()?;
        (!source.is_empty() && !is_own(&source)).then(|| Self {
            was_locked: true,
            checked_at: monotonic(),
        })
    }

    /// Reads the lock's sensor, at most once a second.
    pub(super) fn check(&mut self, device: &Device) {
        if monotonic() - self.checked_at < SECOND {
            return;
        }
        self.checked_at = monotonic();
        let is_locked = is_locked(device);
        let was_locked = std::mem::replace(&mut self.was_locked, is_locked);
        match (was_locked, is_locked) {
            (true, false) => warn!(
                "the radio has lost its frequency reference, and drifts: check its 10 MHz signal"
            ),
            (false, true) => info!("the radio is locked to its frequency reference again"),
            _ => {}
        }
    }
}

/// Sets a USRP's clock from the time source in `setup`, or else from a locked GPSDO or a PPS if it
/// finds one. Tells whether the clock now follows a PPS.
pub(super) fn discipline(device: &Device, setup: &DeviceSetup) -> Result<bool> {
    let reference = setup.settings.clock_source.as_deref();
    let Some(source) = &setup.settings.time_source else {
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
        "with the time source `{source}`, this radio takes its reference from `{taken}`: drop \
         --clock-source, or set it to that"
    );
    Ok(true)
}

/// Tries the time sources that can be tried unasked, and puts back what it changed if none has a
/// PPS.
fn find_pps(device: &Device, reference: Option<&str>) -> Result<bool> {
    let offered = device.list_time_sources().unwrap_or_default();
    let before = device
        .get_time_source()
        .and_then(|time| Ok((time, device.get_clock_source()?)));
    let Ok((time_before, reference_before)) = before else {
        return Ok(false);
    };
    for source in harmless_sources(UsrpSeries::of(device), reference) {
        if offered.iter().any(|name| name == source) && follow_pps(device, source, reference) {
            return Ok(true);
        }
        restore_sources(device, &time_before, &reference_before).map_err(|error| {
            failed!("cannot put the radio's time and clock sources back: {error}")
        })?;
    }
    Ok(false)
}

fn restore_sources(device: &Device, time: &str, reference: &str) -> Result<(), soapysdr::Error> {
    if device.get_time_source().ok().as_deref() != Some(time) {
        device.set_time_source(time)?;
    }
    if device.get_clock_source().ok().as_deref() != Some(reference) {
        device.set_clock_source(reference)?;
    }
    Ok(())
}

/// The time sources that are safe to try unasked. On some series, choosing one also switches the
/// frequency reference, which could leave the radio without any, or override the user's choice.
fn harmless_sources(series: UsrpSeries, reference: Option<&str>) -> Vec<&'static str> {
    let mut sources = vec![GPSDO, EXTERNAL];
    if series.ties_reference_to_time() {
        let allowed = reference.unwrap_or(GPSDO);
        sources.retain(|source| allowed.eq_ignore_ascii_case(source));
    }
    sources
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
    // Reading the GPSDO may itself last until just after the next edge, and then gives that edge's
    // second.
    let second = from_gps.unwrap_or_else(|| nearest_second(Time::now()));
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
    comes_true(EDGE_PATIENCE, || last_edge() != before)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_series_that_ties_its_reference_to_the_time_source_is_not_tried_against_the_user() {
        assert_eq!(
            harmless_sources(UsrpSeries::B2xx, Some("internal")),
            [GPSDO, EXTERNAL]
        );
        assert_eq!(harmless_sources(UsrpSeries::Other, None), [GPSDO]);
        assert_eq!(
            harmless_sources(UsrpSeries::Other, Some("External")),
            [EXTERNAL]
        );
        assert!(harmless_sources(UsrpSeries::Other, Some("internal")).is_empty());
    }
}
