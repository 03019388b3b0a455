//! The mode for players that know how many they are: taking turns on a ring of channels.
//!
//! Each of M players has a seat in a ring of the M best channels, and all move one seat on at every
//! turn. A player that loses its seat in a collision tries the nearest others. Changing the ring
//! costs collisions until all players agree again. So a ring that works is kept unless it is
//! obviously out of date, and a slightly better channel is used as a substitute instead.

mod off_ring;
mod opening;
mod ring;
mod seat_search;

use rand::RngExt;

use self::{
    off_ring::OffRing,
    opening::Opening,
    ring::Ring,
    seat_search::{AHEAD, BEHIND, SeatSearch},
};
use super::{
    beliefs::{Beliefs, Lead},
    tenure::{Hold, Tenure},
};
use crate::policy::{Outcome, Random};

/// Until a player has this many slots for each channel, it revises its ring at every turn.
const EARLY_SLOTS_PER_CHANNEL: f64 = 16.0;
/// For this many turns after a conflict, the players' rings may still differ.
const UNSETTLED_TURNS: usize = 2;
/// The player gives up the ring when its count of turns with a conflict exceeds this.
const MOST_CONFLICT_TURNS: f64 = 24.0;
/// A turn without a conflict takes this much off that count.
const CALM_TURN_CREDIT: f64 = 0.1;

/// A player that has given up the ring tries it again after this many slots on a poor seat, and
/// after twice as many each further time.
const FIRST_REJOIN_SLOTS: u64 = 2000;
/// A slot on a good seat cancels this many on a poor one, since players that share by swapping
/// have a good seat only part of the time.
const GOOD_SEAT_CREDIT_SLOTS: u64 = 4;

pub(super) struct Rotation {
    opening: Opening,
    ring: Ring,
    off_ring: OffRing,
    /// None until the opening is over.
    turn: Option<u64>,
    seat: usize,
    tenure: Tenure,
    search: Option<SeatSearch>,
    /// The seat of the turn before, until a collision has been blamed on the move from it.
    came_from: Option<usize>,
    /// [`AHEAD`] or [`BEHIND`]: the side on which an empty seat is likelier.
    likelier_side: i64,
    /// The turns begun since the last *conflict*, which is any sign that the players' rings differ.
    calm_turns: usize,
    /// The turns with a conflict, less the credit for those without.
    conflict_turns: f64,

    /// While the player is trading: its slots on a poor seat, less the credit for good ones.
    poor_seat_slots: u64,
    rejoin_after_slots: u64,
}

impl Rotation {
    pub(super) fn new(channels: usize, players: usize, random: &mut Random) -> Self {
        Self {
            opening: Opening::new(channels, players, random),
            ring: Ring::new(channels, players),
            off_ring: OffRing::new(channels),
            turn: None,
            seat: 0,
            tenure: Tenure::NONE,
            search: None,
            came_from: None,
            likelier_side: BEHIND,
            calm_turns: 0,
            conflict_turns: 0.0,
            poor_seat_slots: 0,
            rejoin_after_slots: FIRST_REJOIN_SLOTS,
        }
    }

    pub(super) fn skip_opening(&mut self) {
        self.opening.skip();
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    /// Whether conflicts have gone on for so long that the players will not agree on a ring.
    pub(super) fn has_failed(&self) -> bool {
        self.conflict_turns > MOST_CONFLICT_TURNS
    }

    /// Counts a slot that the player spent trading, on `seat`. If the others still rotate, they
    /// keep it off every good channel, so a seat that stays poor is the sign to rejoin them.
    pub(super) fn note_slot_away(&mut self, seat: usize, beliefs: &Beliefs) {
        let last_of_the_best = beliefs.best_first()[self.ring.size() - 1];
        if beliefs.leads(last_of_the_best, seat, Lead::SLIGHT) {
            self.poor_seat_slots += 1;
        } else {
            self.poor_seat_slots = self.poor_seat_slots.saturating_sub(GOOD_SEAT_CREDIT_SLOTS);
        }
    }

    pub(super) fn is_worth_rejoining(&self) -> bool {
        self.poor_seat_slots >= self.rejoin_after_slots
    }

    pub(super) fn rejoin(&mut self) {
        self.rejoin_after_slots = self.rejoin_after_slots.saturating_mul(2);
        self.poor_seat_slots = 0;
        self.conflict_turns = 0.0;
        self.start_over();
    }

    /// Forgets the substitutes and has the ring revised at the next turn.
    pub(super) fn start_over(&mut self) {
        self.off_ring.forget();
        self.note_conflict();
    }

    fn note_conflict(&mut self) {
        self.calm_turns = 0;
    }

    pub(super) fn choose(&mut self, slot: u64, turn: u64, beliefs: &Beliefs) -> usize {
        if !self.opening.is_over() {
            return self.opening.channel(slot);
        }
        if self.turn != Some(turn) {
            self.start_turn(turn, beliefs);
        }
        if self.must_confirm_seat() {
            return self.seat;
        }
        // Substitutes wait until the ring has gone once round without a conflict.
        if self.calm_turns > self.ring.size() {
            self.off_ring
                .seek_substitute(self.seat, &self.ring, beliefs);
        }
        self.off_ring.choose(self.seat, &self.ring, beliefs)
    }

    /// While rings may differ, a player leaves its seat only after it has had it alone in a slot.
    fn must_confirm_seat(&self) -> bool {
        let is_unsettled =
            self.calm_turns <= UNSETTLED_TURNS && !self.off_ring.has_substitute(self.seat);
        (self.search.is_some() || is_unsettled) && self.tenure == Tenure::NONE
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        if !self.opening.is_over() {
            self.opening.learn(outcome, random);
        } else if outcome.channel != self.seat {
            self.learn_off_ring(outcome, beliefs);
        } else if self.tenure.update(outcome) == Hold::Contested {
            self.note_conflict();
            self.blame_last_move(beliefs);
            self.consider_giving_way(random);
        }
    }

    fn learn_off_ring(&mut self, outcome: Outcome, beliefs: &Beliefs) {
        let is_driven_off = self.off_ring.learn(self.seat, outcome);
        if !is_driven_off {
            return;
        }
        let channel = outcome.channel;
        self.ring.note_occupied(channel);
        // Another player uses a channel that this one rates well enough to have in its ring too.
        if beliefs.rank(channel) < self.ring.size()
            && beliefs.leads(channel, self.seat, Lead::SLIGHT)
        {
            self.note_conflict();
        }
    }

    fn revise_ring(&mut self, beliefs: &Beliefs) {
        let has_changed = self.ring.revise(beliefs);
        if has_changed {
            self.off_ring.adapt_to(&self.ring);
        }
    }

    fn start_turn(&mut self, turn: u64, beliefs: &Beliefs) {
        let had_conflict = self.calm_turns == 0;
        let change = if had_conflict { 1.0 } else { -CALM_TURN_CREDIT };
        self.conflict_turns = (self.conflict_turns + change).max(0.0);
        self.ring.fade_hints();
        self.off_ring.start_turn();

        let is_early = beliefs.age() < EARLY_SLOTS_PER_CHANNEL * beliefs.best_first().len() as f64;
        if had_conflict || is_early || self.ring.is_outdated(beliefs) {
            self.revise_ring(beliefs);
        }
        match self.turn.replace(turn) {
            None => self.take_first_seat(turn),
            Some(last) => self.rotate(turn.wrapping_sub(last) as i64),
        }
        self.tenure = Tenure::NONE;
        self.calm_turns += 1;
    }

    fn take_first_seat(&mut self, turn: u64) {
        let size = self.ring.size();
        let place = (self.opening.offset + (turn % size as u64) as usize) % size;
        self.seat = self.ring.channels()[place];
    }

    /// Moves round the ring with everyone else. `steps` is 1 unless the slot number has jumped.
    fn rotate(&mut self, steps: i64) {
        // A player that has gained tenure has found the empty seat.
        if self.tenure != Tenure::NONE {
            self.search = None;
        }
        if let Some(search) = &mut self.search {
            search.rotate(&self.ring, steps);
        }
        // Only a plain move from a seat of the player's own says anything about the rings.
        self.came_from = (steps == 1 && self.search.is_none()).then_some(self.seat);
        self.seat = self.ring.step(self.seat, steps);
    }

    /// Takes the first contest after a move as a hint of how the other player's ring differs.
    fn blame_last_move(&mut self, beliefs: &Beliefs) {
        let Some(from) = self.came_from.take() else {
            return;
        };
        self.ring.note_collision_after_move(from, self.seat);
        self.revise_ring(beliefs);
        // If `from` has dropped out of the ring, this player stopped where the others did not, so
        // its true seat is ahead. If not, it probably skipped a channel, so its seat is behind.
        self.likelier_side = if self.ring.contains(from) {
            BEHIND
        } else {
            AHEAD
        };
    }

    fn consider_giving_way(&mut self, random: &mut Random) {
        let mut search = self
            .search
            .unwrap_or_else(|| SeatSearch::new(self.seat, self.likelier_side, random));
        if random.random_bool(search.yield_chance()) {
            self.seat = search.next_seat(&self.ring);
            self.search = Some(search);
        }
    }
}
