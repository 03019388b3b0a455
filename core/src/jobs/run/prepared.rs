//! A run under way: each slot goes to the summary, the scorer, the telemetry and the state file.

use std::ops::Range;

use tracing::{info, warn};

use super::{Summary, crews::Crews, summary::CollisionSensing};
use crate::{
    Event, Result,
    agent::{Agent, Slot, Team},
    config::settings::Settings,
    files::WriteHealth,
    jobs::slot_clock::SlotClock,
    link::Port,
    policy::Players,
    radio::{Duplex, Radio},
    score::Scorer,
    stored::{AirtimeFile, StateFile},
    system::{Stop, system},
    telemetry::{RunInfo, Telemetry, WhenFull},
    text::sample_rate,
    units::{Span, Time},
};

/// How often the policies are asked whether they have a warning for the operator, in slots.
const ADVICE_EVERY: u64 = 256;

/// A run that is ready for its first slot.
pub struct PreparedRun {
    pub team: Team,
    pub summary: Summary,
    /// How many slots to play. None for no limit.
    pub slots: Option<u64>,
    pub shortest_slot: Option<Span>,
    /// The stations that the agents serve, if they are a link.
    pub ports: Vec<Port>,
    /// Whether each agent has slots of its own.
    pub(crate) steps_apart: bool,
    pub(super) retune: Option<Span>,
    /// Only the sim has one, since scoring needs the truth.
    pub(super) scorer: Option<Scorer>,
    /// Whether the agents learn the noise floor before the first slot.
    pub(super) warm_up: bool,
    pub(super) settings: Settings,
    pub stop: Stop,
}

/// What a run writes to while it is under way.
struct RunOutputs {
    telemetry: Telemetry,
    airtime: Option<AirtimeFile>,
    state: Option<StateFile>,
}

impl PreparedRun {
    pub fn execute(self, on_event: impl FnMut(&Event)) -> Result<Summary> {
        self.execute_while(on_event, || true)
    }

    /// Asks before each slot whether the run `goes_on`. A run that began has a summary, even if it
    /// failed.
    pub(crate) fn execute_while(
        mut self,
        on_event: impl FnMut(&Event),
        goes_on: impl FnMut() -> bool,
    ) -> Result<Summary> {
        let mut outputs = self.start()?;
        let played = self.play_slots(&mut outputs, on_event, goes_on);
        Ok(self.finish(outputs, played))
    }

    /// The first agent's radio, whose clock numbers the slots.
    fn first_radio(&self) -> &dyn Radio {
        self.team.agents[0].sensor.radio.as_ref()
    }

    /// Resumes what was saved, learns the noise floor, and starts the telemetry.
    fn start(&mut self) -> Result<RunOutputs> {
        let run = &self.settings.run;
        let simulated = self.scorer.is_some();
        let mut state = match &run.state {
            Some(path) => Some(StateFile::resume(
                path,
                &mut self.team,
                run.reward,
                simulated,
                &self.stop,
            )?),
            None => None,
        };
        self.summary.resumed = state.as_ref().is_some_and(|state| state.resumed);
        self.announce();
        let airtime = self.resume_airtime(state.as_mut())?;
        if self.warm_up {
            self.team.warm_up(&self.stop);
        }
        let mut files_health = Vec::from_iter(state.as_ref().map(StateFile::health));
        files_health.extend(airtime.as_ref().map(AirtimeFile::health));
        let telemetry = Telemetry::start(&self.settings.telemetry, self.info(files_health))?;
        Ok(RunOutputs {
            telemetry,
            airtime,
            state,
        })
    }

    fn play_slots(
        &mut self,
        outputs: &mut RunOutputs,
        mut on_event: impl FnMut(&Event),
        mut goes_on: impl FnMut() -> bool,
    ) -> Result<()> {
        let realtime = self.settings.run.realtime;
        let mut crews = Crews::new(&self.team, self.clocks(), self.slots);
        // A run ends once nobody reads its outputs, as after `| head`. The exception is one of a
        // set length in virtual time, which ends soon and whose summary is still of use.
        let needs_readers = self.slots.is_none() || realtime || self.first_radio().profile().live;
        let mut has_advised = false;
        loop {
            let is_unread = needs_readers && outputs.telemetry.readers().have_all_left();
            let Some((slot, agents)) = crews.play(&mut self.team, || !is_unread && goes_on())?
            else {
                return Ok(());
            };
            self.record_slot(slot, agents, outputs, &mut on_event);
            if !has_advised && self.summary.slots.is_multiple_of(ADVICE_EVERY) {
                has_advised = self.log_advice();
            }
        }
    }

    /// One for all agents, or one for each.
    fn clocks(&self) -> Vec<SlotClock> {
        let (length, paced) = (self.team.rules.timeline.slot, self.settings.run.realtime);
        let clock = || SlotClock::new(length, paced, &self.stop);
        if !self.steps_apart {
            return vec![clock()];
        }
        let own = |agent| clock().following(self.ports.get(agent).cloned());
        (0..self.team.agents.len()).map(own).collect()
    }

    /// Passes on what each of these `agents` did in the `slot` that has just been played.
    fn record_slot(
        &mut self,
        slot: Slot,
        agents: Range<usize>,
        outputs: &mut RunOutputs,
        on_event: &mut impl FnMut(&Event),
    ) {
        self.summary.slots += u64::from(agents.start == 0);
        for index in agents {
            let agent = &self.team.agents[index];
            let report = agent.report();
            if let Some(port) = self.ports.get(index) {
                port.pass_time(slot.start + self.team.rules.timeline.slot);
            }
            self.summary.count(index, &report);
            if let Some(scorer) = &mut self.scorer {
                scorer.note(index, slot, &report);
            }
            outputs.telemetry.slot(slot, &report);
            if let Some((file, sender)) = outputs.airtime.as_mut().zip(agent.sender.as_ref()) {
                file.tick(&sender.guard, report.event.transmitted);
            }
            on_event(&report.event);
        }
        if let Some(scorer) = &mut self.scorer {
            // Agents that step apart may yet end a slot that met this one.
            scorer.settle(self.steps_apart);
        }
        if let Some(state) = &mut outputs.state {
            state.tick(&self.team);
        }
    }

    /// Logs the first warning that any policy has for the operator. False if none has one.
    fn log_advice(&self) -> bool {
        let mut agents = self.team.agents.iter();
        let advice = agents.find_map(|agent| agent.policy.advice());
        advice.inspect(|advice| warn!("{advice}")).is_some()
    }

    /// Saves what must outlast the run, and completes the summary.
    fn finish(mut self, outputs: RunOutputs, played: Result<()>) -> Summary {
        let RunOutputs {
            telemetry,
            airtime,
            state,
        } = outputs;
        let airtime_saved = match airtime.zip(self.team.agents[0].sender.as_ref()) {
            Some((file, sender)) => file.save_now(&sender.guard),
            None => Ok(()),
        };
        let state_saved = state.map(|state| state.close(&self.team)).transpose();
        self.summary.note_traffic(&self.team);
        // The radios close first, since flushing the telemetry may take a moment.
        drop(self.team);
        self.summary.finish(self.scorer, telemetry.finish().dropped);
        self.summary.failure = played.and(state_saved).and(airtime_saved).err();
        self.summary
    }

    /// Tells a real transmitter's guard of the airtime that earlier runs used. Where no file can
    /// keep that, the spacing of this run's bursts alone holds the duty cycle.
    fn resume_airtime(&mut self, state: Option<&mut StateFile>) -> Result<Option<AirtimeFile>> {
        let Agent { sensor, sender, .. } = &mut self.team.agents[0];
        let radio = sensor.radio.as_ref();
        let Some(sender) = sender.as_mut().filter(|_| radio.profile().live) else {
            return Ok(None);
        };
        for account in state.iter().flat_map(|state| state.airtime()) {
            AirtimeFile::take_over(account, &mut sender.guard);
        }
        match AirtimeFile::resume(radio, &mut sender.guard, &self.stop) {
            Ok(file) => {
                state.map(StateFile::forget_airtime).transpose()?;
                Ok(Some(file))
            }
            Err(problem) => {
                warn!(
                    "{problem}. This run keeps to the duty cycle, but `emit` will not know of its \
                     airtime: set XDG_STATE_HOME to a folder that you may write"
                );
                Ok(None)
            }
        }
    }

    fn info(&self, files_health: Vec<WriteHealth>) -> RunInfo {
        let rules = &self.team.rules;
        let profile = self.first_radio().profile();
        let epoch = if profile.live {
            Some(Time::ZERO)
        } else {
            self.settings.run.realtime.then(|| system().date())
        };
        RunInfo {
            lookout: None,
            dbm_offset: self.settings.radio.dbm_offset,
            device: self.summary.device.clone(),
            policy: Some(self.summary.policy.clone()),
            channels: rules.plan.channels.clone(),
            agents: self.team.agents.iter().map(|agent| agent.number).collect(),
            slot: rules.timeline.slot,
            sense: rules.timeline.sense,
            rate: profile.rate(),
            ports: self.ports.clone(),
            when_full: epoch.map_or(WhenFull::WaitUnlessStuck, |_| WhenFull::Drop),
            stop: self.stop.clone(),
            epoch,
            names: self.settings.band.names(),
            is_simulated: self.scorer.is_some(),
            is_recording: false,
            field: self.scorer.as_ref().and_then(Scorer::map),
            steps_apart: self.steps_apart,
            packet: self.settings.advice.packet(),
            wants_advice: false,
            files_health,
        }
    }

    /// Says what an operator should know before the first slot on a radio.
    fn announce(&self) {
        for agent in &self.team.agents {
            let profile = agent.sensor.radio.profile();
            if profile.live {
                let identity = &profile.identity;
                let mode = match (agent.sender.is_some(), profile.duplex) {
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
        if self.scorer.is_none()
            && let Some(retune) = self.retune
            && let Some(shortest) = self.shortest_slot
        {
            info!("a retune takes {retune}; the shortest slot is {shortest}");
        }
        if self.summary.collision_sensing == CollisionSensing::None
            && self.settings.policy.players != Some(Players::Count(1))
        {
            info!(
                "without transmitting, this agent cannot sense collisions with the other players"
            );
        }
    }
}
