//! Builds an agent around each radio: its policy, its sensor and, if it transmits, its sender.

use std::{path::Path, rc::Rc};

use super::{PayloadMaker, PolicyMaker};
use crate::{
    Payload, Result,
    agent::{Agent, Listener, PrimaryTiming, Reward, Rules, Sender, Sensor},
    config::settings::Settings,
    policy::{Policy, RewardModel, derive_seed},
    radio::Radio,
    stored::Calibration,
    transmit::{Filler, Guard, Looped},
};

/// With the quality reward, the policy is told that no channel's mean pilot SNR is above this: 20
/// dB, as a power ratio. Agrawal's rule needs such a bound.
const QUALITY_BOUND: f64 = 100.0;
/// These set an agent's two streams of random draws apart.
const PAYLOAD_SEED_STREAM: u64 = 0;
const SENDER_SEED_STREAM: u64 = 1;

/// What all agents of a run are made from.
pub(super) struct AgentFactory<'a> {
    pub settings: &'a Settings,
    pub rules: Rc<Rules>,
    pub seed: u64,
    /// A library user's own makers, which take the place of what the settings name.
    pub make_policy: Option<&'a mut PolicyMaker>,
    pub make_payload: Option<&'a mut PayloadMaker>,
    pub payload_file: Option<Looped>,
    pub calibration: Option<&'a Path>,
}

impl AgentFactory<'_> {
    /// An agent for each of `radios`. There is a guard for each too, or none if they only receive.
    pub fn agents(
        &mut self,
        radios: Vec<Box<dyn Radio>>,
        guards: Vec<Guard>,
    ) -> Result<Vec<Agent>> {
        let mut guards = guards.into_iter();
        (self.settings.run.agent..)
            .zip(radios)
            .map(|(number, radio)| self.agent(number, radio, guards.next()))
            .collect()
    }

    fn agent(
        &mut self,
        number: usize,
        radio: Box<dyn Radio>,
        guard: Option<Guard>,
    ) -> Result<Agent> {
        // The serial is mixed in, or radios given one seed would draw alike and collide for ever.
        let serial = radio.profile().identity.serial.bytes();
        let seed = serial.fold(self.seed, |seed, byte| derive_seed(seed, byte.into()));
        let policy = self.policy(number, seed)?;
        let sender = guard.and_then(|guard| self.sender(number, seed, guard));
        let sensor = self.sensor(radio)?;
        let listener = Listener::new(&self.rules);
        Ok(Agent::new(
            number,
            sensor,
            listener,
            sender.transpose()?,
            policy,
            self.rules.clone(),
        ))
    }

    fn policy(&mut self, number: usize, seed: u64) -> Result<Box<dyn Policy>> {
        let channels = &self.rules.plan.channels;
        if let Some(make) = &mut self.make_policy {
            return Ok(make(number, channels));
        }
        let rewards = match self.settings.run.reward {
            Reward::Idle => RewardModel::Bernoulli,
            Reward::Quality => RewardModel::Exponential {
                bound: QUALITY_BOUND,
            },
        };
        self.settings
            .policy
            .build(channels.len(), rewards, number, seed)
    }

    /// None if the slot has no time for sending.
    fn sender(&mut self, number: usize, seed: u64, guard: Guard) -> Option<Result<Sender>> {
        let schedule = self.rules.timeline.sending?;
        // The seed is inverted so that these draws differ from the policy's.
        let own_seed = derive_seed(!seed, number as u64);
        let payload = self.payload(number, derive_seed(own_seed, PAYLOAD_SEED_STREAM));
        let sender_seed = derive_seed(own_seed, SENDER_SEED_STREAM);
        Some(Sender::new(
            guard,
            payload,
            schedule,
            &self.rules,
            sender_seed,
        ))
    }

    fn payload(&mut self, number: usize, seed: u64) -> Box<dyn Payload> {
        match (&mut self.make_payload, &self.payload_file) {
            (Some(make), _) => make(number),
            (None, Some(file)) => Box::new(file.clone()),
            (None, None) => Box::new(Filler::new(seed)),
        }
    }

    fn sensor(&self, radio: Box<dyn Radio>) -> Result<Sensor> {
        let Rules { plan, timeline, .. } = &*self.rules;
        let sensing = self.rules.sensing(self.settings.advice.packet());
        // The paper's world has nothing to find beside its channels.
        let keeps_watch = timeline.primaries == PrimaryTiming::Unslotted;
        let mut sensor = Sensor::new(radio, &sensing, &self.settings.detector(), keeps_watch)?;
        if let Some(path) = self.calibration {
            let identity = &sensor.radio.profile().identity;
            Calibration::restore(path, identity, &plan.tunings, &mut sensor.engine)?;
        }
        Ok(sensor)
    }
}
