//! Opens the radio of a scan, and works out its tunings.

use std::fmt;

use idlehop_core::{
    Result,
    config::{channels::MAX_CHANNELS, settings::Settings},
    error::{invalid, require},
    jobs::radios::{DeviceAccess, sim_channels},
    radio::{Backend, Family, Radio, TuningPlan, listed, measure_retune},
    text::sample_rate,
    units::{Band, Hertz, Span, words::counted},
};
use serde::Serialize;

use super::{radio_plan::open_radio, tiles::Coverage};
use crate::cli::jobs::scan::picker;

/// The highest rates that are chosen unasked. Few RTL-SDRs keep up with more, and the sim is slow.
const HIGHEST_RATE: Hertz = Hertz(20e6);
const HIGHEST_RTL_SDR_RATE: Hertz = Hertz(2.4e6);
const HIGHEST_SIM_RATE: Hertz = Hertz(8e6);
/// An RTL-SDR that sweeps gets buffers this short.
const SWEEP_BUFFER: Span = Span::from_millis(1);

pub(super) struct SweepPlan {
    pub radio: Box<dyn Radio>,
    pub plan: TuningPlan,
    pub coverage: Coverage,
    pub window: Span,
    /// About how long a sweep takes.
    pub revisit: Span,
}

impl SweepPlan {
    pub fn open(settings: &Settings, access: &DeviceAccess) -> Result<Self> {
        let asked = settings.scan.range.map(|edges| edges.0);
        let is_sim = settings.radio.backend()? == Backend::Sim;
        let (mut radio, channels) = open_radio(&for_range(settings, asked, is_sim)?, access)?;
        let profile = radio.profile().clone();
        let (rate, usable) = (
            profile.rate(),
            TuningPlan::usable(profile.rate(), profile.filter),
        );
        let range = asked.or(settings
            .radio
            .center
            .map(|center| Band::new(center, usable)));
        let coverage = Coverage::new(range, rate, usable);
        let plan = match (range, channels) {
            (Some(range), _) => tiled(&coverage, settings, range, rate)?,
            (None, Some(channels)) => TuningPlan::new(&channels, rate, profile.filter)?,
            (None, None) => {
                return Err(invalid!(
                    "where should the radio scan? Pass --range, such as --range 470M:694M"
                ));
            }
        };
        if let Some(range) = asked {
            let mut centers = plan.tunings.iter().map(|tuning| tuning.capture.center);
            require!(
                centers.all(|center| center.0 > 0.0 && profile.can_tune(center)),
                "this radio cannot tune to all of {range}: pass a --range within {}",
                if profile.ranges.is_empty() {
                    "its own".into()
                } else {
                    listed(&profile.ranges)
                }
            );
        }
        let stops = Vec::from_iter(
            plan.tunings
                .iter()
                .map(|tuning| (tuning.capture.center, None)),
        );
        let hop = measure_retune(radio.as_mut(), &stops)?
            + profile.latency.settle
            + profile.latency.delivery;
        let window = coverage.slot(settings, stops.len() > 1);
        Ok(Self {
            revisit: if stops.len() > 1 {
                (hop + window) * stops.len() as f64
            } else {
                window
            },
            radio,
            plan,
            coverage,
            window,
        })
    }
}

/// What `check` tells of a scan.
#[derive(Serialize)]
pub struct SweepOutline {
    rate_hz: Hertz,
    bin_width_hz: Hertz,
    centers_hz: Vec<Hertz>,
}

impl SweepOutline {
    /// It opens no radio.
    pub fn of(settings: &Settings) -> Result<Self> {
        settings.telemetry.check()?;
        super::check(settings)?;
        picker(settings)?;
        let sweep = SweepPlan::open(settings, &DeviceAccess::Assumed)?;
        Ok(Self {
            rate_hz: sweep.radio.profile().rate(),
            bin_width_hz: sweep.coverage.bin_width,
            centers_hz: sweep
                .plan
                .tunings
                .iter()
                .map(|it| it.capture.center)
                .collect(),
        })
    }
}

impl fmt::Display for SweepOutline {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(
            f,
            "The settings are valid for a scan: {} at {}, in bins of up to {}.",
            counted(self.centers_hz.len() as u64, "tuning"),
            sample_rate(self.rate_hz),
            self.bin_width_hz
        )
    }
}

/// The `settings` with a rate that suits the `range`. The sim's own channels are spread over it.
fn for_range(settings: &Settings, range: Option<Band>, is_sim: bool) -> Result<Settings> {
    let mut suited = settings.clone();
    let Some(range) = range else {
        return Ok(suited);
    };
    let family = Family::of(settings.radio.device.first().map_or("", String::as_str));
    let highest = match family {
        _ if is_sim => Some(HIGHEST_SIM_RATE),
        Family::RtlSdr => Some(HIGHEST_RTL_SDR_RATE),
        Family::HackRf | Family::Usrp => Some(HIGHEST_RATE),
        Family::SdrPlay | Family::Other => None,
    };
    let needed = Hertz(1e6 * (range.width / TuningPlan::usable(Hertz(1e6), None)).ceil());
    let usual = family.default_rate(Hertz(0.0));
    let fitting = highest
        .filter(|_| is_sim || needed > usual)
        .map(|it| Hertz(needed.0.min(it.0)));
    suited.radio.rate = settings.radio.rate.or(fitting);
    if range.width > HIGHEST_RTL_SDR_RATE {
        suited.radio.buffer.get_or_insert(SWEEP_BUFFER);
    }
    if is_sim && settings.band.channels.is_none() {
        let own = sim_channels(settings)?;
        if !own.iter().any(|channel| range.contains(*channel)) {
            let step = range.width * (own.len() as f64).recip();
            let width = Hertz(own[0].width.0.min(step.0 / 2.0).floor());
            let center = |place| {
                (range.low() + step * (place as f64 + 0.4))
                    .0
                    .round()
                    .to_string()
            };
            let centers = Vec::from_iter((0..own.len()).map(center));
            (suited.band.channels, suited.band.width) =
                (Some(centers.join(",").parse()?), Some(width));
        }
    }
    Ok(suited)
}

fn tiled(coverage: &Coverage, settings: &Settings, range: Band, rate: Hertz) -> Result<TuningPlan> {
    require!(
        range.width / coverage.usable < MAX_CHANNELS as f64 / 2.0,
        "{range} takes too many tunings at {}: pass a narrower --range, or a higher --rate",
        sample_rate(rate)
    );
    let tiles = coverage.tiles(settings.band.width, range);
    match settings.radio.center {
        Some(center) => TuningPlan::fixed(&tiles, Band::new(center, rate)),
        // A narrow range lies beside DC.
        None if range.width * 2.5 <= coverage.usable => {
            TuningPlan::new(&tiles, rate, Some(coverage.usable))
        }
        None => Ok(TuningPlan::sweep(&tiles, rate, coverage.usable)),
    }
}
