//! `tdfs-seated`: fair sharing for real bands.
//!
//! Each player has a *seat*, the channel that is its own for now. Time is cut into *turns* of
//! `dwell` slots, which all players count alike, and they share the good channels by changing seats
//! at the start of a turn. They exchange no messages: a player learns of the others only when it
//! collides with one, or overhears one.
//!
//! How a player picks its seat depends on its [`SharingMode`], and each mode has its own module.
//! Its [`Beliefs`] about the channels carry over from one mode to the next.
//!
//! The constants in these files were fitted on random bands. Their comments say what each is for,
//! but the values themselves are not derived from theory.

mod beliefs;
mod busy_periods;
mod candidates;
mod low_load;
mod rotation;
mod stay_while_idle;
mod tenure;
mod trading;
mod trend;

use rand::{RngExt, SeedableRng};

use self::{
    beliefs::Beliefs,
    busy_periods::BusyPeriods,
    low_load::{Load, LowLoad},
    rotation::Rotation,
    stay_while_idle::StayWhileIdle,
    trading::Trading,
};
use super::{Estimate, Outcome, Players, Policy, Random, RewardModel};

/// How a player shares the band.
#[derive(Debug, Clone, Copy, PartialEq)]
enum SharingMode {
    /// It was told how many players there are, and all take turns on a ring of that many channels.
    Rotating,
    /// It keeps its seat, but swaps with one other player at a time to make the shares fairer.
    Trading,
    /// Channels stay busy for long, so it keeps one only for as long as that is idle.
    StayWhileIdle,
    /// It seldom sends, so it needs no channel to itself.
    LowLoad,
}

/// Every mode's memory is allocated at the start, since a slot allocates nothing.
pub(super) struct Seated {
    dwell: u64,
    knows_players: bool,
    mode: SharingMode,
    beliefs: Beliefs,
    load: Load,
    busy_periods: BusyPeriods,
    rotation: Rotation,
    trading: Trading,
    stay_while_idle: StayWhileIdle,
    low_load: LowLoad,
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
        let (mode, ring_size) = match players {
            Players::Count(count) => (SharingMode::Rotating, count),
            Players::Auto => (SharingMode::Trading, 1),
        };
        Self {
            dwell,
            knows_players: players != Players::Auto,
            mode,
            beliefs: Beliefs::new(channels, rewards),
            load: Load::default(),
            busy_periods: BusyPeriods::default(),
            rotation: Rotation::new(channels, ring_size, &mut random),
            trading: Trading::new(channels, random.random_range(0..channels), dwell),
            stay_while_idle: StayWhileIdle::new(channels),
            low_load: LowLoad::new(channels),
            random,
        }
    }

    fn next_mode(&self) -> SharingMode {
        match self.mode {
            SharingMode::LowLoad if self.load.is_high() => SharingMode::Trading,
            SharingMode::LowLoad => SharingMode::LowLoad,
            _ if self.load.is_low() => SharingMode::LowLoad,
            _ if self.busy_periods.are_long() => SharingMode::StayWhileIdle,
            SharingMode::StayWhileIdle if self.busy_periods.are_short() => SharingMode::Trading,
            SharingMode::Rotating if self.rotation.has_failed() => SharingMode::Trading,
            SharingMode::Trading if self.rotation.is_worth_rejoining() => SharingMode::Rotating,
            mode => mode,
        }
    }

    fn enter(&mut self, mode: SharingMode) {
        let seat = match std::mem::replace(&mut self.mode, mode) {
            SharingMode::Rotating => self.rotation.seat(),
            SharingMode::Trading => self.trading.seat(),
            SharingMode::StayWhileIdle => self.stay_while_idle.seat(),
            SharingMode::LowLoad => self.low_load.seat(),
        };
        match mode {
            SharingMode::Rotating => self.rotation.rejoin(),
            SharingMode::Trading => self.trading.start_at(seat),
            SharingMode::StayWhileIdle => self.stay_while_idle.start_at(seat),
            SharingMode::LowLoad => self.low_load.start_at(seat),
        }
    }

    /// Ends a slot. The player `contended` for the channel unless it had nothing to send, or was
    /// not allowed to.
    fn end_slot(&mut self, outcome: Outcome, contended: bool) {
        self.observe(outcome.channel, outcome.value);
        self.beliefs.end_slot();
        self.load.note(outcome, contended);
        let mean = self.beliefs.estimates()[outcome.channel].mean;
        self.busy_periods.note(outcome, mean);
        self.learn_in_mode(outcome, contended);

        if self.mode == SharingMode::Trading && self.knows_players {
            self.rotation
                .note_slot_away(self.trading.seat(), &self.beliefs);
        }
        let next = self.next_mode();
        if next != self.mode {
            self.enter(next);
        }
    }

    fn learn_in_mode(&mut self, outcome: Outcome, contended: bool) {
        // A slot without a burst tells as little of other players as a busy slot does.
        let contention = if contended {
            outcome
        } else {
            Outcome::busy(outcome.channel)
        };
        let beliefs = &self.beliefs;
        let random = &mut self.random;
        match self.mode {
            SharingMode::Rotating => self.rotation.learn(contention, beliefs, random),
            SharingMode::Trading => self.trading.learn(contention, beliefs, random),
            SharingMode::StayWhileIdle => self.stay_while_idle.learn(outcome, contended, random),
            SharingMode::LowLoad => self.low_load.learn(contention),
        }
    }
}

impl Policy for Seated {
    fn choose(&mut self, slot: u64) -> usize {
        let turn = slot / self.dwell;
        match self.mode {
            SharingMode::Rotating => self.rotation.choose(slot, turn, &self.beliefs),
            SharingMode::Trading => self.trading.choose(turn, &self.beliefs),
            SharingMode::StayWhileIdle => self.stay_while_idle.choose(turn, &mut self.random),
            SharingMode::LowLoad => self.low_load.choose(&self.beliefs, &mut self.random),
        }
    }

    fn learn(&mut self, outcome: Outcome) {
        let contended = true;
        self.end_slot(outcome, contended);
    }

    fn sit_out(&mut self, channel: usize, value: f64) {
        let contended = false;
        self.end_slot(Outcome::new(channel, value, false), contended);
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
        let channels = self.beliefs.best_first().len();
        (self.mode == SharingMode::Trading && self.trading.is_shut_out()).then(|| {
            format!(
                "collisions are not dying down: all {channels} channels are taken again and \
                 again, so there may be more agents than channels. Add channels, and give every \
                 agent the same list and the same dwell"
            )
        })
    }
}
