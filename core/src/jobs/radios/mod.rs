//! Opens the radios that the settings name, and works out their tunings and the slot's timeline.

mod live;
mod sim;

use std::path::PathBuf;

pub use self::live::{PI_4_SENDS, open_device};
pub use self::sim::sim_channels;
use crate::{
    Result,
    agent::{PrimaryTiming, Reward, SlotDemands, SlotSettings, Timeline},
    config::{channels::refuse_missing_unit, settings::Settings},
    error::{invalid, require},
    radio::{Backend, Duplex, Family, OpenDevice, Profile, Radio, ReplayRadio, TuningPlan},
    score::Truth,
    transmit::Guard,
    units::{Band, Hertz, Span},
};

/// The default slot of a recording, and of a sim whose radios have no delays. A round choice.
pub const VIRTUAL_SLOT: Span = Span::from_millis(10);
/// The default slot of a live radio. A round choice.
pub const LIVE_SLOT: Span = Span::from_millis(100);
/// The slots that the sim assumes with `sim.radio`, as the shipped configs have them.
pub const USRP_SLOT: Span = Span::from_millis(80);
const HACKRF_SLOT: Span = Span::from_millis(400);

/// Round bounds on a sample rate. One outside them has most likely lost its unit.
const LOWEST_RATE: Hertz = Hertz(1e3);
const HIGHEST_RATE: Hertz = Hertz(1e9);
/// A detector keeps about 25 kB of noise floor for each channel width of its capture, but for no
/// more widths than this.
const MOST_WIDTHS_PER_DETECTOR: usize = 256;
/// The limit on such widths over all detectors, which comes to about 1.6 GB.
const MOST_WIDTHS: usize = 65_536;

/// How SoapySDR devices are reached.
#[derive(Clone, Default)]
pub enum DeviceAccess {
    /// Their drivers run in this process.
    #[default]
    InProcess,
    /// Each in a child process of this `idlehop` program, which a driver's crash may end.
    Worker(PathBuf),
    /// A test plays them.
    Played(OpenDevice),
    /// Not at all: their profiles are taken on trust, to check a config.
    Assumed,
}

/// The radios of a job, with the tunings and the timeline that they share.
pub struct OpenRadios {
    pub radios: Vec<Box<dyn Radio>>,
    /// One for each radio, or none if transmitting is off.
    pub guards: Vec<Guard>,
    pub plan: TuningPlan,
    pub timeline: Timeline,
    /// The shortest slot that these radios could keep to.
    pub shortest_slot: Option<Span>,
    /// The measured time of one slot's tuning calls.
    pub retune: Option<Span>,
    /// What is really on the air in the sim. No agent may see it.
    pub truth: Option<Truth>,
    /// False for a pipe, whose first samples cannot be used twice.
    pub can_warm_up: bool,
    /// Whether each agent has slots of its own.
    pub steps_apart: bool,
}

impl OpenRadios {
    /// Opens what `settings` name. The sim gets `sim_radios` radios.
    pub fn open(settings: &Settings, access: &DeviceAccess, sim_radios: usize) -> Result<Self> {
        if let Some(rate) = settings.radio.rate {
            require!(
                (LOWEST_RATE..=HIGHEST_RATE).contains(&rate),
                "a sample rate of {rate} is outside 1 kHz to {HIGHEST_RATE}: pass --rate with its \
                 unit, such as --rate 8M"
            );
        }
        let opened = match settings.radio.backend()? {
            Backend::Sim => Self::sim(settings, sim_radios),
            Backend::File(path) => {
                let radio = &settings.radio;
                radio.center.map(refuse_missing_unit).transpose()?;
                Self::replay(settings, ReplayRadio::open(path, radio.hints())?)
            }
            Backend::Soapy(devices) => Self::live(settings, devices, access),
        }?;
        opened.check_memory()?;
        Ok(opened)
    }

    /// Opens one radio that only receives, whatever `settings` say of transmitting.
    pub fn open_receiver(settings: &Settings, access: &DeviceAccess) -> Result<Self> {
        let mut silent = settings.clone();
        silent.transmit.enabled = Some(false);
        Self::open(&silent, access, 1)
    }

    /// Refuses radios whose detectors would take too much memory.
    fn check_memory(&self) -> Result<()> {
        let radios = self.radios.len();
        let tunings = self.plan.tunings.len();
        let capture_widths = (self.radios[0].profile().rate() / self.plan.width()) as usize;
        require!(
            radios * tunings * capture_widths.min(MOST_WIDTHS_PER_DETECTOR) <= MOST_WIDTHS,
            "{radios} agents on {tunings} tunings would keep noise floors for more than the limit \
             of {MOST_WIDTHS} channel widths: use fewer tunings, fewer agents or a lower rate"
        );
        Ok(())
    }

    fn replay(settings: &Settings, replay: ReplayRadio) -> Result<Self> {
        require!(
            settings.transmit.enabled != Some(true),
            "a recording cannot transmit: set transmit.enabled = false"
        );
        settings.require_files_apart(replay.files(), &[])?;
        let plan = TuningPlan::fixed(&channels(settings)?, replay.capture())?;
        let laid_out = Self::lay_out(
            settings,
            &settings.slot,
            plan,
            replay.profile(),
            Duplex::ReceiveOnly,
            None,
        )?;
        Ok(Self {
            can_warm_up: replay.can_rewind(),
            radios: vec![Box::new(replay)],
            ..laid_out
        })
    }

    /// Lays out the slot for radios like `radio`. The caller adds the radios themselves.
    fn lay_out(
        settings: &Settings,
        slot: &SlotSettings,
        plan: TuningPlan,
        radio: &Profile,
        duplex: Duplex,
        retune: Option<Span>,
    ) -> Result<Self> {
        let is_sim = !radio.live && !radio.is_recording();
        let has_wrong_clocks = is_sim && sim::has_wrong_clocks(settings);
        let is_unslotted =
            radio.has_delays() || has_wrong_clocks || is_sim && !settings.sim.keeps_to_slots();
        let demands = SlotDemands {
            radio,
            duplex,
            retune,
            hops: plan.tunings.len() > 1,
            width: plan.width(),
            pilot: settings.run.reward == Reward::Quality,
            primaries: if is_unslotted {
                PrimaryTiming::Unslotted
            } else {
                PrimaryTiming::Slotted
            },
        };
        let shortest_slot = Timeline::shortest(slot, demands);
        let modelled = settings.sim.radio.filter(|_| is_sim).map(Family::from);
        let default = if radio.live {
            // Live radios must agree on the slot, so theirs is never stretched to fit.
            LIVE_SLOT
        } else {
            virtual_slot(modelled).max(shortest_slot.unwrap_or_default())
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
            steps_apart: has_wrong_clocks || settings.run.is_link && is_unslotted,
        })
    }
}

/// The default slot in virtual time, where the sim may have `modelled` a family of radios.
fn virtual_slot(modelled: Option<Family>) -> Span {
    match modelled {
        Some(Family::HackRf) => HACKRF_SLOT,
        Some(_) => USRP_SLOT,
        None => VIRTUAL_SLOT,
    }
}

/// The channels that the settings list. It is an error if they list none.
pub fn channels(settings: &Settings) -> Result<Vec<Band>> {
    let listed = settings.band.channels.as_ref();
    let listed = listed.ok_or_else(|| {
        invalid!(
            "no channels are set: pass --channels and --width, such as --channels 868.1M,868.3M \
             --width 125k"
        )
    })?;
    let channels = listed.bands(settings.band.width)?;
    channels
        .iter()
        .try_for_each(|channel| refuse_missing_unit(channel.center))?;
    Ok(channels)
}
