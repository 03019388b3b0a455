//! What a player expects of each channel, how sure it is, and in what order that puts them.
//!
//! Margins are given in standard deviations of one sample, so that one set suits any rewards.

use super::trend::Trend;
use crate::policy::{Estimate, RewardModel};

/// Samples fade with this time constant.
const MEMORY_SLOTS: f64 = 1_000_000.0;
/// Fading touches every channel, so it is done in steps this far apart.
const FADE_INTERVAL_SLOTS: u64 = 1024;
/// Besides, every channel loses one sample in this many slots. A bad channel has few samples, so it
/// is soon explored again, which is cheap. Two nearly equal channels have many, so the costly work
/// of telling them apart is not repeated.
const SLOTS_PER_LOST_SAMPLE: f64 = 20_000.0;
/// Fading stops here, so that a channel that has been sampled never counts as untried.
const LEAST_SAMPLES: f64 = 0.5;
/// Saved estimates count for no more samples than this, since the band may have changed meanwhile.
const MOST_RESUMED_SAMPLES: f64 = 30_000.0;
/// From this age on the margin of [`Exploration`] narrows, so that smaller gains are found too.
const MARGIN_NARROWS_AFTER_SLOTS: f64 = 6000.0;
/// What is left of each channel's samples, and of the age, after a change of traffic.
const SAMPLES_AFTER_CHANGE: f64 = 1.0;
const AGE_AFTER_CHANGE_SLOTS: f64 = 200.0;
/// A player on a channel that is idle more often than this has nothing to gain by exploring.
const UNBEATABLE_IDLE_SHARE: f64 = 0.99;
/// The floor of [`Beliefs::floored_std_dev`] for idle-or-busy channels.
const LEAST_BERNOULLI_STD_DEV: f64 = 0.2;
/// The weight of each new measurement in the band's usual dispersion.
const USUAL_DISPERSION_GAIN: f64 = 0.01;

/// How readily a player explores, that is, spends slots on a channel to learn more about it.
#[derive(Clone, Copy)]
pub(super) struct Exploration {
    /// A channel is explored until the evidence against it, as a log-likelihood ratio, reaches this
    /// many times log(slots ÷ samples). An asymptotically optimal policy would ask for log(slots).
    pub evidence_factor: f64,
    /// It is explored only if it might be better by this many standard deviations.
    pub margin: f64,
}

impl Exploration {
    pub(super) const USUAL: Self = Self {
        evidence_factor: 0.5,
        margin: 0.13,
    };
}

/// How far one channel must be ahead of another to count as better: the sum of two margins.
#[derive(Clone, Copy)]
pub(super) struct Lead {
    /// The least difference that matters, in standard deviations of one sample.
    pub std_devs: f64,
    /// The allowance for chance, in standard errors of the difference. It shrinks with samples.
    pub std_errors: f64,
}

impl Lead {
    /// Enough for a move that disturbs no other player.
    pub(super) const SLIGHT: Self = Self {
        std_devs: 0.04,
        std_errors: 0.2,
    };

    /// So large that every player must soon see it.
    pub(super) const OBVIOUS: Self = Self {
        std_devs: 0.35,
        std_errors: 2.0,
    };
}

/// What is kept for one channel besides its [`Estimate`].
#[derive(Debug, Clone, Copy, Default)]
struct ChannelBelief {
    /// See [`Beliefs::reward`].
    reward: f64,
    rank: usize,
    /// See [`Trend::dispersion`].
    dispersion: Option<f64>,
    trend: Trend,
}

pub(super) struct Beliefs {
    model: RewardModel,
    estimates: Vec<Estimate>,
    channels: Vec<ChannelBelief>,
    best_first: Vec<usize>,
    /// The dispersion assumed of a channel that has too few samples to show its own.
    usual_dispersion: f64,
    slots: u64,
    age: f64,
}

impl Beliefs {
    pub(super) fn new(channels: usize, model: RewardModel) -> Self {
        let mut beliefs = Self {
            model,
            estimates: vec![Estimate::default(); channels],
            channels: vec![ChannelBelief::default(); channels],
            best_first: (0..channels).collect(),
            usual_dispersion: 1.0,
            slots: 0,
            age: 0.0,
        };
        beliefs.rank_all();
        beliefs
    }

    pub(super) fn resume(&mut self, saved: &[Estimate]) {
        for (estimate, &saved) in self.estimates.iter_mut().zip(saved) {
            *estimate = self.model.vetted(saved);
            estimate.samples = estimate.samples.min(MOST_RESUMED_SAMPLES);
        }
        let samples: f64 = self.estimates.iter().map(|estimate| estimate.samples).sum();
        self.age = samples.min(MOST_RESUMED_SAMPLES);
        self.rank_all();
    }

    pub(super) fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    /// The channels by falling expected reward.
    pub(super) fn best_first(&self) -> &[usize] {
        &self.best_first
    }

    /// The place of `channel` in [`Self::best_first`], from 0.
    pub(super) fn rank(&self, channel: usize) -> usize {
        self.channels[channel].rank
    }

    /// The expected reward: the mean, but an idle share is drawn towards ½ while samples are few.
    pub(super) fn reward(&self, channel: usize) -> f64 {
        self.channels[channel].reward
    }

    /// The number of slots that the estimates rest on. It fades as they do.
    pub(super) fn age(&self) -> f64 {
        self.age
    }

    /// The standard deviation of one sample.
    fn std_dev(&self, channel: usize) -> f64 {
        self.model.variance(self.reward(channel)).sqrt()
    }

    /// The standard deviation, but not so small on a channel that is nearly always idle, or nearly
    /// never, that a margin given in this unit would be lost in chance.
    pub(super) fn floored_std_dev(&self, channel: usize) -> f64 {
        let floor = match self.model {
            RewardModel::Bernoulli => LEAST_BERNOULLI_STD_DEV,
            _ => 0.0,
        };
        self.std_dev(channel).max(floor)
    }

    fn dispersion(&self, channel: usize) -> f64 {
        self.channels[channel]
            .dispersion
            .unwrap_or(self.usual_dispersion)
    }

    /// How many independent samples the estimate is worth.
    fn effective_samples(&self, channel: usize) -> f64 {
        self.estimates[channel].samples / self.dispersion(channel)
    }

    /// The squared standard error of the expected reward.
    fn error_variance(&self, channel: usize) -> f64 {
        self.model.variance(self.reward(channel)) / (self.effective_samples(channel) + 1.0)
    }

    /// The expected reward plus so many standard errors.
    pub(super) fn reward_plus(&self, channel: usize, std_errors: f64) -> f64 {
        self.reward(channel) + std_errors * self.error_variance(channel).sqrt()
    }

    /// About how often a channel is idle, and so can show a collision.
    pub(super) fn idle_share(&self, channel: usize) -> f64 {
        match self.model {
            RewardModel::Bernoulli => self.reward(channel),
            _ => 1.0,
        }
    }

    pub(super) fn best_idle_share(&self) -> f64 {
        self.idle_share(self.best_first[0])
    }

    /// Whether `channel` is ahead of `other` by more than `lead`.
    pub(super) fn leads(&self, channel: usize, other: usize, lead: Lead) -> bool {
        let difference = self.reward(channel) - self.reward(other);
        difference > 0.0 && difference > self.lead_as_reward(channel, other, lead)
    }

    fn lead_as_reward(&self, channel: usize, other: usize, lead: Lead) -> f64 {
        let std_dev = self.std_dev(channel).max(self.std_dev(other));
        let std_error = (self.error_variance(channel) + self.error_variance(other)).sqrt();
        lead.std_devs * std_dev + lead.std_errors * std_error
    }

    /// Whether `channel` might yet prove clearly better than the channel `held`.
    pub(super) fn is_worth_exploring(
        &self,
        channel: usize,
        held: usize,
        exploration: Exploration,
    ) -> bool {
        let samples = self.estimates[channel].samples;
        if samples == 0.0 {
            return true;
        }
        let margin = exploration.margin * (MARGIN_NARROWS_AFTER_SLOTS / self.age).min(1.0).sqrt();
        let goal = self.reward(held) + margin * self.std_dev(held);
        let is_unbeatable = self.model == RewardModel::Bernoulli
            && (goal >= 1.0 || self.estimates[held].mean > UNBEATABLE_IDLE_SHARE);
        !is_unbeatable
            && self.effective_samples(channel) < self.effective_samples(held)
            && self.evidence_below(channel, goal)
                < exploration.evidence_factor * (self.age / samples).ln()
    }

    /// The evidence that the true mean of `channel` is below `goal`, as a log-likelihood ratio.
    fn evidence_below(&self, channel: usize, goal: f64) -> f64 {
        let mean = self.estimates[channel].mean;
        if mean < goal {
            self.effective_samples(channel) * self.model.kl(mean, goal)
        } else {
            0.0
        }
    }

    pub(super) fn end_slot(&mut self) {
        self.slots += 1;
        self.age += 1.0;
        if self.slots.is_multiple_of(FADE_INTERVAL_SLOTS) {
            self.fade();
        }
    }

    /// Forgets a little, so that a channel that was once found bad is tried again.
    fn fade(&mut self) {
        let kept = 1.0 - FADE_INTERVAL_SLOTS as f64 / MEMORY_SLOTS;
        let lost = FADE_INTERVAL_SLOTS as f64 / SLOTS_PER_LOST_SAMPLE;
        self.age *= kept;
        for estimate in &mut self.estimates {
            if estimate.samples > 0.0 {
                estimate.samples = (estimate.samples * kept - lost).max(LEAST_SAMPLES);
            }
        }
    }

    /// Takes a sample, and returns whether it showed that the traffic has changed.
    pub(super) fn add(&mut self, channel: usize, value: f64) -> bool {
        self.estimates[channel].add(value);
        self.channels[channel].trend.add(value, self.slots);
        let fresh = self.check_trend(channel);
        match fresh {
            Some(fresh) => self.start_over(channel, fresh),
            None => self.rank_one(channel),
        }
        fresh.is_some()
    }

    /// Now and then, measures the dispersion again and tests for a change of traffic. Returns the
    /// channel's new estimate if there has been one.
    fn check_trend(&mut self, channel: usize) -> Option<Estimate> {
        let belief = &mut self.channels[channel];
        if !belief.trend.is_due() {
            return None;
        }
        belief.dispersion = belief.trend.dispersion(self.model);
        if let Some(own) = belief.dispersion {
            self.usual_dispersion += USUAL_DISPERSION_GAIN * (own - self.usual_dispersion);
        }
        let mean = self.estimates[channel].mean;
        self.channels[channel]
            .trend
            .change(mean, self.dispersion(channel), self.model)
    }

    /// Traffic that has left or reached the `changed` channel has often gone to or come from
    /// another, so the estimates of all channels lose their weight.
    fn start_over(&mut self, changed: usize, fresh: Estimate) {
        for estimate in &mut self.estimates {
            estimate.samples = estimate.samples.min(SAMPLES_AFTER_CHANGE);
        }
        self.estimates[changed] = fresh;
        self.channels.fill(ChannelBelief::default());
        self.age = self.age.min(AGE_AFTER_CHANGE_SLOTS);
        self.rank_all();
    }

    fn update_reward(&mut self, channel: usize) {
        let Estimate { samples, mean } = self.estimates[channel];
        self.channels[channel].reward = match self.model {
            // Laplace's rule of succession: one idle slot and one busy slot are assumed.
            RewardModel::Bernoulli => (samples * mean + 1.0) / (samples + 2.0),
            _ => mean,
        };
    }

    fn rank_all(&mut self) {
        for channel in 0..self.channels.len() {
            self.update_reward(channel);
        }
        let channels = &mut self.channels;
        self.best_first.sort_unstable_by(|&a, &b| {
            channels[b]
                .reward
                .total_cmp(&channels[a].reward)
                .then(a.cmp(&b))
        });
        for (rank, &channel) in self.best_first.iter().enumerate() {
            channels[channel].rank = rank;
        }
    }

    /// Moves one channel up or down to its place, which is seldom far after one sample.
    fn rank_one(&mut self, channel: usize) {
        self.update_reward(channel);
        let reward = self.reward(channel);
        let mut rank = self.rank(channel);
        loop {
            let next_rank = match (rank.checked_sub(1), self.best_first.get(rank + 1)) {
                (Some(above), _) if self.reward(self.best_first[above]) < reward => above,
                (_, Some(&below)) if self.reward(below) > reward => rank + 1,
                _ => break,
            };
            self.best_first.swap(rank, next_rank);
            self.channels[self.best_first[rank]].rank = rank;
            rank = next_rank;
        }
        self.channels[channel].rank = rank;
    }
}
