//! Time-division fair sharing, as Liu and Zhao give it.

use idlehop_units::error::Result;
use rand::{RngExt, SeedableRng, seq::SliceRandom};

use super::{
    Estimate, Outcome, Policy, Random, RewardModel, Rule,
    arms::{self, Arms},
    sequences::Sequences,
    settings::check_size,
};

/// The most mini-sequences that are counted, and the most estimates that they may hold when
/// uncoupled.
const MOST_SEQUENCES: usize = 8192;
const MOST_ESTIMATES: usize = 1 << 16;

/// Collisions are lasting if they take this share of the idle slots in a late stretch of the run.
const LASTING: f64 = 0.1;
/// They must also be this many times as frequent as in the stretch before.
const NOT_DYING_DOWN: f64 = 0.75;
/// A stretch has so many idle slots for each pair of a channel and a player, and at least so many.
const STRETCH_SLOTS_A_PAIR: usize = 20;
const SHORTEST_STRETCH: usize = 500;
/// Channels this close in Kullback-Leibler distance take a thousand samples each to put in order.
const TIED: f64 = 0.01;

/// Time-division fair sharing: each player aims at the best, second best, … M-th best channel in
/// turn, from its own offset, and draws a new offset after a round with a collision.
///
/// See [`Rule`] for an example.
pub struct Tdfs {
    rule: Box<dyn Rule>,
    variant: TdfsVariant,
    arms: Arms,
    /// Each mini-sequence's own observations, when uncoupled.
    uncoupled: Vec<Arms>,
    sequences: Sequences,
    /// The present slot's place in `sequences`.
    sequence: usize,
    /// The arms that the opening has yet to play, the present one last.
    opening: Vec<usize>,
    offset: usize,
    /// The arm most recently played for each rank.
    played: Vec<usize>,
    removed: Removed,
    /// A random key for each arm, then for each offset. Their XOR names a mini-sequence.
    keys: Vec<u64>,
    round: Option<u64>,
    collided_in_round: bool,
    /// The slots played.
    time: f64,
    collisions: CollisionRate,
    random: Random,
}

/// The paper's variants.
#[derive(Clone, Copy)]
pub(super) struct TdfsVariant {
    pub rewards: RewardModel,
    /// Choose between a leader and a round-robin candidate, not by the rule's index.
    pub lai_robbins: bool,
    pub agreed_offset: Option<usize>,
    pub uncoupled: bool,
    pub shuffled_opening: bool,
}

impl Tdfs {
    /// One of `players` that share `channels` idle-or-busy channels with no pre-agreement. Give
    /// each its own `seed`.
    ///
    /// # Errors
    /// If there are no players, or more players than channels.
    pub fn new(
        rule: impl Rule + 'static,
        channels: usize,
        players: usize,
        seed: u64,
    ) -> Result<Self> {
        check_size(channels, players)?;
        let variant = TdfsVariant {
            rewards: RewardModel::Bernoulli,
            lai_robbins: false,
            agreed_offset: None,
            uncoupled: false,
            shuffled_opening: true,
        };
        Ok(Self::with(Box::new(rule), channels, players, variant, seed))
    }

    pub(super) fn with(
        rule: Box<dyn Rule>,
        channels: usize,
        players: usize,
        variant: TdfsVariant,
        seed: u64,
    ) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let most = match variant {
            TdfsVariant {
                uncoupled: true, ..
            } => MOST_SEQUENCES.min(MOST_ESTIMATES / channels),
            TdfsVariant {
                lai_robbins: true, ..
            } => MOST_SEQUENCES,
            _ => 0,
        };
        let sequences = Sequences::new(channels, players, most);
        let own_estimates = if variant.uncoupled {
            sequences.capacity()
        } else {
            0
        };
        // An uncoupled mini-sequence opens by itself, and could not use a common opening.
        let mut opening: Vec<usize> = (0..channels).rev().filter(|_| !variant.uncoupled).collect();
        if variant.shuffled_opening {
            opening.shuffle(&mut random);
        }
        Self {
            rule,
            variant,
            arms: Arms::new(channels),
            uncoupled: (0..own_estimates).map(|_| Arms::new(channels)).collect(),
            sequences,
            sequence: 0,
            opening,
            offset: variant
                .agreed_offset
                .unwrap_or_else(|| random.random_range(0..players)),
            played: (0..players).collect(),
            removed: Removed {
                arms: Vec::with_capacity(players),
                is_removed: vec![false; channels],
            },
            keys: (0..channels + players).map(|_| random.random()).collect(),
            round: None,
            collided_in_round: false,
            time: 0.0,
            collisions: CollisionRate::new(channels, players),
            random,
        }
    }

    fn start_round(&mut self, round: u64) {
        if self.round.replace(round).is_some() {
            self.opening.pop();
        }
        if std::mem::take(&mut self.collided_in_round) && self.variant.agreed_offset.is_none() {
            self.offset = self.random.random_range(0..self.played.len());
        }
    }

    /// The best arm of those not last played for a higher rank.
    fn aim_at(&mut self, rank: usize) -> usize {
        self.removed.set(&self.played[..rank]);
        let mut length = 0;
        if self.variant.lai_robbins || self.variant.uncoupled {
            let offset_key = self.keys[self.keys.len() - 1 - self.offset];
            let sequence = self.sequences.advance(
                self.removed
                    .arms
                    .iter()
                    .fold(offset_key, |key, &arm| key ^ self.keys[arm]),
            );
            self.sequence = sequence.place;
            length = sequence.length;
        }
        let arms = self
            .uncoupled
            .get_mut(self.sequence)
            .unwrap_or(&mut self.arms);
        if self.variant.uncoupled && length == 1 {
            arms.clear();
        }
        arms.rank(&mut *self.rule, self.time);
        let estimates = arms.estimates();
        let remains = |arm: usize| !self.removed.is_removed[arm];
        if !self.variant.lai_robbins {
            return arms::best(arms.ranking(), remains, &mut self.random)
                .expect("ranks are fewer than channels");
        }

        let well_sampled = ((length - 1) as f64 / (2 * estimates.len()) as f64).max(1.0);
        let may_lead = |arm: usize| remains(arm) && estimates[arm].samples >= well_sampled;
        let candidate = self.removed.round_robin(length - 1);
        let Estimate { samples, mean } = estimates[candidate];
        let Some(leader) = arms::best(arms.ranking(), may_lead, &mut self.random) else {
            return candidate;
        };
        let lead = estimates[leader].mean;
        let is_ahead =
            mean < lead && samples * self.variant.rewards.kl(mean, lead) > self.time.ln();
        if is_ahead { leader } else { candidate }
    }
}

impl Policy for Tdfs {
    fn choose(&mut self, slot: u64) -> usize {
        let players = self.played.len();
        let round = slot / players as u64;
        let place = (slot % players as u64) as usize;
        if self.round != Some(round) {
            self.start_round(round);
        }
        let rank = place
            .checked_sub(self.offset)
            .unwrap_or(place + players - self.offset);
        let arm = self
            .opening
            .last()
            .copied()
            .unwrap_or_else(|| self.aim_at(rank));
        self.played[rank] = arm;
        arm
    }

    fn learn(&mut self, outcome: Outcome) {
        self.observe(outcome.channel, outcome.value);
        self.time += 1.0;
        self.collided_in_round |= outcome.collided;
        self.collisions.count(outcome);
    }

    fn observe(&mut self, channel: usize, value: f64) {
        self.arms.add(channel, value);
        if let Some(own) = self.uncoupled.get_mut(self.sequence) {
            own.add(channel, value);
        }
    }

    fn sit_out(&mut self, channel: usize, value: f64) {
        self.observe(channel, value);
        self.time += 1.0;
    }

    fn estimates(&self) -> &[Estimate] {
        self.arms.estimates()
    }

    fn resume(&mut self, estimates: &[Estimate]) {
        self.time = self.arms.resume(estimates, self.variant.rewards);
        self.opening
            .retain(|&arm| self.arms.estimates()[arm].samples == 0.0);
    }

    fn advice(&self) -> Option<String> {
        let percent = 100.0 * self.collisions.lasting?;
        let players = self.played.len();
        let cause = match closest_pair(self.estimates(), players, self.variant.rewards) {
            Some((a, b)) => format!(
                "tdfs needs all players to rank the best channels alike, but channels {a} and {b} \
                 look equally good ({:.2} and {:.2}). Try --policy tdfs-seated, which needs no \
                 agreed order",
                self.estimates()[a].mean,
                self.estimates()[b].mean
            ),
            None => format!(
                "there may be more than {players} agents, or they may differ in their channel \
                 lists, clocks or what they hear. Check those, or try --policy tdfs-seated \
                 --players auto"
            ),
        };
        Some(format!(
            "collisions are not dying down ({percent:.0}% of recent idle slots): {cause}"
        ))
    }
}

/// The arms left out in the present slot.
struct Removed {
    arms: Vec<usize>,
    is_removed: Vec<bool>,
}

impl Removed {
    fn set(&mut self, arms: &[usize]) {
        self.arms
            .drain(..)
            .for_each(|arm| self.is_removed[arm] = false);
        self.arms.extend(
            arms.iter()
                .filter(|&&arm| !std::mem::replace(&mut self.is_removed[arm], true)),
        );
    }

    /// The arm whose `turn` it is, going round those that remain.
    fn round_robin(&self, turn: u64) -> usize {
        let place = (turn % (self.is_removed.len() - self.arms.len()) as u64) as usize;
        let mut arm = place;
        loop {
            let past_removed = place + self.arms.iter().filter(|&&removed| removed <= arm).count();
            if past_removed == arm {
                return arm;
            }
            arm = past_removed;
        }
    }
}

/// Tells collisions that last from those of learning, one long stretch of idle slots at a time.
struct CollisionRate {
    stretch: usize,
    idle: usize,
    collided: usize,
    /// The share of collisions in the stretch before.
    before: f64,
    lasting: Option<f64>,
}

impl CollisionRate {
    fn new(channels: usize, players: usize) -> Self {
        Self {
            stretch: SHORTEST_STRETCH.max(STRETCH_SLOTS_A_PAIR * channels * players),
            idle: 0,
            collided: 0,
            before: f64::INFINITY,
            lasting: None,
        }
    }

    fn count(&mut self, outcome: Outcome) {
        if outcome.value == 0.0 {
            return;
        }
        self.idle += 1;
        self.collided += usize::from(outcome.collided);
        if self.idle == self.stretch {
            let share = self.collided as f64 / self.idle as f64;
            self.lasting =
                (share > LASTING && share > NOT_DYING_DOWN * self.before).then_some(share);
            self.before = share;
            self.idle = 0;
            self.collided = 0;
        }
    }
}

/// Two neighbours in rank, one of them among the best, that are all but equal.
fn closest_pair(
    estimates: &[Estimate],
    players: usize,
    rewards: RewardModel,
) -> Option<(usize, usize)> {
    let mut order: Vec<usize> = (0..estimates.len()).collect();
    order.sort_by(|&a, &b| estimates[b].mean.total_cmp(&estimates[a].mean));
    let distance = |&(a, b): &(usize, usize)| rewards.kl(estimates[b].mean, estimates[a].mean);
    let neighbours = order
        .windows(2)
        .take(players)
        .map(|pair| (pair[0], pair[1]));
    neighbours
        .filter(|pair| distance(pair) < TIED)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
}
