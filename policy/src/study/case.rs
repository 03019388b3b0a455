//! One point of a study: its settings, their checks, and its runs.

use idlehop_units::error::{Result, invalid, require};
use rayon::prelude::*;
use serde::Deserialize;

use super::{
    CaseReport, Summary,
    agents::AgentSettings,
    band::StudyBand,
    bounds::Bounds,
    summary::Totals,
    trial::{Trial, TrialResult},
};
use crate::policy::{Players, Policy, PolicySettings, RewardModel, check_size, derive_seed};

const USUAL_RUNS: usize = 100;
const USUAL_SLOTS: u64 = 5000;
const MOST_RUNS: usize = 1_000_000;
const MOST_SLOTS: u64 = 10_000_000_000;
const MOST_WINDOWS: usize = 10_000;
const MOST_AGENTS: usize = 1024;
const MOST_CHANGES: usize = 1000;
/// Runs are played this many at a time and then added up in order, so that threads cannot change a
/// digit.
const BATCH: usize = 1024;

type Policies = Vec<Box<dyn Policy>>;

/// The `[trials]` of a study.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct Trials {
    pub slots: Option<u64>,
    pub runs: usize,
    pub seed: u64,
    /// Also report each stretch of this many slots.
    pub window: Option<u64>,
}

impl Default for Trials {
    fn default() -> Self {
        Self {
            slots: None,
            runs: USUAL_RUNS,
            seed: 1,
            window: None,
        }
    }
}

impl Trials {
    pub fn slots(&self) -> u64 {
        self.slots.unwrap_or(USUAL_SLOTS)
    }

    pub(super) fn windows(&self) -> usize {
        self.window
            .map_or(1, |window| self.slots().div_ceil(window) as usize)
    }

    fn check(&self) -> Result<()> {
        let Self { runs, window, .. } = *self;
        let slots = self.slots();
        require!(
            (1..=MOST_RUNS).contains(&runs),
            "{runs} runs cannot be played: pass --runs from 1 to {MOST_RUNS}"
        );
        require!(
            (1..=MOST_SLOTS).contains(&slots),
            "a run cannot have {slots} slots: pass --slots from 1 to {MOST_SLOTS}"
        );
        let shortest = slots.div_ceil(MOST_WINDOWS as u64);
        require!(
            window.is_none_or(|window| window >= shortest),
            "the window is too short, as a run may have {MOST_WINDOWS} at most: pass --window \
             {shortest} or more"
        );
        Ok(())
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
#[doc(hidden)]
pub struct Case {
    /// The name of its band, in a study of several.
    pub name: Option<String>,
    pub trials: Trials,
    pub band: StudyBand,
    pub agents: AgentSettings,
    pub policy: PolicySettings,
}

impl Case {
    /// Works out what follows from the settings that were given.
    pub(super) fn complete(&mut self) -> Result<()> {
        if let Some(replay) = &self.band.replay {
            self.trials.slots.get_or_insert(replay.slots());
        }
        self.trials.check()?;
        self.band
            .settle_means(self.agent_count()?, self.trials.slots())
    }

    /// Refuses what cannot be simulated, before any time is spent.
    pub fn check(&self) -> Result<()> {
        let agents = self.check_world()?;
        for (listed, noun) in [
            (self.policy.rule.len(), "rules"),
            (self.policy.name.len(), "policies"),
        ] {
            require!(
                listed <= 1 || listed == agents,
                "{listed} {noun} are listed for {agents} agents: give one, or one each"
            );
        }
        self.team(agents, 0).map(drop)
    }

    /// Plays the runs on the present thread pool. `progress` is told of slots as they are done.
    pub fn run(&self, progress: &(dyn Fn(u64) + Sync)) -> Result<CaseReport> {
        let agents = self.check_world()?;
        let summary = self.measure(|seed| self.team(agents, seed), progress)?;
        Ok(CaseReport::new(self, summary, self.bounds(agents)))
    }

    fn agent_count(&self) -> Result<usize> {
        let agents = match (self.agents.count, self.policy.players) {
            (Some(count), _) | (None, Some(Players::Count(count))) => count,
            _ if self.policy.name.len() > 1 => self.policy.name.len(),
            (None, Some(Players::Auto)) => {
                return Err(invalid!(
                    "with --players auto, pass --agents for how many there are"
                ));
            }
            (None, None) => {
                return Err(invalid!(
                    "the number of players is not set: pass it, such as --players 2"
                ));
            }
        };
        require!(
            (1..=MOST_AGENTS).contains(&agents),
            "{agents} agents cannot be simulated: give 1 to {MOST_AGENTS}"
        );
        Ok(agents)
    }

    /// Checks all but the policy, and returns the number of agents.
    pub(super) fn check_world(&self) -> Result<usize> {
        let agents = self.agent_count()?;
        self.trials.check()?;
        if self.agents.count.is_none() && self.band.channels() > 0 {
            check_size(self.band.channels(), agents)?;
        }

        require!(
            self.band.change.len() + self.agents.absent.len() <= MOST_CHANGES,
            "there are more changes and absences than the limit of {MOST_CHANGES}"
        );
        self.band.check(agents, self.trials.slots())?;
        self.agents.check(agents, self.band.channels())?;
        require!(
            self.agents.missed_detections == 0.0
                || self
                    .models(agents)
                    .iter()
                    .all(|&model| model == RewardModel::Bernoulli),
            "only idle-or-busy channels have detections to miss: drop --missed-detections, or \
             --rewards"
        );
        Ok(agents)
    }

    fn models(&self, agents: usize) -> Vec<RewardModel> {
        (0..agents)
            .map(|agent| self.band.distribution(agent).model)
            .collect()
    }

    fn team(&self, agents: usize, seed: u64) -> Result<Policies> {
        let policy = PolicySettings {
            players: self.policy.players.or(Some(Players::Count(agents))),
            ..self.policy.clone()
        };
        policy.build_team(self.band.channels(), &self.models(agents), seed)
    }

    pub(super) fn measure(
        &self,
        team: impl Fn(u64) -> Result<Policies> + Sync,
        progress: &(dyn Fn(u64) + Sync),
    ) -> Result<Summary> {
        let play = |run| self.play_run(run, &team, progress);
        let mut totals = Totals::default();
        for first in (0..self.trials.runs).step_by(BATCH) {
            let batch = first..self.trials.runs.min(first + BATCH);
            let tallies: Vec<TrialResult> =
                batch.into_par_iter().map(play).collect::<Result<_>>()?;
            tallies.iter().for_each(|played| totals.add(played));
        }
        Ok(totals.summary(&self.trials))
    }

    fn play_run(
        &self,
        run: usize,
        team: &impl Fn(u64) -> Result<Policies>,
        progress: &dyn Fn(u64),
    ) -> Result<TrialResult> {
        let seed = derive_seed(self.trials.seed, run as u64);
        let [policies_seed, states_seed, band_seed] =
            [0, 1, 2].map(|stream| derive_seed(seed, stream));
        let band = self.band.drawn(band_seed);
        Trial::new(self, &band, team(policies_seed)?, states_seed).play(progress)
    }

    /// The bounds, where the paper's assumptions hold.
    fn bounds(&self, agents: usize) -> Option<Bounds> {
        let Self { band, policy, .. } = self;
        let steady = band.is_common()
            && band.change.is_empty()
            && band.uniform.is_none()
            && band.replay.is_none()
            && band.burst.is_none_or(|burst| burst == 1.0);
        let known = agents <= band.channels()
            && policy
                .players
                .is_none_or(|told| told == Players::Count(agents));
        let AgentSettings {
            collision_model,
            feedback,
            count,
            ..
        } = self.agents;
        let ideal = self.agents
            == AgentSettings {
                collision_model,
                feedback,
                count,
                ..AgentSettings::default()
            };
        let distribution = band.distribution(0);
        let means = band.means_at(0, 0);
        let kl = |a: usize, b: usize| distribution.model.kl(means[a], means[b]);
        (steady && known && ideal).then(|| {
            Bounds::new(
                &distribution.pay(means),
                kl,
                agents,
                self.agents.collision_model(),
            )
        })
    }
}
