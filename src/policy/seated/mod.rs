//! `tdfs-seated`: time-division fair sharing that needs no agreed order of the channels.
//!
//! Each player has a seat in a ring of M channels, and all move one seat on at every turn of `dwell` slots. A player
//! that loses its seat in a collision tries the nearest others. The ring changes only when there is trouble, since
//! that costs collisions until all agree again; a better channel is meanwhile used in a member's place.
//!
//! The constants in these files were fitted together, by regret on random bands.

mod beliefs;
mod grip;
mod headcount;
mod opening;
mod ring;
mod trend;
mod trips;

use rand::{RngExt, SeedableRng};

use self::{
    beliefs::{Beliefs, Lead},
    grip::Grip,
    headcount::Headcount,
    opening::Opening,
    ring::Ring,
    trips::Trips,
};
use super::{Estimate, Outcome, Players, Policy, Random, RewardModel};

/// The chance of giving way with a loose grip. It is low where both players have just moved in, so that both seldom
/// leave, and high for a searcher, which has probably met the seat's owner.
const MOVER_YIELDS: f64 = 0.3;
const SEARCHER_YIELDS: f64 = 0.95;
/// The chance that a search starts on the side where the empty seat is likelier. The rest breaks lockstep.
const LIKELIER_SIDE: f64 = 0.85;
/// Until it has this many slots for each channel, a player revises its ring at every turn.
const YOUTH: f64 = 16.0;
/// A player gives advice when it has found every channel taken this often.
const HOPELESS: u32 = 50;

/// A walk round the ring, ever further to either side of a seat.
#[derive(Clone, Copy)]
struct Search {
    from: usize,
    tried: usize,
    direction: i64,
    /// The player has a seat, and is only looking whether a better one is empty.
    is_census: bool,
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

pub(super) struct Seated {
    dwell: u64,
    /// The ring never shrinks below the number of players that was given.
    fewest: usize,
    beliefs: Beliefs,
    opening: Opening,
    ring: Ring,
    trips: Trips,
    headcount: Headcount,
    turn: Option<u64>,
    seat: usize,
    grip: Grip,
    search: Option<Search>,
    /// The seat of the turn before, until a collision has been blamed on the move from it.
    came_from: Option<usize>,
    /// The side on which the empty seat is likelier.
    likelier_side: i64,
    /// The turns begun since the last sign that rings differ.
    calm: usize,
    /// How often the ring could not grow for want of channels, since the last calm spell.
    shut_out: u32,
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
        let fewest = if let Players::Count(count) = players {
            count
        } else {
            1
        };
        Self {
            dwell,
            fewest,
            beliefs: Beliefs::new(channels, rewards),
            opening: Opening::new(channels, players, &mut random),
            ring: Ring::new(channels, fewest),
            trips: Trips::new(channels),
            headcount: Headcount::default(),
            turn: None,
            seat: 0,
            grip: Grip::LOOSE,
            search: None,
            came_from: None,
            likelier_side: -1,
            calm: 0,
            shut_out: 0,
            random,
        }
    }

    fn revise(&mut self, size: usize) {
        if self.ring.revise(size, &self.beliefs) {
            self.trips.adapt_to(&self.ring);
        }
    }

    fn start_turn(&mut self, turn: u64) {
        let (size, troubled) = (self.ring.size(), self.calm == 0);
        let young = self.beliefs.age() < YOUTH * self.beliefs.order().len() as f64;
        self.ring.fade();
        self.trips.start_turn();
        if self.headcount.end_turn(troubled, size) && self.ring.has_tie(&self.beliefs) {
            self.revise(size + 1);
        } else if troubled || young || self.ring.is_outdated(&self.beliefs) {
            self.revise(size);
        }
        match self.turn.replace(turn) {
            None => {
                self.seat = self.ring.members()
                    [(self.opening.offset + (turn % size as u64) as usize) % size]
            }
            Some(last) => self.move_on(turn.wrapping_sub(last) as i64),
        }
        self.grip = Grip::LOOSE;
        self.calm += 1;
        if self.calm > 2 * size {
            self.shut_out = 0;
        }
    }

    /// Moves with everyone else. So does the empty seat, and so a search that has not found it yet.
    fn move_on(&mut self, steps: i64) {
        self.search = self
            .search
            .filter(|search| search.is_census || self.grip == Grip::LOOSE);
        if let Some(search) = &mut self.search {
            search.from = self.ring.step(search.from, steps);
        }
        self.came_from = Some(self.seat).filter(|_| steps == 1 && self.search.is_none());
        self.seat = self.ring.step(self.seat, steps);
    }

    /// Learns what a slot showed of other players.
    fn end_slot(&mut self, outcome: Outcome) {
        let channel = outcome.channel;
        self.beliefs.tick();
        if !self.opening.is_over() {
            self.opening.learn(outcome, &mut self.random);
        } else if channel == self.seat {
            if self.grip.slips(outcome) {
                self.contest();
            }
        } else if self.trips.learn(self.seat, outcome) {
            self.ring.note_occupied(channel);
            // Others use a channel that this player would want in its ring.
            if self.beliefs.rank(channel) < self.ring.size()
                && self.beliefs.leads(channel, self.seat, Lead::SLIGHT)
            {
                self.calm = 0;
            }
        }
    }

    fn is_taking_census(&self) -> bool {
        self.search.is_some_and(|search| search.is_census)
    }

    /// Answers a collision that found the grip loose.
    fn contest(&mut self) {
        if !self.is_taking_census() {
            self.calm = 0;
        }
        if let Some(from) = self.came_from.take() {
            self.ring.note_clash(from, self.seat);
            self.revise(self.ring.size());
            // A needless stop leaves a player one seat behind, and a skipped one puts it one ahead.
            self.likelier_side = if self.ring.contains(from) { -1 } else { 1 };
        }
        let search = self.search.unwrap_or_else(|| {
            let direction = self.likelier_side
                * if self.random.random_bool(LIKELIER_SIDE) {
                    1
                } else {
                    -1
                };
            Search {
                from: self.seat,
                tried: 0,
                direction,
                is_census: false,
            }
        });
        if self.random.random_bool(if search.tried == 0 {
            MOVER_YIELDS
        } else {
            SEARCHER_YIELDS
        }) {
            if search.is_census {
                self.continue_census(search)
            } else {
                self.continue_search(search)
            }
        }
    }

    fn continue_search(&mut self, mut search: Search) {
        let size = self.ring.size();
        search.tried += 1;
        if search.tried >= size {
            search.tried = 0;
            if self.headcount.found_no_seat(size) {
                let newcomer = self.ring.runner_up(&self.beliefs);
                self.shut_out = self.shut_out.saturating_add(u32::from(newcomer.is_none()));
                self.revise(size + usize::from(newcomer.is_some()));
                search.from = newcomer.unwrap_or(search.from);
            }
        }
        (self.seat, self.grip, self.search) = (search.seat(&self.ring), Grip::LOOSE, Some(search));
    }

    /// Visits the next seat that is clearly better than the weakest, since an empty one among ties does no harm.
    fn continue_census(&mut self, census: Search) {
        let weakest = self.ring.weakest(&self.beliefs);
        let mut visits =
            (census.tried + 1..self.ring.size()).map(|tried| Search { tried, ..census });
        self.search = visits.find(|visit| {
            self.beliefs
                .leads(visit.seat(&self.ring), weakest, Lead::CLEAR)
        });
        (self.seat, self.grip) = match self.search {
            Some(visit) => (visit.seat(&self.ring), Grip::LOOSE),
            None => {
                self.headcount.found_full(&mut self.random);
                (census.from, Grip::LIGHT)
            }
        };
    }

    /// With a sure grip, either the census has found an empty seat or one may start.
    fn count_heads(&mut self) {
        if self.is_taking_census() {
            self.search = None;
            if self.headcount.found_vacancy() {
                self.revise(self.ring.size() - 1);
            }
        } else if self.ring.size() > self.fewest
            && self.headcount.is_census_due()
            && self.seat == self.ring.weakest(&self.beliefs)
        {
            self.came_from = None;
            self.continue_census(Search {
                from: self.seat,
                tried: 0,
                direction: 1,
                is_census: true,
            });
        }
    }
}

impl Policy for Seated {
    fn choose(&mut self, slot: u64) -> usize {
        if !self.opening.is_over() {
            return self.opening.channel(slot);
        }
        if self.turn != Some(slot / self.dwell) {
            self.start_turn(slot / self.dwell);
        }
        if self.grip >= Grip::SURE {
            self.count_heads();
        }
        // While rings may differ, a player makes sure of its seat before it leaves it.
        let in_doubt =
            self.search.is_some() || self.calm <= 2 && !self.trips.has_substitute(self.seat);
        if in_doubt && self.grip == Grip::LOOSE || self.is_taking_census() {
            return self.seat;
        }
        if self.calm > self.ring.size() {
            self.trips
                .seek_substitute(self.seat, &self.ring, &self.beliefs);
        }
        self.trips.choose(self.seat, &self.ring, &self.beliefs)
    }

    fn learn(&mut self, outcome: Outcome) {
        self.observe(outcome.channel, outcome.value);
        self.end_slot(outcome);
    }

    fn observe(&mut self, channel: usize, value: f64) {
        if self.beliefs.add(channel, value) {
            self.trips.forget();
            self.calm = 0;
        }
    }

    /// A busy slot tells as little of other players.
    fn sit_out(&mut self, channel: usize, value: f64) {
        self.observe(channel, value);
        self.end_slot(Outcome::new(channel, 0.0, false));
    }

    fn estimates(&self) -> &[Estimate] {
        self.beliefs.estimates()
    }

    fn resume(&mut self, estimates: &[Estimate]) {
        self.beliefs.resume(estimates);
        if self.beliefs.age() > 0.0 {
            self.opening.skip();
        }
    }

    fn advice(&self) -> Option<String> {
        let channels = self.beliefs.order().len();
        (self.shut_out >= HOPELESS).then(|| {
            format!(
                "collisions are not dying down: all {channels} channels are taken again and again, so there may be more \
                 agents than channels. Add channels, and give every agent the same list and the same dwell"
            )
        })
    }
}
