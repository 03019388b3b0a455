//! Slots of samples in, a reading for every channel out.

use std::ops::Range;

use super::{Plan, Slot, outputs::Outputs};
use crate::{
    Result,
    detect::{ConcernLog, Detector, DetectorSettings, FrontEnd, Iq, Preview, Reading, Verdict},
    radio::Tuning,
    reason::Reason,
    units::{Band, Hertz},
};

/// One slot, judged.
pub(super) struct Sensed<'a> {
    pub slot: &'a Slot,
    /// One for each channel of the plan.
    pub readings: &'a [Reading],
    visits: &'a [Visit],
    tunings: &'a [Tuning],
    detectors: &'a [Detector],
}

impl Sensed<'_> {
    fn measured(&self) -> impl Iterator<Item = (&Tuning, &Detector)> {
        let visited = self
            .visits
            .iter()
            .map(|visit| (&self.tunings[visit.tuning], &self.detectors[visit.tuning]));
        visited.filter(|(tuning, _)| self.readings[tuning.channels[0]].measured_power().is_some())
    }

    /// Each capture with its power per bin.
    pub fn spectra(&self) -> impl Iterator<Item = (Band, &[f32])> {
        self.measured()
            .map(|(tuning, detector)| (tuning.capture, detector.spectrum()))
    }

    pub fn front_ends(&self) -> impl Iterator<Item = FrontEnd> {
        self.measured().map(|(_, detector)| detector.front_end())
    }

    /// Each busy channel, with the place of its samples among all that the input has given.
    pub fn busy_samples(&self) -> impl Iterator<Item = (usize, Range<u64>)> {
        self.visits.iter().flat_map(|visit| {
            let channels = self.tunings[visit.tuning].channels.iter();
            let busy = channels.filter(|&&channel| self.readings[channel].verdict == Verdict::Busy);
            busy.map(|&channel| (channel, visit.samples.clone()))
        })
    }
}

/// The time that a slot spent on one tuning.
struct Visit {
    tuning: usize,
    samples: Range<u64>,
    /// What it measured, while it waits to be judged.
    held: Option<Preview>,
}

pub(super) struct Scanner<'a> {
    tunings: &'a [Tuning],
    detectors: Vec<Detector>,
    /// The samples that the input has given, and the visits of the slot at hand.
    position: u64,
    visits: Vec<Visit>,
    /// The first slots, which wait until the floor is learned from them all.
    held: Vec<(Slot, Vec<Visit>)>,
    to_hold: usize,
    readings: Vec<Reading>,
    concerns: ConcernLog,
}

impl<'a> Scanner<'a> {
    pub fn new(plan: &'a Plan, settings: &DetectorSettings) -> Result<Self> {
        let detector = |tuning: &Tuning| {
            let channels: Vec<_> = tuning
                .channels
                .iter()
                .map(|&channel| plan.channels[channel])
                .collect();
            Detector::new(
                tuning.capture,
                &channels,
                plan.window.samples(plan.rate),
                settings,
            )
        };
        let detectors: Vec<_> = plan.tunings.iter().map(detector).collect::<Result<_>>()?;
        Ok(Self {
            to_hold: detectors
                .iter()
                .map(Detector::memory)
                .fold(plan.read_ahead, usize::min),
            tunings: &plan.tunings,
            detectors,
            position: 0,
            visits: Vec::new(),
            held: Vec::new(),
            concerns: ConcernLog::new(),
            readings: vec![Reading::unknown(Reason::NotTuned); plan.channels.len()],
        })
    }

    pub fn detectors(&mut self) -> &mut [Detector] {
        &mut self.detectors
    }

    pub fn push(&mut self, center: Hertz, samples: Iq) {
        let start = self.position;
        self.position += samples.len() as u64;
        let Some(tuning) = self
            .tunings
            .iter()
            .position(|tuning| tuning.capture.center == center)
        else {
            return;
        };
        self.detectors[tuning].push(samples);
        match self.visits.iter_mut().find(|visit| visit.tuning == tuning) {
            Some(visit) => visit.samples.end = self.position,
            None => self.visits.push(Visit {
                tuning,
                samples: start..self.position,
                held: None,
            }),
        }
    }

    pub fn end_slot(&mut self, slot: Slot, outputs: &mut Outputs) -> Result<()> {
        let mut visits = std::mem::take(&mut self.visits);
        if slot.fault.is_some() {
            visits
                .drain(..)
                .for_each(|visit| self.detectors[visit.tuning].discard());
        }
        if self.to_hold == 0 {
            return self.judge(&slot, visits, outputs);
        }
        visits
            .iter_mut()
            .for_each(|visit| visit.held = Some(self.detectors[visit.tuning].preview()));
        self.held.push((slot, visits));
        if self.held.len() == self.to_hold {
            self.release(outputs)
        } else {
            Ok(())
        }
    }

    /// Judges the slots that are held.
    pub fn release(&mut self, outputs: &mut Outputs) -> Result<()> {
        if std::mem::take(&mut self.to_hold) > 0 {
            self.detectors.iter_mut().for_each(Detector::end_preview);
        }
        std::mem::take(&mut self.held)
            .into_iter()
            .try_for_each(|(slot, visits)| self.judge(&slot, visits, outputs))
    }

    fn judge(&mut self, slot: &Slot, mut visits: Vec<Visit>, outputs: &mut Outputs) -> Result<()> {
        self.readings
            .fill(Reading::unknown(slot.fault.unwrap_or(Reason::NotTuned)));
        for visit in &mut visits {
            let detector = &mut self.detectors[visit.tuning];
            let readings = match visit.held.take() {
                Some(window) => detector.replay(window),
                None => detector.decide(),
            };
            for (&channel, &reading) in self.tunings[visit.tuning].channels.iter().zip(readings) {
                self.readings[channel] = reading;
            }
            self.concerns.note(detector);
        }
        let Self {
            readings,
            tunings,
            detectors,
            ..
        } = self;
        outputs.slot(&Sensed {
            slot,
            readings,
            visits: &visits,
            tunings,
            detectors,
        })
    }
}
