//! One agent, taken through a slot step by step. It sees its own radio and nothing else.

use std::{rc::Rc, time::Instant};

use super::{
    Event, RadioHealth, Sender, Sensor, SlotReport, State, Timeline,
    meter::Meter,
    sender::{Attempt, Sensed},
};
use crate::{
    Result,
    detect::{Reading, Verdict},
    error::failed,
    policy::{Outcome, Policy},
    radio::{Fault, TuningPlan},
    reason::Reason,
    units::{Span, Time},
};

/// What all agents of a run are told.
pub(crate) struct Rules {
    pub plan: TuningPlan,
    pub timeline: Timeline,
    /// Learn from every channel in the capture, not only the chosen one.
    pub observe_all: bool,
}

pub(crate) struct Agent {
    pub number: usize,
    pub sensor: Sensor,
    pub sender: Option<Sender>,
    pub policy: Box<dyn Policy>,
    rules: Rc<Rules>,
    /// Measures pilots, when the reward is quality.
    meter: Option<Meter>,
    /// What each channel of the tuning was worth in this slot, where that is known.
    values: Vec<Option<f64>>,
    slot: u64,
    channel: usize,
    /// When sensing starts, or why it cannot.
    window: Result<Time, Fault>,
    attempt: Attempt,
}

impl Agent {
    pub(crate) fn new(
        number: usize,
        sensor: Sensor,
        sender: Option<Sender>,
        policy: Box<dyn Policy>,
        rules: Rc<Rules>,
    ) -> Self {
        let timeline = &rules.timeline;
        Self {
            meter: timeline
                .pilot
                .as_ref()
                .map(|_| Meter::new(timeline.listen, sensor.radio.profile().rate())),
            values: Vec::with_capacity(rules.plan.channels.len()),
            number,
            sensor,
            sender,
            policy,
            rules,
            slot: 0,
            channel: 0,
            window: Err(Fault::Late),
            attempt: Attempt::default(),
        }
    }

    /// Chooses a channel and tunes to it.
    pub(super) fn tune(&mut self, slot: u64) -> Result<()> {
        let Rules { plan, timeline, .. } = &*self.rules;
        (self.slot, self.channel, self.attempt) =
            (slot, self.policy.choose(slot), Attempt::default());
        let Some(channel) = plan.channels.get(self.channel) else {
            return Err(failed!(
                "the policy chose channel {}, but there are only {}",
                self.channel,
                plan.channels.len()
            ));
        };
        let center = plan.tunings[plan.locate(self.channel).0].capture.center;
        let start = self.start();
        self.window = self
            .sensor
            .radio
            .tune(center, self.sender.as_ref().map(|_| channel.center))
            .and_then(|fresh| {
                (fresh <= start + timeline.sense_by)
                    .then(|| fresh.max(start + timeline.sense_from))
                    .ok_or(Fault::Late)
            });
        if let Some(sender) = self
            .sender
            .as_mut()
            .filter(|_| self.sensor.radio.profile().live)
        {
            sender
                .guard
                .follow_clock(self.sensor.radio.now(), Instant::now());
        }
        Ok(())
    }

    /// Judges the channel, and bids for it if it is idle.
    pub(super) fn sense(&mut self) {
        if let Ok(from) = self.window
            && let Err(fault) = self.measure(from)
        {
            self.window = Err(fault);
        }
        let (reading, idle, start) = (self.reading(), self.state() == State::Idle, self.start());
        if let (Some(sender), Some(reading), true) = (&mut self.sender, reading, idle) {
            let plan = &self.rules.plan;
            let center = plan.tunings[plan.locate(self.channel).0].capture.center;
            let power = reading.power.power().max(reading.noise.power());
            let sensed = Sensed {
                start,
                channel: plan.channels[self.channel],
                idle,
                center,
                power,
            };
            sender.bid(self.sensor.radio.as_mut(), sensed, &self.sensor.window);
        }
    }

    fn measure(&mut self, from: Time) -> Result<(), Fault> {
        let (start, Rules { plan, timeline, .. }) = (self.start(), &*self.rules);
        let index = plan.locate(self.channel).0;
        self.sensor.sense(index, from)?;

        let tuning = &plan.tunings[index];
        let mut pilots = None;
        if let (Some(meter), Some(pilot)) = (&mut self.meter, &timeline.pilot) {
            let bins = meter.bins(tuning.capture.center);
            pilots = Some((
                bins,
                meter.listen(self.sensor.radio.as_mut(), start + pilot.heard_at)?,
            ));
        }
        let value = |(reading, &channel): (&Reading, &usize)| match (reading.verdict, pilots) {
            (Verdict::Idle, None) => Some(1.0),
            (Verdict::Idle, Some((bins, heard))) => {
                let snr = bins.power(heard, plan.channels[channel]) / reading.noise.power() - 1.0;
                snr.is_finite().then_some(snr.max(0.0))
            }
            (Verdict::Busy, _) => Some(0.0),
            _ => None,
        };
        self.values.clear();
        self.values
            .extend(self.sensor.readings.iter().zip(&tuning.channels).map(value));
        Ok(())
    }

    /// When this agent's payload would start, if it is in the running.
    pub(super) fn turn(&self) -> Option<Span> {
        self.sender.as_ref()?.turn()
    }

    /// Contends, and uses the channel if it is won. Without a transmitter, an idle channel counts as won.
    pub(super) fn contend(&mut self) {
        self.attempt = match &mut self.sender {
            Some(sender) => sender.settle(self.sensor.radio.as_mut()),
            None => Attempt {
                won: self.state() == State::Idle,
                ..Attempt::default()
            },
        };
    }

    /// The referee's word that another agent chose this channel.
    pub(super) fn lose(&mut self) {
        (self.attempt.collided, self.attempt.won) = (self.attempt.won, false);
    }

    /// Teaches the policy what the slot showed.
    pub(super) fn learn(&mut self) {
        let Some(value) = self.value() else { return };
        let Rules {
            plan, observe_all, ..
        } = &*self.rules;
        if *observe_all {
            let in_view = plan.tunings[plan.locate(self.channel).0]
                .channels
                .iter()
                .zip(&self.values);
            for (&channel, value) in in_view.filter(|&(&channel, _)| channel != self.channel) {
                value.inspect(|&value| self.policy.observe(channel, value));
            }
        }
        self.policy
            .learn(Outcome::new(self.channel, value, self.attempt.collided));
    }

    pub(super) fn channel(&self) -> usize {
        self.channel
    }

    pub(super) fn fault(&self) -> Option<&Fault> {
        self.window.as_ref().err()
    }

    fn start(&self) -> Time {
        Time::of_slot(self.slot, self.rules.timeline.slot)
    }

    fn reading(&self) -> Option<Reading> {
        self.window
            .is_ok()
            .then(|| self.sensor.readings[self.rules.plan.locate(self.channel).1])
    }

    fn value(&self) -> Option<f64> {
        self.window
            .as_ref()
            .ok()
            .and_then(|_| self.values[self.rules.plan.locate(self.channel).1])
    }

    fn state(&self) -> State {
        match (self.value(), self.reading().map(|reading| reading.verdict)) {
            (Some(_), Some(Verdict::Idle)) => State::Idle,
            (Some(_), _) => State::Busy,
            (None, _) => State::Unknown,
        }
    }

    /// The slot, for listeners.
    pub(crate) fn report(&self) -> SlotReport<'_> {
        let plan = &self.rules.plan;
        let index = plan.locate(self.channel).0;
        let (tuning, detector, reading) = (
            &plan.tunings[index],
            &self.sensor.detectors[index],
            self.reading(),
        );
        let (state, captured) = (self.state(), self.window.is_ok());
        let reason = match (
            &self.window,
            reading.and_then(|reading| reading.reason),
            state,
        ) {
            (Err(fault), ..) => Some(fault.reason()),
            (_, Some(reason), _) => Some(reason),
            (_, _, State::Unknown) => Some(Reason::BadSamples),
            _ => self.attempt.reason,
        };
        let front_end = detector.front_end();
        SlotReport {
            event: Event {
                v: Event::VERSION,
                slot: self.slot,
                time: self.start().as_secs(),
                agent: self.number,
                channel: self.channel,
                freq_hz: plan.channels[self.channel].center,
                state,
                power_dbfs: reading
                    .filter(|_| reason != Some(Reason::BadSamples))
                    .map(|reading| reading.power),
                noise_dbfs: reading
                    .filter(|_| state != State::Unknown)
                    .map(|reading| reading.noise),
                transmitted: self.attempt.transmitted,
                collided: self.attempt.collided,
                reward: self.value().filter(|_| self.attempt.won).unwrap_or(0.0),
                reason: reason.map(Reason::as_str),
            },
            won: self.attempt.won,
            health: RadioHealth {
                connected: self.fault() != Some(&Fault::Disconnected),
                reopens: self.sensor.radio.reopens(),
                clipping: captured && front_end.clipping,
                low_gain: captured && front_end.low_gain,
                duty_used: self
                    .sender
                    .as_ref()
                    .map_or(0.0, |sender| sender.guard.duty_used(self.start())),
            },
            capture: tuning.capture,
            sensed_at: self.window.clone().unwrap_or(self.start()),
            iq: if captured { &self.sensor.window } else { &[] },
            spectrum: if captured { detector.spectrum() } else { &[] },
            readings: if captured { &self.sensor.readings } else { &[] },
            in_view: &tuning.channels,
            estimates: self.policy.estimates(),
        }
    }
}
