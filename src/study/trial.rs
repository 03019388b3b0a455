//! One run: the players, the channels' states and the collisions, slot by slot.

use rand::{RngExt, SeedableRng};

use super::{Case, CollisionModel, Feedback, Observe, band::Law};
use crate::{
    Result,
    error::failed,
    policy::{Outcome, Policy, Random},
    score::{Regret, best_reward},
};

/// A run tells of its progress after at most this many slots.
const STRIDE: u64 = 1 << 16;

/// What a run came to.
pub(super) struct Played {
    pub score: Regret,
    pub switches: u64,
    pub windows: Vec<Window>,
}

/// The totals of a stretch of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Window {
    pub best: f64,
    pub paid: f64,
    /// Slots of players that shared their channel with another.
    pub collisions: u64,
}

/// The channels as one agent meets them, or as all do.
struct View {
    law: Law,
    means: Vec<f64>,
    pay: Vec<f64>,
    /// Each channel's last state, and its slot. States are drawn only when looked at.
    states: Vec<Option<(u64, f64)>>,
    /// The chance that a state outlives a slot.
    persistence: f64,
}

impl View {
    /// What `channel` pays in the slot in which it was last looked at. Where states last, a player can know more than
    /// a channel's mean, so it is paid the state itself.
    fn pay(&self, channel: usize) -> f64 {
        match self.states[channel] {
            Some((_, state)) if self.persistence > 0.0 => self.law.reward(state),
            _ => self.pay[channel],
        }
    }

    fn state(&mut self, channel: usize, slot: u64, random: &mut Random) -> f64 {
        let mut lasts = |age: u64| {
            self.persistence > 0.0 && random.random_bool(self.persistence.powf(age as f64))
        };
        let state = match self.states[channel] {
            Some((drawn, state)) if drawn == slot || lasts(slot - drawn) => state,
            _ => self.law.draw(self.means[channel], random),
        };
        self.states[channel] = Some((slot, state));
        state
    }
}

/// One agent's part in the present slot.
#[derive(Clone, Copy)]
struct Turn {
    agent: usize,
    channel: usize,
    sensed: f64,
    /// It would send if the channel were idle: there is no false alarm.
    claims: bool,
}

/// The agents on one channel in the present slot.
#[derive(Clone, Copy, Default)]
struct Crowd {
    present: u32,
    sending: u32,
    claiming: u32,
    winner: usize,
}

pub(super) struct Trial<'a> {
    case: &'a Case,
    team: Vec<Box<dyn Policy>>,
    views: Vec<View>,
    present: Vec<usize>,
    /// The best possible reward of a slot.
    best: f64,
    last_channel: Vec<Option<usize>>,
    turns: Vec<Turn>,
    crowds: Vec<Crowd>,
    played: Played,
    random: Random,
}

impl<'a> Trial<'a> {
    pub(super) fn new(case: &'a Case, team: Vec<Box<dyn Policy>>, seed: u64) -> Self {
        let (agents, channels) = (team.len(), case.band.channels());
        let view = |agent| View {
            law: case.band.law(agent),
            means: Vec::new(),
            pay: Vec::new(),
            states: vec![None; channels],
            persistence: 1.0 - 1.0 / case.band.burst.unwrap_or(1.0),
        };
        Self {
            case,
            team,
            views: (0..if case.band.is_common() { 1 } else { agents })
                .map(view)
                .collect(),
            present: Vec::new(),
            best: 0.0,
            last_channel: vec![None; agents],
            turns: Vec::with_capacity(agents),
            crowds: vec![Crowd::default(); channels],
            played: Played {
                score: Regret::new(agents),
                switches: 0,
                windows: vec![Window::default(); case.trials.windows()],
            },
            random: Random::seed_from_u64(seed),
        }
    }

    /// Plays every slot, and tells `progress` how many more are done now and then.
    pub(super) fn play(mut self, progress: &dyn Fn(u64)) -> Result<Played> {
        let Case {
            trials,
            band,
            agents,
            ..
        } = self.case;
        let window = trials.window.unwrap_or(trials.slots);
        let absences = agents
            .absent
            .iter()
            .flat_map(|away| [Some(away.from), away.until])
            .flatten();
        let upheavals = absences.chain(band.change.iter().map(|change| change.slot));
        let mut start = 0;
        while start < trials.slots {
            let latest = trials
                .slots
                .min(start + STRIDE)
                .min((start / window + 1).saturating_mul(window));
            let end = upheavals
                .clone()
                .filter(|&slot| slot > start)
                .fold(latest, u64::min);
            self.set_scene(start);
            for slot in start..end {
                self.choose(slot)?;
                self.settle(slot, (start / window) as usize);
            }
            progress(end - start);
            start = end;
        }
        Ok(self.played)
    }

    fn set_scene(&mut self, slot: u64) {
        for (agent, view) in self.views.iter_mut().enumerate() {
            view.means = self.case.band.means_at(agent, slot).to_vec();
            view.pay = view.law.pay(&view.means);
        }
        self.present = (0..self.team.len())
            .filter(|&agent| self.case.agents.is_present(agent, slot))
            .collect();
        self.best = best_reward(&self.views[0].pay, self.present.len());
    }

    fn happens(&mut self, chance: f64) -> bool {
        chance > 0.0 && self.random.random::<f64>() < chance
    }

    fn view_of(&self, agent: usize) -> usize {
        agent.min(self.views.len() - 1)
    }

    /// What `agent` takes the state of `channel` to be, and whether it would have recognised an idle one.
    fn sense(&mut self, agent: usize, channel: usize, slot: u64) -> (f64, bool) {
        let view = self.view_of(agent);
        let state = self.views[view].state(channel, slot, &mut self.random);
        let false_alarm = self.happens(self.case.agents.false_alarms);
        let missed = self.happens(self.case.agents.missed_detections) && state == 0.0;
        (
            if missed || false_alarm {
                f64::from(missed)
            } else {
                state
            },
            !false_alarm,
        )
    }

    fn choose(&mut self, slot: u64) -> Result<()> {
        for turn in self.turns.drain(..) {
            self.crowds[turn.channel] = Crowd::default();
        }
        for place in 0..self.present.len() {
            let agent = self.present[place];
            let (channel, channels) = (self.team[agent].choose(slot), self.crowds.len());
            if channel >= channels {
                return Err(failed!(
                    "a policy chose channel {channel}, but the {channels} channels are numbered from 0"
                ));
            }
            self.played.switches += u64::from(
                self.last_channel[agent]
                    .replace(channel)
                    .is_some_and(|last| last != channel),
            );
            if self.happens(self.case.agents.unknown_slots) {
                self.played
                    .score
                    .add(agent, self.best / self.present.len() as f64, 0.0);
                continue;
            }
            let (sensed, claims) = self.sense(agent, channel, slot);
            let crowd = &mut self.crowds[channel];
            crowd.present += 1;
            crowd.sending += u32::from(sensed != 0.0);
            crowd.claiming += u32::from(claims);
            if claims && (crowd.claiming == 1 || self.random.random_ratio(1, crowd.claiming)) {
                crowd.winner = agent;
            }
            self.turns.push(Turn {
                agent,
                channel,
                sensed,
                claims,
            });
        }
        Ok(())
    }

    fn settle(&mut self, slot: u64, window: usize) {
        let agents = &self.case.agents;
        let one_wins = agents.collision_model() == CollisionModel::OneWins;
        let share = self.best / self.present.len() as f64;
        self.played.windows[window].best += self.best;
        for place in 0..self.turns.len() {
            let Turn {
                agent,
                channel,
                sensed,
                claims,
            } = self.turns[place];
            let crowd = self.crowds[channel];
            let won = claims && (crowd.claiming == 1 || one_wins && crowd.winner == agent);
            let paid = if won {
                self.views[self.view_of(agent)].pay(channel)
            } else {
                0.0
            };
            self.played.score.add(agent, share, paid);
            self.played.windows[window].paid += paid;
            self.played.windows[window].collisions += u64::from(crowd.present > 1);

            let heard = crowd.sending > 1 && sensed != 0.0;
            let told = match agents.feedback {
                Feedback::Always => crowd.present > 1,
                Feedback::Idle => heard,
                Feedback::Yield => heard && !won,
            };
            let collided = told && !self.happens(agents.missed_collisions);
            if agents.observe == Observe::All {
                for other in (0..self.crowds.len()).filter(|&other| other != channel) {
                    let (sensed, _) = self.sense(agent, other, slot);
                    self.team[agent].observe(other, sensed);
                }
            }
            self.team[agent].learn(Outcome::new(channel, sensed, collided));
        }
    }
}
