//! Simulated radios, and the air that they share.

use std::{cell::RefCell, rc::Rc};

use idlehop_sim::Air;

use super::{Rig, channels};
use crate::{
    Result,
    agent::{Team, Timeline},
    config::{channels::MAX_CHANNELS, settings::Settings},
    error::{invalid, require},
    policy::derive_seed,
    radio::{Duplex, Family, MAX_SAMPLES, Medium, Profile, SimRadio, TuningPlan},
    score::Truth,
    transmit::Guard,
    units::{Band, Hertz, Time},
};

const BUILT_IN_FIRST: Hertz = Hertz(868e6);
const BUILT_IN_WIDTH: Hertz = Hertz(100e3);
const BUILT_IN_CHANNELS: usize = 8;
const HACKRF_RATE: Hertz = Hertz(20e6);

impl Rig {
    pub(super) fn sim(settings: &Settings, count: usize) -> Result<Self> {
        let channels = sim_channels(settings)?;
        let rate = settings.radio.rate.unwrap_or_else(|| sim_rate(&channels));
        let profile = sim_profile(settings, rate)?;
        let duplex = profile.duplex;
        let plan = TuningPlan::new(&channels, rate, None)?;
        let mut slot = settings.slot;
        let retune = settings
            .sim
            .radio
            .map(|model| SimRadio::slowest_retune(model.into(), &plan, duplex));
        if retune.is_none() || settings.sim.clock_error > Timeline::LIVE_CLOCK_ERROR {
            slot.clock_error.get_or_insert(settings.sim.clock_error);
        }
        let mut rig = Self::lay_out(settings, &slot, plan, (&profile, duplex), retune.flatten())?;

        let samples = rig.timeline.slot.samples(rate) * count;
        require!(
            samples <= 4 * MAX_SAMPLES,
            "{count} agents would simulate {samples} samples a slot, above the limit of {}: use fewer, or a shorter slot",
            4 * MAX_SAMPLES
        );
        let air = air(settings, &channels, &rig.timeline)?;
        // A command that plays one radio plays the first agent's.
        let listed = if count == 1 {
            let own_idle = settings
                .sim
                .observer_idle
                .as_ref()
                .map_or(1, |own| own.0.len());
            settings.sim.observer_gain.0.len().max(own_idle).max(1)
        } else {
            count
        };
        let mut views = air
            .views(&settings.sim, listed)
            .map_err(|error| invalid!("{error}"))?;
        views.truncate(count);
        let medium = Rc::new(RefCell::new(Medium::new(
            count,
            rig.timeline.slot.samples(rate),
        )));
        // Agents learn the floor in the slots before slot 0.
        let start =
            Time::ZERO - rig.timeline.slot * (Team::WARM_UP_SLOTS * rig.plan.tunings.len()) as f64;
        let seed = derive_seed(settings.run.seed.unwrap_or(1), u64::MAX);
        for radio in SimRadio::group(
            &views,
            &medium,
            &settings.sim,
            &profile,
            channels[0].width,
            start,
            seed,
        ) {
            rig.radios.push(Box::new(radio));
            if duplex != Duplex::ReceiveOnly {
                rig.guards
                    .push(Guard::new(settings.transmit.limits(true), &channels)?);
            }
        }
        Ok(Self {
            truth: Some(Truth { air, views, medium }),
            ..rig
        })
    }
}

/// The radio that the sim plays at `rate`.
fn sim_profile(settings: &Settings, rate: Hertz) -> Result<Profile> {
    let asked = settings.radio.duplex;
    let family = settings.sim.radio.map(Family::from);
    let duplex = match (settings.transmit.enabled, asked) {
        (Some(false), _) => Duplex::ReceiveOnly,
        (_, Some(duplex)) => duplex,
        (_, None) => family.map_or(Duplex::Full, Family::duplex),
    };
    let instant = Profile::instant("sim", rate, duplex);
    let Some(family) = family else {
        return Ok(instant);
    };
    require!(
        [family.duplex(), Duplex::ReceiveOnly].contains(&duplex),
        "sim.radio has another duplex than was asked for: drop --duplex and radio.duplex, or drop sim.radio"
    );
    // A HackRF's delays are counted in samples. Unless a rate is given, it has those of its highest, though fewer are simulated.
    let real_rate = settings.radio.rate.unwrap_or(HACKRF_RATE);
    family.require_rate(real_rate)?;
    Ok(Profile {
        latency: family.assumed_profile(real_rate).latency,
        ..instant
    })
}

/// The scenario's air on `channels`, with a pilot if the timeline has one.
fn air(settings: &Settings, channels: &[Band], timeline: &Timeline) -> Result<Air> {
    let air = Air::new(
        &settings.sim,
        channels,
        timeline.slot,
        settings.run.seed.unwrap_or(1),
    )
    .map_err(|error| invalid!("{error}"))?;
    Ok(match &timeline.pilot {
        Some(pilot) => air.with_pilot(pilot.sent.clone()),
        None => air,
    })
}

/// The channels of the settings or, without any, one for each idle share on the built-in grid.
pub(in crate::jobs) fn sim_channels(settings: &Settings) -> Result<Vec<Band>> {
    if settings.band.channels.is_some() {
        return channels(settings);
    }
    let own = settings
        .sim
        .observer_idle
        .as_ref()
        .and_then(|own| own.0.first());
    let count = own
        .or(settings.sim.idle.as_ref())
        .map(|idle| idle.0.len())
        .filter(|&count| count > 1)
        .unwrap_or(BUILT_IN_CHANNELS);
    let width = settings.band.width.unwrap_or(BUILT_IN_WIDTH);
    require!(
        count <= MAX_CHANNELS,
        "{count} channels are more than the limit of {MAX_CHANNELS}"
    );
    require!(
        width >= Hertz(100.0),
        "a channel width of {width} is too narrow: pass --width, such as --width 200k"
    );
    Ok((0..count)
        .map(|index| Band::new(BUILT_IN_FIRST + width * (1.5 * index as f64), width))
        .collect())
}

/// The lowest rate that has every channel in view, if that is not too slow to simulate.
fn sim_rate(channels: &[Band]) -> Hertz {
    let rates = (8..=64)
        .step_by(2)
        .map(|widths| channels[0].width * f64::from(widths));
    let fits = |rate: &Hertz| {
        channels.len() <= 64
            && TuningPlan::new(channels, *rate, None).is_ok_and(|plan| plan.tunings.len() == 1)
    };
    rates
        .into_iter()
        .find(fits)
        .unwrap_or(channels[0].width * 16.0)
}
