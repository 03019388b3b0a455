//! Settings made real: the radios, their tuning plan and the slot's layout.

use std::{cell::RefCell, path::PathBuf, rc::Rc};

use idlehop_sim::Air;

use crate::{
    Result,
    agent::{Demands, Primaries, SlotSettings, Team, Timeline},
    config::{
        channels::{MAX_CHANNELS, refuse_missing_unit},
        settings::{Backend, Reward, Settings},
    },
    error::{invalid, require},
    policy::derive_seed,
    radio::{
        Cursor, DeviceSetup, Duplex, Family, Fault, MAX_SAMPLES, Medium, Profile, Radio, Reopening,
        Replay, Samples, SimRadio, TuningPlan, measure_retune,
    },
    recording::Hints,
    score::Truth,
    transmit::Guard,
    units::{Band, Hertz, Span, Time},
};

const BUILT_IN_FIRST: Hertz = Hertz(868e6);
const BUILT_IN_WIDTH: Hertz = Hertz(100e3);
const BUILT_IN_CHANNELS: usize = 8;
const VIRTUAL_SLOT: Span = Span::from_millis(10);
const LIVE_SLOT: Span = Span::from_millis(100);
/// The slots and the HackRF's rate that the sim assumes with `sim.radio`, as the shipped configs have them.
const USRP_SLOT: Span = Span::from_millis(80);
const HACKRF_SLOT: Span = Span::from_millis(400);
const HACKRF_RATE: Hertz = Hertz(20e6);
const FASTEST: Hertz = Hertz(1e9);
/// A detector keeps about 25 kB for each channel width of its capture, up to a capture this many wide.
const WIDEST_CAPTURE: usize = 256;
const MAX_WATCHED: usize = 65_536;

/// How SoapySDR devices are reached.
#[derive(Debug, Clone, Default)]
pub(crate) enum Access {
    #[default]
    InProcess,
    /// Each in a child process of this `idlehop` program.
    Worker(PathBuf),
    /// Not at all: their profiles are taken on trust, to check a config.
    Assumed,
}

pub(crate) struct Rig {
    pub radios: Vec<Box<dyn Radio>>,
    /// One for each radio, or none if transmitting is off.
    pub guards: Vec<Guard>,
    pub plan: TuningPlan,
    pub timeline: Timeline,
    pub shortest_slot: Option<Span>,
    /// The measured time of one slot's tuning calls.
    pub retune: Option<Span>,
    /// The truth, for the scorer alone.
    pub truth: Option<Truth>,
    /// False for a pipe, whose first samples cannot be used twice.
    pub can_warm_up: bool,
}

impl Rig {
    /// Opens what `settings` name. The sim gets `sim_radios` radios.
    pub(crate) fn open(settings: &Settings, access: &Access, sim_radios: usize) -> Result<Self> {
        if let Some(rate) = settings.radio.rate {
            require!(
                (1e3..=FASTEST.0).contains(&rate.0),
                "a sample rate of {rate} is outside 1 kHz to {FASTEST}: pass --rate with its unit, such as --rate 8M"
            );
        }
        let rig = match settings.radio.backend()? {
            Backend::Sim => Self::sim(settings, sim_radios),
            Backend::File(path) => {
                let radio = &settings.radio;
                radio.center.map(refuse_missing_unit).transpose()?;
                Self::replay(
                    settings,
                    Replay::open(
                        path,
                        Hints {
                            format: radio.format,
                            rate: radio.rate,
                            center: radio.center,
                        },
                    )?,
                )
            }
            Backend::Soapy(devices) => Self::live(settings, devices, access),
        }?;
        let (radios, tunings) = (rig.radios.len(), rig.plan.tunings.len());
        let each =
            ((rig.radios[0].profile().rate() / rig.plan.width()) as usize).min(WIDEST_CAPTURE);
        require!(
            radios * tunings * each <= MAX_WATCHED,
            "{radios} agents on {tunings} tunings would keep noise floors for more than the limit of \
             {MAX_WATCHED} channel widths: use fewer tunings, fewer agents or a lower rate"
        );
        Ok(rig)
    }

    fn sim(settings: &Settings, count: usize) -> Result<Self> {
        let channels = sim_channels(settings)?;
        let rate = settings.radio.rate.unwrap_or_else(|| sim_rate(&channels));
        let profile = sim_profile(settings, rate)?;
        let duplex = profile.duplex;
        let plan = TuningPlan::new(&channels, rate)?;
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
            settings.sim.observer_gain.0.len().max(1)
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

    fn replay(settings: &Settings, replay: Replay) -> Result<Self> {
        require!(
            settings.transmit.enabled != Some(true),
            "a recording cannot transmit: set transmit.enabled = false"
        );
        settings.require_files_apart(replay.files())?;
        let plan = TuningPlan::fixed(&channels(settings)?, replay.capture())?;
        let rig = Self::lay_out(
            settings,
            &settings.slot,
            plan,
            (replay.profile(), Duplex::ReceiveOnly),
            None,
        )?;
        Ok(Self {
            can_warm_up: replay.can_rewind(),
            radios: vec![Box::new(replay)],
            ..rig
        })
    }

    fn live(settings: &Settings, devices: &[String], access: &Access) -> Result<Self> {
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
        let plan = TuningPlan::new(&channels, profile.rate())?;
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
        let mut retune = Span::ZERO;
        for radio in &mut radios {
            let measured = measure_retune(radio.as_mut(), &stops)?;
            retune = retune
                + if matches!(access, Access::Assumed) {
                    Span::ZERO
                } else {
                    measured
                };
        }
        let duplex = if sends {
            profile.duplex
        } else {
            Duplex::ReceiveOnly
        };
        let retune = (sends || plan.tunings.len() > 1).then_some(retune);
        Ok(Self {
            radios,
            guards,
            ..Self::lay_out(settings, &settings.slot, plan, (&profile, duplex), retune)?
        })
    }

    /// A rig that has no radios yet.
    fn lay_out(
        settings: &Settings,
        slot: &SlotSettings,
        plan: TuningPlan,
        (radio, duplex): (&Profile, Duplex),
        retune: Option<Span>,
    ) -> Result<Self> {
        let is_sim = !radio.live && !radio.is_recording();
        let is_real = radio.has_delays() || is_sim && !settings.sim.keeps_to_slots();
        let demands = Demands {
            radio,
            duplex,
            retune,
            hops: plan.tunings.len() > 1,
            width: plan.width(),
            pilot: settings.run.reward == Reward::Quality,
            primaries: if is_real {
                Primaries::Unslotted
            } else {
                Primaries::Slotted
            },
        };
        let shortest_slot = Timeline::shortest(slot, demands);
        let stretched = |usual: Span| usual.max(shortest_slot.unwrap_or_default());
        let default = match settings.sim.radio.filter(|_| is_sim).map(Family::from) {
            // Radios must agree on the slot, so theirs is never stretched to fit.
            _ if radio.live => LIVE_SLOT,
            Some(Family::HackRf) => stretched(HACKRF_SLOT),
            Some(_) => stretched(USRP_SLOT),
            None => stretched(VIRTUAL_SLOT),
        };
        let timeline = Timeline::new(slot, slot.length.unwrap_or(default), demands)?;
        Ok(Self {
            radios: Vec::new(),
            guards: Vec::new(),
            plan,
            timeline,
            shortest_slot,
            retune,
            truth: None,
            can_warm_up: true,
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

pub(crate) fn channels(settings: &Settings) -> Result<Vec<Band>> {
    let listed = settings.band.channels.as_ref();
    let listed = listed.ok_or_else(|| {
        invalid!("no channels are set: pass --channels and --width, such as --channels 868.1M,868.3M --width 125k")
    })?;
    let channels = listed.bands(settings.band.width)?;
    channels
        .iter()
        .try_for_each(|channel| refuse_missing_unit(channel.center))?;
    Ok(channels)
}

/// The channels of the settings or, without any, one for each idle share on the built-in grid.
pub(super) fn sim_channels(settings: &Settings) -> Result<Vec<Band>> {
    if settings.band.channels.is_some() {
        return channels(settings);
    }
    let count = settings
        .sim
        .idle
        .as_ref()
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
            && TuningPlan::new(channels, *rate).is_ok_and(|plan| plan.tunings.len() == 1)
    };
    rates
        .into_iter()
        .find(fits)
        .unwrap_or(channels[0].width * 16.0)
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
