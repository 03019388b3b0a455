//! Choosing a gain halfway between too little and clipping.

use std::fmt;

use tracing::{info, warn};

use crate::{
    Result,
    config::settings::Settings,
    detect::{Detector, FrontEnd},
    error::failed,
    jobs::{Host, rig::open_device},
    radio::{Family, Fault, Gain, Radio, Reader, Tuning, TuningPlan},
    units::{Band, Decibels, Span},
};

const STEP: Decibels = Decibels(3.0);
/// A gain is tried on so many windows of this length, shared among the tunings.
const WINDOWS: usize = 50;
const WINDOW: Span = Span::from_millis(10);

/// The gains that were tried, lowest first, and how they fared.
pub(super) struct Ladder {
    gains: Vec<Decibels>,
    /// The places of the first gain that is enough, and of the first that clips. Either may be past the end.
    enough: usize,
    clipping: usize,
}

impl Ladder {
    /// None for a radio whose gain cannot be set.
    pub fn climb(
        settings: &Settings,
        device: &str,
        channels: &[Band],
        host: &Host,
    ) -> Result<Option<Self>> {
        let open = |settings: &Settings| {
            open_device(settings, device, channels[0].width, None, &host.access)
        };
        let stages = open(settings)?.profile().offers.gains.clone();
        let range = Family::of(device).gain_range(&stages);
        let steps = (0..).map(|step| range.start.0.ceil() + f64::from(step) * STEP.0);
        let gains: Vec<Decibels> = steps
            .take_while(|&gain| gain <= range.end.0)
            .map(Decibels)
            .collect();
        if gains.len() < 2 {
            return Ok(None);
        }
        info!("trying gains from {} to {}", range.start, range.end);
        let mut tried = vec![None; gains.len()];
        let mut try_gain = |place: usize| -> Result<FrontEnd> {
            if host.wants_stop() {
                return Err(failed!("stopped before the end, so nothing was written"));
            }
            if tried[place].is_none() {
                let mut settings = settings.clone();
                settings.radio.gain = Some(Gain::Overall(gains[place]));
                tried[place] = Some(trial(open(&settings)?.as_mut(), channels, &settings)?);
            }
            Ok(tried[place].unwrap_or_default())
        };
        let clipping = first_where(gains.len(), |place| Ok(try_gain(place)?.clipping))?;
        let enough = first_where(clipping, |place| Ok(!try_gain(place)?.low_gain))?;
        let ladder = Self {
            gains,
            enough,
            clipping,
        };
        if enough == clipping {
            warn!("{ladder}");
        }
        Ok(Some(ladder))
    }

    /// Where none is right, clipping is avoided first, since it makes idle channels look busy.
    pub fn gain(&self) -> Gain {
        Gain::Overall(self.gains[self.place()])
    }

    fn place(&self) -> usize {
        (self.enough + self.clipping).saturating_sub(1) / 2
    }

    /// Notes that the chosen gain clips after all. False if there is none lower.
    pub fn step_below_clipping(&mut self) -> bool {
        let place = self.place();
        self.clipping = place;
        self.enough = self.enough.min(place);
        place > 0
    }
}

impl fmt::Display for Ladder {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let too_little = self.enough.checked_sub(1).map(|place| self.gains[place].0);
        match (too_little, self.gains.get(self.clipping)) {
            (_, Some(_)) if self.clipping == 0 => write!(
                f,
                "even the least gain clips: add an attenuator or a filter"
            ),
            (_, None) if self.enough == self.clipping => {
                write!(f, "even the most gain is too little: check the antenna")
            }
            (_, Some(Decibels(high))) if self.enough == self.clipping => {
                write!(
                    f,
                    "{high} dB clips, and less loses weak signals: a filter against the strong one would help"
                )
            }
            (Some(low), Some(Decibels(high))) => {
                write!(f, "in dB; {low} loses weak signals, and {high} clips")
            }
            (Some(low), None) => write!(f, "in dB; {low} loses weak signals, and none clipped"),
            (None, Some(Decibels(high))) => write!(f, "in dB; {high} clips"),
            (None, None) => write!(f, "in dB; none was too little, and none clipped"),
        }
    }
}

/// The first of `count` places at which something `holds` that then goes on holding, or `count`. Found by halving.
fn first_where(count: usize, mut holds: impl FnMut(usize) -> Result<bool>) -> Result<usize> {
    let mut open = 0..count;
    while !open.is_empty() {
        let middle = open.start.midpoint(open.end);
        match holds(middle)? {
            true => open.end = middle,
            false => open.start = middle + 1,
        }
    }
    Ok(open.start)
}

/// Clipping if any window clips, and too little if most windows of any tuning have too little.
fn trial(radio: &mut dyn Radio, channels: &[Band], settings: &Settings) -> Result<FrontEnd> {
    let profile = radio.profile();
    let plan = TuningPlan::new(channels, profile.rate(), profile.filter)?;
    let samples = WINDOW.samples(profile.rate());
    let mut worst = FrontEnd::default();
    for tuning in &plan.tunings {
        let middle = Band::new(tuning.capture.center, tuning.capture.width * 0.5);
        let mut detector = Detector::new(tuning.capture, &[middle], samples, &settings.detector)?;
        let mut reader = Reader::new(samples);
        let windows: Vec<FrontEnd> = (0..WINDOWS.div_ceil(plan.tunings.len()).max(3))
            .filter_map(|_| window(radio, tuning, &mut reader, &mut detector).ok())
            .collect();
        if windows.is_empty() {
            return Err(failed!(
                "the radio gave no samples at {}: check that it can tune there, and its USB cable",
                tuning.capture.center
            ));
        }
        worst.clipping |= windows.iter().any(|window| window.clipping);
        // A strong signal lifts the whole spectrum, so on a busy band only a few windows show too little gain.
        worst.low_gain |= windows.iter().any(|window| window.low_gain);
    }
    Ok(worst)
}

fn window(
    radio: &mut dyn Radio,
    tuning: &Tuning,
    reader: &mut Reader,
    detector: &mut Detector,
) -> Result<FrontEnd, Fault> {
    let fresh = radio.tune(tuning.capture.center, None)?;
    reader.seek(fresh.max(radio.now() - radio.profile().latency.delivery));
    let samples = WINDOW.samples(radio.profile().rate());
    detector.push(reader.next(radio, samples, 0)?);
    detector.decide();
    Ok(detector.front_end())
}
