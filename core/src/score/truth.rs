//! Agents' slots against the sim's truth, which only this file sees.

use std::{cell::RefCell, ops::Range, rc::Rc};

use idlehop_policy::score::{Regret, best_assignment, best_reward};
use idlehop_sim::{Air, FieldMap, Scenario};
use serde::Serialize;

use super::{Harm, Transmission, harm::share_of};
use crate::{
    Event, State,
    agent::{PrimaryTiming, Reward, Rules, Schedule, Slot, SlotReport, Team},
    radio::{Medium, Radiated, SimClock},
    units::{Decibels, Span, Time},
};

/// A window is truly busy if primary users fill this share of it. One that they only graze is not
/// scored.
const BUSY_SHARE: f64 = 0.1;
/// Nor is one that holds a hidden user above this SNR, which may or may not be found.
const UNFINDABLE: Decibels = Decibels(-15.0);
/// Two agents contend with each other if they are heard at this SNR.
const IN_EARSHOT: Decibels = Decibels(0.0);

/// What really happens in a sim.
pub struct Truth {
    /// The air by the scenario alone, which is what `emit` plays.
    pub air: Air,
    /// The air as each agent hears it.
    pub views: Vec<Air>,
    pub clocks: Vec<SimClock>,
    pub medium: Rc<RefCell<Medium>>,
}

/// How a simulated run really went.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Score {
    pub regret: f64,
    pub efficiency: f64,
    /// Of the slots that were judged. None if there were none of that kind.
    pub detection_rate: Option<f64>,
    pub false_alarm_rate: Option<f64>,
    /// Slots in which several agents contended for a channel, by whether they sorted it out.
    pub collisions_found: u64,
    pub collisions_missed: u64,
    /// Collisions that an agent reported while alone, and their share of its slots alone.
    pub false_collisions: u64,
    pub false_collision_rate: Option<f64>,
    /// Slots in which an agent sent on top of a primary user.
    pub primary_hits: u64,
    #[serde(flatten)]
    pub harm: Harm,
}

/// One agent's account.
#[derive(Clone, Copy, Default)]
struct RewardAccount {
    /// Its share of the best that the channels' means allow.
    best: f64,
    /// What its choices should have paid: by the channels' means, and by their states.
    due_mean: f64,
    due: f64,
    /// What they did pay.
    paid: f64,
}

/// One agent's slot, in true time.
struct AgentSlot {
    agent: usize,
    event: Event,
    start: Time,
    sensed_at: Time,
    payload: Option<Range<Time>>,
}

pub(crate) struct Scorer {
    truth: Truth,
    rules: Rc<Rules>,
    reward: Reward,
    /// Whether a collision still pays one agent.
    one_wins: bool,
    /// Whether each slot's state is drawn afresh, and is the same for all. Only then does no choice
    /// know more than a channel's mean.
    is_memoryless: bool,
    is_field: bool,
    /// The slots that have not been paid, and those of them that met on one channel.
    unsettled: Vec<AgentSlot>,
    rivals: Vec<AgentSlot>,
    /// What each channel is worth: one list for all agents, or one for each.
    means: Vec<Vec<f64>>,
    /// An agent's share of the best that `means` allow.
    share: f64,
    accounts: Vec<RewardAccount>,
    /// Judged slots, by truth and then by verdict, idle first.
    verdicts: [[u64; 2]; 2],
    alone: u64,
    /// Agents' slots on a channel that another chose too.
    pub shared: u64,
    score: Score,
}

impl Scorer {
    pub(crate) fn new(
        truth: Truth,
        team: &Team,
        one_wins: bool,
        reward: Reward,
        scenario: &Scenario,
    ) -> Self {
        let is_slotted = team.rules.timeline.primaries == PrimaryTiming::Slotted;
        Self {
            truth,
            rules: team.rules.clone(),
            reward,
            one_wins,
            is_memoryless: is_slotted
                && scenario.observer_idle.is_none()
                && scenario.persistence.0.iter().all(|&chance| chance == 0.0),
            is_field: scenario.is_field(),
            unsettled: Vec::with_capacity(3 * team.agents.len()),
            rivals: Vec::with_capacity(team.agents.len()),
            means: vec![
                vec![0.0; team.rules.plan.channels.len()];
                if scenario.observer_idle.is_some() || !scenario.users.is_empty() {
                    team.agents.len()
                } else {
                    1
                }
            ],
            share: 0.0,
            accounts: vec![RewardAccount::default(); team.agents.len()],
            verdicts: [[0; 2]; 2],
            alone: 0,
            shared: 0,
            score: Score::default(),
        }
    }

    /// Takes a `slot` of the `agent` at this place.
    pub(crate) fn note(&mut self, agent: usize, slot: Slot, report: &SlotReport) {
        let truly = |time| self.truth.clocks[agent].true_time(time);
        let played = AgentSlot {
            agent,
            event: report.event,
            start: truly(slot.start),
            sensed_at: truly(report.sensed_at),
            payload: (report.payload.clone())
                .map(|payload| truly(payload.start)..truly(payload.end)),
        };
        self.score_verdict(&played);
        self.score_bursts(&played);
        self.unsettled.push(played);
    }

    /// Pays the slots that it has been given, but for the latest if it `awaits` their rivals.
    pub(crate) fn settle(&mut self, awaits: bool) {
        let Some(latest) = self.unsettled.last() else {
            return;
        };
        let (number, length) = (latest.event.slot, self.rules.timeline.slot);
        let settled_until = awaits.then(|| latest.start - length);
        self.update_means(number as i64);
        let mut unsettled = std::mem::take(&mut self.unsettled);
        let mut rivals = std::mem::take(&mut self.rivals);
        unsettled.sort_unstable_by_key(|played| (played.event.channel, played.agent, played.start));
        let is_due = |played: &AgentSlot| settled_until.is_none_or(|until| played.start <= until);
        while let Some(place) = unsettled.iter().position(is_due) {
            let first = unsettled.remove(place);
            let others = unsettled.extract_if(.., |other| self.have_met(&first, other));
            rivals.extend(others);
            rivals.insert(0, first);
            self.pay(&rivals);
            self.score_contention(&rivals);
            rivals.clear();
        }
        (self.unsettled, self.rivals) = (unsettled, rivals);
    }

    fn have_met(&self, a: &AgentSlot, b: &AgentSlot) -> bool {
        a.event.channel == b.event.channel
            && (a.start - b.start).abs() <= self.rules.timeline.slot * 0.5
            && (!self.is_field
                || self.truth.views[a.agent].snr_of(b.agent, a.start) >= Some(IN_EARSHOT))
    }

    pub(crate) fn map(&self) -> Option<FieldMap> {
        self.truth.air.map()
    }

    fn score_verdict(&mut self, played: &AgentSlot) {
        let AgentSlot {
            event, sensed_at, ..
        } = *played;
        let timeline = &self.rules.timeline;
        let air = &self.truth.views[played.agent];
        let busy = match timeline.primaries {
            PrimaryTiming::Slotted => Some(air.is_busy(event.channel, event.slot as i64)),
            PrimaryTiming::Unslotted => {
                let window = sensed_at..sensed_at + timeline.sense;
                let (mut filled, mut is_unclear) = (0.0, false);
                for packet in air.packets(event.channel, window.clone()) {
                    match packet.is_hidden() {
                        true => is_unclear |= packet.snr > UNFINDABLE,
                        false => filled += share_of(&window, &packet),
                    }
                }
                (filled == 0.0 && !is_unclear || filled >= BUSY_SHARE).then_some(filled > 0.0)
            }
        };
        if let Some(busy) = busy.filter(|_| event.state != State::Unknown) {
            self.verdicts[usize::from(busy)][usize::from(event.state == State::Busy)] += 1;
        }
    }

    fn score_bursts(&mut self, played: &AgentSlot) {
        let hit_before = self.score.harm.primary_packets_hit;
        let mut medium = self.truth.medium.borrow_mut();
        for Radiated {
            looked_until,
            signal_from,
            on_air,
            ..
        } in medium
            .record
            .extract_if(.., |burst| burst.radio == played.agent)
        {
            let burst = Transmission {
                channel: played.event.channel,
                look: looked_until - self.rules.timeline.look..looked_until,
                signal_from,
                on_air,
            };
            self.score.harm.add(&self.truth.views[played.agent], &burst);
        }
        self.score.primary_hits += u64::from(self.score.harm.primary_packets_hit > hit_before);
    }

    fn update_means(&mut self, slot: i64) {
        let mut has_changed = false;
        for agent in 0..self.means.len() {
            for channel in 0..self.means[agent].len() {
                let mean = self.mean(&self.truth.views[agent], channel, slot);
                has_changed |= std::mem::replace(&mut self.means[agent][channel], mean) != mean;
            }
        }
        if has_changed {
            let best = match &self.means[..] {
                [common] => best_reward(common, self.accounts.len()),
                own => best_assignment(&own.iter().map(Vec::as_slice).collect::<Vec<_>>()),
            };
            self.share = best / self.accounts.len() as f64;
        }
    }

    /// What a lone agent that knew the traffic of `air` could expect of `channel` in a slot.
    fn mean(&self, air: &Air, channel: usize, slot: i64) -> f64 {
        let quality = if self.reward == Reward::Quality {
            air.mean_quality(channel)
        } else {
            1.0
        };
        match air.idle_share(channel, slot) {
            0.0 => 0.0,
            idle => idle * quality * self.rules.worth_at(air.arrival_rate(channel, slot)),
        }
    }

    /// What an agent's payload earns, as a share of a full one. No primary user may have come since
    /// its look.
    fn delivered(&self, played: &AgentSlot) -> f64 {
        let AgentSlot { event, payload, .. } = played;
        let Some(payload) = payload else { return 0.0 };
        let air = &self.truth.views[played.agent];
        let timeline = &self.rules.timeline;
        if timeline.primaries == PrimaryTiming::Slotted {
            return f64::from(!air.is_busy(event.channel, event.slot as i64));
        }
        let looked =
            (event.look_s).map_or(payload.start, |look| played.start + Span::from_secs(look));
        let mut met = air.packets(event.channel, looked..payload.end);
        if met.any(|packet| !packet.is_hidden()) {
            return 0.0;
        }
        let share_of_full =
            |schedule: Schedule| (payload.end - payload.start) / schedule.full_payload();
        timeline.sending.map_or(1.0, share_of_full)
    }

    fn pay(&mut self, rivals: &[AgentSlot]) {
        let air = &self.truth.views[0];
        let channel = rivals[0].event.channel;
        let slot = rivals[0].event.slot as i64;
        let quality = if self.reward == Reward::Quality {
            air.quality(channel, slot)
        } else {
            1.0
        };
        let winners = rivals
            .iter()
            .filter(|played| played.payload.is_some())
            .count();
        let due = if rivals.len() == 1 || self.one_wins {
            (rivals.len() as f64).recip()
        } else {
            0.0
        };
        for played in rivals {
            let delivered = if winners == 1 {
                self.delivered(played)
            } else {
                0.0
            };
            let account = &mut self.accounts[played.agent];
            account.best += self.share;
            account.due_mean += due * self.means[0][channel];
            account.due += due * quality * f64::from(!air.is_busy(channel, slot));
            account.paid += delivered * quality;
        }
    }

    fn score_contention(&mut self, rivals: &[AgentSlot]) {
        let count =
            |test: fn(&AgentSlot) -> bool| rivals.iter().filter(|played| test(played)).count();
        let winners = count(|played| played.payload.is_some());
        let contenders = count(|played| played.payload.is_some() || played.event.collided);
        // In full duplex, an agent that wins has not heard a rival that also sent.
        let unheard =
            !self.one_wins && winners == 1 && count(|played| played.event.transmitted) > 1;
        match (contenders, rivals.len()) {
            (1, 1) => {
                self.alone += 1;
                self.score.false_collisions += u64::from(winners == 0);
            }
            (2.., _) if winners > 1 || unheard => self.score.collisions_missed += 1,
            (2.., _) => self.score.collisions_found += 1,
            _ => {}
        }
        if rivals.len() > 1 {
            self.shared += rivals.len() as u64;
        }
    }

    /// How often `channel` is idle at the start, for the first agent.
    pub(crate) fn idle_share(&self, channel: usize) -> f64 {
        self.truth.views[0].idle_share(channel, 0)
    }

    /// How many packets then arrive on it in an idle second, if it is ever idle.
    pub(crate) fn arrival_rate(&self, channel: usize) -> Option<f64> {
        Some(self.truth.views[0].arrival_rate(channel, 0)).filter(|rate| rate.is_finite())
    }

    pub(crate) fn score(&self) -> Score {
        let share = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
        let called_busy = |[idle, busy]: [u64; 2]| share(busy, idle + busy);
        let mut regret = Regret::new(self.accounts.len());
        for (agent, account) in self.accounts.iter().enumerate() {
            let RewardAccount {
                best,
                due_mean,
                due,
                paid,
            } = *account;
            // As in `simulate`, a channel's mean has the same expectation as its states, and far
            // less noise.
            let credited = if self.is_memoryless && due > 0.0 {
                due_mean * paid / due
            } else {
                paid
            };
            regret.add(agent, best, credited);
        }
        Score {
            regret: regret.total(),
            efficiency: regret.efficiency(),
            detection_rate: called_busy(self.verdicts[1]),
            false_alarm_rate: called_busy(self.verdicts[0]),
            false_collision_rate: share(self.score.false_collisions, self.alone),
            ..self.score
        }
    }
}
