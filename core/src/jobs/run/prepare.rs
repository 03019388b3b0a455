//! Checks a run's settings, opens its radios and gives each an agent.

use std::rc::Rc;

use rand::SeedableRng;

use super::{PreparedRun, Run, Summary, agents::AgentFactory, summary::CollisionSensing};
use crate::{
    Result,
    agent::{Contention, CrystalTolerance, Referee, Rules, Team, Timeline},
    config::settings::Settings,
    error::require,
    jobs::{
        DEFAULT_SEED,
        radios::{self, DeviceAccess, OpenRadios},
    },
    policy::{Players, Random, derive_seed},
    radio::Backend,
    score::Scorer,
    stored::check_claimable,
    study::{CollisionModel, Observe},
    system::system,
    transmit::Looped,
    units::Span,
};

/// The sim's default numbers of agents and of slots. Round choices.
const SIM_AGENTS: usize = 3;
const SIM_SLOTS: u64 = 10_000;
/// A modelled radio's slots are long, so by default the sim plays this much time instead.
const SIM_RADIO_TIME: Span = Span::from_millis(300_000);
/// Round limits, far above any real use.
const MOST_SIM_AGENTS: usize = 256;
const AGENT_NUMBER_LIMIT: usize = 1 << 20;
/// Sets the referee's random draws apart from the others that come from the run's seed.
const REFEREE_SEED_STREAM: u64 = u64::MAX - 1;

impl Run {
    /// Opens the radios and checks every setting, but plays no slot and writes nothing.
    #[doc(hidden)]
    pub fn prepare(mut self) -> Result<PreparedRun> {
        let opened = self.open_radios()?;
        let players = Players::Count(opened.radios.len());
        self.settings.policy.players.get_or_insert(players);
        let settings = &self.settings;
        let is_live = opened.radios[0].profile().live;
        let seed = choose_seed(settings, is_live);
        let sharing_slots = if opened.steps_apart {
            1
        } else {
            opened.radios.len()
        };
        let sensing = collision_sensing(&opened.timeline, sharing_slots);
        let referee = (sensing == CollisionSensing::Referee).then(|| referee(settings, seed));
        let one_wins = sensing == CollisionSensing::CarrierSense
            || matches!(referee, Some(Referee::OneWins(_)));
        let is_only_checked = matches!(self.access, DeviceAccess::Assumed);
        let crystals = CrystalTolerance::of(&opened.plan.channels);
        if (is_live || is_only_checked) && !opened.guards.is_empty() && crystals.is_too_tight() {
            tracing::warn!("{crystals}");
        }
        // An unopened radio has no serial or gain to hold a calibration against.
        let is_unopened = is_live && is_only_checked;
        let calibration = settings
            .radio
            .calibration
            .as_deref()
            .filter(|_| !is_unopened);

        let mut factory = AgentFactory {
            payload_file: load_payload(settings)?,
            rules: Rc::new(Rules {
                plan: opened.plan,
                timeline: opened.timeline,
                observe_all: settings.run.observe == Observe::All,
                max_hit_chance: settings.transmit.max_hit_chance()?,
            }),
            make_policy: self.policy.as_mut(),
            make_payload: self.payload.as_mut(),
            settings,
            calibration,
            seed,
        };
        let agents = factory.agents(opened.radios, opened.guards)?;
        let team = Team::new(agents, factory.rules, referee);

        let reward = settings.run.reward;
        Ok(PreparedRun {
            summary: Summary::new(
                &settings.band.names(),
                self.device_name()?,
                self.policy_name(),
                seed,
                sensing,
                &team,
            ),
            scorer: (opened.truth)
                .map(|truth| Scorer::new(truth, &team, one_wins, reward, &settings.sim)),
            slots: self.slot_limit(team.rules.timeline.slot)?,
            warm_up: opened.can_warm_up && calibration.is_none(),
            team,
            shortest_slot: opened.shortest_slot,
            ports: Vec::new(),
            steps_apart: opened.steps_apart,
            retune: opened.retune,
            settings: self.settings,
            stop: self.stop,
        })
    }

    fn is_sim(&self) -> Result<bool> {
        Ok(self.settings.radio.backend()? == Backend::Sim)
    }

    /// Checks all that needs no radio first, and then opens the radios.
    fn open_radios(&self) -> Result<OpenRadios> {
        let is_sim = self.is_sim()?;
        self.check_outputs()?;
        let run = &self.settings.run;
        require!(
            run.slots != Some(0),
            "a run of 0 slots does nothing: pass --slots 1 or more"
        );
        require!(
            is_sim || run.agents.is_none(),
            "run.agents is for the sim: on radios, each device runs one agent"
        );
        require!(
            run.agent < AGENT_NUMBER_LIMIT,
            "an agent number of {} is too high: number the agents from 0",
            run.agent
        );
        let sim_agents = run.agents.unwrap_or(self.default_sim_agents());
        require!(
            !is_sim || (1..=MOST_SIM_AGENTS).contains(&sim_agents),
            "the sim runs 1 to {MOST_SIM_AGENTS} agents, not {sim_agents}"
        );
        OpenRadios::open(&self.settings, &self.access, sim_agents)
            .map_err(|error| self.settings.explain(error))
    }

    /// Refuses outputs that are set wrongly, cannot be written, or would overwrite an input.
    fn check_outputs(&self) -> Result<()> {
        let settings = &self.settings;
        settings.telemetry.check()?;
        settings.advice.check()?;
        settings.require_files_apart(&[], &[])?;
        if let Backend::File(path) = settings.radio.backend()? {
            settings.require_files_apart(&[path.into()], &[])?;
        }
        settings.telemetry.check_files()?;
        if let Some(path) = &settings.run.state {
            check_claimable(path)?;
        }
        Ok(())
    }

    /// As many agents as the field has or the policy expects, or else a few, but no more than there are channels.
    fn default_sim_agents(&self) -> usize {
        match self.settings.policy.players {
            _ if !self.settings.sim.stations.is_empty() => self.settings.sim.stations.len(),
            Some(Players::Count(count)) => count,
            _ => radios::sim_channels(&self.settings)
                .map_or(SIM_AGENTS, |channels| channels.len().min(SIM_AGENTS)),
        }
    }

    fn device_name(&self) -> Result<String> {
        Ok(if self.is_sim()? {
            "sim".into()
        } else {
            self.settings.radio.device.join(" + ")
        })
    }

    fn policy_name(&self) -> String {
        match self.policy {
            Some(_) => "custom".into(),
            None => self.settings.policy.names(),
        }
    }

    /// The slots that were asked for. Only a sim that runs as fast as it can has a default.
    fn slot_limit(&self, slot: Span) -> Result<Option<u64>> {
        let run = &self.settings.run;
        let sim_slots = match self.settings.sim.radio {
            Some(_) => (SIM_RADIO_TIME / slot).ceil() as u64,
            None => SIM_SLOTS,
        };
        let needs_end = self.is_sim()? && !run.realtime;
        Ok(run.slots.or(needs_end.then_some(sim_slots)))
    }
}

/// The user's seed. Without one, a live run is random and any other repeats exactly.
fn choose_seed(settings: &Settings, is_live: bool) -> u64 {
    match settings.run.seed {
        Some(seed) => seed,
        None if is_live => system().random() >> u32::BITS,
        None => DEFAULT_SEED,
    }
}

fn collision_sensing(timeline: &Timeline, agents: usize) -> CollisionSensing {
    match timeline.sending.map(|schedule| schedule.contention) {
        Some(Contention::Signature { .. }) => CollisionSensing::Signature,
        Some(Contention::Backoff { .. }) => CollisionSensing::CarrierSense,
        None if agents == 1 => CollisionSensing::None,
        None => CollisionSensing::Referee,
    }
}

fn referee(settings: &Settings, seed: u64) -> Referee {
    match settings.run.collision_model {
        Some(CollisionModel::OneWins) => Referee::OneWins(Random::seed_from_u64(derive_seed(
            seed,
            REFEREE_SEED_STREAM,
        ))),
        _ => Referee::NobodyWins,
    }
}

fn load_payload(settings: &Settings) -> Result<Option<Looped>> {
    let transmit = &settings.transmit;
    let Some(path) = &transmit.payload else {
        return Ok(None);
    };
    Looped::load(path, transmit.payload_format, transmit.payload_rate).map(Some)
}
