//! Choosing a gain halfway between too little and clipping.

use std::fmt;

use idlehop_core::{
    Result,
    config::settings::Settings,
    detect::{Detector, FrontEnd},
    error::failed,
    jobs::radios::open_device,
    radio::{Family, Fault, Gain, Radio, Reader, Tuning, TuningPlan},
    units::{Band, Decibels, Span},
};
use tracing::{info, warn};

use crate::cli::jobs::Host;

/// The gains that are tried lie this far apart. Among strong signals, only a few dB of an 8-bit
/// radio's range may work.
const STEP: Decibels = Decibels(1.0);
/// When no gain works, one that clips is lowered by this many steps, since each try takes a whole
/// listen.
const STEPS_BACK: usize = 3;
/// A gain is tried on so many windows of this length, shared among the tunings.
const WINDOWS: usize = 50;
const WINDOW: Span = Span::from_millis(10);
/// However many tunings share them, each gets this many.
const FEWEST_WINDOWS_PER_TUNING: usize = 3;
/// A detector needs a channel, so it is given this share of the capture. Only its verdict on the
/// front end is used.
const DUMMY_CHANNEL_SHARE: f64 = 0.5;

/// The gains that a radio offers, lowest first, and the range of them that works.
pub(super) struct GainSearch {
    gains: Vec<Decibels>,
    /// The index of the first gain that is enough. This and the next may be past the end.
    enough: usize,
    /// The index of the first gain that clips.
    clipping: usize,
    /// The index of the gain to use.
    chosen: usize,
}

impl GainSearch {
    /// None for a radio whose gain cannot be set.
    pub fn run(
        settings: &Settings,
        device: &str,
        channels: &[Band],
        host: &Host,
    ) -> Result<Option<Self>> {
        let width = channels[0].width;
        let stages = open_device(settings, device, width, None, &host.access)?
            .profile()
            .offers
            .gains
            .clone();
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
        let mut try_gain = |index: usize| match tried[index] {
            Some(front_end) => Ok(front_end),
            None => front_end_at(gains[index], settings, device, channels, host)
                .inspect(|&front_end| tried[index] = Some(front_end)),
        };
        let clipping = first_where(gains.len(), |index| Ok(try_gain(index)?.clipping))?;
        let enough = first_where(clipping, |index| Ok(!try_gain(index)?.low_gain))?;
        let gain_search = Self {
            gains,
            enough,
            clipping,
            chosen: middle(enough, clipping),
        };
        if enough == clipping {
            warn!("{gain_search}");
        }
        Ok(Some(gain_search))
    }

    /// The middle of the gains that work. If none does, one that does not clip, since clipping
    /// makes idle channels look busy.
    pub fn gain(&self) -> Gain {
        Gain::Overall(self.gains[self.chosen])
    }

    /// Notes that the chosen gain clips after all, and chooses a lower one. False if there is none.
    pub fn step_below_clipping(&mut self) -> bool {
        self.clipping = self.chosen;
        self.enough = self.enough.min(self.clipping);
        self.chosen = if self.enough < self.clipping {
            middle(self.enough, self.clipping)
        } else {
            self.clipping.saturating_sub(STEPS_BACK)
        };
        self.clipping > 0
    }
}

impl fmt::Display for GainSearch {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let too_little = self.enough.checked_sub(1).map(|index| self.gains[index].0);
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
                    "{high} dB clips, and less loses weak signals: a filter against the strong \
                     one would help"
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

/// The middle index of `start..end`. If that is empty, the one before it.
fn middle(start: usize, end: usize) -> usize {
    (start + end).saturating_sub(1) / 2
}

/// A binary search for the first index below `count` at which `holds` is true, or `count` if there
/// is none. Once true, it must stay true for all higher indices.
fn first_where(count: usize, mut holds: impl FnMut(usize) -> Result<bool>) -> Result<usize> {
    let mut open = 0..count;
    while !open.is_empty() {
        let index = open.start.midpoint(open.end);
        if holds(index)? {
            open.end = index
        } else {
            open.start = index + 1
        }
    }
    Ok(open.start)
}

/// Judges the gain that `radio` is set to. It clips, or is too low, if any window shows that.
fn judge_gain(radio: &mut dyn Radio, channels: &[Band]) -> Result<FrontEnd> {
    let profile = radio.profile();
    let plan = TuningPlan::new(channels, profile.rate(), profile.filter)?;
    let samples = WINDOW.samples(profile.rate());
    let windows_per_tuning = WINDOWS
        .div_ceil(plan.tunings.len())
        .max(FEWEST_WINDOWS_PER_TUNING);
    let mut worst = FrontEnd::default();
    for tuning in &plan.tunings {
        let middle = Band::new(
            tuning.capture.center,
            tuning.capture.width * DUMMY_CHANNEL_SHARE,
        );
        let mut detector = Detector::new(tuning.capture, &[middle], samples, &Default::default())?;
        let mut reader = Reader::new(samples);
        let windows: Vec<FrontEnd> = (0..windows_per_tuning)
            .filter_map(|_| judge_window(radio, tuning, &mut reader, &mut detector).ok())
            .collect();
        if windows.is_empty() {
            return Err(failed!(
                "the radio gave no samples at {}: check that it can tune there, and its USB cable",
                tuning.capture.center
            ));
        }
        worst.clipping |= windows.iter().any(|window| window.clipping);
        // A strong signal lifts the whole spectrum, so on a busy band only a few windows show too
        // little gain.
        worst.low_gain |= windows.iter().any(|window| window.low_gain);
    }
    Ok(worst)
}

fn judge_window(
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

/// Opens the radio at `gain`, and tells how its converter fares on `channels`.
fn front_end_at(
    gain: Decibels,
    settings: &Settings,
    device: &str,
    channels: &[Band],
    host: &Host,
) -> Result<FrontEnd> {
    if host.stop.is_asked() {
        return Err(failed!("stopped before the end, so nothing was written"));
    }
    let mut settings = settings.clone();
    settings.radio.gain = Some(Gain::Overall(gain));
    let mut radio = open_device(&settings, device, channels[0].width, None, &host.access)?;
    judge_gain(radio.as_mut(), channels)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn clipping_halves_the_gains_that_work_and_then_backs_off_to_the_least() {
        let mut search = GainSearch {
            gains: (0..40).map(|gain| Decibels(f64::from(gain))).collect(),
            enough: 10,
            clipping: 21,
            chosen: middle(10, 21),
        };
        let mut tried = vec![search.chosen];
        while search.step_below_clipping() {
            tried.push(search.chosen);
        }
        assert_eq!(tried, [15, 12, 10, 7, 4, 1, 0]);
        assert!(search.to_string().starts_with("even the least gain clips"));
    }
}
