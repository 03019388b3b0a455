//! Agents' slots against the sim's truth, which only this file sees.

use std::rc::Rc;

use idlehop_sim::Air;
use serde::Serialize;

use super::{Regret, best_reward};
use crate::{
    Event, State,
    agent::{SlotReport, Team},
    config::settings::Reward,
};

/// How a simulated run really went.
#[derive(Debug, Clone, Default, Serialize)]
pub(crate) struct Score {
    pub regret: f64,
    pub efficiency: f64,
    pub fairness: f64,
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
}

/// One agent's account. It is credited a channel's mean wherever its choices should have paid, as in `simulate`, times
/// the share of that pay which sensing and contention really delivered. That has far less noise than the reward itself.
#[derive(Clone, Copy, Default)]
struct Account {
    best: f64,
    due_mean: f64,
    due: f64,
    paid: f64,
}

pub(crate) struct Scorer {
    air: Rc<Air>,
    reward: Reward,
    /// Whether a collision still pays one agent.
    one_wins: bool,
    /// This slot's events, each with its agent's index and whether it took the channel.
    slot: Vec<(Event, usize, bool)>,
    means: Vec<f64>,
    /// An agent's share of the best that `means` allow.
    share: f64,
    accounts: Vec<Account>,
    /// Judged slots, by truth and then by verdict, idle first.
    verdicts: [[u64; 2]; 2],
    alone: u64,
    /// Agents' slots on a channel that another chose too.
    pub shared: u64,
    score: Score,
}

impl Scorer {
    pub(crate) fn new(air: Rc<Air>, team: &Team, one_wins: bool, reward: Reward) -> Self {
        Self {
            air,
            reward,
            one_wins,
            slot: Vec::with_capacity(team.agents.len()),
            means: vec![0.0; team.rules.plan.channels.len()],
            share: 0.0,
            accounts: vec![Account::default(); team.agents.len()],
            verdicts: [[0; 2]; 2],
            alone: 0,
            shared: 0,
            score: Score::default(),
        }
    }

    /// Takes each agent's slot, in order.
    pub(crate) fn note(&mut self, report: &SlotReport) {
        self.slot.push((report.event, self.slot.len(), report.won));
    }

    pub(crate) fn end_slot(&mut self) {
        let (air, slot) = (&self.air, self.slot[0].0.slot as i64);
        let quality = self.reward == Reward::Quality;
        let mean = |channel| {
            air.idle_share(channel, slot)
                * if quality {
                    air.mean_quality(channel)
                } else {
                    1.0
                }
        };
        if self
            .means
            .iter()
            .enumerate()
            .any(|(channel, &known)| known != mean(channel))
        {
            self.means = (0..self.means.len()).map(mean).collect();
            self.share = best_reward(&self.means, self.slot.len()) / self.slot.len() as f64;
        }

        self.slot
            .sort_unstable_by_key(|(event, index, _)| (event.channel, *index));
        for rivals in self.slot.chunk_by(|a, b| a.0.channel == b.0.channel) {
            let channel = rivals[0].0.channel;
            let busy = air.is_busy(channel, slot);
            let value = f64::from(!busy)
                * if quality {
                    air.quality(channel, slot)
                } else {
                    1.0
                };
            let winners = rivals.iter().filter(|(.., won)| *won).count();
            let due = if rivals.len() == 1 || self.one_wins {
                (rivals.len() as f64).recip()
            } else {
                0.0
            };
            for (event, index, won) in rivals {
                let paid = f64::from(*won && winners == 1);
                let account = &mut self.accounts[*index];
                account.best += self.share;
                account.due_mean += due * mean(channel);
                account.due += due * value;
                account.paid += paid * value;
                if event.state != State::Unknown {
                    self.verdicts[usize::from(busy)][usize::from(event.state == State::Busy)] += 1;
                }
                self.score.primary_hits += u64::from(busy && event.transmitted);
            }
            self.shared += if rivals.len() > 1 {
                rivals.len() as u64
            } else {
                0
            };

            let contenders = rivals
                .iter()
                .filter(|(event, _, won)| *won || event.collided)
                .count();
            match (contenders, rivals.len()) {
                (1, 1) if !busy => {
                    self.alone += 1;
                    self.score.false_collisions += u64::from(winners == 0);
                }
                (2.., _) if winners <= usize::from(self.one_wins) => {
                    self.score.collisions_found += 1
                }
                (2.., _) => self.score.collisions_missed += 1,
                _ => {}
            }
        }
        self.slot.clear();
    }

    /// How often `channel` is idle at the start.
    pub(crate) fn idle_share(&self, channel: usize) -> f64 {
        self.air.idle_share(channel, 0)
    }

    pub(crate) fn score(&self) -> Score {
        let share = |part: u64, whole: u64| (whole > 0).then(|| part as f64 / whole as f64);
        let called_busy = |[idle, busy]: [u64; 2]| share(busy, idle + busy);
        let mut total = Regret::new(self.accounts.len());
        for (
            index,
            &Account {
                best,
                due_mean,
                due,
                paid,
            },
        ) in self.accounts.iter().enumerate()
        {
            total.add(
                index,
                best,
                if due > 0.0 {
                    due_mean * paid / due
                } else {
                    paid
                },
            );
        }
        Score {
            regret: total.total(),
            efficiency: total.efficiency(),
            fairness: total.fairness(),
            detection_rate: called_busy(self.verdicts[1]),
            false_alarm_rate: called_busy(self.verdicts[0]),
            false_collision_rate: share(self.score.false_collisions, self.alone),
            ..self.score
        }
    }
}
