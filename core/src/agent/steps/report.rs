//! What an agent tells of a slot that is over.

use super::Agent;
use crate::{
    agent::{Event, PrimaryTiming, RadioHealth, SlotReport, State, View},
    radio::Fault,
    reason::Reason,
    units::Span,
};

impl Agent {
    /// The slot, for listeners.
    pub fn report(&self) -> SlotReport<'_> {
        let captured = self.window.is_ok();
        SlotReport {
            event: self.event(),
            payload: self.attempt.payload.clone(),
            health: self.health(),
            view: self.view(),
            observes_all: self.rules.observe_all,
            sensed_at: self.window.clone().unwrap_or(self.start()),
            iq: if captured { &self.sensor.window } else { &[] },
            estimates: self.policy.estimates(),
        }
    }

    fn view(&self) -> Option<View<'_>> {
        let sensed_at = self.window.clone().ok()?;
        let timeline = &self.rules.timeline;
        let tuning = &self.rules.plan.tunings[self.tuning()];
        Some(View {
            capture: tuning.capture,
            during: match timeline.primaries {
                PrimaryTiming::Slotted => self.start()..self.start() + timeline.slot,
                PrimaryTiming::Unslotted => sensed_at..sensed_at + timeline.sense,
            },
            spectrum: self.sensor.detectors[self.tuning()].spectrum(),
            channels: &tuning.channels,
            readings: &self.sensor.readings,
            looks: self
                .listener
                .as_ref()
                .map(|listener| &listener.before_bursts),
        })
    }

    fn event(&self) -> Event {
        let attempt = &self.attempt;
        let state = self.state();
        let reason = self.reason();
        let measured = self
            .reading()
            .filter(|_| reason != Some(Reason::BadSamples));
        let judged = self.reading().filter(|_| state != State::Unknown);
        let transmitted = attempt.airtime > Span::ZERO;
        let sent = attempt.payload.as_ref().filter(|_| transmitted);
        let looked = attempt.looked.filter(|_| transmitted);
        Event {
            v: Event::VERSION,
            slot: self.slot,
            time: self.start().as_secs(),
            agent: self.number,
            channel: self.channel,
            freq_hz: self.rules.plan.channels[self.channel].center,
            state,
            power_dbfs: measured.map(|reading| reading.power),
            noise_dbfs: judged.map(|reading| reading.noise),
            transmitted,
            collided: attempt.collided,
            reward: attempt.payload.as_ref().and(self.value()).unwrap_or(0.0),
            airtime_s: attempt.airtime.as_secs(),
            payload_s: sent.map_or(0.0, |payload| (payload.end - payload.start).as_secs()),
            look_s: looked.map(|looked| (looked - self.start()).as_secs()),
            reason: reason.map(Reason::as_str),
        }
    }

    /// Why the slot is unknown, or why an idle channel was not used.
    fn reason(&self) -> Option<Reason> {
        let unjudged = self.reading().and_then(|reading| reading.reason);
        let unmeasured = (self.state() == State::Unknown).then_some(Reason::BadSamples);
        self.fault()
            .map(Fault::reason)
            .or(unjudged)
            .or(unmeasured)
            .or(self.attempt.reason)
    }

    fn health(&self) -> RadioHealth {
        let captured = self.window.is_ok();
        let front_end = self.sensor.detectors[self.tuning()].front_end();
        let guard = self.sender.as_ref().map(|sender| &sender.guard);
        RadioHealth {
            connected: self.fault() != Some(&Fault::Disconnected),
            reopens: self.sensor.radio.reopens(),
            clipping: captured && front_end.clipping,
            low_gain: captured && front_end.low_gain,
            duty_used: guard.map_or(0.0, |guard| guard.duty_used(self.start())),
        }
    }
}
