//! The published policies that TDFS is measured against.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use rand::{
    RngExt, SeedableRng,
    seq::{IndexedRandom, IteratorRandom},
};

use super::{
    Estimate, Outcome, Policy, Random, RewardModel,
    arms::{Arms, RankedArm, leaders},
    rule::BuiltInRule,
};

/// What the baselines have in common: estimates, a rule that ranks them, and a source of chance.
pub(super) struct Learner {
    arms: Arms,
    rule: BuiltInRule,
    rewards: RewardModel,
    players: usize,
    time: f64,
    random: Random,
}

/// How a baseline turns a ranking into a choice.
pub(super) trait Strategy: Send {
    fn choose(&mut self, learner: &mut Learner) -> usize;
    fn note_outcome(&mut self, _outcome: Outcome) {}
}

impl Learner {
    pub(super) fn new(
        rule: BuiltInRule,
        rewards: RewardModel,
        channels: usize,
        players: usize,
        seed: u64,
    ) -> Self {
        Self {
            arms: Arms::new(channels),
            rule,
            rewards,
            players,
            time: 0.0,
            random: Random::seed_from_u64(seed),
        }
    }

    pub(super) fn playing(self, strategy: impl Strategy + 'static) -> Box<dyn Policy> {
        Box::new(Baseline {
            learner: self,
            strategy,
        })
    }

    /// The M best arms by index, with any that tie.
    fn best(&mut self) -> (&[RankedArm], &mut Random) {
        self.arms.rank(&mut self.rule, self.time);
        (leaders(self.arms.ranking(), self.players), &mut self.random)
    }
}

struct Baseline<S> {
    learner: Learner,
    strategy: S,
}

impl<S: Strategy> Policy for Baseline<S> {
    fn choose(&mut self, _slot: u64) -> usize {
        self.strategy.choose(&mut self.learner)
    }

    fn learn(&mut self, outcome: Outcome) {
        self.observe(outcome.channel, outcome.value);
        self.learner.time += 1.0;
        self.strategy.note_outcome(outcome);
    }

    fn observe(&mut self, channel: usize, value: f64) {
        self.learner.arms.add(channel, value);
    }

    fn sit_out(&mut self, channel: usize, value: f64) {
        self.observe(channel, value);
        self.learner.time += 1.0;
        // A busy slot tells as little of other players.
        self.strategy
            .note_outcome(Outcome::new(channel, 0.0, false));
    }

    fn estimates(&self) -> &[Estimate] {
        self.learner.arms.estimates()
    }

    fn resume(&mut self, estimates: &[Estimate]) {
        self.learner.time = self.learner.arms.resume(estimates, self.learner.rewards);
    }
}

/// Any channel, in every slot.
pub(super) struct AnyChannel;

impl Strategy for AnyChannel {
    fn choose(&mut self, learner: &mut Learner) -> usize {
        learner
            .random
            .random_range(0..learner.arms.estimates().len())
    }
}

/// ρ-rand of Anandkumar, Michael and Tang: play the arm at one's rank, and redraw the rank after a
/// collision.
#[derive(Default)]
#[doc(hidden)]
pub struct RhoRand {
    rank: Option<usize>,
}

impl Strategy for RhoRand {
    fn choose(&mut self, learner: &mut Learner) -> usize {
        let rank = *self
            .rank
            .get_or_insert_with(|| learner.random.random_range(0..learner.players));
        let (best, random) = learner.best();
        let first_tied = best.partition_point(|ranked| ranked.index > best[rank].index);
        leaders(&best[first_tied..], 1)
            .choose(random)
            .unwrap_or(&best[rank])
            .arm
    }

    fn note_outcome(&mut self, outcome: Outcome) {
        self.rank = self.rank.filter(|_| !outcome.collided);
    }
}

/// MCTopM of Besson and Kaufmann: keep an arm while it is among the M best, and once seated ignore
/// collisions.
pub(super) struct McTopM {
    arm: Option<usize>,
    seated: bool,
    collided: bool,
    /// Rises with collisions and falls with clean slots.
    collision_debt: u32,
    /// Each arm's index when it was last among the best, and the choice at which that was.
    previous: Vec<(f64, u64)>,
    choices: u64,
}

impl McTopM {
    /// Where a collision can go unnoticed, as it does for a half-duplex winner, two players can be
    /// seated on one arm, and the published policy would leave them there for good. Told of every
    /// collision, a player all but never gets here.
    const MOST_DEBT: u32 = 60;
    /// So many clean slots make up for one collision.
    const DEBT_OF_A_COLLISION: u32 = 3;

    pub(super) fn new(channels: usize) -> Self {
        Self {
            arm: None,
            seated: false,
            collided: false,
            collision_debt: 0,
            previous: vec![(0.0, 0); channels],
            choices: 1,
        }
    }

    /// Whether the index of `other` was no higher than that of `arm` at the last choice.
    fn was_no_higher(&self, other: usize, arm: usize) -> bool {
        let (index, choice) = self.previous[other];
        // An arm that was not among the best had an index below all of theirs.
        choice != self.choices || index <= self.previous[arm].0
    }
}

impl Strategy for McTopM {
    fn choose(&mut self, learner: &mut Learner) -> usize {
        let (best, random) = learner.best();
        let any = |random: &mut Random| best[random.random_range(0..best.len())].arm;
        // The collision is tested before the drop-out, as in SMPyBandits. The pseudocode has them
        // the other way round.
        let arm = match self.arm.filter(|_| self.seated || !self.collided) {
            Some(arm) if best.iter().all(|ranked| ranked.arm != arm) => {
                self.seated = false;
                let risen = best
                    .iter()
                    .map(|ranked| ranked.arm)
                    .filter(|&other| self.was_no_higher(other, arm))
                    .choose(random);
                risen.unwrap_or_else(|| any(random))
            }
            Some(arm) => arm,
            None => any(random),
        };
        self.choices += 1;
        best.iter()
            .for_each(|ranked| self.previous[ranked.arm] = (ranked.index, self.choices));
        self.arm = Some(arm);
        self.collided = false;
        arm
    }

    fn note_outcome(
        &mut self,
        Outcome {
            value, collided, ..
        }: Outcome,
    ) {
        self.collision_debt = if collided {
            self.collision_debt + Self::DEBT_OF_A_COLLISION
        } else {
            self.collision_debt.saturating_sub(u32::from(value != 0.0))
        };
        self.collided = collided;
        self.seated |= !collided;
        if self.collision_debt > Self::MOST_DEBT {
            self.seated = false;
            self.collision_debt = 0;
        }
    }
}

/// One of the players that a central scheduler directs. They pool all that they see, and take the M
/// best in turn.
#[doc(hidden)]
pub struct Centralized {
    scheduler: Arc<Mutex<Scheduler>>,
    player: usize,
}

struct Scheduler {
    learner: Learner,
    slot: Option<u64>,
    best: Vec<usize>,
}

impl Centralized {
    pub(super) fn team(learner: Learner) -> Vec<Box<dyn Policy>> {
        let players = learner.players;
        let scheduler = Arc::new(Mutex::new(Scheduler {
            learner,
            slot: None,
            best: Vec::with_capacity(players),
        }));
        (0..players)
            .map(|player| {
                Box::new(Self {
                    scheduler: scheduler.clone(),
                    player,
                }) as _
            })
            .collect()
    }

    fn scheduler(&self) -> MutexGuard<'_, Scheduler> {
        self.scheduler
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}

impl Policy for Centralized {
    fn choose(&mut self, slot: u64) -> usize {
        let Scheduler {
            learner,
            slot: planned,
            best,
        } = &mut *self.scheduler();
        let players = learner.players;
        if planned.replace(slot) != Some(slot) {
            best.clear();
            best.extend(learner.best().0[..players].iter().map(|ranked| ranked.arm));
            learner.time += players as f64;
        }
        best[(self.player + (slot % players as u64) as usize) % players]
    }

    fn learn(&mut self, outcome: Outcome) {
        self.observe(outcome.channel, outcome.value);
    }

    fn observe(&mut self, channel: usize, value: f64) {
        self.scheduler().learner.arms.add(channel, value);
    }
}
