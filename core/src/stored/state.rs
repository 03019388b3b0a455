//! What agents have learned.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use tracing::warn;

use super::{Found, Stored, load_or_divert, saver::Saver};
use crate::{
    Result,
    agent::{Reward, Team},
    error::require,
    files::WriteHealth,
    policy::Estimate,
    system::Stop,
    transmit::DutyAccount,
    units::{Band, Hertz},
};

/// A file with more than these is damaged: a channel's linear SNR, and the slots that it rests on.
const MOST_QUALITY: f64 = 1e12;
const MOST_SAMPLES: f64 = 1e15;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct SavedState {
    /// False while a run is going.
    stopped: bool,
    /// Whether it was learned in the sim. The first release does not say.
    simulated: Option<bool>,
    agents: Vec<AgentState>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct AgentState {
    agent: usize,
    /// Channels that are not in today's plan stay, in case it changes back.
    channels: Vec<Learned>,
    /// Airtime that the first release booked here. It stays until a radio's own account takes it over.
    duty: DutyAccount,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Learned {
    freq_hz: Hertz,
    reward: Reward,
    samples: f64,
    mean: f64,
}

impl Stored for SavedState {
    const FORMAT: &str = "idlehop-state";
    const VERSION: u32 = 1;

    fn check(&self) -> Result<(), String> {
        for Learned {
            freq_hz,
            reward,
            samples,
            mean,
        } in self.agents.iter().flat_map(|agent| &agent.channels)
        {
            let most = if *reward == Reward::Idle {
                1.0
            } else {
                MOST_QUALITY
            };
            if !(0.0..MOST_SAMPLES).contains(samples) || !(0.0..=most).contains(mean) {
                return Err(format!(
                    "it gives {freq_hz} a mean of {mean} over {samples} samples"
                ));
            }
        }
        Ok(())
    }
}

impl SavedState {
    /// Takes what `team` has learned of `reward`.
    fn update(&mut self, team: &Team, reward: Reward, stopped: bool) {
        self.stopped = stopped;
        for agent in &team.agents {
            let agents = &mut self.agents;
            let index = agents
                .iter()
                .position(|saved| saved.agent == agent.number)
                .unwrap_or_else(|| {
                    agents.push(AgentState {
                        agent: agent.number,
                        ..AgentState::default()
                    });
                    agents.len() - 1
                });
            let saved = &mut agents[index];
            let now = team
                .rules
                .plan
                .channels
                .iter()
                .zip(agent.policy.estimates())
                .map(|(channel, estimate)| Learned {
                    freq_hz: channel.center,
                    reward,
                    samples: estimate.samples,
                    mean: estimate.mean,
                });
            // The sort is stable, so of two entries for a channel the new one is kept.
            saved.channels.splice(..0, now);
            saved.channels.sort_by_key(|learned| {
                (
                    learned.reward == Reward::Quality,
                    learned.freq_hz.0.to_bits(),
                )
            });
            saved
                .channels
                .dedup_by_key(|learned| (learned.reward, learned.freq_hz));
        }
    }

    /// The state for a run that is `simulated` or not. The sim and real air never write into each
    /// other's file: `path` then becomes that of another beside it.
    fn load(path: &mut PathBuf, simulated: bool) -> Result<Option<Self>> {
        let Found::Saved(state) = load_or_divert::<Self>(path)? else {
            return Ok(None);
        };
        if state.is_simulated() == simulated {
            return Ok(Some(state));
        }
        let (source, ending) = if simulated {
            ("real air", "sim")
        } else {
            ("the sim", "real")
        };
        let beside = path.with_added_extension(ending);
        warn!(
            "{} holds what was learned of {source}. It is kept as it is, and state goes to {}",
            path.display(),
            beside.display()
        );
        *path = beside;
        Ok(match load_or_divert(path)? {
            Found::Saved(own) => Some(own),
            // The sim may start from real estimates, but nothing real may rest on simulated ones.
            _ => simulated.then_some(state),
        })
    }

    /// Where the file does not say, the dates of its airtime tell. In doubt it is real, since that
    /// is worth more.
    fn is_simulated(&self) -> bool {
        let latest = self
            .agents
            .iter()
            .filter_map(|agent| agent.duty.latest())
            .max();
        self.simulated.unwrap_or(latest.is_some_and(|latest| {
            crate::calendar::Clock::of(latest.as_secs()) == crate::calendar::Clock::FromStart
        }))
    }

    fn estimates(&self, agent: usize, channels: &[Band], reward: Reward) -> Vec<Estimate> {
        let saved = self
            .agents
            .iter()
            .find(|saved| saved.agent == agent)
            .map_or(&[][..], |saved| &saved.channels);
        channels
            .iter()
            .map(|channel| {
                let learned = saved
                    .iter()
                    .find(|learned| learned.freq_hz == channel.center && learned.reward == reward);
                learned.map_or_else(Estimate::default, |learned| {
                    Estimate::new(learned.samples, learned.mean)
                })
            })
            .collect()
    }
}

/// A state file in use.
pub(crate) struct StateFile {
    state: SavedState,
    reward: Reward,
    saver: Saver<SavedState>,
    /// Whether the agents took up saved state.
    pub resumed: bool,
}

impl StateFile {
    /// Gives `team` what `path` holds.
    pub(crate) fn resume(
        path: &Path,
        team: &mut Team,
        reward: Reward,
        simulated: bool,
        stop: &Stop,
    ) -> Result<Self> {
        require!(
            !path.is_dir(),
            "--state {} is a folder: name a file in it",
            path.display()
        );
        let mut path = path.to_owned();
        let saved = SavedState::load(&mut path, simulated)?;
        if let Some(saved) = &saved {
            for agent in &mut team.agents {
                agent.policy.resume(&saved.estimates(
                    agent.number,
                    &team.rules.plan.channels,
                    reward,
                ));
            }
        }
        let resumed = saved.is_some();
        let mut state = SavedState {
            simulated: Some(simulated),
            ..saved.unwrap_or_default()
        };
        state.update(team, reward, false);
        Ok(Self {
            saver: Saver::start(&path, &state, stop)?,
            resumed,
            state,
            reward,
        })
    }

    /// The airtime that an older release booked in this file, under any agent's number.
    pub(crate) fn airtime(&self) -> impl Iterator<Item = DutyAccount> {
        self.state.agents.iter().map(|agent| agent.duty.clone())
    }

    /// Call once the radio's own account holds that airtime.
    pub(crate) fn forget_airtime(&mut self) -> Result<()> {
        self.state
            .agents
            .iter_mut()
            .for_each(|agent| agent.duty = DutyAccount::default());
        self.saver.save_now(self.state.clone())
    }

    /// Call after every slot: saves when it is time.
    pub(crate) fn tick(&mut self, team: &Team) {
        if self.saver.is_due() {
            self.state.update(team, self.reward, false);
            // If the disk is still busy with the last one, the next will do.
            self.saver.offer(self.state.clone());
        }
    }

    pub(crate) fn health(&self) -> WriteHealth {
        self.saver.health.clone()
    }

    /// Saves for the last time.
    pub(crate) fn close(mut self, team: &Team) -> Result<()> {
        self.state.update(team, self.reward, true);
        self.saver.save_now(self.state)
    }
}
