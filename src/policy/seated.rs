//! Time-division fair sharing that needs no agreed order of the channels.

use rand::{RngExt, SeedableRng, seq::SliceRandom};

use super::{Estimate, Outcome, Players, Policy, Random, RewardModel};

const MARGIN: f64 = 0.02;
const FIRMEST: u32 = 5;

pub(super) struct Seated {
    rewards: RewardModel,
    dwell: u64,
    estimates: Vec<Estimate>,
    /// The first `players` are the set, in channel order.
    arms: Vec<usize>,
    players: usize,
    seat: usize,
    held: usize,
    firmness: u32,
    time: f64,
    random: Random,
}

impl Seated {
    pub(super) fn new(channels: usize, players: Players, rewards: RewardModel, dwell: u64, seed: u64) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let players = match players {
            Players::Count(count) => count,
            Players::Auto => channels.div_ceil(2),
        };
        let mut arms: Vec<usize> = (0..channels).collect();
        arms.shuffle(&mut random);
        arms[..players].sort_unstable();
        let (seat, estimates) = (random.random_range(0..players), vec![Estimate::default(); channels]);
        Self { rewards, dwell, estimates, arms, players, seat, held: 0, firmness: 0, time: 0.0, random }
    }
}

impl Policy for Seated {
    fn choose(&mut self, slot: u64) -> usize {
        let (players, estimates) = (self.players, &self.estimates);
        let by_mean = |&a: &usize, &b: &usize| estimates[self.arms[a]].mean.total_cmp(&estimates[self.arms[b]].mean);
        let weakest = (0..players).min_by(by_mean).unwrap_or(0);
        let weak = estimates[self.arms[weakest]];
        if let Some(rival) = (players..self.arms.len()).max_by(by_mean) {
            let strong = estimates[self.arms[rival]];
            if strong.mean > weak.mean + MARGIN / 2.0 + 0.2 / strong.samples.sqrt() {
                self.arms.swap(weakest, rival);
                self.arms[..players].sort_unstable();
            }
        }
        let place = (self.seat + (slot / self.dwell % players as u64) as usize) % players;
        self.held = self.arms[place];
        let promising = |&&arm: &&usize| {
            let Estimate { samples, mean } = estimates[arm];
            let evidence = samples * self.rewards.kl(mean, (weak.mean + MARGIN).min(weak.mean.max(0.999)));
            samples == 0.0 || (samples < weak.samples && evidence < 0.7 * (self.time / samples).ln())
        };
        if place == weakest && self.random.random() {
            return self.arms[players..].iter().find(promising).copied().unwrap_or(self.held);
        }
        self.held
    }

    fn learn(&mut self, outcome: Outcome) {
        self.observe(outcome.channel, outcome.value);
        self.time += 1.0;
        match (outcome.channel == self.held, outcome.collided) {
            (true, true) if self.firmness == 0 => self.seat = self.random.random_range(0..self.players),
            (true, true) => self.firmness -= 1,
            (true, false) if outcome.value != 0.0 => self.firmness = FIRMEST.min(self.firmness + 1),
            _ => {}
        }
    }

    fn observe(&mut self, channel: usize, value: f64) {
        self.estimates[channel].add(value);
    }

    fn estimates(&self) -> &[Estimate] {
        &self.estimates
    }

    fn resume(&mut self, estimates: &[Estimate]) {
        self.estimates.iter_mut().zip(estimates).for_each(|(own, &saved)| *own = self.rewards.vetted(saved));
        self.time = self.estimates.iter().map(|estimate| estimate.samples).sum();
    }
}
