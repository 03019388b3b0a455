//! Slots of samples in, a reading for every channel out.

use std::ops::Range;

use super::{Plan, Slot, outputs::Outputs};
use crate::{
    Result,
    agent::View,
    detect::{
        ConcernLog, Detector, DetectorSettings, FrontEnd, Iq, LookLog, LookSeries, MeasuredLooks,
        Preview, Reading, Verdict,
    },
    radio::Tuning,
    reason::Reason,
    units::{Hertz, Span, Time},
};

/// One slot, judged.
pub(super) struct Sensed<'a> {
    pub slot: &'a Slot,
    /// One for each channel of the plan.
    pub readings: &'a [Reading],
    /// The tunings that could be measured.
    pub views: &'a [View<'a>],
    /// The worst of any of them.
    pub front_end: FrontEnd,
    visits: &'a [Visit],
    tunings: &'a [Tuning],
}

impl Sensed<'_> {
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
    looks: MeasuredLooks,
}

/// What is kept for a tuning beside its detector.
struct Tuned {
    looks: Option<LookSeries>,
    /// Of the latest visit.
    log: LookLog,
    readings: Vec<Reading>,
}

pub(super) struct Scanner<'a> {
    tunings: &'a [Tuning],
    detectors: Vec<Detector>,
    tuned: Vec<Tuned>,
    slot: Span,
    window: Span,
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
    /// It takes looks too if it `watches`.
    pub fn new(plan: &'a Plan, settings: &DetectorSettings, watches: bool) -> Result<Self> {
        let window = plan.window.samples(plan.rate);
        let mut detectors = Vec::new();
        let mut tuned = Vec::new();
        for Tuning { capture, channels } in &plan.tunings {
            let bands: Vec<_> = channels
                .iter()
                .map(|&channel| plan.channels[channel])
                .collect();
            detectors.push(Detector::new(*capture, &bands, window, settings)?);
            tuned.push(Tuned {
                looks: if watches {
                    LookSeries::new(*capture, &bands, window, settings)?
                } else {
                    None
                },
                log: LookLog::default(),
                readings: Vec::new(),
            });
        }
        Ok(Self {
            to_hold: detectors
                .iter()
                .map(Detector::memory)
                .fold(plan.read_ahead, usize::min),
            tunings: &plan.tunings,
            detectors,
            tuned,
            slot: plan.slot,
            window: plan.window,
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
        if let Some(looks) = &mut self.tuned[tuning].looks {
            looks.push(samples);
        }
        match self.visits.iter_mut().find(|visit| visit.tuning == tuning) {
            Some(visit) => visit.samples.end = self.position,
            None => self.visits.push(Visit {
                tuning,
                samples: start..self.position,
                held: None,
                looks: MeasuredLooks::default(),
            }),
        }
    }

    pub fn end_slot(&mut self, slot: Slot, outputs: &mut Outputs) {
        let mut visits = std::mem::take(&mut self.visits);
        for visit in &mut visits {
            let looks = self.tuned[visit.tuning].looks.as_mut();
            visit.looks = looks.map(LookSeries::end_window).unwrap_or_default();
        }
        if slot.fault.is_some() {
            visits
                .drain(..)
                .for_each(|visit| self.detectors[visit.tuning].discard());
        }
        if self.to_hold == 0 {
            return self.judge(&slot, visits, outputs);
        }
        for visit in &mut visits {
            visit.held = Some(self.detectors[visit.tuning].preview());
        }
        self.held.push((slot, visits));
        if self.held.len() == self.to_hold {
            self.release(outputs);
        }
    }

    /// Judges the slots that are held.
    pub fn release(&mut self, outputs: &mut Outputs) {
        if std::mem::take(&mut self.to_hold) > 0 {
            self.detectors.iter_mut().for_each(Detector::end_preview);
        }
        for (slot, visits) in std::mem::take(&mut self.held) {
            self.judge(&slot, visits, outputs);
        }
    }

    fn judge(&mut self, slot: &Slot, mut visits: Vec<Visit>, outputs: &mut Outputs) {
        self.readings
            .fill(Reading::unknown(slot.fault.unwrap_or(Reason::NotTuned)));
        visits
            .iter_mut()
            .for_each(|visit| self.judge_visit(slot, visit));
        let measured = visits.iter().map(|visit| visit.tuning);
        let measured =
            measured.filter(|&tuning| self.tuned[tuning].readings[0].measured_power().is_some());
        let front_ends = || {
            measured
                .clone()
                .map(|tuning| self.detectors[tuning].front_end())
        };
        outputs.slot(&Sensed {
            slot,
            readings: &self.readings,
            views: &Vec::from_iter(measured.clone().map(|tuning| self.view(slot, tuning))),
            front_end: FrontEnd {
                clipping: front_ends().any(|front_end| front_end.clipping),
                low_gain: front_ends().any(|front_end| front_end.low_gain),
            },
            visits: &visits,
            tunings: self.tunings,
        });
    }

    fn judge_visit(&mut self, slot: &Slot, visit: &mut Visit) {
        let during = self.time_of(slot, visit.tuning);
        let detector = &mut self.detectors[visit.tuning];
        let tuned = &mut self.tuned[visit.tuning];
        let readings = match visit.held.take() {
            Some(window) => detector.replay(window),
            None => detector.decide(),
        };
        readings.clone_into(&mut tuned.readings);
        for (&channel, &reading) in self.tunings[visit.tuning].channels.iter().zip(readings) {
            self.readings[channel] = reading;
        }
        self.concerns.note(detector);
        tuned.log.clear();
        if let Some(looks) = &mut tuned.looks {
            looks.judge(&visit.looks, &during, detector, &mut tuned.log);
        }
    }

    fn view(&self, slot: &Slot, tuning: usize) -> View<'_> {
        View {
            capture: self.tunings[tuning].capture,
            during: self.time_of(slot, tuning),
            spectrum: self.detectors[tuning].spectrum(),
            channels: &self.tunings[tuning].channels,
            readings: &self.tuned[tuning].readings,
            looks: Some(&self.tuned[tuning].log),
        }
    }

    /// When in `slot` a tuning is sensed. A radio that has several takes them in turn.
    fn time_of(&self, slot: &Slot, tuning: usize) -> Range<Time> {
        let turn = if self.window < self.slot {
            tuning as f64
        } else {
            0.0
        };
        let start = slot.start + self.slot * (turn / self.tunings.len() as f64);
        start..start + self.window
    }
}
