//! Slots of samples in, a reading for every channel out.

use super::{Plan, Slot, outputs::Outputs};
use crate::{
    Result,
    config::channels::refuse_missing_unit,
    detect::{Detector, DetectorSettings, FrontEnd, Iq, Reading, Window},
    error::require,
    units::{Band, Hertz},
};

/// One slot, judged.
pub(super) struct Sensed<'a> {
    pub slot: &'a Slot,
    /// One for each channel of the plan.
    pub readings: &'a [Reading],
    /// The capture and its power per bin, if they were measured.
    pub spectrum: Option<(Band, &'a [f32])>,
    pub front_end: FrontEnd,
}

struct Tuning {
    capture: Band,
    /// The plan's channels that lie in the capture.
    channels: Vec<usize>,
    detector: Detector,
}

/// The tuning that a slot was taken on, or why it has none.
type Placed<T> = std::result::Result<T, &'static str>;

pub(super) struct Scanner {
    tunings: Vec<Tuning>,
    /// The frequency of the slot's samples so far.
    center: Option<Placed<Hertz>>,
    /// The first slots, which wait until the floor is learned from them all.
    held: Vec<(Slot, Placed<(usize, Window)>)>,
    to_hold: usize,
    readings: Vec<Reading>,
}

impl Scanner {
    pub fn new(plan: &Plan, settings: &DetectorSettings) -> Result<Self> {
        let captures: Vec<_> = plan.centers.iter().map(|&center| Band::new(center, plan.rate)).collect();
        for channel in &plan.channels {
            if !captures.iter().any(|&capture| Detector::covers(capture, *channel)) {
                refuse_missing_unit(channel.center)?;
                require!(
                    captures.len() == 1,
                    "the channel {channel} is outside every capture of {}: leave it out",
                    plan.name
                );
            }
        }
        let mut tunings = Vec::new();
        for &capture in &captures {
            // A lone capture is given every channel, and the detector says what does not fit.
            let inside = |&index: &usize| captures.len() == 1 || Detector::covers(capture, plan.channels[index]);
            let channels: Vec<_> = (0..plan.channels.len()).filter(inside).collect();
            let bands: Vec<_> = channels.iter().map(|&index| plan.channels[index]).collect();
            if !bands.is_empty() {
                let detector = Detector::new(capture, &bands, plan.slot.samples(plan.rate), settings)?;
                tunings.push(Tuning { capture, channels, detector });
            }
        }
        let to_hold = tunings.iter().map(|tuning| tuning.detector.memory()).fold(plan.read_ahead, usize::min);
        let readings = vec![Reading::unknown("not_tuned"); plan.channels.len()];
        Ok(Self { tunings, center: None, held: Vec::new(), to_hold, readings })
    }

    pub fn push(&mut self, center: Hertz, samples: Iq) {
        if *self.center.get_or_insert(Ok(center)) != Ok(center) {
            self.center = Some(Err("retuned"));
        } else if let Some(index) = self.tuning_at(center) {
            self.tunings[index].detector.push(samples);
        }
    }

    pub fn end_slot(&mut self, slot: Slot, outputs: &mut Outputs) -> Result<()> {
        let center = self.center.take().unwrap_or(Err("no_signal"));
        let placed = slot.fault.map_or(center, Err).and_then(|center| self.tuning_at(center).ok_or("not_tuned"));
        if placed.is_err() {
            self.tunings.iter_mut().for_each(|tuning| tuning.detector.discard());
        }
        if self.to_hold == 0 {
            return self.judge(&slot, placed.map(|index| (index, None)), outputs);
        }
        self.held.push((slot, placed.map(|index| (index, self.tunings[index].detector.preview()))));
        if self.held.len() == self.to_hold { self.release(outputs) } else { Ok(()) }
    }

    /// Judges the slots that are held.
    pub fn release(&mut self, outputs: &mut Outputs) -> Result<()> {
        if std::mem::take(&mut self.to_hold) > 0 {
            self.tunings.iter_mut().for_each(|tuning| tuning.detector.end_preview());
        }
        for (slot, placed) in std::mem::take(&mut self.held) {
            self.judge(&slot, placed.map(|(index, window)| (index, Some(window))), outputs)?;
        }
        Ok(())
    }

    fn tuning_at(&self, center: Hertz) -> Option<usize> {
        self.tunings.iter().position(|tuning| tuning.capture.center == center)
    }

    fn judge(&mut self, slot: &Slot, placed: Placed<(usize, Option<Window>)>, outputs: &mut Outputs) -> Result<()> {
        self.readings.fill(Reading::unknown(placed.as_ref().err().unwrap_or(&"not_tuned")));
        let (mut spectrum, mut front_end) = (None, FrontEnd::default());
        if let Ok((index, held)) = placed {
            let Tuning { capture, channels, detector } = &mut self.tunings[index];
            let readings = match held {
                Some(window) => detector.replay(window),
                None => detector.decide(),
            };
            channels.iter().zip(readings).for_each(|(&channel, &reading)| self.readings[channel] = reading);
            spectrum = readings[0].measured_power().map(|_| *capture).map(|capture| (capture, detector.spectrum()));
            front_end = detector.front_end();
        }
        outputs.slot(&Sensed { slot, readings: &self.readings, spectrum, front_end })
    }
}
