//! Slots of samples in, a reading for every channel out.

use std::ops::Range;

use idlehop_core::{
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

use super::{InputSlot, SensePlan, outputs::SenseOutputs};

/// One slot, judged.
pub(super) struct JudgedSlot<'a> {
    pub slot: &'a InputSlot,
    /// One for each channel of the plan.
    pub readings: &'a [Reading],
    /// What was measured on each tuning, for those that could be.
    pub views: &'a [View<'a>],
    /// The worst state of the front end on any of those tunings.
    pub front_end: FrontEnd,
    visits: &'a [Visit],
    tunings: &'a [Tuning],
}

impl JudgedSlot<'_> {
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
    /// Counted from the input's first sample.
    samples: Range<u64>,
    /// What it measured, while it waits to be judged.
    preview: Option<Preview>,
    looks: MeasuredLooks,
}

/// What is kept for a tuning beside its detector.
struct TuningState {
    looks: Option<LookSeries>,
    /// The judged looks of the latest visit, and its reading of each of the tuning's channels.
    log: LookLog,
    readings: Vec<Reading>,
}

/// The first slots, which wait to be judged until the noise floor has been learned from them all.
struct HeldSlots {
    slots: Vec<(InputSlot, Vec<Visit>)>,
    wanted: usize,
}

/// Feeds samples to the detector of their tuning, and judges every channel at the end of each slot.
pub(super) struct SlotJudge<'a> {
    tunings: &'a [Tuning],
    detectors: Vec<Detector>,
    states: Vec<TuningState>,
    slot: Span,
    window: Span,
    /// The samples that the input has given.
    position: u64,
    /// The visits of the slot at hand.
    visits: Vec<Visit>,
    /// None once the noise floor is known, and each slot is judged as it ends.
    held: Option<HeldSlots>,
    /// One for each channel of the plan.
    readings: Vec<Reading>,
    concerns: ConcernLog,
}

impl<'a> SlotJudge<'a> {
    /// If it `takes_looks`, it also finds the packets within each window, which the advice needs.
    pub fn new(
        plan: &'a SensePlan,
        settings: &DetectorSettings,
        takes_looks: bool,
    ) -> Result<Self> {
        let window = plan.window.samples(plan.rate);
        let mut detectors = Vec::new();
        let mut states = Vec::new();
        for Tuning { capture, channels } in &plan.tunings {
            let bands: Vec<_> = channels
                .iter()
                .map(|&channel| plan.channels[channel])
                .collect();
            detectors.push(Detector::new(*capture, &bands, window, settings)?);
            states.push(TuningState {
                looks: if takes_looks {
                    LookSeries::new(*capture, &bands, window, settings)?
                } else {
                    None
                },
                log: LookLog::default(),
                readings: Vec::new(),
            });
        }
        let memories = detectors.iter().map(Detector::memory);
        let wanted = memories.fold(plan.read_ahead, usize::min);
        Ok(Self {
            tunings: &plan.tunings,
            detectors,
            states,
            slot: plan.slot,
            window: plan.window,
            position: 0,
            visits: Vec::new(),
            held: (wanted > 0).then(|| HeldSlots {
                slots: Vec::new(),
                wanted,
            }),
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
        let mut centers = self.tunings.iter().map(|tuning| tuning.capture.center);
        let Some(tuning) = centers.position(|tuned_to| tuned_to == center) else {
            return;
        };
        self.detectors[tuning].push(samples);
        if let Some(looks) = &mut self.states[tuning].looks {
            looks.push(samples);
        }
        match self.visits.iter_mut().find(|visit| visit.tuning == tuning) {
            Some(visit) => visit.samples.end = self.position,
            None => self.visits.push(Visit {
                tuning,
                samples: start..self.position,
                preview: None,
                looks: MeasuredLooks::default(),
            }),
        }
    }

    pub fn end_slot(&mut self, slot: InputSlot, outputs: &mut SenseOutputs) {
        let mut visits = std::mem::take(&mut self.visits);
        for visit in &mut visits {
            let looks = self.states[visit.tuning].looks.as_mut();
            visit.looks = looks.map(LookSeries::end_window).unwrap_or_default();
        }
        if slot.fault.is_some() {
            for visit in visits.drain(..) {
                self.detectors[visit.tuning].discard();
            }
        }
        let Some(held) = &mut self.held else {
            return self.judge(&slot, visits, outputs);
        };
        for visit in &mut visits {
            visit.preview = Some(self.detectors[visit.tuning].preview());
        }
        held.slots.push((slot, visits));
        if held.slots.len() == held.wanted {
            self.judge_held(outputs);
        }
    }

    /// Settles the noise floor on the slots that are held, if any still are, and judges them.
    pub fn judge_held(&mut self, outputs: &mut SenseOutputs) {
        let Some(held) = self.held.take() else { return };
        self.detectors.iter_mut().for_each(Detector::end_preview);
        for (slot, visits) in held.slots {
            self.judge(&slot, visits, outputs);
        }
    }

    fn judge(&mut self, slot: &InputSlot, mut visits: Vec<Visit>, outputs: &mut SenseOutputs) {
        let unvisited = Reading::unknown(slot.fault.unwrap_or(Reason::NotTuned));
        self.readings.fill(unvisited);
        for visit in &mut visits {
            self.judge_visit(slot, visit);
        }
        let mut views = Vec::new();
        let mut worst = FrontEnd::default();
        for &Visit { tuning, .. } in &visits {
            if self.states[tuning].readings[0].measured_power().is_some() {
                views.push(self.view(slot, tuning));
                let front_end = self.detectors[tuning].front_end();
                worst.clipping |= front_end.clipping;
                worst.low_gain |= front_end.low_gain;
            }
        }
        outputs.slot(&JudgedSlot {
            slot,
            readings: &self.readings,
            views: &views,
            front_end: worst,
            visits: &visits,
            tunings: self.tunings,
        });
    }

    fn judge_visit(&mut self, slot: &InputSlot, visit: &mut Visit) {
        let during = self.time_of(slot, visit.tuning);
        let detector = &mut self.detectors[visit.tuning];
        let state = &mut self.states[visit.tuning];
        let readings = match visit.preview.take() {
            Some(window) => detector.replay(window),
            None => detector.decide(),
        };
        readings.clone_into(&mut state.readings);
        for (&channel, &reading) in self.tunings[visit.tuning].channels.iter().zip(readings) {
            self.readings[channel] = reading;
        }
        self.concerns.note(detector);
        state.log.clear();
        if let Some(looks) = &mut state.looks {
            looks.judge(&visit.looks, &during, detector, &mut state.log);
        }
    }

    fn view(&self, slot: &InputSlot, tuning: usize) -> View<'_> {
        View {
            capture: self.tunings[tuning].capture,
            during: self.time_of(slot, tuning),
            spectrum: self.detectors[tuning].spectrum(),
            channels: &self.tunings[tuning].channels,
            readings: &self.states[tuning].readings,
            looks: Some(&self.states[tuning].log),
        }
    }

    /// When in `slot` a tuning is judged. A radio that has several takes them in turn.
    fn time_of(&self, slot: &InputSlot, tuning: usize) -> Range<Time> {
        let turn = if self.window < self.slot {
            tuning as f64
        } else {
            0.0
        };
        let start = slot.start + self.slot * (turn / self.tunings.len() as f64);
        start..start + self.window
    }
}
