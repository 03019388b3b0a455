//! What an agent's policy is taught at the end of a slot.

use super::Agent;
use crate::{
    agent::{FarEnd, KinSign, Rules, State},
    detect::internal::Traffic,
    policy::Outcome,
    units::Span,
};

impl Agent {
    /// Ends the slot, and teaches the policy what it showed.
    pub(in crate::agent) fn learn(&mut self) {
        if self.window.is_ok() {
            self.sensor.engine.tally(self.tuning());
            self.confer_with_outbox();
        }
        let is_idle = self.state() == State::Idle;
        if is_idle
            && let Some(sender) = &mut self.sender
            && let Some(listener) = &self.listener
        {
            sender.conclude(self.channel, listener.heard_agent(self.channel));
            self.attempt = sender.attempt.clone();
        }
        let chosen = self.chosen;
        let Some(value) = self.value(chosen) else {
            return;
        };
        self.learn_of_other_channels();
        let value = value * self.clear_share(chosen);
        // What it met on another channel says nothing of this one.
        let [contended, collided] =
            [self.attempt.contended, self.attempt.collided].map(|it| it && self.channel == chosen);
        if value == 0.0 || contended || collided {
            self.policy.learn(Outcome::new(chosen, value, collided));
        } else {
            self.policy.sit_out(chosen, value);
        }
    }

    /// Takes the frames of agents like this one out of the primary users' traffic, and tells the outbox
    /// what is left.
    fn confer_with_outbox(&mut self) {
        let (tuning, slot_start) = (self.tuning(), self.start());
        let Rules { plan, timeline, .. } = &*self.rules;
        let outbox = self.sender.as_mut().and_then(|it| it.outbox.as_mut());
        let Some((outbox, schedule)) = outbox.zip(timeline.sending) else {
            return;
        };
        let engine = &mut self.sensor.engine;
        while let Some(frame) = outbox.next_kin_frame() {
            let Some(traffic) = engine.traffic_mut(frame.channel) else {
                continue;
            };
            let into_slot = (frame.during.start - slot_start).as_nanos();
            let into_slot = Span::from_nanos(into_slot.rem_euclid(timeline.slot.as_nanos()));
            let its_slot = frame.during.start - into_slot;
            let is_in_step = schedule.may_send(into_slot..frame.during.end - its_slot);
            let sending = schedule.sending();
            let burst = match is_in_step {
                true => its_slot + sending.start..its_slot + sending.end,
                false => frame.during.clone(),
            };
            let spill = if let KinSign::Spill(signal) = frame.heard_as {
                signal
            } else {
                0.0
            };
            traffic.excuse_up_to(spill, burst);
            if frame.heard_as == KinSign::Decoded {
                traffic.excuse(frame.during, is_in_step);
            }
        }
        for (&channel, value) in plan.tunings[tuning].channels.iter().zip(&self.values) {
            if let Some(value) = *value {
                outbox.observe(
                    channel,
                    value == 0.0,
                    engine.traffic(channel).map_or(0.0, Traffic::rate),
                );
            }
        }
    }

    /// Teaches the policy what was heard on the capture's other channels.
    fn learn_of_other_channels(&mut self) {
        let Rules {
            plan, observe_all, ..
        } = &*self.rules;
        let in_view = &plan.tunings[self.tuning()].channels;
        for (&channel, value) in in_view.iter().zip(&self.values) {
            if (*observe_all || channel == self.channel)
                && channel != self.chosen
                && let Some(value) = value
            {
                self.policy
                    .observe(channel, value * self.clear_share(channel));
            }
        }
        let Some(listener) = &self.listener else {
            return;
        };
        for &channel in in_view {
            if channel != self.chosen && listener.heard_agent(channel) {
                self.policy.overhear(channel);
            }
        }
    }

    /// How much of a burst can be expected to arrive on `channel`, when it is idle here.
    fn clear_share(&self, channel: usize) -> f64 {
        let far = (self.sender.as_ref()).map_or(FarEnd::default(), |it| it.far_ends[channel]);
        let arrives = (1.0 - far.busy) * far.arrival;
        let limit = self.rules.max_hit_chance;
        let Some(traffic) = self.sensor.engine.traffic(channel) else {
            return arrives * f64::from(far.safe_exposure(0.0, limit) > Span::ZERO);
        };
        if traffic.is_taken_since(self.start()) {
            return 0.0;
        }
        let first_look = self
            .rules
            .timeline
            .sending
            .map_or(Span::ZERO, |schedule| schedule.first - schedule.look_age);
        let safe = (traffic.likely_exposure(self.start() + first_look, limit))
            .min(far.safe_exposure(traffic.rate(), limit));
        arrives * self.rules.worth_within(traffic.rate().max(far.rate), safe)
    }
}
