//! A whole run: settings in, agents at work, a summary out.

mod prepared;

mod summary;
mod table;
#[cfg(test)]
mod tests;

use std::{
    path::{Path, PathBuf},
    rc::Rc,
    sync::{Arc, atomic::AtomicBool},
};

use rand::SeedableRng;

pub(crate) use self::prepared::Prepared;
use self::summary::Sensing;
pub use self::summary::Summary;
use super::rig::{self, Access, Rig};
use crate::{
    Event, Payload, Result,
    agent::{Agent, Contention, Listener, Referee, Rules, Sender, Sensor, Team},
    config::{
        settings::{Backend, Reward, Settings},
        toml_file,
    },
    error::require,
    policy::{Players, Policy, Random, RewardModel, derive_seed},
    score::Scorer,
    stored::{Calibration, check_claimable},
    study::{CollisionModel, Observe},
    transmit::{Filler, Looped},
    units::{Band, Span},
};

const SIM_AGENTS: usize = 3;
const SIM_SLOTS: u64 = 10_000;
/// A real radio's slots are long, so by default the sim plays this much time instead.
const SIM_RADIO_TIME: Span = Span::from_millis(300_000);
const MAX_AGENTS: usize = 256;
/// The highest mean pilot SNR that Agrawal's rule allows for: 20 dB.
const QUALITY_BOUND: f64 = 100.0;

type PolicyMaker = Box<dyn FnMut(usize, &[Band]) -> Box<dyn Policy>>;
type PayloadMaker = Box<dyn FnMut(usize) -> Box<dyn Payload>>;

/// What `idlehop run` does, for a program of your own.
///
/// ```
/// let config = "run.slots = 200\npolicy.players = 2";
/// let mut won = 0;
/// let summary = idlehop::Run::from_toml(config)?.execute(|event| won += u32::from(event.reward > 0.0))?;
/// assert_eq!((summary.slots, summary.reward), (200, f64::from(won)));
/// # Ok::<(), idlehop::Error>(())
/// ```
#[must_use]
pub struct Run {
    pub(super) settings: Settings,
    access: Access,
    policy: Option<PolicyMaker>,
    payload: Option<PayloadMaker>,
    stop: Arc<AtomicBool>,
}

impl Run {
    /// The run that a config's text describes.
    pub fn from_toml(text: &str) -> Result<Self> {
        Ok(Self::new(
            toml_file::parse(text, "the config")?,
            Access::InProcess,
        ))
    }

    /// The run that a config file describes.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Ok(Self::new(
            Settings::load(Some(path.as_ref()))?,
            Access::InProcess,
        ))
    }

    pub(crate) fn new(settings: Settings, access: Access) -> Self {
        Self {
            settings,
            access,
            policy: None,
            payload: None,
            stop: Arc::default(),
        }
    }

    /// Gives each agent the policy that `make` returns for its number and the channels.
    pub fn with_policy(
        self,
        make: impl FnMut(usize, &[Band]) -> Box<dyn Policy> + 'static,
    ) -> Self {
        Self {
            policy: Some(Box::new(make)),
            ..self
        }
    }

    /// Gives each agent the payload that `make` returns for its number.
    pub fn with_payload(self, make: impl FnMut(usize) -> Box<dyn Payload> + 'static) -> Self {
        Self {
            payload: Some(Box::new(make)),
            ..self
        }
    }

    /// Drives each radio from a child process of the `idlehop` program at `path`, of this same release.
    /// Without it a driver's crash, such as Debian's HackRF module's on an unplug, ends your process.
    pub fn with_worker(self, path: impl Into<PathBuf>) -> Self {
        Self {
            access: Access::Worker(path.into()),
            ..self
        }
    }

    /// Ends the run in good order once `flag` is set.
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self { stop: flag, ..self }
    }

    /// Runs to the end. `on_event` is called between slots, so on a radio it must be quick.
    pub fn execute(self, on_event: impl FnMut(&Event)) -> Result<Summary> {
        self.prepare()?.execute(on_event)?.into_result()
    }

    /// Checks what needs no radio, and returns how many agents the sim would run.
    fn check(&self, sim: bool) -> Result<usize> {
        let run = &self.settings.run;
        self.settings.telemetry.check()?;
        self.settings.advice.check()?;
        self.settings.require_files_apart(&[], &[])?;
        if let Backend::File(path) = self.settings.radio.backend()? {
            self.settings.require_files_apart(&[path.into()], &[])?;
        }
        self.settings.telemetry.check_files()?;
        run.state.as_deref().map(check_claimable).transpose()?;
        require!(
            run.slots != Some(0),
            "a run of 0 slots does nothing: pass --slots 1 or more"
        );
        require!(
            sim || run.agents.is_none(),
            "run.agents is for the sim: on radios, each device runs one agent"
        );
        require!(
            run.agent < 1 << 20,
            "an agent number of {} is too high: number the agents from 0",
            run.agent
        );
        let expected = match self.settings.policy.players {
            Some(Players::Count(count)) => count,
            _ => SIM_AGENTS.min(
                rig::sim_channels(&self.settings).map_or(SIM_AGENTS, |channels| channels.len()),
            ),
        };
        let sim_radios = run.agents.unwrap_or(expected);
        require!(
            !sim || (1..=MAX_AGENTS).contains(&sim_radios),
            "the sim runs 1 to {MAX_AGENTS} agents, not {sim_radios}"
        );
        Ok(sim_radios)
    }

    /// Opens the radios and checks every setting, but plays no slot and writes nothing.
    pub(crate) fn prepare(mut self) -> Result<Prepared> {
        let run = self.settings.run.clone();
        let sim = self.settings.radio.backend()? == Backend::Sim;
        let sim_radios = self.check(sim)?;
        let Rig {
            radios,
            guards,
            plan,
            timeline,
            shortest_slot,
            retune,
            truth,
            can_warm_up,
        } = Rig::open(&self.settings, &self.access, sim_radios)
            .map_err(|error| self.settings.explain(error))?;
        let settings = &mut self.settings;
        settings
            .policy
            .players
            .get_or_insert(Players::Count(radios.len()));
        let profile = radios[0].profile().clone();
        let seed = run.seed.unwrap_or_else(|| {
            if profile.live {
                u64::from(rand::random::<u32>())
            } else {
                1
            }
        });
        let sensing = match (
            timeline.sending.map(|schedule| schedule.contention),
            radios.len(),
        ) {
            (Some(Contention::Signature { .. }), _) => Sensing::Signature,
            (Some(Contention::Backoff { .. }), _) => Sensing::CarrierSense,
            (None, 1) => Sensing::None,
            (None, _) => Sensing::Referee,
        };
        let referee = (sensing == Sensing::Referee).then(|| match run.collision_model {
            Some(CollisionModel::OneWins) => {
                Referee::OneWins(Random::seed_from_u64(derive_seed(seed, u64::MAX - 1)))
            }
            _ => Referee::NobodyWins,
        });
        let one_wins =
            sensing == Sensing::CarrierSense || matches!(referee, Some(Referee::OneWins(_)));
        let rewards = match run.reward {
            Reward::Idle => RewardModel::Bernoulli,
            Reward::Quality => RewardModel::Exponential {
                bound: QUALITY_BOUND,
            },
        };
        let file = settings
            .transmit
            .payload
            .as_deref()
            .map(|path| {
                Looped::load(
                    path,
                    settings.transmit.payload_format,
                    settings.transmit.payload_rate,
                )
            })
            .transpose()?;
        // An unopened radio has no serial or gain to hold a calibration against.
        let unopened = profile.live && matches!(self.access, Access::Assumed);
        let calibration = settings.radio.calibration.as_deref().filter(|_| !unopened);

        let rules = Rc::new(Rules {
            plan,
            timeline,
            observe_all: run.observe == Observe::All,
            max_hit_chance: settings.transmit.max_hit_chance()?,
        });
        let Rules { plan, timeline, .. } = &*rules;
        let (mut agents, mut guards) = (Vec::new(), guards.into_iter());
        for (number, radio) in (run.agent..).zip(radios) {
            // Radios given one seed would otherwise draw alike, and collide for ever.
            let seed = radio
                .profile()
                .identity
                .serial
                .bytes()
                .fold(seed, |seed, byte| derive_seed(seed, byte.into()));
            let own_seed = |stream: u64| derive_seed(derive_seed(!seed, number as u64), stream);
            let policy = match &mut self.policy {
                Some(make) => make(number, &plan.channels),
                None => settings
                    .policy
                    .build(plan.channels.len(), rewards, number, seed)?,
            };
            let sender = guards
                .next()
                .zip(timeline.sending)
                .map(|(guard, schedule)| {
                    let payload = match (&mut self.payload, &file) {
                        (Some(make), _) => make(number),
                        (None, Some(file)) => Box::new(file.clone()),
                        (None, None) => Box::new(Filler::new(own_seed(0))),
                    };
                    Sender::new(guard, payload, schedule, &rules, own_seed(1))
                });
            let mut sensor = Sensor::new(radio, plan, timeline.sense, &settings.detector)?;
            if let Some(path) = calibration {
                let radio = &sensor.radio.profile().identity;
                Calibration::restore(path, radio, &plan.tunings, &mut sensor.detectors)?;
                sensor.lookout = None;
            }
            let listener = Listener::new(&rules, &settings.detector)?;
            agents.push(Agent::new(
                number,
                sensor,
                listener,
                sender.transpose()?,
                policy,
                rules.clone(),
            ));
        }

        let policy = if self.policy.is_some() {
            "custom".into()
        } else {
            settings.policy.names()
        };
        let device = if sim {
            "sim".into()
        } else {
            settings.radio.device.join(" + ")
        };
        let sim_slots = match settings.sim.radio {
            Some(_) => (SIM_RADIO_TIME / timeline.slot).ceil() as u64,
            None => SIM_SLOTS,
        };
        let team = Team::new(agents, rules, referee);
        Ok(Prepared {
            summary: Summary::new(device, policy, seed, sensing, &team),
            scorer: truth
                .map(|truth| Scorer::new(truth, &team, one_wins, run.reward, &settings.sim)),
            slots: run.slots.or((sim && !run.realtime).then_some(sim_slots)),
            warm_up: can_warm_up && calibration.is_none(),
            team,
            shortest_slot,
            ports: Vec::new(),
            retune,
            settings: self.settings,
            stop: self.stop,
        })
    }
}
