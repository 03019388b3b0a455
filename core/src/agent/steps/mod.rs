//! One agent, taken through a slot step by step. It sees its own radio and nothing else.

mod learning;
mod report;

use std::{ops::Range, rc::Rc};

use super::{
    Listener, PrimaryTiming, Rules, SampleFeed, Sender, Sensor, Slot, State,
    access::{Attempt, Bid, Target},
    pilot::{PilotMeter, Pilots},
};
use crate::{
    Result,
    detect::{Reading, Verdict},
    error::failed,
    policy::Policy,
    radio::Fault,
    units::{Band, Span, Time},
};

/// Before a burst, a live radio is read at least this often, so that little is left to do after the
/// look.
pub(super) const READ_INTERVAL: Span = Span::from_millis(4);

/// How far a slot has come.
#[derive(Debug, Clone, Copy)]
enum Phase {
    /// With the bid that follows if the channel is idle.
    Sensing {
        until: Time,
        bid: Option<Bid>,
    },
    Sending(Bid),
    Listening {
        until: Time,
    },
    Over,
}

pub struct Agent {
    pub number: usize,
    pub sensor: Sensor,
    pub listener: Option<Listener>,
    pub sender: Option<Sender>,
    pub feed: Option<SampleFeed>,
    pub policy: Box<dyn Policy>,
    rules: Rc<Rules>,
    pilot_meter: Option<PilotMeter>,
    /// What sensing found each channel of the tuning to be worth, where that is known.
    values: Vec<Option<f64>>,
    slot: Slot,
    channel: usize,
    /// The policy's choice, which a link's station may pass over.
    chosen: usize,
    phase: Phase,
    stepped: Time,
    /// When sensing starts, or why it cannot.
    window: Result<Time, Fault>,
    attempt: Attempt,
}

impl Agent {
    pub fn new(
        number: usize,
        sensor: Sensor,
        listener: Option<Listener>,
        sender: Option<Sender>,
        policy: Box<dyn Policy>,
        rules: Rc<Rules>,
    ) -> Self {
        let rate = sensor.radio.profile().rate();
        Self {
            pilot_meter: rules
                .timeline
                .pilot
                .as_ref()
                .map(|pilot| PilotMeter::new(pilot.heard.end - pilot.heard.start, rate)),
            values: Vec::with_capacity(rules.plan.channels.len()),
            number,
            sensor,
            listener,
            sender,
            feed: None,
            policy,
            rules,
            slot: Slot::default(),
            channel: 0,
            chosen: 0,
            phase: Phase::Over,
            stepped: Time::ZERO,
            window: Err(Fault::Late),
            attempt: Attempt::default(),
        }
    }

    /// Starts `slot`: chooses a channel and tunes to it.
    pub(super) fn begin(&mut self, slot: Slot) -> Result<()> {
        self.slot = slot;
        let chosen = self.policy.choose(slot.shared_number);
        self.sensor.radio.wait_until(slot.start);
        self.stepped = slot.start;
        // What was last heard may call for an answer.
        if let Some(feed) = &mut self.feed {
            feed.advance(self.sensor.radio.as_mut(), slot.start);
        }
        self.channel =
            (self.sender.as_mut()).map_or(chosen, |sender| sender.begin_slot(slot.start, chosen));
        self.chosen = chosen;
        self.attempt = Attempt::default();
        let target = self.target()?;
        match self.tune(target) {
            Ok(fresh) => self.begin_sensing(target, fresh),
            Err(fault) => {
                self.window = Err(fault);
                self.phase = Phase::Over;
            }
        }
        Ok(())
    }

    /// Tunes to `target`, and tells from when its samples are fresh.
    fn tune(&mut self, target: Target) -> Result<Time, Fault> {
        let Rules { plan, timeline, .. } = &*self.rules;
        let center = plan.tunings[self.tuning()].capture.center;
        let sends = self.sender.as_ref().is_some_and(|sender| sender.wants_slot);
        let has_looked_around = self.sensor.look_around(|took| took < timeline.slot * 0.5);

        let radio = self.sensor.radio.as_mut();
        let fresh = radio.tune(center, sends.then_some(target.band.center));
        if let Some(feed) = &mut self.feed {
            feed.follow(radio, fresh.clone().ok());
        }
        if let Some(sender) = &mut self.sender {
            sender.guard.start(radio.now());
        }
        match fresh? {
            _ if has_looked_around => Err(Fault::LookingAround),
            fresh if fresh > target.start + timeline.sense_by => Err(Fault::Late),
            fresh => Ok(fresh),
        }
    }

    /// Plans the window and the first looks, on samples that are `fresh` from that time.
    fn begin_sensing(&mut self, target: Target, fresh: Time) {
        let start = target.start;
        let timeline = &self.rules.timeline;
        let from = fresh.max(start + timeline.sense_from);
        self.window = Ok(from);
        let bid = self.sender.as_mut().map(|sender| sender.draw(target));
        let until = timeline
            .pilot
            .as_ref()
            .map_or(from + timeline.sense, |pilot| start + pilot.heard.end);
        self.sensor.engine.begin(self.tuning(), start);
        self.sensor.begin(from);
        self.phase = Phase::Sensing { until, bid };
        if let Some(listener) = &mut self.listener {
            let first_look = self
                .sender
                .as_ref()
                .zip(bid)
                .map(|(sender, bid)| sender.deadline(&bid));
            listener.begin(self.channel, start);
            listener.listen(
                fresh.max(start + timeline.listen.start)
                    ..first_look.unwrap_or(start + timeline.listen.end),
            );
        }
    }

    /// When the next step is due, on the radio's clock. None once the slot is over.
    pub(super) fn next_deadline(&self) -> Option<Time> {
        self.phase_deadline()
            .into_iter()
            .chain(self.feed_deadline())
            .min()
    }

    /// A feed reads at the end of each slot. A live radio keeps its samples only briefly, so there it reads all
    /// through the slot too.
    fn feed_deadline(&self) -> Option<Time> {
        // What follows a slot must be over before the next.
        let last = self.start() + self.rules.timeline.slot - READ_INTERVAL;
        let next = match self.sensor.radio.profile().live {
            true => last.min(self.stepped + Listener::BATCH),
            false => last,
        };
        (self.feed.is_some() && self.stepped < last).then_some(next)
    }

    fn phase_deadline(&self) -> Option<Time> {
        let phase_end = self.phase_end()?;
        let is_reading = matches!(self.phase, Phase::Sensing { .. })
            || self
                .listener
                .as_ref()
                .is_some_and(|listener| listener.next_end().is_some());
        if !self.sensor.radio.profile().live || !is_reading {
            return Some(phase_end);
        }
        let stride = match self.phase {
            Phase::Listening { .. } => Listener::BATCH,
            _ => READ_INTERVAL,
        };
        Some(phase_end.min(self.stepped + stride))
    }

    /// Takes the samples up to `now`, and does what is then due. A live radio is waited for.
    pub(super) fn step(&mut self, now: Time) {
        let due = now.max(self.sensor.radio.now());
        self.sensor.radio.wait_until(now);
        self.stepped = now;
        self.step_phase(now);
        let is_hurried = match self.phase {
            Phase::Sensing { bid, .. } => bid.is_some(),
            Phase::Sending(bid) => !bid.is_settled(),
            Phase::Listening { .. } | Phase::Over => false,
        };
        if let Some(feed) = self.feed.as_mut().filter(|_| !is_hurried) {
            feed.advance(self.sensor.radio.as_mut(), now);
        }
        if let Some(sender) = &mut self.sender {
            sender.note_step(due, self.sensor.radio.now());
        }
    }

    fn step_phase(&mut self, now: Time) {
        let is_due = self.phase_end().is_some_and(|end| end <= now);
        if let Phase::Sensing { bid, .. } = self.phase {
            let sensed = if is_due {
                self.measure()
            } else {
                self.sensor.advance(self.tuning(), now)
            };
            match sensed {
                Ok(()) if is_due => self.phase = self.after_sensing(bid),
                Ok(()) => self.listen(now),
                Err(fault) => {
                    self.window = Err(fault);
                    self.phase = Phase::Over;
                }
            }
            return;
        }
        self.listen(now);
        if !is_due {
            return;
        }
        self.phase = match (self.phase, &mut self.sender, &mut self.listener) {
            (Phase::Sending(bid), Some(sender), Some(listener)) => {
                match sender.step(bid, self.sensor.radio.as_mut(), listener) {
                    Some(bid) => Phase::Sending(bid),
                    None => Phase::Listening {
                        until: listener.listen_on().max(now),
                    },
                }
            }
            _ => Phase::Over,
        };
    }

    fn phase_end(&self) -> Option<Time> {
        match self.phase {
            Phase::Sensing { until, .. } | Phase::Listening { until } => Some(until),
            Phase::Sending(bid) => self.sender.as_ref().map(|sender| sender.deadline(&bid)),
            Phase::Over => None,
        }
    }

    fn listen(&mut self, now: Time) {
        if let Some(listener) = &mut self.listener {
            listener.advance(now, &mut self.sensor);
        }
    }

    /// Judges the window, and measures the pilots if there are any.
    fn measure(&mut self) -> Result<(), Fault> {
        let start = self.start();
        let index = self.tuning();
        let Rules { plan, timeline, .. } = &*self.rules;
        let window = self.sensor.during();
        self.sensor.advance(index, window.end)?;
        let stands_for = match timeline.primaries {
            PrimaryTiming::Slotted => start..start + timeline.slot,
            PrimaryTiming::Unslotted => window,
        };
        let readings = self.sensor.engine.judge(index, stands_for, None);

        let tuning = &plan.tunings[index];
        let mut pilots = None;
        if let (Some(meter), Some(pilot)) = (&mut self.pilot_meter, &timeline.pilot) {
            pilots = Some(meter.listen(
                self.sensor.radio.as_mut(),
                tuning.capture,
                start + pilot.heard.start,
            )?);
        }
        self.values.clear();
        for (reading, &channel) in readings.iter().zip(&tuning.channels) {
            self.values
                .push(value_of(reading, plan.channels[channel], pilots));
        }
        Ok(())
    }

    /// Bids for the channel if it is idle, and else listens for as long as there is something to
    /// learn.
    fn after_sensing(&mut self, bid: Option<Bid>) -> Phase {
        let is_idle = self.state() == State::Idle;
        if is_idle && self.sender.is_none() {
            // An agent that cannot send counts an idle channel as won.
            self.attempt = Attempt {
                contended: true,
                payload: Some(self.unsent_burst()),
                ..Attempt::default()
            };
        }
        if !is_idle && self.rules.timeline.primaries == PrimaryTiming::Slotted {
            return Phase::Over;
        }
        self.listen(self.stepped);
        let noise = self
            .reading()
            .map_or(0.0, |reading| reading.noise.power() as f32);
        let Some(listener) = &mut self.listener else {
            return Phase::Over;
        };
        if let Some((sender, bid)) = self.sender.as_mut().zip(bid).filter(|_| is_idle) {
            match sender.fit(bid, self.sensor.engine.traffic(self.channel), noise) {
                Ok(bid) => return Phase::Sending(bid),
                Err(reason) => sender.attempt.reason = Some(reason),
            }
        }
        Phase::Listening {
            until: listener.listen_on().max(self.stepped),
        }
    }

    /// The burst of an agent that cannot send would take the rest of the slot.
    fn unsent_burst(&self) -> Range<Time> {
        let timeline = &self.rules.timeline;
        let sensed = self.window.clone().unwrap_or(self.start()) + timeline.sense;
        sensed..self.start() + timeline.slot
    }

    /// The referee's word that another agent chose this channel.
    pub(super) fn lose(&mut self) {
        self.attempt.collided = self.attempt.payload.take().is_some();
    }

    pub(super) fn channel(&self) -> usize {
        self.channel
    }

    pub(super) fn fault(&self) -> Option<&Fault> {
        self.window.as_ref().err()
    }

    fn target(&self) -> Result<Target> {
        let plan = &self.rules.plan;
        let channel = self.channel;
        let Some(&band) = plan.channels.get(channel) else {
            return Err(failed!(
                "the policy chose channel {channel}, but there are only {}",
                plan.channels.len()
            ));
        };
        let offset = band.center - plan.tunings[self.tuning()].capture.center;
        Ok(Target {
            start: self.start(),
            channel,
            band,
            offset,
        })
    }

    fn tuning(&self) -> usize {
        self.rules.plan.locate(self.channel).0
    }

    fn start(&self) -> Time {
        self.slot.start
    }

    fn reading(&self) -> Option<Reading> {
        self.window.is_ok().then(|| {
            self.sensor.engine.view(self.tuning()).readings[self.rules.plan.locate(self.channel).1]
        })
    }

    /// What sensing found a `channel` of this tuning to be worth.
    fn value(&self, channel: usize) -> Option<f64> {
        self.window
            .as_ref()
            .ok()
            .and_then(|_| self.values[self.rules.plan.locate(channel).1])
    }

    fn state(&self) -> State {
        match (
            self.value(self.channel),
            self.reading().map(|reading| reading.verdict),
        ) {
            (Some(_), Some(Verdict::Idle)) => State::Idle,
            (Some(_), _) => State::Busy,
            (None, _) => State::Unknown,
        }
    }
}

/// What a `channel` with this `reading` would pay: 1 if it is idle, or else the linear SNR of its
/// pilot where there are `pilots`. None if that is not known.
fn value_of(reading: &Reading, channel: Band, pilots: Option<Pilots>) -> Option<f64> {
    match (reading.verdict, pilots) {
        (Verdict::Idle, None) => Some(1.0),
        (Verdict::Idle, Some(pilots)) => {
            let snr = pilots.power(channel) / reading.noise.power() - 1.0;
            snr.is_finite().then_some(snr.max(0.0))
        }
        (Verdict::Busy, _) => Some(0.0),
        _ => None,
    }
}
