//! What an agent's policy is taught at the end of a slot.

use super::Agent;
use crate::{
    agent::{Rules, State, access::Attempt},
    policy::Outcome,
    units::Span,
};

impl Agent {
    /// Ends the slot, and teaches the policy what it showed.
    pub(in crate::agent) fn learn(&mut self) {
        if self.window.is_ok() {
            self.sensor.engine.tally(self.tuning());
        }
        let is_idle = self.state() == State::Idle;
        if is_idle
            && let Some(sender) = &mut self.sender
            && let Some(listener) = &self.listener
        {
            sender.conclude(self.channel, listener.heard_agent(self.channel));
            self.attempt = sender.attempt.clone();
        }
        let Some(value) = self.value() else { return };
        self.learn_of_other_channels();
        let value = value * self.clear_share(self.channel);
        let Attempt {
            contended,
            collided,
            ..
        } = self.attempt;
        if value == 0.0 || contended || collided {
            self.policy
                .learn(Outcome::new(self.channel, value, collided));
        } else {
            self.policy.sit_out(self.channel, value);
        }
    }

    /// Teaches the policy what was heard on the capture's other channels.
    fn learn_of_other_channels(&mut self) {
        let Rules {
            plan, observe_all, ..
        } = &*self.rules;
        let in_view = &plan.tunings[self.tuning()].channels;
        for (&channel, value) in in_view.iter().zip(&self.values) {
            if *observe_all
                && channel != self.channel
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
            if channel != self.channel && listener.heard_agent(channel) {
                self.policy.overhear(channel);
            }
        }
    }

    /// How much of a burst can be expected to go through clear on `channel`, when it is idle.
    fn clear_share(&self, channel: usize) -> f64 {
        let Some(traffic) = self.sensor.engine.traffic(channel) else {
            return 1.0;
        };
        if traffic.is_taken_since(self.start()) {
            return 0.0;
        }
        let first_look = self
            .rules
            .timeline
            .sending
            .map_or(Span::ZERO, |schedule| schedule.first - schedule.look_age);
        let safe = traffic.likely_exposure(self.start() + first_look, self.rules.max_hit_chance);
        self.rules.worth_within(traffic.rate(), safe)
    }
}
