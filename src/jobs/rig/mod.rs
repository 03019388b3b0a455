//! Settings made real: the radios, their tuning plan and the slot's layout.

mod live;
mod sim;

use std::path::PathBuf;

pub(crate) use self::live::open_device;
pub(super) use self::sim::sim_channels;
use crate::{
    Result,
    agent::{Demands, Primaries, SlotSettings, Timeline},
    config::{
        channels::refuse_missing_unit,
        settings::{Backend, Reward, Settings},
    },
    error::{invalid, require},
    radio::{Duplex, Family, Profile, Radio, Replay, TuningPlan},
    score::Truth,
    transmit::Guard,
    units::{Band, Hertz, Span},
};

const VIRTUAL_SLOT: Span = Span::from_millis(10);
const LIVE_SLOT: Span = Span::from_millis(100);
/// The slots that the sim assumes with `sim.radio`, as the shipped configs have them.
const USRP_SLOT: Span = Span::from_millis(80);
const HACKRF_SLOT: Span = Span::from_millis(400);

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
                Self::replay(settings, Replay::open(path, radio.hints())?)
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

    fn replay(settings: &Settings, replay: Replay) -> Result<Self> {
        require!(
            settings.transmit.enabled != Some(true),
            "a recording cannot transmit: set transmit.enabled = false"
        );
        settings.require_files_apart(replay.files(), &[])?;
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
