//! What an agent tells of a slot that is over.

use super::Agent;
use crate::{
    agent::{Event, RadioHealth, SlotReport, State},
    detect::{
        Verdict,
        internal::{Unjudged, View},
    },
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
            sensed_at: self.window.clone().unwrap_or(self.start()) + self.slot.date_lead(),
            iq: if captured { &self.sensor.window } else { &[] },
            estimates: self.policy.estimates(),
        }
    }

    fn view(&self) -> Option<View<'_>> {
        (self.window.is_ok()).then(|| self.sensor.engine.view(self.tuning()))
    }

    fn event(&self) -> Event {
        let attempt = &self.attempt;
        let state = self.state();
        let reason = self.reason();
        let measured = self
            .reading()
            .filter(|_| reason != Some(Unjudged::BadSamples.as_str()));
        let judged = self.reading().filter(|_| state != State::Unknown);
        let transmitted = attempt.airtime > Span::ZERO;
        let sent = attempt.payload.as_ref().filter(|_| transmitted);
        let looked = attempt.looked.filter(|_| transmitted);
        Event {
            v: Event::VERSION,
            slot: self.slot.number,
            time: self.slot.date.as_secs(),
            agent: self.number,
            channel: self.channel,
            freq_hz: self.rules.plan.channels[self.channel].center,
            state,
            power_dbfs: measured.map(|reading| reading.power),
            noise_dbfs: judged.map(|reading| reading.noise),
            transmitted,
            collided: attempt.collided,
            reward: attempt
                .payload
                .as_ref()
                .and(self.value(self.channel))
                .unwrap_or(0.0),
            airtime_s: attempt.airtime.as_secs(),
            payload_s: sent.map_or(0.0, |payload| (payload.end - payload.start).as_secs()),
            look_s: looked.map(|looked| (looked - self.start()).as_secs()),
            reason,
        }
    }

    /// Why the slot is unknown, or why an idle channel was not used.
    fn reason(&self) -> Option<&'static str> {
        let reason = match (self.fault(), self.reading().map(|reading| reading.verdict)) {
            (Some(fault), _) => Some(fault.reason()),
            (_, Some(Verdict::Unknown(why))) => return Some(why),
            // The pilot could not be measured.
            _ if self.state() == State::Unknown => Some(Reason::Unjudged(Unjudged::BadSamples)),
            _ => self.attempt.reason,
        };
        reason.map(Reason::as_str)
    }

    fn health(&self) -> RadioHealth {
        let front_end = self.view().map(|view| view.front_end).unwrap_or_default();
        let guard = self.sender.as_ref().map(|sender| &sender.guard);
        RadioHealth {
            connected: self.fault() != Some(&Fault::Disconnected),
            reopens: self.sensor.radio.reopens(),
            clipping: front_end.clipping,
            low_gain: front_end.low_gain,
            duty_used: guard.map_or(0.0, |guard| guard.duty_used(self.start())),
        }
    }
}
