//! Simulated radios, and the air that they share.

use std::{cell::RefCell, rc::Rc};

use idlehop_sim::{Air, Scenario, Station};

use super::{OpenRadios, channels};
use crate::{
    Result,
    agent::{SlotSettings, Team, Timeline},
    config::{channels::MAX_CHANNELS, settings::Settings},
    error::{invalid, require},
    jobs::DEFAULT_SEED,
    policy::derive_seed,
    radio::{Duplex, Family, MAX_SAMPLES, Medium, Profile, SimClock, SimRadio, TuningPlan},
    score::Truth,
    transmit::Guard,
    units::{Band, Hertz, Span, Time},
};

/// The channels that the sim has unless the settings list some: round choices in the 868 MHz band.
const BUILT_IN_FIRST: Hertz = Hertz(868e6);
const BUILT_IN_WIDTH: Hertz = Hertz(100e3);
const BUILT_IN_CHANNELS: usize = 8;
/// Their centres lie so many widths apart, which leaves half a width between neighbours.
const BUILT_IN_SPACING_WIDTHS: f64 = 1.5;
/// A narrower width has most likely lost its unit.
const NARROWEST_WIDTH: Hertz = Hertz(100.0);

/// A HackRF's highest sample rate.
const HACKRF_RATE: Hertz = Hertz(20e6);
/// The sample rates that the sim picks from, in channel widths. They are round choices, and the
/// upper one keeps it fast.
const LOWEST_RATE_WIDTHS: u32 = 8;
const HIGHEST_RATE_WIDTHS: u32 = 64;
/// The rate at which it hops, where none of those holds every channel.
const HOPPING_RATE_WIDTHS: f64 = 16.0;
/// The limit on the samples of one slot over all radios, which bounds the sim's memory.
const MOST_SLOT_SAMPLES: usize = 4 * MAX_SAMPLES;
/// A slot is laid out to allow for clocks that are up to this far apart. Any further, they are wrong.
const MOST_ALLOWED_CLOCK_ERROR: Span = Span::from_millis(100);
/// An agent that steps by itself may hear a burst so many of its sender's slots later.
const SLOTS_HEARD_APART: usize = 3;
/// Sets the radios' random draws apart from the others that come from the run's seed.
const RADIO_SEED_STREAM: u64 = u64::MAX;

impl OpenRadios {
    pub(super) fn sim(settings: &Settings, count: usize) -> Result<Self> {
        let channels = sim_channels(settings)?;
        let rate = settings.radio.rate.unwrap_or_else(|| sim_rate(&channels));
        let profile = sim_profile(settings, rate)?;
        let plan = TuningPlan::new(&channels, rate, None)?;
        let mut opened = Self::lay_out_sim(settings, plan, &profile)?;

        let slot = opened.timeline.slot;
        let samples = slot.samples(rate) * count;
        require!(
            samples <= MOST_SLOT_SAMPLES,
            "{count} agents would simulate {samples} samples a slot, above the limit of \
             {MOST_SLOT_SAMPLES}: use fewer, or a shorter slot"
        );
        let air = air(settings, &channels, &opened.timeline)?;
        let views = agent_views(settings, &air, count)?;
        let kept_slots = if opened.steps_apart {
            SLOTS_HEARD_APART
        } else {
            1
        };
        let medium = Rc::new(RefCell::new(Medium::new(
            count,
            slot.samples(rate),
            kept_slots,
        )));
        let clocks = clocks(settings, count, opened.steps_apart);
        // Agents learn the noise floor in the slots before slot 0.
        let start = Time::ZERO - slot * (Team::WARM_UP_SLOTS * opened.plan.tunings.len()) as f64;
        let seed = derive_seed(settings.run.seed.unwrap_or(DEFAULT_SEED), RADIO_SEED_STREAM);
        let width = channels[0].width;
        let radios = SimRadio::group(
            views.iter().zip(clocks.iter().copied()),
            &medium,
            &settings.sim,
            &profile,
            width,
            start,
            seed,
        );
        for radio in radios {
            opened.radios.push(Box::new(radio));
            if profile.duplex != Duplex::ReceiveOnly {
                let simulated = true;
                let limits = settings.transmit.limits(simulated);
                opened.guards.push(Guard::new(limits, &channels)?);
            }
        }
        opened.truth = Some(Truth {
            air,
            views,
            clocks,
            medium,
        });
        Ok(opened)
    }

    fn lay_out_sim(settings: &Settings, plan: TuningPlan, profile: &Profile) -> Result<Self> {
        let scenario = &settings.sim;
        let duplex = profile.duplex;
        let retune = scenario
            .radio
            .and_then(|model| SimRadio::slowest_retune(model.into(), &plan, duplex));
        let slot = SlotSettings {
            clock_error: Some(allowed_clock_error(settings)),
            ..settings.slot
        };
        Self::lay_out(settings, &slot, plan, profile, duplex, retune)
    }
}

/// How far apart the slot allows clocks to be.
fn allowed_clock_error(settings: &Settings) -> Span {
    let (scenario, usual) = (&settings.sim, Timeline::LIVE_CLOCK_ERROR);
    let most = match settings.run.is_link {
        // Its stations set their slots by each other.
        true => usual,
        false => MOST_ALLOWED_CLOCK_ERROR,
    };
    settings
        .slot
        .clock_error
        .unwrap_or(match scenario.clock_error {
            error if error > most => usual,
            error if scenario.radio.is_some() || has_own_clocks(scenario) => error.max(usual),
            error => error,
        })
}

fn has_own_clocks(scenario: &Scenario) -> bool {
    let is_off = |station: &Station| station.clock != Span::ZERO || station.drift != 0.0;
    scenario.clock_drift != 0.0 || scenario.stations.iter().any(is_off)
}

/// Whether the sim's clocks are further apart than the slot allows for.
pub(super) fn has_wrong_clocks(settings: &Settings) -> bool {
    has_own_clocks(&settings.sim) || settings.sim.clock_error > allowed_clock_error(settings)
}

/// The clocks of `count` agents, spread evenly over the scenario's error and drift. For agents that
/// step `apart`, the error is in the date.
fn clocks(settings: &Settings, count: usize, apart: bool) -> Vec<SimClock> {
    let scenario = &settings.sim;
    let clock = |index: usize| {
        let place = index as f64 / (count - 1).max(1) as f64;
        let station = scenario.stations.get(index).cloned().unwrap_or_default();
        match apart {
            true => SimClock {
                offset: Span::ZERO,
                drift: (scenario.clock_drift * (place - 0.5) + station.drift) * 1e-6,
                date_lead: scenario.clock_error * place + station.clock,
            },
            false => SimClock {
                offset: scenario.clock_error * (place - 0.5),
                ..SimClock::default()
            },
        }
    };
    (0..count).map(clock).collect()
}

/// The `air` as each of `count` agents hears it.
fn agent_views(settings: &Settings, air: &Air, count: usize) -> Result<Vec<Air>> {
    let scenario = &settings.sim;
    // A command that uses one radio accepts a scenario for several agents, and takes the first's
    // view.
    let described = if count == 1 {
        let with_own_idle = scenario.observer_idle.as_ref().map_or(1, |own| own.0.len());
        let described = scenario.observer_gain.0.len().max(with_own_idle);
        described.max(scenario.stations.len()).max(1)
    } else {
        count
    };
    let mut views = air
        .views(scenario, described)
        .map_err(|error| invalid!("{error}"))?;
    views.truncate(count);
    Ok(views)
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
        "sim.radio has another duplex than was asked for: drop --duplex and radio.duplex, or drop \
         sim.radio"
    );
    // A HackRF's delays are a fixed number of samples, so they depend on the rate. Unless one is
    // given, the model has the delays of the highest rate, though the sim runs at a lower one.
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
        settings.run.seed.unwrap_or(DEFAULT_SEED),
    )
    .map_err(|error| invalid!("{error}"))?;
    Ok(match &timeline.pilot {
        Some(pilot) => air.with_pilot(pilot.sent.clone()),
        None => air,
    })
}

/// The channels of the settings or, without any, one for each idle share on the built-in grid.
pub fn sim_channels(settings: &Settings) -> Result<Vec<Band>> {
    if settings.band.channels.is_some() {
        return channels(settings);
    }
    let scenario = &settings.sim;
    let first_agents_idle = scenario
        .observer_idle
        .as_ref()
        .and_then(|own| own.0.first());
    let count = first_agents_idle
        .or(scenario.idle.as_ref())
        .map(|idle| idle.0.len())
        .filter(|&count| count > 1)
        .unwrap_or(BUILT_IN_CHANNELS);
    let width = settings.band.width.unwrap_or(BUILT_IN_WIDTH);
    require!(
        count <= MAX_CHANNELS,
        "{count} channels are more than the limit of {MAX_CHANNELS}"
    );
    require!(
        width >= NARROWEST_WIDTH,
        "a channel width of {width} is too narrow: pass --width, such as --width 200k"
    );
    Ok((0..count)
        .map(|index| width * (BUILT_IN_SPACING_WIDTHS * index as f64))
        .map(|offset| Band::new(BUILT_IN_FIRST + offset, width))
        .collect())
}

/// The lowest rate that has every channel in view, if that is not too slow to simulate.
fn sim_rate(channels: &[Band]) -> Hertz {
    let width = channels[0].width;
    (LOWEST_RATE_WIDTHS..=HIGHEST_RATE_WIDTHS)
        .step_by(2)
        .map(|widths| width * f64::from(widths))
        .find(|&rate| fit_in_one_capture(channels, rate))
        .unwrap_or(width * HOPPING_RATE_WIDTHS)
}

fn fit_in_one_capture(channels: &[Band], rate: Hertz) -> bool {
    channels.len() <= HIGHEST_RATE_WIDTHS as usize
        && TuningPlan::new(channels, rate, None).is_ok_and(|plan| plan.tunings.len() == 1)
}
