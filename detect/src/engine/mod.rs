//! The one sensing engine: samples with their time in; verdicts, looks and each channel's traffic
//! out.
//!
//! In each slot its caller [begins](Engine::begin) a tuning, [pushes](Engine::push) a window, has
//! it [judged](Engine::judge), and [tallies](Engine::tally) the slot. An agent also takes
//! [looks](Engine::look) at times of its own, and a radio the views that the engine's
//! [surroundings](Engine::surroundings) ask for.

#[cfg(test)]
mod tests;
mod tuned;

use std::ops::Range;

pub(crate) use self::tuned::Tuned;
use crate::{
    Detector, DetectorSettings, Floors, FrontEnd, Iq, Reading, Result, Unjudged,
    concern::{Concern, ConcernLog},
    detector::Measured,
    look::{LookLevel, LookReading},
    scan::Sight,
    surroundings::Surroundings,
    traffic::{Heard, Levels, Traffic},
    units::{Band, Hertz, Span, Time},
};

/// One setting of the local oscillator.
#[derive(Debug, Clone, PartialEq)]
pub struct Tuning {
    pub capture: Band,
    /// The numbers of the channels that it serves.
    pub channels: Vec<usize>,
}

/// What is to be sensed.
pub struct Plan<'a> {
    pub tunings: &'a [Tuning],
    pub channels: &'a [Band],
    pub slot: Span,
    /// The part of a slot that a tuning is judged for.
    pub window: Span,
    pub listening: Listening,
    /// The length of the user's packets, whose chance of going through clear is counted.
    pub packet: Span,
}

/// Where looks come from.
#[derive(Debug, Clone, Copy)]
pub enum Listening {
    /// Only from cutting up each window.
    InWindows,
    /// The same, in bins that are at most this wide.
    InFineBins(Hertz),
    /// An agent also takes a `look` of this length before a burst.
    BeforeBursts { look: Span },
    /// An agent takes such looks whenever it is not sending, and they alone tell of the traffic.
    /// Other agents' bursts may pause for `agent_pause`.
    Always { look: Span, agent_pause: Span },
}

/// What was found on one tuning in one slot.
#[derive(Clone)]
pub struct View<'a> {
    pub capture: Band,
    /// Linear power for each bin of `capture`, lowest frequency first.
    pub spectrum: &'a [f32],
    pub front_end: FrontEnd,
    /// The numbers of this tuning's channels, and for each its reading and what was heard on it.
    pub channels: &'a [usize],
    pub readings: &'a [Reading],
    heard: &'a [(Heard, Levels)],
    tuned: &'a Tuned,
}

impl View<'_> {
    /// Each channel's number, what was heard on it, and its levels.
    pub fn heard(&self) -> impl Iterator<Item = (usize, Heard, Levels)> {
        let heard = self.channels.iter().zip(self.heard);
        heard.map(|(&channel, &(heard, levels))| (channel, heard, levels))
    }

    /// Its window as a scan takes it, if that has been judged.
    pub(crate) fn sight(&self) -> Option<(Sight<'_>, &Tuned)> {
        Some((self.tuned.sight()?, self.tuned))
    }
}

pub struct Engine {
    tunings: Vec<Tuned>,
    /// One for each channel.
    traffic: Vec<Traffic>,
    listens_always: bool,
    surroundings: Option<Surroundings>,
    concerns: ConcernLog,
    /// One channel's looks, while they are tallied.
    pieces: Vec<(Range<Time>, LookReading)>,
}

impl Engine {
    pub fn new(plan: &Plan, settings: &DetectorSettings) -> Result<Self> {
        let mut traffic = Traffic::new(plan.slot, plan.packet);
        if let Listening::Always { look, agent_pause } = plan.listening {
            traffic = traffic.among_agents(look, agent_pause);
        }
        let tunings = plan
            .tunings
            .iter()
            .map(|tuning| Tuned::new(tuning, plan, settings));
        let tunings: Vec<_> = tunings.collect::<Result<_>>()?;
        let looks = tunings.iter().map(|tuned| match &tuned.own_looks {
            Some(own) => own.times.capacity().max(tuned.detector.layout.looks),
            None => tuned.detector.layout.looks,
        });
        Ok(Self {
            pieces: Vec::with_capacity(looks.max().unwrap_or(0)),
            tunings,
            traffic: vec![traffic; plan.channels.len()],
            listens_always: matches!(plan.listening, Listening::Always { .. }),
            surroundings: None,
            concerns: ConcernLog::new(),
        })
    }

    /// For a radio, which `can_tune` elsewhere to check its noise. If it `keeps_watch`, it does so now
    /// and then without cause.
    pub fn on_radio(mut self, can_tune: impl Fn(Hertz) -> bool, keeps_watch: bool) -> Result<Self> {
        let detectors = self.tunings.iter().map(|tuned| &tuned.detector);
        self.surroundings = Surroundings::new(detectors, can_tune, keeps_watch)?;
        for tuned in &mut self.tunings {
            tuned.detector.floor.is_on_radio = true;
        }
        Ok(self)
    }

    pub fn surroundings(&mut self) -> Option<&mut Surroundings> {
        self.surroundings.as_mut()
    }

    /// Ends a view of the surroundings, which `took` so long.
    pub fn end_view(&mut self, took: Span) {
        if let Some(surroundings) = &mut self.surroundings
            && surroundings.end_view(took)
        {
            for tuned in &mut self.tunings {
                surroundings.inform(&mut tuned.detector);
            }
        }
    }

    /// Each tuning's detector, to give it a stored floor.
    pub fn calibrated(&mut self) -> impl Iterator<Item = &mut Detector> {
        self.surroundings
            .iter_mut()
            .for_each(Surroundings::wait_for_cause);
        self.tunings.iter_mut().map(|tuned| &mut tuned.detector)
    }

    /// Keeps what it thinks of the floors for [`take_for_quiet`](Self::take_for_quiet).
    pub fn begin_calibration(&mut self) {
        self.concerns.is_silent_on_floors = true;
    }

    /// Takes the user's word that `tuning` is quiet. Returns what speaks against that, and the floors
    /// to store.
    pub fn take_for_quiet(&mut self, tuning: usize) -> (Vec<Concern>, Option<Floors>) {
        let detector = &mut self.tunings[tuning].detector;
        let concerns = Concern::standing(detector, false).collect();
        detector.floor.take_for_quiet();
        (concerns, detector.floors())
    }

    /// The most windows of a tuning that are worth setting aside.
    pub fn memory(&self) -> usize {
        let memories = self.tunings.iter().map(|tuned| tuned.detector.memory());
        memories.min().unwrap_or(0)
    }

    /// What is known of the traffic on `channel`, if an agent listens to it all the time.
    pub fn traffic(&self, channel: usize) -> Option<&Traffic> {
        self.listens_always.then(|| &self.traffic[channel])
    }

    pub fn traffic_mut(&mut self, channel: usize) -> Option<&mut Traffic> {
        self.listens_always.then(|| &mut self.traffic[channel])
    }

    /// Starts the slot at `start` on `tuning`.
    pub fn begin(&mut self, tuning: usize, start: Time) {
        let tuned = &mut self.tunings[tuning];
        for &channel in &tuned.channels {
            self.traffic[channel].age(start);
        }
        tuned.own_looks.iter_mut().for_each(|own| own.times.clear());
    }

    /// Takes the next samples of the window, which were captured from the time `at`. Samples that
    /// are out of turn have none, and are not searched for chirps.
    pub fn push(&mut self, tuning: usize, at: Option<Time>, samples: Iq) {
        let at = at.filter(|_| !self.listens_always);
        self.tunings[tuning].detector.push_at(at, samples);
    }

    /// Drops what has been pushed of the window.
    pub fn discard(&mut self, tuning: usize) {
        self.tunings[tuning].detector.discard();
    }

    /// Ends one of the first windows, which can be judged once the floors have been settled on them
    /// all.
    pub fn set_aside(&mut self, tuning: usize) -> &Measured {
        self.tunings[tuning].detector.set_aside()
    }

    pub fn settle(&mut self) {
        for tuned in &mut self.tunings {
            tuned.detector.floor.settle();
        }
    }

    /// Judges a window that was set `aside`, or else ends the one at hand and judges that. It stands
    /// for the time `during`.
    pub fn judge(
        &mut self,
        tuning: usize,
        during: Range<Time>,
        aside: Option<Measured>,
    ) -> &[Reading] {
        let tuned = &mut self.tunings[tuning];
        let Some(measured) = aside else {
            tuned.detector.decide();
            if let Some(surroundings) = &mut self.surroundings {
                surroundings.watch(&tuned.detector, during.end);
            }
            tuned.during = during;
            return &tuned.detector.readings;
        };
        tuned.during = during;
        tuned.detector.measured = measured;
        tuned.detector.judge()
    }

    /// Judges `samples` as a look at the time `during`. It `is_fair` if it would have been taken
    /// whatever the channels held.
    pub fn look(
        &mut self,
        tuning: usize,
        during: Range<Time>,
        samples: Iq,
        is_fair: bool,
    ) -> Result<&[LookReading], Unjudged> {
        let Tuned {
            channels,
            detector,
            own_looks,
            ..
        } = &mut self.tunings[tuning];
        let own = own_looks.as_mut().ok_or(Unjudged::NotTuned)?;
        if let Some(chirps) = detector.chirps.as_mut().filter(|_| self.listens_always) {
            chirps.push(during.start, samples);
        }
        let kept = (is_fair && self.listens_always).then(|| during.clone());
        let readings = own.judge(samples, detector, kept)?;
        self.concerns.had_clipped_look |=
            (readings.iter()).any(|look| look.level == LookLevel::Clipped);
        for (&channel, reading) in channels
            .iter()
            .zip(readings)
            .filter(|_| self.listens_always)
        {
            self.traffic[channel].hear(during.clone(), *reading);
        }
        Ok(readings)
    }

    /// Ends the slot on `tuning`, whose window has been judged.
    pub fn tally(&mut self, tuning: usize) {
        let tuned = &mut self.tunings[tuning];
        let mut had_clicks = false;
        for place in 0..tuned.channels.len() {
            let traffic = &mut self.traffic[tuned.channels[place]];
            tuned.list_looks(place, &mut self.pieces);
            if !self.listens_always {
                for (during, look) in &self.pieces {
                    traffic.hear(during.clone(), *look);
                }
            }
            had_clicks |= self.pieces.iter().any(|(_, look)| look.is_click());
            let is_steady = tuned.holds_faint_signal(place, &self.pieces);
            let heard = traffic.tally(self.pieces.iter().cloned(), is_steady);
            tuned.heard[place] = (heard, tuned.levels(place, &self.pieces));
        }
        let step = tuned.detector.floor.take_step();
        tuned.has_noise_risen = step.is_some_and(|step| step.0 > 0.0);
        if tuned.has_noise_risen {
            // Until now, the noise has passed for packets.
            (tuned.channels.iter()).for_each(|&channel| self.traffic[channel].forget());
        }
        (self.concerns).note(&tuned.detector, had_clicks, step, tuned.during.end);
    }

    /// The last slot on `tuning`. What was heard is that of the last one that was tallied.
    pub fn view(&self, tuning: usize) -> View<'_> {
        let tuned = &self.tunings[tuning];
        let Tuned {
            channels,
            detector,
            heard,
            ..
        } = tuned;
        View {
            capture: detector.layout.capture,
            spectrum: detector.spectrum(),
            front_end: detector.front_end(),
            channels,
            readings: &detector.readings,
            heard,
            tuned,
        }
    }
}
