//! Taking turns on a ring of channels, for players that know how many they are.
//!
//! Each player has a seat in a ring of M channels, and all move one seat on at every turn. A player that loses its seat
//! in a collision tries the nearest others. The ring changes only when there is trouble, since that costs collisions
//! until all agree again; a better channel is meanwhile used in a member's place.

mod opening;
mod ring;
mod trips;

use rand::RngExt;

use self::{opening::Opening, ring::Ring, trips::Trips};
use super::{
    beliefs::{Beliefs, Lead},
    grip::Grip,
};
use crate::policy::{Outcome, Random};

/// The chance of giving way with a loose grip. It is low where both players have just moved in, so that both seldom
/// leave, and high for a searcher, which has probably met the seat's owner.
const MOVER_YIELDS: f64 = 0.3;
const SEARCHER_YIELDS: f64 = 0.95;
/// The chance that a search starts on the side where the empty seat is likelier. The rest breaks lockstep.
const LIKELIER_SIDE: f64 = 0.85;
/// Until it has this many slots for each channel, a player revises its ring at every turn.
const YOUTH: f64 = 16.0;
/// The ring has failed when troubled turns outweigh calm ones by this many. A calm turn weighs less.
const MOST_STRIFE: f64 = 24.0;
const CALM_RELIEF: f64 = 0.1;

/// A player that has left the ring tries it again after this many slots on a poor seat, and twice as many the next time.
const FIRST_PATIENCE: u64 = 2000;
/// A slot on a good seat makes up for this many, since players that swap have one only in turn.
const GOOD_SEAT_RELIEF: u64 = 4;

/// A walk round the ring, ever further to either side of a seat.
#[derive(Clone, Copy)]
struct Search {
    from: usize,
    tried: usize,
    direction: i64,
}

impl Search {
    fn seat(self, ring: &Ring) -> usize {
        let side = if self.tried % 2 == 1 {
            self.direction
        } else {
            -self.direction
        };
        ring.step(self.from, side * self.tried.div_ceil(2) as i64)
    }
}

pub(super) struct Rotation {
    opening: Opening,
    ring: Ring,
    trips: Trips,
    turn: Option<u64>,
    seat: usize,
    grip: Grip,
    search: Option<Search>,
    /// The seat of the turn before, until a collision has been blamed on the move from it.
    came_from: Option<usize>,
    /// The side on which the empty seat is likelier.
    likelier_side: i64,
    /// The turns begun since the last sign that rings differ.
    calm_turns: usize,
    strife: f64,

    /// While the player is away from the ring: its slots on a poor seat less those on a good one, and how many bring it back.
    slots_left_out: u64,
    patience: u64,
}

impl Rotation {
    pub(super) fn new(channels: usize, players: usize, random: &mut Random) -> Self {
        Self {
            opening: Opening::new(channels, players, random),
            ring: Ring::new(channels, players),
            trips: Trips::new(channels),
            turn: None,
            seat: 0,
            grip: Grip::LOOSE,
            search: None,
            came_from: None,
            likelier_side: -1,
            calm_turns: 0,
            strife: 0.0,
            slots_left_out: 0,
            patience: FIRST_PATIENCE,
        }
    }

    pub(super) fn skip_opening(&mut self) {
        self.opening.skip();
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    /// Whether trouble has lasted so long that the players will not agree on a ring.
    pub(super) fn has_failed(&self) -> bool {
        self.strife > MOST_STRIFE
    }

    /// Takes a slot that the player spent away from the ring, on `seat`. Others that still go round would keep it off
    /// every good channel.
    pub(super) fn watch_from(&mut self, seat: usize, beliefs: &Beliefs) {
        let is_poor = beliefs.leads(beliefs.order()[self.ring.size() - 1], seat, Lead::SLIGHT);
        self.slots_left_out = if is_poor {
            self.slots_left_out + 1
        } else {
            self.slots_left_out.saturating_sub(GOOD_SEAT_RELIEF)
        };
    }

    pub(super) fn is_worth_rejoining(&self) -> bool {
        self.slots_left_out >= self.patience
    }

    pub(super) fn rejoin(&mut self) {
        self.patience = self.patience.saturating_mul(2);
        self.slots_left_out = 0;
        self.strife = 0.0;
        self.start_over();
    }

    pub(super) fn choose(&mut self, slot: u64, turn: u64, beliefs: &Beliefs) -> usize {
        if !self.opening.is_over() {
            return self.opening.channel(slot);
        }
        if self.turn != Some(turn) {
            self.start_turn(turn, beliefs);
        }
        // While rings may differ, a player makes sure of its seat before it leaves it.
        let in_doubt =
            self.search.is_some() || self.calm_turns <= 2 && !self.trips.has_substitute(self.seat);
        if in_doubt && self.grip == Grip::LOOSE {
            return self.seat;
        }
        if self.calm_turns > self.ring.size() {
            self.trips.seek_substitute(self.seat, &self.ring, beliefs);
        }
        self.trips.choose(self.seat, &self.ring, beliefs)
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        let channel = outcome.channel;
        if !self.opening.is_over() {
            self.opening.learn(outcome, random);
        } else if channel == self.seat {
            if self.grip.slips(outcome) {
                self.contest(beliefs, random);
            }
        } else if self.trips.learn(self.seat, outcome) {
            self.ring.note_occupied(channel);
            // Others use a channel that this player would want in its ring.
            if beliefs.rank(channel) < self.ring.size()
                && beliefs.leads(channel, self.seat, Lead::SLIGHT)
            {
                self.calm_turns = 0;
            }
        }
    }

    /// The traffic has changed.
    pub(super) fn start_over(&mut self) {
        self.trips.forget();
        self.calm_turns = 0;
    }

    fn revise(&mut self, beliefs: &Beliefs) {
        if self.ring.revise(beliefs) {
            self.trips.adapt_to(&self.ring);
        }
    }

    fn start_turn(&mut self, turn: u64, beliefs: &Beliefs) {
        let is_troubled = self.calm_turns == 0;
        let is_young = beliefs.age() < YOUTH * beliefs.order().len() as f64;
        self.ring.fade();
        self.trips.start_turn();
        self.strife = (self.strife + if is_troubled { 1.0 } else { -CALM_RELIEF }).max(0.0);

        if is_troubled || is_young || self.ring.is_outdated(beliefs) {
            self.revise(beliefs);
        }
        match self.turn.replace(turn) {
            None => {
                let size = self.ring.size();
                self.seat = self.ring.members()
                    [(self.opening.offset + (turn % size as u64) as usize) % size];
            }
            Some(last) => self.move_on(turn.wrapping_sub(last) as i64),
        }
        self.grip = Grip::LOOSE;
        self.calm_turns += 1;
    }

    /// Moves with everyone else. So does the empty seat, and so a search that has not found it yet.
    fn move_on(&mut self, steps: i64) {
        self.search = self.search.filter(|_| self.grip == Grip::LOOSE);
        if let Some(search) = &mut self.search {
            search.from = self.ring.step(search.from, steps);
        }
        self.came_from = Some(self.seat).filter(|_| steps == 1 && self.search.is_none());
        self.seat = self.ring.step(self.seat, steps);
    }

    /// Answers a collision that found the grip loose.
    fn contest(&mut self, beliefs: &Beliefs, random: &mut Random) {
        self.calm_turns = 0;
        if let Some(from) = self.came_from.take() {
            self.ring.note_clash(from, self.seat);
            self.revise(beliefs);
            // A needless stop leaves a player one seat behind, and a skipped one puts it one ahead.
            self.likelier_side = if self.ring.contains(from) { -1 } else { 1 };
        }
        let mut search = self.search.unwrap_or_else(|| Search {
            from: self.seat,
            tried: 0,
            direction: if random.random_bool(LIKELIER_SIDE) {
                self.likelier_side
            } else {
                -self.likelier_side
            },
        });
        let yields = if search.tried == 0 {
            MOVER_YIELDS
        } else {
            SEARCHER_YIELDS
        };
        if random.random_bool(yields) {
            search.tried = (search.tried + 1) % self.ring.size();
            self.seat = search.seat(&self.ring);
            self.search = Some(search);
        }
    }
}
