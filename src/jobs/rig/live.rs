//! SoapySDR devices, opened and timed.

use super::{Access, Rig, channels};
use crate::{
    Result,
    config::settings::Settings,
    error::{invalid, require},
    radio::{
        Cursor, DeviceSetup, Duplex, Family, Fault, Profile, Radio, Reopening, Samples, TuningPlan,
        measure_retune,
    },
    transmit::Guard,
    units::{Hertz, Span, Time},
};

/// A host is often busy as its services start. So a slot is refused only if the retune is too slow this many times.
const MOST_TIMINGS: u32 = 4;

impl Rig {
    pub(super) fn live(settings: &Settings, devices: &[String], access: &Access) -> Result<Self> {
        let channels = channels(settings)?;
        let mut guards = Vec::new();
        if settings.transmit.enabled == Some(true) {
            require!(
                devices.len() == 1,
                "radios that transmit each need a process of their own: list one device"
            );
            guards.push(Guard::new(settings.transmit.limits(false), &channels)?);
        }
        let open =
            |args: &String| open_device(settings, args, channels[0].width, guards.first(), access);
        let mut radios = devices.iter().map(open).collect::<Result<Vec<_>>>()?;

        // The slowest radio sets the pace.
        let profile = radios
            .iter()
            .map(|radio| radio.profile())
            .max_by_key(|profile| profile.latency.settle);
        let profile = profile
            .cloned()
            .ok_or_else(|| invalid!("no device is listed"))?;
        require!(
            radios
                .iter()
                .all(|radio| radio.profile().rate() == profile.rate()),
            "the radios run at different rates: pass a --rate that all of them have"
        );
        let plan = TuningPlan::new(&channels, profile.rate(), profile.filter)?;
        let sends = !guards.is_empty();
        let stops: Vec<_> = (plan.tunings.iter())
            .flat_map(|tuning| {
                tuning.channels.iter().map(|&channel| {
                    (
                        tuning.capture.center,
                        sends.then_some(channels[channel].center),
                    )
                })
            })
            .collect();
        let duplex = if sends {
            profile.duplex
        } else {
            Duplex::ReceiveOnly
        };
        let is_retuned = sends || plan.tunings.len() > 1;
        let mut timings = 1..;
        let rig = loop {
            let mut retune = Span::ZERO;
            for radio in &mut radios {
                retune = retune + measure_retune(radio.as_mut(), &stops)?;
            }
            if matches!(access, Access::Assumed) {
                retune = Span::ZERO;
            }
            let retune = is_retuned.then_some(retune);
            match Self::lay_out(
                settings,
                &settings.slot,
                plan.clone(),
                (&profile, duplex),
                retune,
            ) {
                Err(_) if timings.next() < Some(MOST_TIMINGS) => {}
                laid_out => break laid_out?,
            }
        };
        Ok(Self {
            radios,
            guards,
            ..rig
        })
    }
}

/// Opens one SoapySDR device. It can send only if there is a `guard`.
pub(crate) fn open_device(
    settings: &Settings,
    args: &str,
    width: Hertz,
    guard: Option<&Guard>,
    access: &Access,
) -> Result<Box<dyn Radio>> {
    let (radio, family) = (settings.radio.clone(), Family::of(args));
    if guard.is_some() {
        family.require_transmitter()?;
    }
    let setup = DeviceSetup {
        args: args.into(),
        rate: radio.rate.unwrap_or(family.default_rate(width)),
        rate_is_default: radio.rate.is_none(),
        gain: radio.gain,
        antenna: radio.antenna,
        ppm: radio.ppm,
        clock_source: radio.clock_source,
        time_source: radio.time_source,
        settle: radio.settle,
        transmit: guard.map(|guard| guard.gain().clone()),
    };
    Ok(match access {
        Access::InProcess => Box::new(Reopening::open(setup, None)?),
        Access::Worker(program) => Box::new(Reopening::open(setup, Some(program.clone()))?),
        Access::Assumed => {
            family.check(&setup)?;
            let mut profile = family.assumed_profile(setup.rate);
            profile.latency.settle = profile.latency.settle + setup.settle;
            Box::new(Unopened(profile))
        }
    })
}

/// Stands for a device while a config is checked.
struct Unopened(Profile);

impl Radio for Unopened {
    fn profile(&self) -> &Profile {
        &self.0
    }

    fn now(&self) -> Time {
        Time::now()
    }

    fn tune(&mut self, _: Hertz, _: Option<Hertz>) -> Result<Time, Fault> {
        Ok(self.now())
    }

    fn read(&mut self, _: &mut Cursor, _: usize, _: &mut Samples) -> Result<(), Fault> {
        Err(Fault::Disconnected)
    }
}
