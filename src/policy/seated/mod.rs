//! `tdfs-seated`: fair sharing for real bands. Each player has a *seat*, the channel that is its own for now.
//!
//! Time is cut into *turns* of `dwell` slots. How a player uses them depends on its [`State`]. What it believes of the
//! channels carries over from one state to the next. The constants in these files were fitted on random bands.

mod beliefs;
mod chasing;
mod grip;
mod light;
mod rotation;
mod spells;
mod trading;
mod trend;

use rand::{RngExt, SeedableRng};

use self::{
    beliefs::Beliefs,
    chasing::Chasing,
    light::{Light, Load},
    rotation::Rotation,
    spells::Spells,
    trading::Trading,
};
use super::{Estimate, Outcome, Players, Policy, Random, RewardModel};

/// How a player shares the band.
#[derive(Debug, Clone, Copy, PartialEq)]
enum State {
    /// It was told how many players there are, and all pass a ring of that many channels round.
    Rotating,
    /// It keeps its seat, and swaps with one other player at a time where that makes the shares fairer.
    Trading,
    /// Channels stay busy for long, so it keeps one only for as long as that is idle.
    Chasing,
    /// It seldom sends, so it needs no channel to itself.
    Light,
}

/// Each state's memory is made at the start, since a slot allocates nothing.
pub(super) struct Seated {
    dwell: u64,
    knows_players: bool,
    state: State,
    beliefs: Beliefs,
    load: Load,
    spells: Spells,
    rotation: Rotation,
    trading: Trading,
    chasing: Chasing,
    light: Light,
    random: Random,
}

impl Seated {
    pub(super) fn new(
        channels: usize,
        players: Players,
        rewards: RewardModel,
        dwell: u64,
        seed: u64,
    ) -> Self {
        let mut random = Random::seed_from_u64(seed);
        let (state, ring_size) = match players {
            Players::Count(count) => (State::Rotating, count),
            Players::Auto => (State::Trading, 1),
        };
        Self {
            dwell,
            knows_players: players != Players::Auto,
            state,
            beliefs: Beliefs::new(channels, rewards),
            load: Load::default(),
            spells: Spells::default(),
            rotation: Rotation::new(channels, ring_size, &mut random),
            trading: Trading::new(channels, random.random_range(0..channels), dwell),
            chasing: Chasing::new(channels),
            light: Light::new(channels),
            random,
        }
    }

    fn next_state(&self) -> State {
        match self.state {
            State::Light if self.load.is_heavy() => State::Trading,
            State::Light => State::Light,
            _ if self.load.is_light() => State::Light,
            _ if self.spells.are_long() => State::Chasing,
            State::Chasing if self.spells.are_short() => State::Trading,
            State::Rotating if self.rotation.has_failed() => State::Trading,
            State::Trading if self.rotation.is_worth_rejoining() => State::Rotating,
            state => state,
        }
    }

    fn enter(&mut self, state: State) {
        let seat = match std::mem::replace(&mut self.state, state) {
            State::Rotating => self.rotation.seat(),
            State::Trading => self.trading.seat(),
            State::Chasing => self.chasing.seat(),
            State::Light => self.light.seat(),
        };
        match state {
            State::Rotating => self.rotation.rejoin(),
            State::Trading => self.trading.start_at(seat),
            State::Chasing => self.chasing.start_at(seat),
            State::Light => self.light.start_at(seat),
        }
    }

    /// Ends a slot, in which the player may have `sent`.
    fn end_slot(&mut self, outcome: Outcome, sent: bool) {
        self.observe(outcome.channel, outcome.value);
        let Self {
            beliefs, random, ..
        } = self;
        beliefs.tick();
        self.load.note(outcome.value, sent);
        self.spells
            .note(outcome, beliefs.estimates()[outcome.channel].mean);
        // A slot without a burst tells as little of other players as a busy one.
        let felt = if sent {
            outcome
        } else {
            Outcome::new(outcome.channel, 0.0, false)
        };
        match self.state {
            State::Rotating => self.rotation.learn(felt, beliefs, random),
            State::Trading => self.trading.learn(felt, beliefs, random),
            State::Chasing => self.chasing.learn(outcome, sent, random),
            State::Light => self.light.learn(felt),
        }
        if self.state == State::Trading && self.knows_players {
            self.rotation.watch_from(self.trading.seat(), beliefs);
        }
        let next = self.next_state();
        if next != self.state {
            self.enter(next);
        }
    }
}

impl Policy for Seated {
    fn choose(&mut self, slot: u64) -> usize {
        let turn = slot / self.dwell;
        match self.state {
            State::Rotating => self.rotation.choose(slot, turn, &self.beliefs),
            State::Trading => self.trading.choose(turn, &self.beliefs),
            State::Chasing => self.chasing.choose(turn, &mut self.random),
            State::Light => self.light.choose(&self.beliefs, &mut self.random),
        }
    }

    fn learn(&mut self, outcome: Outcome) {
        self.end_slot(outcome, true);
    }

    fn sit_out(&mut self, channel: usize, value: f64) {
        self.end_slot(Outcome::new(channel, value, false), false);
    }

    fn observe(&mut self, channel: usize, value: f64) {
        let has_changed = self.beliefs.add(channel, value);
        if has_changed {
            self.rotation.start_over();
            self.trading.start_over();
        }
    }

    fn overhear(&mut self, channel: usize) {
        self.trading.overhear(channel);
    }

    fn estimates(&self) -> &[Estimate] {
        self.beliefs.estimates()
    }

    fn resume(&mut self, estimates: &[Estimate]) {
        self.beliefs.resume(estimates);
        if self.beliefs.age() > 0.0 {
            self.rotation.skip_opening();
        }
    }

    fn advice(&self) -> Option<String> {
        let channels = self.beliefs.order().len();
        (self.state == State::Trading && self.trading.is_shut_out()).then(|| {
            format!(
                "collisions are not dying down: all {channels} channels are taken again and again, so there may be more \
                 agents than channels. Add channels, and give every agent the same list and the same dwell"
            )
        })
    }
}
