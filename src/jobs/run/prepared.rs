//! A run under way: each slot goes to the summary, the scorer, the listeners and the state file.

use std::{
    path::PathBuf,
    sync::{Arc, atomic::AtomicBool},
};

use tracing::{info, warn};

use super::{Summary, summary::Sensing};
use crate::{
    Event, Result,
    agent::{Agent, Team},
    config::settings::Settings,
    files::Trouble,
    jobs::slot_clock::SlotClock,
    link::Port,
    policy::Players,
    radio::Duplex,
    score::Scorer,
    stored::{AirtimeFile, StateFile},
    telemetry::{RunInfo, Telemetry, WhenFull},
    text::sample_rate,
    units::{Span, Time},
};

/// How often the policies are asked for advice, in slots.
const ADVICE_EVERY: u64 = 256;

/// A run that is ready for its first slot.
pub(crate) struct Prepared {
    pub team: Team,
    pub summary: Summary,
    pub slots: Option<u64>,
    pub shortest_slot: Option<Span>,
    /// The stations that the agents serve, if they are a link.
    pub ports: Vec<Port>,
    pub(super) retune: Option<Span>,
    pub(super) scorer: Option<Scorer>,
    pub(super) warm_up: bool,
    pub(super) settings: Settings,
    pub stop: Arc<AtomicBool>,
}

impl Prepared {
    pub(crate) fn execute(self, on_event: impl FnMut(&Event)) -> Result<Summary> {
        self.execute_while(on_event, || true)
    }

    /// Asks before each slot whether the run `goes_on`. A run that began has a summary, even if it failed.
    pub(crate) fn execute_while(
        mut self,
        mut on_event: impl FnMut(&Event),
        goes_on: impl Fn() -> bool,
    ) -> Result<Summary> {
        let run = self.settings.run.clone();
        let simulated = self.scorer.is_some();
        let resume =
            |path: PathBuf| StateFile::resume(&path, &mut self.team, run.reward, simulated);
        let mut state = run.state.map(resume).transpose()?;
        self.summary.resumed = state.as_ref().is_some_and(|state| state.resumed);
        self.announce();
        let mut airtime = self.resume_airtime(state.as_mut())?;
        if self.warm_up {
            self.team.warm_up(&self.stop);
        }
        let troubles = state
            .iter()
            .map(StateFile::trouble)
            .chain(airtime.iter().map(AirtimeFile::trouble));
        let mut telemetry =
            Telemetry::start(&self.settings.telemetry, self.info(troubles.collect()))?;

        let mut clock = SlotClock::new(self.team.rules.timeline.slot, run.realtime);
        let mut advised = false;
        // A run of so many slots in virtual time ends soon, and its summary is of use without its events.
        let is_for_readers =
            self.slots.is_none() || run.realtime || self.team.agents[0].sensor.radio.profile().live;
        let played = loop {
            let is_unread = is_for_readers && telemetry.readers().have_all_left();
            if self.slots == Some(self.summary.slots) || is_unread || !goes_on() {
                break Ok(());
            }
            let radio = self.team.agents[0].sensor.radio.as_ref();
            let Some(slot) = clock.next(Some(radio), &self.stop) else {
                break Ok(());
            };
            match self.team.play(slot) {
                Ok(true) => self.summary.slots += 1,
                over => break over.map(drop),
            }
            for (index, agent) in self.team.agents.iter().enumerate() {
                let report = agent.report();
                self.summary.count(index, &report);
                self.scorer
                    .iter_mut()
                    .for_each(|scorer| scorer.note(&report));
                telemetry.slot(Time::of_slot(slot, self.team.rules.timeline.slot), &report);
                if let Some((file, sender)) = airtime.as_mut().zip(agent.sender.as_ref()) {
                    file.tick(&sender.guard, report.event.transmitted);
                }
                on_event(&report.event);
            }
            self.scorer.iter_mut().for_each(Scorer::end_slot);
            state.iter_mut().for_each(|state| state.tick(&self.team));
            if !advised && self.summary.slots.is_multiple_of(ADVICE_EVERY) {
                let advice = self
                    .team
                    .agents
                    .iter()
                    .find_map(|agent| agent.policy.advice());
                advised = advice.inspect(|advice| warn!("{advice}")).is_some();
            }
        };
        let saved = state.map(|state| state.close(&self.team)).transpose();
        let sender = self.team.agents[0].sender.as_ref();
        let booked = airtime
            .zip(sender)
            .map(|(file, sender)| file.close(&sender.guard))
            .transpose();
        self.summary.note_traffic(&self.team);
        // The radios close first, since flushing may take a moment.
        drop(self.team);
        self.summary.finish(self.scorer, telemetry.finish().dropped);
        self.summary.failure = played.and(saved).and(booked).err();
        Ok(self.summary)
    }

    /// Gives a real transmitter its account. Where none can be kept, pacing alone holds the duty cycle.
    fn resume_airtime(&mut self, state: Option<&mut StateFile>) -> Result<Option<AirtimeFile>> {
        let Agent { sensor, sender, .. } = &mut self.team.agents[0];
        let radio = sensor.radio.as_ref();
        let Some(sender) = sender.as_mut().filter(|_| radio.profile().live) else {
            return Ok(None);
        };
        for account in state.iter().flat_map(|state| state.airtime()) {
            sender.guard.resume(account, radio.now());
        }
        match AirtimeFile::resume(radio, &mut sender.guard) {
            Ok(file) => {
                state.map(StateFile::forget_airtime).transpose()?;
                Ok(Some(file))
            }
            Err(problem) => {
                warn!(
                    "{problem}. This run keeps to the duty cycle, but `emit` will not know of its airtime: set XDG_STATE_HOME to a folder that you may write"
                );
                Ok(None)
            }
        }
    }

    fn info(&self, troubles: Vec<Trouble>) -> RunInfo {
        let rules = &self.team.rules;
        let profile = self.team.agents[0].sensor.radio.profile();
        let epoch = match profile.live {
            true => Some(Time::ZERO),
            false => self.settings.run.realtime.then(Time::now),
        };
        RunInfo {
            device: self.summary.device.clone(),
            policy: Some(self.summary.policy.clone()),
            channels: rules.plan.channels.clone(),
            agents: self.team.agents.iter().map(|agent| agent.number).collect(),
            slot: rules.timeline.slot,
            sense: rules.timeline.sense,
            rate: profile.rate(),
            ports: self.ports.clone(),
            when_full: epoch.map_or(WhenFull::WaitUnlessStuck, |_| WhenFull::Drop),
            epoch,
            is_simulated: self.scorer.is_some(),
            packet: self.settings.advice.packet(),
            wants_advice: false,
            troubles,
        }
    }

    /// Says what an operator should know before the first slot on a radio.
    fn announce(&self) {
        for agent in &self.team.agents {
            let profile = agent.sensor.radio.profile();
            if profile.live {
                let (identity, sends) = (&profile.identity, agent.sender.is_some());
                let mode = match (sends, profile.duplex) {
                    (true, _) => "transmitting is ON",
                    (_, Duplex::ReceiveOnly) => "receive only",
                    _ => "transmitting is off",
                };
                info!(
                    "agent {}: {} {} at {}, gain {}; {mode}",
                    agent.number,
                    identity.driver,
                    identity.serial,
                    sample_rate(identity.rate),
                    identity.gain
                );
            }
        }
        if let (Some(retune), Some(shortest), None) =
            (self.retune, self.shortest_slot, &self.scorer)
        {
            info!("a retune takes {retune}; the shortest slot is {shortest}");
        }
        if self.summary.collision_sensing == Sensing::None
            && self.settings.policy.players != Some(Players::Count(1))
        {
            info!(
                "without transmitting, this agent cannot sense collisions with the other players"
            );
        }
    }
}
