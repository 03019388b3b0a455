//! A player's estimates, kept in order of a rule's index.

use rand::seq::IndexedRandom;

use super::{Estimate, Random, RewardModel, Rule};

/// All indexes are solved anew when the slots played have grown by this factor. In between, log t
/// is out by less than 0.01, and a slot costs one index instead of one for each channel.
const GROWTH: f64 = 1.01;

/// An arm and its index.
#[derive(Debug, Clone, Copy)]
pub(super) struct RankedArm {
    pub arm: usize,
    pub index: f64,
}

/// Which indexes are out of date.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Stale {
    None,
    One(usize),
    All,
}

pub(super) struct Arms {
    estimates: Vec<Estimate>,
    /// Highest index first.
    ranking: Vec<RankedArm>,
    stale: Stale,
    /// The slots played when all indexes were last solved, and its log.
    time: f64,
    log_time: f64,
}

impl Arms {
    pub(super) fn new(channels: usize) -> Self {
        Self {
            estimates: vec![Estimate::default(); channels],
            ranking: (0..channels)
                .map(|arm| RankedArm {
                    arm,
                    index: f64::INFINITY,
                })
                .collect(),
            stale: Stale::All,
            time: 1.0,
            log_time: 0.0,
        }
    }

    pub(super) fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    pub(super) fn add(&mut self, arm: usize, value: f64) {
        self.estimates[arm].add(value);
        self.stale = if self.stale == Stale::None {
            Stale::One(arm)
        } else {
            Stale::All
        };
    }

    pub(super) fn clear(&mut self) {
        self.estimates.fill(Estimate::default());
        self.stale = Stale::All;
    }

    /// Takes over saved estimates, and returns the slots that they stand for.
    pub(super) fn resume(&mut self, saved: &[Estimate], rewards: RewardModel) -> f64 {
        for (estimate, &saved) in self.estimates.iter_mut().zip(saved) {
            *estimate = rewards.vetted(saved);
        }
        self.stale = Stale::All;
        self.estimates.iter().map(|estimate| estimate.samples).sum()
    }

    /// The arms by falling index, as of the last [`Self::rank`]. Those with no samples come first.
    pub(super) fn ranking(&self) -> &[RankedArm] {
        &self.ranking
    }

    /// Brings the ranking up to date, `time` slots into the run.
    pub(super) fn rank(&mut self, rule: &mut dyn Rule, time: f64) {
        if time > self.time * GROWTH {
            self.time = time;
            self.log_time = time.ln();
            self.stale = Stale::All;
        }
        let stale = if rule.is_random() {
            Stale::All
        } else {
            self.stale
        };
        let mut index = |arm: usize| index_of(rule, self.estimates[arm], self.log_time);
        match stale {
            Stale::None => {}
            Stale::One(arm) => reinsert(
                &mut self.ranking,
                RankedArm {
                    arm,
                    index: index(arm),
                },
            ),
            Stale::All => {
                self.ranking
                    .iter_mut()
                    .for_each(|ranked| ranked.index = index(ranked.arm));
                self.ranking
                    .sort_unstable_by(|a, b| b.index.total_cmp(&a.index));
            }
        }
        self.stale = Stale::None;
    }
}

fn index_of(rule: &mut dyn Rule, estimate: Estimate, log_time: f64) -> f64 {
    if estimate.samples == 0.0 {
        return f64::INFINITY;
    }
    // `max` turns a rule's NaN into the lowest index.
    rule.index(estimate, log_time).max(f64::MIN)
}

fn reinsert(ranking: &mut [RankedArm], changed: RankedArm) {
    let Some(mut place) = ranking.iter().position(|ranked| ranked.arm == changed.arm) else {
        return;
    };
    while place > 0 && ranking[place - 1].index < changed.index {
        ranking[place] = ranking[place - 1];
        place -= 1;
    }
    while place + 1 < ranking.len() && ranking[place + 1].index > changed.index {
        ranking[place] = ranking[place + 1];
        place += 1;
    }
    ranking[place] = changed;
}

/// The first `count` arms of a ranking, and all that tie with the last of them.
pub(super) fn leaders(ranking: &[RankedArm], count: usize) -> &[RankedArm] {
    let lowest = ranking[count - 1].index;
    match ranking.get(count) {
        Some(next) if next.index == lowest => {
            &ranking[..ranking.partition_point(|ranked| ranked.index >= lowest)]
        }
        _ => &ranking[..count],
    }
}

/// The allowed arm with the highest index, ties broken at random.
pub(super) fn best(
    ranking: &[RankedArm],
    allowed: impl Fn(usize) -> bool,
    random: &mut Random,
) -> Option<usize> {
    let first = ranking.iter().position(|ranked| allowed(ranked.arm))?;
    match leaders(&ranking[first..], 1) {
        [only] => Some(only.arm),
        tied => tied
            .choose_iter(random)?
            .map(|ranked| ranked.arm)
            .find(|&arm| allowed(arm)),
    }
}
