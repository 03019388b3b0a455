//! SoapySDR devices, opened and timed.

use std::{path::Path, sync::Arc};

use super::{DeviceAccess, OpenRadios, channels};
use crate::{
    Result, clock,
    config::settings::Settings,
    error::{invalid, require},
    radio::{
        Cursor, DeviceSetup, Duplex, Family, Fault, OpenDevice, Profile, Radio, ReopeningRadio,
        RtlTcp, SampleBuffer, TuningPlan, before_converter, measure_retune, open_soapy, when_calm,
    },
    transmit::Guard,
    units::{Band, Hertz, Span, Time},
};

/// The highest rate that its USB keeps up towards a HackRF.
pub const PI_4_SENDS: Hertz = Hertz(16e6);

impl OpenRadios {
    pub(super) fn live(
        settings: &Settings,
        devices: &[String],
        access: &DeviceAccess,
    ) -> Result<Self> {
        let channels = channels(settings)?;
        let guard = transmit_guard(settings, devices, &channels)?;
        let mut radios = devices
            .iter()
            .map(|args| open_device(settings, args, channels[0].width, guard.as_ref(), access))
            .collect::<Result<Vec<_>>>()?;
        let profile = slowest_profile(&radios)?;
        let plan = TuningPlan::new(&channels, profile.rate(), profile.filter)?;

        let sends = guard.is_some();
        let duplex = if sends {
            profile.duplex
        } else {
            Duplex::ReceiveOnly
        };
        let stops = retune_stops(&plan, sends);
        let is_retuned = sends || plan.tunings.len() > 1;
        let laid_out = when_calm(
            || total_retune(&mut radios, &stops, access),
            |measured| {
                let retune = is_retuned.then_some(measured);
                Self::lay_out(
                    settings,
                    &settings.slot,
                    plan.clone(),
                    &profile,
                    duplex,
                    retune,
                )
            },
        )?;
        Ok(Self {
            radios,
            guards: Vec::from_iter(guard),
            ..laid_out
        })
    }
}

/// The guard of the one radio that transmits, or None if transmitting is off.
fn transmit_guard(
    settings: &Settings,
    devices: &[String],
    channels: &[Band],
) -> Result<Option<Guard>> {
    if settings.transmit.enabled != Some(true) {
        return Ok(None);
    }
    require!(
        devices.len() == 1,
        "radios that transmit each need a process of their own: list one device"
    );
    let simulated = false;
    Guard::new(settings.transmit.limits(simulated), channels).map(Some)
}

/// The profile of the radio that settles slowest, which sets the pace for all.
fn slowest_profile(radios: &[Box<dyn Radio>]) -> Result<Profile> {
    let profiles = radios.iter().map(|radio| radio.profile());
    let slowest = profiles
        .clone()
        .max_by_key(|profile| profile.latency.settle);
    let slowest = slowest.ok_or_else(|| invalid!("no device is listed"))?;
    require!(
        profiles
            .clone()
            .all(|profile| profile.rate() == slowest.rate()),
        "the radios run at different rates: pass a --rate that all of them have"
    );
    Ok(slowest.clone())
}

/// For each channel, the frequency to receive at and, if the radio `sends`, that to transmit at.
fn retune_stops(plan: &TuningPlan, sends: bool) -> Vec<(Hertz, Option<Hertz>)> {
    let mut stops = Vec::new();
    for tuning in &plan.tunings {
        for &channel in &tuning.channels {
            let transmit = sends.then_some(plan.channels[channel].center);
            stops.push((tuning.capture.center, transmit));
        }
    }
    stops
}

/// The time that it takes to retune all `radios`, one after another.
fn total_retune(
    radios: &mut [Box<dyn Radio>],
    stops: &[(Hertz, Option<Hertz>)],
    access: &DeviceAccess,
) -> Result<Span> {
    let mut total = Span::ZERO;
    for radio in radios {
        total = total + measure_retune(radio.as_mut(), stops)?;
    }
    // Timing an unopened radio checks that it can tune to the stops, but the time means nothing.
    Ok(match access {
        DeviceAccess::Assumed => Span::ZERO,
        _ => total,
    })
}

/// Opens one SoapySDR device. It can send only if there is a `guard`.
pub fn open_device(
    settings: &Settings,
    args: &str,
    width: Hertz,
    guard: Option<&Guard>,
    access: &DeviceAccess,
) -> Result<Box<dyn Radio>> {
    let family = Family::of(args);
    if guard.is_some() {
        family.require_transmitter()?;
        require!(
            settings.radio.offset == Hertz(0.0),
            "idlehop cannot tell what would reach the air through a converter: drop radio.offset, \
             or set transmit.enabled = false"
        );
    }
    let setup = DeviceSetup {
        args: args.into(),
        rate: settings.radio.rate.unwrap_or(family.default_rate(width)),
        settings: settings.radio.clone(),
        transmit: guard.map(|guard| guard.gain().clone()),
    };
    let is_small_host = cfg!(any(target_arch = "arm", target_arch = "aarch64"));
    if is_small_host && guard.is_some() && family == Family::HackRf && setup.rate > PI_4_SENDS {
        tracing::warn!(
            "a Raspberry Pi 4 sends no more than 16 MS/s, and beyond that its bursts have gaps that \
             splatter: if this host is no faster, set radio.rate = \"16M\""
        );
    }
    let open: OpenDevice = match access.clone() {
        DeviceAccess::InProcess => Arc::new(|setup| open_real(setup, None)),
        DeviceAccess::Worker(program) => Arc::new(move |setup| open_real(setup, Some(&program))),
        DeviceAccess::Played(open) => open,
        DeviceAccess::Assumed => {
            family.check(&setup)?;
            let mut profile = family.assumed_profile(setup.rate);
            profile.latency = settings.radio.latency(profile.latency);
            profile.ranges = before_converter(&profile.ranges, settings.radio.offset);
            return Ok(Box::new(Unopened(profile)));
        }
    };
    Ok(Box::new(ReopeningRadio::open(setup, open)?))
}

/// No driver runs for a dongle behind `rtl_tcp`, so that needs no `worker`.
fn open_real(setup: &DeviceSetup, worker: Option<&Path>) -> Result<Box<dyn Radio + Send>> {
    match RtlTcp::open(setup) {
        Some(opened) => Ok(Box::new(opened?)),
        None => open_soapy(setup, worker),
    }
}

/// Stands in for a radio while a config is checked.
struct Unopened(Profile);

impl Radio for Unopened {
    fn profile(&self) -> &Profile {
        &self.0
    }

    fn now(&self) -> Time {
        clock::monotonic()
    }

    fn tune(&mut self, _: Hertz, _: Option<Hertz>) -> Result<Time, Fault> {
        Ok(self.now())
    }

    fn read(&mut self, _: &mut Cursor, _: usize, _: &mut SampleBuffer) -> Result<(), Fault> {
        Err(Fault::Disconnected)
    }
}
