//! Whole slots in, a reading for every channel out, for those who only watch. The first slots wait,
//! so that they too are judged against a floor that has been learned from them all.

use std::ops::Range;

use crate::{
    FrontEnd, Iq, Reading, Unjudged, Verdict,
    detector::Measured,
    engine::{Engine, Plan, Tuning, View},
    units::{Hertz, Span, Time},
};

/// A slot whose samples have all been pushed.
#[derive(Debug, Clone, Copy)]
pub struct EndedSlot {
    pub number: u64,
    pub start: Time,
    /// The same as a label, which may step.
    pub date: Time,
    /// Why its samples cannot be trusted.
    pub fault: Option<&'static str>,
}

/// One slot, judged.
pub struct JudgedSlot<'a> {
    pub slot: EndedSlot,
    /// One for each channel of the plan.
    pub readings: &'a [Reading],
    /// What was measured on each tuning, for those that could be.
    pub views: &'a [View<'a>],
    visits: &'a [Visit],
    tunings: &'a [Tuning],
}

impl JudgedSlot<'_> {
    /// The worst state of the front end on any tuning.
    pub fn front_end(&self) -> FrontEnd {
        FrontEnd {
            clipping: self.views.iter().any(|view| view.front_end.clipping),
            low_gain: self.views.iter().any(|view| view.front_end.low_gain),
        }
    }

    /// Each busy channel, with the place of its samples among all that have been pushed.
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
    start: Time,
    /// Counted from the first sample that was pushed.
    samples: Range<u64>,
    /// What it measured, while it waits to be judged.
    aside: Option<Measured>,
}

pub struct Slots {
    pub engine: Engine,
    tunings: Vec<Tuning>,
    window: Span,
    /// The samples that have been pushed.
    position: u64,
    /// The visits of the slot at hand.
    visits: Vec<Visit>,
    /// The slots that wait, and how many more are to.
    waiting: Vec<(EndedSlot, Vec<Visit>)>,
    still_ahead: usize,
    readings: Vec<Reading>,
}

impl Slots {
    /// For an `engine` that was made for `plan`. Up to `read_ahead` slots wait.
    pub fn new(engine: Engine, plan: &Plan, read_ahead: usize) -> Self {
        Self {
            still_ahead: read_ahead.min(engine.memory()),
            engine,
            tunings: plan.tunings.to_vec(),
            window: plan.window,
            position: 0,
            visits: Vec::new(),
            waiting: Vec::new(),
            readings: vec![Reading::unknown(Unjudged::NotTuned.as_str()); plan.channels.len()],
        }
    }

    /// Takes `samples` that were captured at `center` from the time `at`.
    pub fn push(&mut self, center: Hertz, at: Time, samples: Iq) {
        let first = self.position;
        self.position += samples.len() as u64;
        let mut centers = self.tunings.iter().map(|tuning| tuning.capture.center);
        let Some(tuning) = centers.position(|tuned_to| tuned_to == center) else {
            return;
        };
        self.engine.push(tuning, Some(at), samples);
        match self.visits.iter_mut().find(|visit| visit.tuning == tuning) {
            Some(visit) => visit.samples.end = self.position,
            None => self.visits.push(Visit {
                tuning,
                start: at,
                samples: first..self.position,
                aside: None,
            }),
        }
    }

    /// Ends `slot`, and shows `each` all slots that can now be judged.
    pub fn end_slot(&mut self, slot: EndedSlot, mut each: impl FnMut(&JudgedSlot)) {
        let mut visits = std::mem::take(&mut self.visits);
        if slot.fault.is_some() {
            (visits.drain(..)).for_each(|visit| self.engine.discard(visit.tuning));
        }
        if self.still_ahead == 0 {
            return self.judge(slot, visits, &mut each);
        }
        for visit in &mut visits {
            visit.aside = Some(self.engine.set_aside(visit.tuning).clone());
        }
        self.waiting.push((slot, visits));
        self.still_ahead -= 1;
        if self.still_ahead == 0 {
            self.judge_waiting(each);
        }
    }

    /// Settles the noise floor on the slots that wait, if any still do, and shows them to `each`.
    pub fn judge_waiting(&mut self, mut each: impl FnMut(&JudgedSlot)) {
        self.still_ahead = 0;
        self.engine.settle();
        for (slot, visits) in std::mem::take(&mut self.waiting) {
            self.judge(slot, visits, &mut each);
        }
    }

    fn judge(
        &mut self,
        slot: EndedSlot,
        mut visits: Vec<Visit>,
        each: &mut impl FnMut(&JudgedSlot),
    ) {
        let unvisited = slot.fault.unwrap_or(Unjudged::NotTuned.as_str());
        self.readings.fill(Reading::unknown(unvisited));
        for Visit {
            tuning,
            start,
            aside,
            ..
        } in &mut visits
        {
            self.engine.begin(*tuning, slot.start);
            let readings = (self.engine).judge(*tuning, *start..*start + self.window, aside.take());
            for (&channel, &reading) in self.tunings[*tuning].channels.iter().zip(readings) {
                self.readings[channel] = reading;
            }
            self.engine.tally(*tuning);
        }
        let views = visits.iter().map(|visit| self.engine.view(visit.tuning));
        each(&JudgedSlot {
            slot,
            readings: &self.readings,
            views: &Vec::from_iter(
                views.filter(|view| view.readings[0].measured_power().is_some()),
            ),
            visits: &visits,
            tunings: &self.tunings,
        });
    }
}
