//! Opens the radio of `sense`, and works out its tunings and its slot.

use idlehop_core::{
    Result,
    config::settings::Settings,
    error::{invalid, require},
    jobs::radios::{self, DeviceAccess, LIVE_SLOT, OpenRadios, VIRTUAL_SLOT, open_device},
    radio::{Backend, Profile, Radio, TuningPlan, measure_retune, when_calm},
    units::{Band, Hertz, Span},
};

/// A retune is allowed this many times as long as was measured. This and the next two are round
/// margins.
const RETUNE_ALLOWANCE: f64 = 1.25;
/// Time for the host to call the next retune.
const HOST_MARGIN: Span = Span::from_millis(3);
/// A tuning's share of the slot is at least this many times its hop.
const HOP_ALLOWANCE: f64 = 1.1;
/// On top of that, it holds this many independent samples of a channel.
const FEWEST_CHANNEL_SAMPLES: usize = 16;
/// A slot that is stretched to hold its tunings is a multiple of this.
const SLOT_STEP: Span = Span::from_millis(10);

/// A radio, with its channels unless they are left to be laid over its capture.
pub(super) type RadioAndChannels = (Box<dyn Radio>, Option<Vec<Band>>);

pub(super) fn open_radio(settings: &Settings, access: &DeviceAccess) -> Result<RadioAndChannels> {
    let listed = match settings.band.channels {
        Some(_) => Some(radios::channels(settings)?),
        None => None,
    };
    match settings.radio.backend()? {
        Backend::Soapy([args]) => {
            let width = listed
                .as_ref()
                .map_or(Hertz(0.0), |channels| channels[0].width);
            let radio = open_device(settings, args, width, None, access)?;
            Ok((radio, listed))
        }
        Backend::Soapy(_) => Err(invalid!("sense reads one radio: pass one --device")),
        Backend::Sim | Backend::File(_) => {
            let mut opened = OpenRadios::open_receiver(settings, &DeviceAccess::Assumed)?;
            Ok((opened.radios.remove(0), Some(opened.plan.channels)))
        }
    }
}

pub(super) fn plan_tunings(
    settings: &Settings,
    radio: &dyn Radio,
    listed: Option<Vec<Band>>,
    tile: impl FnOnce(Band) -> Result<Vec<Band>>,
) -> Result<TuningPlan> {
    let rate = radio.profile().rate();
    let fixed_capture = settings.radio.center.map(|center| Band::new(center, rate));
    match (fixed_capture, listed) {
        (Some(capture), Some(channels)) => TuningPlan::fixed(&channels, capture),
        (Some(capture), None) => TuningPlan::fixed(&tile(capture)?, capture),
        (None, Some(channels)) => TuningPlan::new(&channels, rate, radio.profile().filter),
        (None, None) => Err(invalid!(
            "where should the radio listen? Pass --channels and --width, or --center"
        )),
    }
}

/// The slot, and the time from the end of one tuning's window to the start of the next one's.
pub(super) fn time_slot(
    settings: &Settings,
    radio: &mut dyn Radio,
    plan: &TuningPlan,
) -> Result<(Span, Span)> {
    let Profile { latency, live, .. } = *radio.profile();
    let stops = Vec::from_iter(
        plan.tunings
            .iter()
            .map(|tuning| (tuning.capture.center, None)),
    );
    when_calm(
        || measure_retune(radio, &stops),
        |retune| {
            let hop = match live && stops.len() > 1 {
                true => retune * RETUNE_ALLOWANCE + latency.settle + latency.delivery + HOST_MARGIN,
                false => Span::ZERO,
            };
            Ok((choose_slot(settings, live, plan, hop)?, hop))
        },
    )
}

/// The slot that was asked for, or else the usual one, stretched if it cannot hold every tuning.
fn choose_slot(settings: &Settings, is_live: bool, plan: &TuningPlan, hop: Span) -> Result<Span> {
    let tunings = plan.tunings.len();
    let shortest_window = Span::of_samples(FEWEST_CHANNEL_SAMPLES, plan.width());
    let shortest = (hop * HOP_ALLOWANCE + shortest_window) * tunings as f64;
    let fitting = SLOT_STEP * (shortest / SLOT_STEP).ceil();
    let usual = if is_live { LIVE_SLOT } else { VIRTUAL_SLOT };
    let slot = settings.slot.length.unwrap_or(fitting.max(usual));
    require!(
        slot >= shortest,
        "a slot of {slot} is too short for {tunings} tunings that each take {hop} to reach: use \
         --slot {fitting} or longer"
    );
    Ok(slot)
}
