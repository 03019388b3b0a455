//! What agents have learned, and their duty-cycle accounts.

use std::{
    path::{Path, PathBuf},
    sync::mpsc::{self, SyncSender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tracing::{error, warn};

use super::Stored;
use crate::{
    Result,
    agent::{Agent, Team},
    config::settings::Reward,
    error::{invalid, require},
    policy::Estimate,
    transmit::DutyAccount,
    units::{Hertz, Span},
};

const SAVE_EVERY: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct State {
    /// False while a run is going: after a crash, its last airtime is missing.
    stopped: bool,
    agents: Vec<AgentState>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct AgentState {
    agent: usize,
    /// Channels that are not in today's plan stay, in case it changes back.
    channels: Vec<Learned>,
    duty: DutyAccount,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
struct Learned {
    freq_hz: Hertz,
    reward: Reward,
    samples: f64,
    mean: f64,
}

impl Stored for State {
    const FORMAT: &str = "idlehop-state";
    const VERSION: u32 = 1;
}

impl State {
    /// The state at `path`, if there is a file.
    fn load(path: &Path) -> Result<Option<Self>> {
        if !path.exists() {
            return Ok(None);
        }
        let state: Self = super::load(path)?;
        for Learned {
            freq_hz,
            reward,
            samples,
            mean,
        } in state.agents.iter().flat_map(|agent| &agent.channels)
        {
            let most = if *reward == Reward::Idle { 1.0 } else { 1e12 };
            require!(
                (0.0..1e15).contains(samples) && (0.0..=most).contains(mean),
                "{} is damaged: it gives {freq_hz} a mean of {mean} over {samples} samples",
                path.display()
            );
        }
        Ok(Some(state))
    }
}

/// A state file in use. A thread does the writing, so that a slow disk holds up no slot.
pub(crate) struct StateFile {
    path: PathBuf,
    state: State,
    reward: Reward,
    saved_at: Instant,
    writer: (SyncSender<State>, JoinHandle<()>),
    /// Whether the agents took up saved state.
    pub resumed: bool,
}

impl StateFile {
    /// Gives `team` what `path` holds. A file that cannot be read is left as it is, and `path.new` is used.
    pub(crate) fn resume(path: &Path, team: &mut Team, reward: Reward) -> Result<Self> {
        require!(
            !path.is_dir(),
            "--state {} is a folder: name a file in it",
            path.display()
        );
        let (mut path, mut lost) = (path.to_owned(), false);
        let saved = State::load(&path).or_else(|problem| {
            path.add_extension("new");
            error!(
                "{problem}. It is kept as it is, and state goes to {} instead",
                path.display()
            );
            let saved =
                State::load(&path).map_err(|problem| invalid!("{problem}: move it away"))?;
            lost = saved.is_none();
            Ok(saved)
        })?;
        let (resumed, state) = (
            saved.is_some(),
            saved.unwrap_or(State {
                stopped: true,
                ..State::default()
            }),
        );
        let rules = team.rules.clone();
        for agent in &mut team.agents {
            let saved = state
                .agents
                .iter()
                .find(|saved| saved.agent == agent.number)
                .cloned()
                .unwrap_or_default();
            let estimate = |center: Hertz| {
                let learned = saved
                    .channels
                    .iter()
                    .find(|learned| learned.freq_hz == center && learned.reward == reward);
                learned.map_or_else(Estimate::default, |learned| {
                    Estimate::new(learned.samples, learned.mean)
                })
            };
            if resumed {
                agent.policy.resume(
                    &rules
                        .plan
                        .channels
                        .iter()
                        .map(|channel| estimate(channel.center))
                        .collect::<Vec<_>>(),
                );
            }
            let unsaved = if state.stopped {
                Span::ZERO
            } else {
                Span::from(SAVE_EVERY) + rules.timeline.slot
            };
            resume_duty(agent, saved.duty, (!lost).then_some(unsaved));
        }

        let (queue, states) = mpsc::sync_channel::<State>(1);
        let target = path.clone();
        let thread = thread::spawn(move || {
            let mut failing = false;
            for state in states {
                let saved = super::save(&target, &state);
                if let (Err(problem), false) = (&saved, failing) {
                    warn!("{problem}; the last state is kept, and saving will be tried again");
                }
                failing = saved.is_err();
            }
        });
        let mut file = Self {
            path,
            state,
            reward,
            saved_at: Instant::now(),
            writer: (queue, thread),
            resumed,
        };
        file.update(team, false);
        super::save(&file.path, &file.state)?;
        Ok(file)
    }

    /// Call after every slot: saves when it is time.
    pub(crate) fn tick(&mut self, team: &Team) {
        if self.saved_at.elapsed() >= SAVE_EVERY {
            self.saved_at = Instant::now();
            self.update(team, false);
            // If the disk is still busy with the last one, the next will do.
            let _ = self.writer.0.try_send(self.state.clone());
        }
    }

    /// Saves for the last time.
    pub(crate) fn close(mut self, team: &Team) -> Result<()> {
        self.update(team, true);
        let (queue, thread) = self.writer;
        drop(queue);
        let _ = thread.join();
        super::save(&self.path, &self.state)
    }

    fn update(&mut self, team: &Team, stopped: bool) {
        self.state.stopped = stopped;
        for agent in &team.agents {
            let agents = &mut self.state.agents;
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
                    reward: self.reward,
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
            if let Some(sender) = &agent.sender {
                saved.duty.clone_from(&sender.guard.account);
            }
        }
    }
}

/// Restores the account, plus the airtime that may have gone `unsaved`. If that is not known, all is taken as spent.
fn resume_duty(agent: &mut Agent, account: DutyAccount, unsaved: Option<Span>) {
    let (Some(sender), radio) = (&mut agent.sender, &agent.sensor.radio) else {
        return;
    };
    let (guard, now) = (&mut sender.guard, radio.now());
    guard.resume(account, now);
    match unsaved {
        Some(Span::ZERO) => {}
        Some(airtime) => guard.book(now, airtime),
        None => guard.book(now, guard.allowance()),
    }
}
