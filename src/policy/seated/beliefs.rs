//! What a player believes of each channel, how surely, and in what order that puts them.

use super::trend::Trend;
use crate::policy::{Estimate, RewardModel};

/// Samples fade with this time constant, in slots, a step at a time.
const MEMORY: f64 = 1_000_000.0;
const FADE_EVERY: u64 = 1024;
/// Besides, every channel loses one sample in this many slots. A bad channel has few, so it soon gets a second look, which
/// is cheap. A near tie has many, and settling it again would be dear.
const SECOND_LOOK: f64 = 20_000.0;
const LEAST_SAMPLES: f64 = 0.5;
/// Saved estimates count for no more samples than this, since the band may have changed meanwhile.
const MOST_RESUMED: f64 = 30_000.0;
/// The margin of a player's curiosity narrows from this age on.
const MARGIN_AGE: f64 = 6000.0;
/// What is left of the samples and of the age after a change of traffic.
const SAMPLES_KEPT: f64 = 1.0;
const AGE_KEPT: f64 = 200.0;

/// How readily a player explores.
#[derive(Clone, Copy)]
pub(super) struct Curiosity {
    /// A channel is explored until the evidence against it reaches this many times log(slots ÷ samples). An
    /// asymptotically optimal policy would ask for log(slots).
    pub zeal: f64,
    /// It is explored only if it might be better by this many spreads.
    pub margin: f64,
}

impl Curiosity {
    pub(super) const USUAL: Self = Self {
        zeal: 0.5,
        margin: 0.13,
    };
}

/// How far one channel is ahead of another: `margin` spreads, and `errors` standard errors more.
#[derive(Clone, Copy)]
pub(super) struct Lead {
    margin: f64,
    errors: f64,
}

impl Lead {
    pub(super) const fn new(margin: f64, errors: f64) -> Self {
        Self { margin, errors }
    }
    /// Worth a move that disturbs nobody.
    pub(super) const SLIGHT: Self = Self::new(0.04, 0.2);

    /// So large that every player must soon see it.
    pub(super) const PLAIN: Self = Self::new(0.35, 2.0);
}

#[derive(Debug, Clone, Copy, Default)]
struct Channel {
    /// The mean, drawn towards the middle while samples are few.
    level: f64,
    rank: usize,
    dispersion: Option<f64>,
    trend: Trend,
}

pub(super) struct Beliefs {
    rewards: RewardModel,
    estimates: Vec<Estimate>,
    channels: Vec<Channel>,
    /// The channels by falling level.
    order: Vec<usize>,
    /// The dispersion assumed of a channel that has too few samples to show its own.
    usual_dispersion: f64,
    slots: u64,
    /// The slots that the estimates rest on.
    age: f64,
}

impl Beliefs {
    pub(super) fn new(channels: usize, rewards: RewardModel) -> Self {
        let mut beliefs = Self {
            rewards,
            estimates: vec![Estimate::default(); channels],
            channels: vec![Channel::default(); channels],
            order: (0..channels).collect(),
            usual_dispersion: 1.0,
            slots: 0,
            age: 0.0,
        };
        beliefs.reorder();
        beliefs
    }

    pub(super) fn resume(&mut self, saved: &[Estimate]) {
        for (estimate, &saved) in self.estimates.iter_mut().zip(saved) {
            *estimate = self.rewards.vetted(saved);
            estimate.samples = estimate.samples.min(MOST_RESUMED);
        }
        self.age = self
            .estimates
            .iter()
            .map(|estimate| estimate.samples)
            .sum::<f64>()
            .min(MOST_RESUMED);
        self.reorder();
    }

    pub(super) fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    pub(super) fn order(&self) -> &[usize] {
        &self.order
    }

    pub(super) fn rank(&self, arm: usize) -> usize {
        self.channels[arm].rank
    }

    pub(super) fn level(&self, arm: usize) -> f64 {
        self.channels[arm].level
    }

    pub(super) fn age(&self) -> f64 {
        self.age
    }

    /// The standard deviation of one sample: the unit of every margin, so that one set of them suits any rewards.
    fn spread(&self, arm: usize) -> f64 {
        self.rewards.variance(self.level(arm)).sqrt()
    }

    /// As the spread, but large enough to outweigh chance on a channel that is nearly always idle, or nearly never.
    pub(super) fn hint_unit(&self, arm: usize) -> f64 {
        self.spread(arm)
            .max(if self.rewards == RewardModel::Bernoulli {
                0.2
            } else {
                0.0
            })
    }

    /// The independent samples that the estimate is worth.
    fn weight(&self, arm: usize) -> f64 {
        self.estimates[arm].samples
            / self.channels[arm]
                .dispersion
                .unwrap_or(self.usual_dispersion)
    }

    /// The variance of the level.
    fn doubt(&self, arm: usize) -> f64 {
        self.rewards.variance(self.level(arm)) / (self.weight(arm) + 1.0)
    }

    /// The level, and so many standard `errors` more.
    pub(super) fn level_plus(&self, arm: usize, errors: f64) -> f64 {
        self.level(arm) + errors * self.doubt(arm).sqrt()
    }

    /// About how often a channel is idle, and so can show a collision.
    pub(super) fn idle_share(&self, arm: usize) -> f64 {
        match self.rewards {
            RewardModel::Bernoulli => self.level(arm),
            _ => 1.0,
        }
    }

    pub(super) fn best_idle_share(&self) -> f64 {
        self.idle_share(self.order[0])
    }

    pub(super) fn leads(&self, arm: usize, other: usize, Lead { margin, errors }: Lead) -> bool {
        let lead = self.level(arm) - self.level(other);
        lead > 0.0
            && lead
                > margin * self.spread(arm).max(self.spread(other))
                    + errors * (self.doubt(arm) + self.doubt(other)).sqrt()
    }

    /// Whether `arm` might yet prove clearly better than `held`.
    pub(super) fn is_promising(
        &self,
        arm: usize,
        held: usize,
        Curiosity { zeal, margin }: Curiosity,
    ) -> bool {
        let (Estimate { samples, mean }, weight) = (self.estimates[arm], self.weight(arm));
        let margin = margin * (MARGIN_AGE / self.age).min(1.0).sqrt();
        let goal = self.level(held) + margin * self.spread(held);
        let unbeatable = self.rewards == RewardModel::Bernoulli
            && (goal >= 1.0 || self.estimates[held].mean > 0.99);
        let evidence = || {
            if mean < goal {
                weight * self.rewards.kl(mean, goal)
            } else {
                0.0
            }
        };
        samples == 0.0
            || !unbeatable
                && weight < self.weight(held)
                && evidence() < zeal * (self.age / samples).ln()
    }

    /// Ends a slot. Old samples fade, so that a channel that was left for bad is tried again.
    pub(super) fn tick(&mut self) {
        self.slots += 1;
        self.age += 1.0;
        if self.slots.is_multiple_of(FADE_EVERY) {
            let kept = 1.0 - FADE_EVERY as f64 / MEMORY;
            self.age *= kept;
            for estimate in self
                .estimates
                .iter_mut()
                .filter(|estimate| estimate.samples > 0.0)
            {
                estimate.samples =
                    (estimate.samples * kept - FADE_EVERY as f64 / SECOND_LOOK).max(LEAST_SAMPLES);
            }
        }
    }

    /// Takes a sample, and returns whether it showed that the traffic has changed.
    pub(super) fn add(&mut self, arm: usize, value: f64) -> bool {
        self.estimates[arm].add(value);
        let Channel {
            trend, dispersion, ..
        } = &mut self.channels[arm];
        trend.add(value, self.slots);
        if trend.is_due() {
            *dispersion = trend.dispersion(self.rewards);
            if let Some(own) = *dispersion {
                self.usual_dispersion += 0.01 * (own - self.usual_dispersion);
            }
            let dispersion = dispersion.unwrap_or(self.usual_dispersion);
            if let Some(fresh) = trend.change(self.estimates[arm].mean, dispersion, self.rewards) {
                self.start_over(arm, fresh);
                return true;
            }
        }
        self.move_up_or_down(arm);
        false
    }

    /// Traffic that has left or reached one channel has often come from or gone to another, so all are in doubt.
    fn start_over(&mut self, arm: usize, fresh: Estimate) {
        for (estimate, channel) in self.estimates.iter_mut().zip(&mut self.channels) {
            estimate.samples = estimate.samples.min(SAMPLES_KEPT);
            *channel = Channel::default();
        }
        self.estimates[arm] = fresh;
        self.age = self.age.min(AGE_KEPT);
        self.reorder();
    }

    fn update_level(&mut self, arm: usize) {
        let Estimate { samples, mean } = self.estimates[arm];
        // Laplace's rule of succession.
        self.channels[arm].level = if self.rewards == RewardModel::Bernoulli {
            (samples * mean + 1.0) / (samples + 2.0)
        } else {
            mean
        };
    }

    fn reorder(&mut self) {
        (0..self.order.len()).for_each(|arm| self.update_level(arm));
        self.order.sort_unstable_by(|&a, &b| {
            self.channels[b]
                .level
                .total_cmp(&self.channels[a].level)
                .then(a.cmp(&b))
        });
        self.order
            .iter()
            .enumerate()
            .for_each(|(rank, &arm)| self.channels[arm].rank = rank);
    }

    fn move_up_or_down(&mut self, arm: usize) {
        self.update_level(arm);
        let Channel {
            level, mut rank, ..
        } = self.channels[arm];
        loop {
            let other = match (rank.checked_sub(1), self.order.get(rank + 1)) {
                (Some(above), _) if self.level(self.order[above]) < level => above,
                (_, Some(&below)) if self.level(below) > level => rank + 1,
                _ => break,
            };
            self.order.swap(rank, other);
            self.channels[self.order[rank]].rank = rank;
            rank = other;
        }
        self.channels[arm].rank = rank;
    }
}
