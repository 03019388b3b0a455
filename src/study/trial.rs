//! One run: the players, the channels' states and the collisions, slot by slot.

use rand::{RngExt, SeedableRng};

use super::{Case, CollisionModel, Feedback, Observe, band::Band, view::View};
use crate::{
    Result,
    error::failed,
    policy::{Outcome, Policy, Random},
    score::{Regret, best_assignment, best_reward, best_sharing},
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

/// One agent's part in the present slot.
#[derive(Clone, Copy)]
struct Turn {
    agent: usize,
    channel: usize,
    sensed: f64,
    /// It would send if the channel were idle: there is no false alarm.
    claims: bool,
    has_burst: bool,
}

/// The agents on one channel in the present slot.
#[derive(Clone, Copy, Default)]
struct Crowd {
    present: u32,
    sending: u32,
    claiming: u32,
    winner: usize,
    is_jammed: bool,
}

pub(super) struct Trial<'a> {
    case: &'a Case,
    /// The case's band, with this run's means.
    band: &'a Band,
    team: Vec<Box<dyn Policy>>,
    views: Vec<View>,
    present: Vec<usize>,
    /// What each agent could expect of a burst, were all on their best fixed channels and shared alike.
    share: f64,
    jammed: Vec<usize>,
    last_channel: Vec<Option<usize>>,
    turns: Vec<Turn>,
    crowds: Vec<Crowd>,
    played: Played,
    random: Random,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        case: &'a Case,
        band: &'a Band,
        team: Vec<Box<dyn Policy>>,
        seed: u64,
    ) -> Self {
        let agents = team.len();
        let channels = band.channels();
        let views = if band.is_common() { 1 } else { agents };
        Self {
            case,
            band,
            team,
            views: (0..views).map(|agent| View::new(band, agent)).collect(),
            present: Vec::new(),
            share: 0.0,
            jammed: Vec::new(),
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
        let window = trials.window.unwrap_or(trials.slots());
        let absences = agents
            .absent
            .iter()
            .flat_map(|away| [Some(away.from), away.until])
            .flatten();
        let upheavals = absences.chain(band.change.iter().map(|change| change.slot));
        let mut start = 0;
        while start < trials.slots() {
            let latest = trials
                .slots()
                .min(start + STRIDE)
                .min((start / window + 1).saturating_mul(window));
            let end = upheavals
                .clone()
                .filter(|&slot| slot > start)
                .fold(latest, u64::min);
            self.set_scene(start);
            for slot in start..end {
                self.choose(slot, (start / window) as usize)?;
                self.jam();
                self.settle(slot, (start / window) as usize);
            }
            progress(end - start);
            start = end;
        }
        Ok(self.played)
    }

    fn set_scene(&mut self, slot: u64) {
        for (agent, view) in self.views.iter_mut().enumerate() {
            view.set_means(self.band.means_at(agent, slot));
        }
        self.present = (0..self.team.len())
            .filter(|&agent| self.case.agents.is_present(agent, slot))
            .collect();
        self.share = self.best_fixed() / self.present.len() as f64;
    }

    /// The most that the agents present could expect of a burst each, by keeping to fixed channels.
    fn best_fixed(&self) -> f64 {
        let agents = &self.case.agents;
        let unjammed = |view: &View| -> Vec<f64> {
            let channels = view.expected.len();
            let clear = |channel| {
                agents
                    .jammers
                    .iter()
                    .map(|jammer| 1.0 - jammer.chance_on(channel, channels))
                    .product::<f64>()
            };
            view.expected
                .iter()
                .enumerate()
                .map(|(channel, mean)| mean * clear(channel))
                .collect()
        };
        let means: Vec<_> = self.views.iter().map(unjammed).collect();
        let one_wins = agents.collision_model() == CollisionModel::OneWins;
        match &means[..] {
            [common] if agents.load() < 1.0 => {
                best_sharing(common, self.present.len(), agents.load(), one_wins)
            }
            [common] => best_reward(common, self.present.len()),
            own => best_assignment(
                &self
                    .present
                    .iter()
                    .map(|&agent| &own[agent][..])
                    .collect::<Vec<_>>(),
            ),
        }
    }

    fn book(&mut self, agent: usize, window: usize, paid: f64) {
        self.played.score.add(agent, self.share, paid);
        self.played.windows[window].best += self.share;
        self.played.windows[window].paid += paid;
    }

    fn jam(&mut self) {
        for jammer in &self.case.agents.jammers {
            if self.happens(jammer.share()) {
                let channel = jammer
                    .channel
                    .unwrap_or_else(|| self.random.random_range(0..self.crowds.len()));
                self.crowds[channel].is_jammed = true;
                self.jammed.push(channel);
            }
        }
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

    fn choose(&mut self, slot: u64, window: usize) -> Result<()> {
        let used = self.turns.drain(..).map(|turn| turn.channel);
        for channel in used.chain(self.jammed.drain(..)) {
            self.crowds[channel] = Crowd::default();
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
            let has_burst = !self.happens(1.0 - self.case.agents.load());
            if self.happens(self.case.agents.unknown_slots) {
                if has_burst {
                    self.book(agent, window, 0.0);
                }
                continue;
            }
            let (sensed, claims) = self.sense(agent, channel, slot);
            let turn = Turn {
                agent,
                channel,
                sensed,
                claims,
                has_burst,
            };
            if has_burst {
                self.join_crowd(turn);
            }
            self.turns.push(turn);
        }
        Ok(())
    }

    fn join_crowd(&mut self, turn: Turn) {
        // Agents with their own views collide whenever they choose alike, as in the literature.
        let is_felt = if self.views.len() > 1 {
            turn.claims
        } else {
            turn.sensed != 0.0
        };
        let crowd = &mut self.crowds[turn.channel];
        crowd.present += 1;
        crowd.sending += u32::from(is_felt);
        crowd.claiming += u32::from(turn.claims);
        if turn.claims && (crowd.claiming == 1 || self.random.random_ratio(1, crowd.claiming)) {
            crowd.winner = turn.agent;
        }
    }

    fn settle(&mut self, slot: u64, window: usize) {
        for place in 0..self.turns.len() {
            let turn = self.turns[place];
            let Turn {
                agent,
                channel,
                sensed,
                ..
            } = turn;
            let collided = turn.has_burst.then(|| self.send(turn, window));
            if self.case.agents.observe == Observe::All {
                for other in (0..self.crowds.len()).filter(|&other| other != channel) {
                    let (sensed, _) = self.sense(agent, other, slot);
                    self.team[agent].observe(other, sensed);
                }
            }
            match collided {
                Some(collided) => self.team[agent].learn(Outcome::new(channel, sensed, collided)),
                None => self.team[agent].sit_out(channel, sensed),
            }
        }
    }

    /// Pays for a burst, and tells whether its agent noticed a collision.
    fn send(&mut self, turn: Turn, window: usize) -> bool {
        let agents = &self.case.agents;
        let crowd = self.crowds[turn.channel];
        let one_wins = agents.collision_model() == CollisionModel::OneWins;
        let prevails = crowd.claiming == 1 || one_wins && crowd.winner == turn.agent;
        let won = turn.claims && prevails && !crowd.is_jammed;
        let pay = self.views[self.view_of(turn.agent)].pay(turn.channel);
        self.book(turn.agent, window, if won { pay } else { 0.0 });
        let is_shared = crowd.present > 1 || crowd.is_jammed;
        self.played.windows[window].collisions += u64::from(is_shared);

        let heard = (crowd.sending > 1 || crowd.is_jammed) && turn.sensed != 0.0;
        let told = match agents.feedback {
            Feedback::Always => is_shared,
            Feedback::Idle => heard,
            Feedback::Yield => heard && !won,
        };
        told && !self.happens(agents.missed_collisions)
    }
}
