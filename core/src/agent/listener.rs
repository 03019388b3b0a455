//! Listening to every channel of the capture, one short look after another.
//!
//! Looks clear bursts, teach each channel's traffic, and show where to search for
//! another agent's signature.

use std::{ops::Range, rc::Rc};

use tracing::warn;

use super::{
    PrimaryTiming, Rules, Sensor,
    access::{CrystalTolerance, OwnCarrier, SignatureFinder},
};
use crate::{
    Result,
    detect::internal::{Listening, LookLevel, LookReading},
    first_time::FirstTime,
    radio::{Duplex, Fault, Radio, Reader},
    reason::Reason,
    transmit::Clearance,
    units::{Hertz, Span, Time},
};

/// Where a channel's power rises by this factor from one look to the next, a signature may have
/// begun.
const SIGNATURE_RISE: f32 = 1.5;
/// A host skips looks when it is further than this behind the radio, or when their slot is over.
const MOST_LAG: Span = Span::from_millis(40);
/// A half-duplex radio restarts its receiver within a slot only if this many settling times are
/// left.
const WORTH_RESTARTING: f64 = 3.0;

/// What is followed of one channel from look to look.
#[derive(Debug, Clone, Copy, Default)]
struct ChannelWatch {
    last: Option<LookReading>,
    seeks_agents: bool,
    /// It is searched for a signature until then.
    searched_until: Option<Time>,
    /// Whether one was found in this slot.
    heard_agent: bool,
}

impl ChannelWatch {
    /// Whether something has begun, or grown louder, between the last look and this `reading`.
    fn has_risen_to(&self, reading: LookReading) -> bool {
        let is_steady = self.last.is_some_and(|last| {
            last.level != LookLevel::Quiet && reading.power < last.power * SIGNATURE_RISE
        });
        reading.level != LookLevel::Quiet && !is_steady
    }
}

/// Looks that follow each other without a gap.
#[derive(Debug, Clone, Copy, Default)]
struct LookRun {
    from: Time,
    taken: usize,
    planned: usize,
}

pub struct Listener {
    rules: Rc<Rules>,
    finder: SignatureFinder,
    reader: Reader,
    rate: Hertz,
    tuning: usize,
    slot_start: Time,
    /// One for each channel of the tuning.
    watches: Vec<ChannelWatch>,
    look_run: LookRun,
    /// Every frame that starts before this time has been searched.
    searched: Time,
    /// When the last look ended, or why it showed nothing.
    last_look: Result<Time, Reason>,
    stranger_warning: FirstTime,
}

impl Listener {
    /// Looks are fetched from the radio this much at a time, where no burst waits for them.
    pub(super) const BATCH: Span = Span::from_millis(16);

    /// None for an agent that has no use for looks.
    pub fn new(rules: &Rc<Rules>) -> Option<Self> {
        let Rules { plan, timeline, .. } = &**rules;
        if matches!(rules.listening(), Listening::InWindows) {
            return None;
        }
        let rate = plan.tunings[0].capture.width;
        let samples = timeline.look.samples(rate);
        Some(Self {
            rules: rules.clone(),
            finder: SignatureFinder::new(plan.width(), CrystalTolerance::of(&plan.channels), rate),
            reader: Reader::new(samples + Self::BATCH.samples(rate)),
            rate,
            tuning: 0,
            slot_start: Time::ZERO,
            watches: Vec::with_capacity(plan.channels.len()),
            look_run: LookRun::default(),
            searched: Time::ZERO,
            last_look: Err(Reason::Late),
            stranger_warning: FirstTime::default(),
        })
    }

    /// Starts the slot at `start`, in which the agent has chosen `channel`.
    pub(super) fn begin(&mut self, channel: usize, start: Time) {
        let (tuning, chosen) = self.rules.plan.locate(channel);
        let in_view = &self.rules.plan.tunings[tuning].channels;
        self.watches.clear();
        self.watches.resize(in_view.len(), ChannelWatch::default());
        // Agents on other channels must not be counted as packets. And the winner of a half-duplex
        // slot feels no collision, so its policy needs word of them.
        let timeline = &self.rules.timeline;
        let seeks_everywhere = self.is_unslotted() || timeline.duplex == Duplex::Half;
        for (place, watch) in self.watches.iter_mut().enumerate() {
            watch.seeks_agents =
                timeline.sending.is_some() && (place == chosen || seeks_everywhere);
        }
        self.tuning = tuning;
        self.slot_start = start;
        self.listen(start..start);
    }

    /// Plans the looks that fit in `during`, so that the last one ends with it.
    pub(super) fn listen(&mut self, during: Range<Time>) {
        let planned = self.looks_in(during.end - during.start);
        self.look_run = LookRun {
            from: during.end - self.length_of(planned),
            taken: 0,
            planned,
        };
        self.reader.seek(self.look_run.from);
        self.searched = self.look_run.from;
        self.last_look = Err(Reason::Late);
        self.watches.iter_mut().for_each(|watch| watch.last = None);
    }

    /// Goes on from the last look for as long as the slot is listened to, and tells when that ends.
    pub(super) fn listen_on(&mut self) -> Time {
        self.stop_at(self.slot_end());
        self.next_end().map_or(self.slot_start, |_| {
            self.look_run.from + self.length_of(self.look_run.planned)
        })
    }

    /// Goes on until a burst starts `at` that time. A half-duplex radio is deaf at once.
    pub(super) fn stop_for(&mut self, at: Time) {
        if self.rules.timeline.duplex == Duplex::Full && self.is_unslotted() {
            self.stop_at(at);
        }
    }

    /// Listens again `from` the end of a burst on the channel at `sent_on`.
    pub(super) fn resume(&mut self, radio: &mut dyn Radio, from: Time, sent_on: Hertz) {
        let end = self.slot_end();
        let center = self.rules.plan.tunings[self.tuning].capture.center;
        let from = match self.rules.timeline.duplex {
            Duplex::Half if end - from <= radio.profile().latency.settle * WORTH_RESTARTING => end,
            Duplex::Half => radio
                .tune(center, Some(sent_on))
                .map_or(end, |fresh| fresh.max(from)),
            _ => from,
        };
        self.listen(from..end);
    }

    /// When the next planned look ends.
    pub(super) fn next_end(&self) -> Option<Time> {
        let LookRun {
            from,
            taken,
            planned,
        } = self.look_run;
        (taken < planned).then(|| from + self.length_of(taken + 1))
    }

    /// Takes the planned looks that have ended by `now`.
    pub(super) fn advance(&mut self, now: Time, sensor: &mut Sensor) {
        while let Some(end) = self.next_end().filter(|&end| end <= now) {
            let look = self.look_run.from + self.length_of(self.look_run.taken)..end;
            self.look_run.taken += 1;
            let also_due = self
                .looks_in((now - end).min(Self::BATCH))
                .min(self.look_run.planned - self.look_run.taken);
            self.last_look = self.take_look(look, also_due, sensor).map(|()| end);
            if let Err(reason) = self.last_look {
                self.watches.iter_mut().for_each(|watch| watch.last = None);
                // Each further look would wait for samples in vain.
                if reason == Reason::Stalled {
                    self.look_run.taken = self.looks_in(self.slot_end() - self.look_run.from);
                }
            }
        }
    }

    /// The word of the last look that `channel` was clear.
    pub(super) fn clearance(&self, channel: usize) -> Result<Clearance, Reason> {
        let end = self.last_look?;
        match self.watch(channel).last.map(|reading| reading.level) {
            #[allow(clippy::disallowed_methods, reason = "this is the look")]
            Some(LookLevel::Quiet) => Ok(Clearance::after_look(
                self.rules.plan.channels[channel],
                end,
            )),
            _ => Err(Reason::BusyAtLook),
        }
    }

    /// Whether another agent's signature has been heard on `channel` in this slot.
    pub(super) fn heard_agent(&self, channel: usize) -> bool {
        self.watch(channel).heard_agent
    }

    pub(super) fn finder(&mut self) -> &mut SignatureFinder {
        &mut self.finder
    }

    /// Takes `look`, after which so many are `also_due`.
    fn take_look(
        &mut self,
        look: Range<Time>,
        also_due: usize,
        sensor: &mut Sensor,
    ) -> Result<(), Reason> {
        let radio = sensor.radio.as_mut();
        let timeline = &self.rules.timeline;
        let samples = timeline.look.samples(self.rate);
        let overdue = (look.end + radio.profile().latency.delivery + MOST_LAG)
            .min(self.slot_start + timeline.slot);
        let is_behind = radio.profile().live && radio.now() > overdue;
        if is_behind
            || timeline.hears_pilot(look.start - self.slot_start..look.end - self.slot_start)
        {
            self.reader.skip(samples);
            return Err(Reason::Late);
        }
        let iq = self
            .reader
            .next(radio, samples, samples * also_due)
            .map_err(|fault| fault.reason())?;
        // Before any agent may send, the channels hold only primary users.
        let is_fair = timeline.sending.is_none_or(|schedule| {
            look.end <= self.slot_start + schedule.first - schedule.look_age
        });
        let look_readings = (sensor.engine.look(self.tuning, look.clone(), iq, is_fair))
            .map_err(Reason::Unjudged)?;
        for (watch, &reading) in self.watches.iter_mut().zip(look_readings) {
            if reading.is_chirp() {
                // Its sweep can pass for the tones of a signature.
                watch.searched_until = None;
            } else if watch.seeks_agents && watch.has_risen_to(reading) {
                watch.searched_until = Some(look.end + self.finder.reach());
            }
            watch.last = Some(reading);
        }
        self.search(look, sensor).map_err(|fault| fault.reason())
    }

    /// Searches up to the end of `look` for signatures, on the channels whose power has lately
    /// risen.
    fn search(&mut self, look: Range<Time>, sensor: &mut Sensor) -> Result<(), Fault> {
        for watch in &mut self.watches {
            watch.searched_until.take_if(|until| *until <= look.start);
        }
        if self
            .watches
            .iter()
            .all(|watch| watch.searched_until.is_none())
        {
            return Ok(());
        }
        let plan = &self.rules.plan;
        let tuning = &plan.tunings[self.tuning];
        let from = self.searched.max(look.start - self.finder.reach());
        self.searched = from.max(look.end - self.finder.overlap());
        let signed = look.start - self.finder.reach() - self.slot_start..look.end - self.slot_start;
        let is_in_step = self
            .rules
            .timeline
            .sending
            .is_some_and(|schedule| schedule.may_sign(signed));
        self.finder
            .read(sensor.radio.as_mut(), from..look.end, |block| {
                for (watch, &channel) in self.watches.iter_mut().zip(&tuning.channels) {
                    let center = plan.channels[channel].center;
                    let offset = center - tuning.capture.center;
                    if watch.searched_until.is_none()
                        || !block.search(offset, OwnCarrier::Off).signature
                    {
                        continue;
                    }
                    watch.searched_until = None;
                    let Some(traffic) = sensor.engine.traffic_mut(channel) else {
                        watch.heard_agent = true;
                        continue;
                    };
                    watch.heard_agent |= traffic.hear_signature(look.clone(), is_in_step);
                    if traffic.has_stranger() && self.stranger_warning.is_now() {
                        warn_of_stranger(center);
                    }
                }
            })
    }

    fn is_unslotted(&self) -> bool {
        self.rules.timeline.primaries == PrimaryTiming::Unslotted
    }

    fn watch(&self, channel: usize) -> &ChannelWatch {
        &self.watches[self.rules.plan.locate(channel).1]
    }

    fn stop_at(&mut self, end: Time) {
        self.look_run.planned = self.looks_in(end - self.look_run.from);
    }

    fn slot_end(&self) -> Time {
        self.slot_start + self.rules.timeline.listen.end
    }

    fn looks_in(&self, time: Span) -> usize {
        time.samples(self.rate) / self.rules.timeline.look.samples(self.rate)
    }

    fn length_of(&self, looks: usize) -> Span {
        Span::of_samples(
            looks * self.rules.timeline.look.samples(self.rate),
            self.rate,
        )
    }
}

fn warn_of_stranger(center: Hertz) {
    warn!(
        "an agent at {center} has another kind of radio, other [slot] settings or a wrong clock: \
         it is avoided like a primary user, and channels are not shared with it in turn"
    );
}
