//! One run: the players, the channels' states and the collisions, slot by slot.

use idlehop_units::error::{Result, failed};
use rand::{RngExt, SeedableRng};

use super::{
    Case, CollisionModel, Feedback, Observe, band::StudyBand, channel_states::ChannelStates,
};
use crate::{
    policy::{Outcome, Policy, Random},
    score::{Regret, best_assignment, best_reward, best_sharing},
};

/// A run tells of its progress after at most this many slots.
const PROGRESS_SLOTS: u64 = 1 << 16;

/// What a run came to.
pub(super) struct TrialResult {
    pub score: Regret,
    pub switches: u64,
    pub windows: Vec<WindowTotals>,
}

/// The totals of a stretch of slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct WindowTotals {
    pub best: f64,
    pub paid: f64,
    /// Slots of players that shared their channel with another.
    pub collisions: u64,
}

/// One agent's part in the present slot.
#[derive(Clone, Copy)]
struct AgentChoice {
    agent: usize,
    channel: usize,
    sensed: f64,
    /// It would send if the channel were idle: there is no false alarm.
    claims: bool,
    has_burst: bool,
}

/// The agents on one channel in the present slot.
#[derive(Clone, Copy, Default)]
struct ChannelUse {
    present: u32,
    sending: u32,
    claiming: u32,
    winner: usize,
    is_jammed: bool,
}

pub(super) struct Trial<'a> {
    case: &'a Case,
    /// The case's band, with this run's means.
    band: &'a StudyBand,
    team: Vec<Box<dyn Policy>>,
    views: Vec<ChannelStates>,
    present: Vec<usize>,
    /// What each agent could expect of a burst, were all on their best fixed channels and shared
    /// alike.
    share: f64,
    jammed: Vec<usize>,
    last_channel: Vec<Option<usize>>,
    choices: Vec<AgentChoice>,
    channel_uses: Vec<ChannelUse>,
    played: TrialResult,
    random: Random,
}

impl<'a> Trial<'a> {
    pub(super) fn new(
        case: &'a Case,
        band: &'a StudyBand,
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
            views: (0..views)
                .map(|agent| ChannelStates::new(band, agent))
                .collect(),
            present: Vec::new(),
            share: 0.0,
            jammed: Vec::new(),
            last_channel: vec![None; agents],
            choices: Vec::with_capacity(agents),
            channel_uses: vec![ChannelUse::default(); channels],
            played: TrialResult {
                score: Regret::new(agents),
                switches: 0,
                windows: vec![WindowTotals::default(); case.trials.windows()],
            },
            random: Random::seed_from_u64(seed),
        }
    }

    /// Plays every slot, and tells `progress` how many more are done now and then.
    pub(super) fn play(mut self, progress: &dyn Fn(u64)) -> Result<TrialResult> {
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
        let changes = absences.chain(band.change.iter().map(|change| change.slot));
        let mut start = 0;
        while start < trials.slots() {
            let latest = trials
                .slots()
                .min(start + PROGRESS_SLOTS)
                .min((start / window + 1).saturating_mul(window));
            let end = changes
                .clone()
                .filter(|&slot| slot > start)
                .fold(latest, u64::min);
            self.take_up_changes(start);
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

    fn take_up_changes(&mut self, slot: u64) {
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

        let means: Vec<_> = self
            .views
            .iter()
            .map(|view| unjammed(&view.expected, &agents.jammers))
            .collect();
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
                    .unwrap_or_else(|| self.random.random_range(0..self.channel_uses.len()));
                self.channel_uses[channel].is_jammed = true;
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

    /// What `agent` takes the state of `channel` to be, and whether it would have recognised an
    /// idle one.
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
        let used = self.choices.drain(..).map(|choice| choice.channel);
        for channel in used.chain(self.jammed.drain(..)) {
            self.channel_uses[channel] = ChannelUse::default();
        }
        for place in 0..self.present.len() {
            let agent = self.present[place];
            let channel = self.team[agent].choose(slot);
            let channels = self.channel_uses.len();
            if channel >= channels {
                return Err(failed!(
                    "a policy chose channel {channel}, but the {channels} channels are numbered \
                     from 0"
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
            let choice = AgentChoice {
                agent,
                channel,
                sensed,
                claims,
                has_burst,
            };
            if has_burst {
                self.join_channel(choice);
            }
            self.choices.push(choice);
        }
        Ok(())
    }

    fn join_channel(&mut self, choice: AgentChoice) {
        // Agents with their own views collide whenever they choose alike, as in the literature.
        let is_felt = if self.views.len() > 1 {
            choice.claims
        } else {
            choice.sensed != 0.0
        };
        let channel_use = &mut self.channel_uses[choice.channel];
        channel_use.present += 1;
        channel_use.sending += u32::from(is_felt);
        channel_use.claiming += u32::from(choice.claims);
        if choice.claims
            && (channel_use.claiming == 1 || self.random.random_ratio(1, channel_use.claiming))
        {
            channel_use.winner = choice.agent;
        }
    }

    fn settle(&mut self, slot: u64, window: usize) {
        for place in 0..self.choices.len() {
            let choice = self.choices[place];
            let AgentChoice {
                agent,
                channel,
                sensed,
                ..
            } = choice;
            let collided = choice.has_burst.then(|| self.send(choice, window));
            if self.case.agents.observe == Observe::All {
                for other in (0..self.channel_uses.len()).filter(|&other| other != channel) {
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
    fn send(&mut self, choice: AgentChoice, window: usize) -> bool {
        let agents = &self.case.agents;
        let channel_use = self.channel_uses[choice.channel];
        let one_wins = agents.collision_model() == CollisionModel::OneWins;
        let prevails = channel_use.claiming == 1 || one_wins && channel_use.winner == choice.agent;
        let won = choice.claims && prevails && !channel_use.is_jammed;
        let pay = self.views[self.view_of(choice.agent)].pay(choice.channel);
        self.book(choice.agent, window, if won { pay } else { 0.0 });
        let is_shared = channel_use.present > 1 || channel_use.is_jammed;
        self.played.windows[window].collisions += u64::from(is_shared);

        let heard = (channel_use.sending > 1 || channel_use.is_jammed) && choice.sensed != 0.0;
        let told = match agents.feedback {
            Feedback::Always => is_shared,
            Feedback::Idle => heard,
            Feedback::Yield => heard && !won,
        };
        told && !self.happens(agents.missed_collisions)
    }
}

/// The channels' `expected` rewards, less what `jammers` spoil.
fn unjammed(expected: &[f64], jammers: &[super::Jammer]) -> Vec<f64> {
    let channels = expected.len();
    expected
        .iter()
        .enumerate()
        .map(|(channel, mean)| {
            let clear = jammers
                .iter()
                .map(|jammer| 1.0 - jammer.chance_on(channel, channels));
            mean * clear.product::<f64>()
        })
        .collect()
}
