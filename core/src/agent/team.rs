//! The agents of a process, on any backend.
//!
//! Steps are taken in the order of their deadlines, so that in virtual time whatever one agent
//! could hear has been sent by the time it listens.

use std::{cmp::Reverse, collections::BinaryHeap, ops::Range, rc::Rc};

use rand::RngExt;

use super::{Agent, Rules, Slot};
use crate::{
    Error, Result, detect::Detector, policy::Random, radio::Fault, sensing::slots_ahead,
    system::Stop, units::Time,
};

/// Tells receive-only agents that share their slots of collisions, by comparing their choices.
pub enum Referee {
    /// The paper's model 1.
    OneWins(Random),
    /// The paper's model 2.
    NobodyWins,
}

pub struct Team {
    pub agents: Vec<Agent>,
    pub rules: Rc<Rules>,
    referee: Option<Referee>,

    deadlines: BinaryHeap<Reverse<(Time, usize)>>,
    order: Vec<usize>,
}

impl Team {
    /// The slots of virtual time that each tuning takes to warm up: its windows, and one for the
    /// retune.
    pub(crate) const WARM_UP_SLOTS: usize = Detector::WARM_UP + 1;

    pub fn new(agents: Vec<Agent>, rules: Rc<Rules>, referee: Option<Referee>) -> Self {
        Self {
            deadlines: BinaryHeap::with_capacity(agents.len()),
            order: (0..agents.len()).collect(),
            agents,
            rules,
            referee,
        }
    }

    /// Looks beside the channels, and listens on every tuning until its noise floor is known.
    pub(crate) fn warm_up(&mut self, stop: &Stop) {
        let Rules { plan, timeline, .. } = &*self.rules;
        for Agent { sensor, .. } in &mut self.agents {
            sensor.look_around(|_| !stop.is_asked());
            let wanted = match sensor.radio.profile().is_recording() {
                true => slots_ahead(timeline.slot).min(sensor.engine.memory()),
                false => Detector::WARM_UP,
            };
            let start = sensor.radio.now() + timeline.sense_from;
            for tuning in 0..plan.tunings.len() {
                let (mut read, mut failed) = (0, 0);
                while read < wanted && failed < Detector::WARM_UP && !stop.is_asked() {
                    let slots = Self::WARM_UP_SLOTS * tuning + read + failed;
                    match sensor.read_window(tuning, start + timeline.slot * slots as f64) {
                        Ok(_) => {
                            sensor.engine.set_aside(tuning);
                            read += 1;
                        }
                        Err(Fault::End(_)) => break,
                        Err(_) => failed += 1,
                    }
                }
            }
            sensor.engine.settle();
        }
    }

    /// Starts a `slot` of these `agents`, and tells how many of them have a step to take.
    pub(crate) fn begin(&mut self, agents: Range<usize>, slot: Slot) -> Result<usize> {
        let before = self.deadlines.len();
        for index in agents {
            self.agents[index].begin(slot)?;
            self.deadlines.extend(Self::due(index, &self.agents[index]));
        }
        Ok(self.deadlines.len() - before)
    }

    /// The true time of the next step.
    pub(crate) fn next_step(&self) -> Option<Time> {
        self.deadlines.peek().map(|&Reverse((time, _))| time)
    }

    /// Takes it. If that was an agent's last of its slot, tells which agent's.
    pub(crate) fn step(&mut self) -> Option<usize> {
        let Reverse((_, index)) = self.deadlines.pop()?;
        let agent = &mut self.agents[index];
        if let Some(now) = agent.next_deadline() {
            agent.step(now);
        }
        let next = Self::due(index, agent);
        self.deadlines.extend(next);
        next.is_none().then_some(index)
    }

    /// Ends the slot of these `agents`. False at the end of a recording.
    pub(crate) fn end(&mut self, agents: Range<usize>) -> Result<bool> {
        if let Some(Fault::End(error)) = self.agents[agents.start].fault() {
            return error
                .clone()
                .map_or(Ok(false), |error| Err(Error::Runtime(error)));
        }
        self.settle_collisions();
        self.agents[agents].iter_mut().for_each(Agent::learn);
        Ok(true)
    }

    /// The next deadline of the agent at `index`, in true time.
    fn due(index: usize, agent: &Agent) -> Option<Reverse<(Time, usize)>> {
        let deadline = agent.next_deadline()?;
        Some(Reverse((agent.sensor.radio.true_time(deadline), index)))
    }

    fn settle_collisions(&mut self) {
        let Some(referee) = &mut self.referee else {
            return;
        };
        self.order
            .sort_unstable_by_key(|&index| (self.agents[index].channel(), index));
        let mut rest = &self.order[..];
        while let Some(&first) = rest.first() {
            let channel = self.agents[first].channel();
            let (rivals, later) = rest
                .split_at(rest.partition_point(|&index| self.agents[index].channel() == channel));
            let winner = match referee {
                _ if rivals.len() == 1 => Some(first),
                Referee::OneWins(rng) => Some(rivals[rng.random_range(0..rivals.len())]),
                Referee::NobodyWins => None,
            };
            for &loser in rivals.iter().filter(|&&index| Some(index) != winner) {
                self.agents[loser].lose();
            }
            rest = later;
        }
    }
}
