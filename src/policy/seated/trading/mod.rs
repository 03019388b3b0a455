//! Keeping a seat, and swapping it with one other player at a time. That needs no head count and no agreement.
//!
//! A player visits channels that may be better than its seat, and moves to one that is free. In each turn, every
//! channel is paired with one other. The player on the worse one moves to the better, and the collision is its *knock*.
//! The holder knows from the pairing where it came from, and goes there. After that the two swap without knocking, but
//! for a check now and then. If a swap fails, each still has its own seat, and nobody else is disturbed.

mod neighbour;
mod pairing;

use rand::RngExt;

use self::{neighbour::Neighbour, pairing::Pairing};
use super::{
    beliefs::{Beliefs, Curiosity, Lead},
    grip::Grip,
};
use crate::policy::{Outcome, Random};

/// Others explore too, and swaps bring every player to the good channels, so each needs less curiosity than on a ring.
/// Its zeal is this ÷ log(channels), since exploring is dearer among more.
const ZEAL: f64 = 0.55;
const MARGIN: f64 = 0.12;
/// The channels considered for a visit in one slot, and the times that each is considered in one turn.
const CANDIDATES_A_SLOT: usize = 2;
const PASSES: usize = 4;
/// The chance that a visit which collides is followed by one to any channel, and not to the next.
const JUMPS: f64 = 0.05;
/// Until it has this many slots for each channel, a player does not hold back its visits for a swap.
const YOUTH: f64 = 7.0;

/// Time is shared only between channels that differ by this share, which bounds what staying put costs in fairness.
const WORTH_SHARING: f64 = 0.025;
/// A channel that another player holds is probably good, so it is judged by this many standard errors above its level.
const HOPE: f64 = 1.0;
/// Any other is judged below it.
const CAUTION: f64 = -0.6;
/// A swap needs no knock only with a channel that leads the weakest partner's by this. So when a player leaves, the
/// empty seat sinks to the weakest channel, where no knock comes, and stays there.
const ABOVE_THE_WEAKEST: Lead = Lead::new(0.18, 0.6);
/// The clean idle slots after which no knock will come, and after which a move has succeeded.
const KNOCK_SLOTS: u32 = 2;
const MOVE_SLOTS: u32 = 4;
/// A knock lasts until an idle slot, so it is too dear on a channel that has less than this share of the best one's.
const SLOWEST_KNOCK: f64 = 0.25;
/// A swap is given up when its channel stays busy while the best would have had this many idle slots.
const PATIENCE: f64 = 24.0;

/// Nobody who sees the band as this player does would stay on a channel that a free one leads by this.
const ODD_CHOICE: Lead = Lead::new(0.085, 1.5);
const KNOWN_SAMPLES: f64 = 12.0;
/// The weights of an odd knock, a usual one and a refusal, in the running share of signs that other players see the
/// band otherwise.
const ODD_WEIGHT: f64 = 0.45;
const KNOCK_WEIGHT: f64 = 0.13;
const REFUSAL_WEIGHT: f64 = 0.04;
/// Above this share of such signs, a player no longer takes another's choice as a recommendation.
const DOUBT: f64 = 0.12;
/// With nothing but such signs, channels would have to differ by this share more to be worth a swap.
const DISCORD_GAP: f64 = 0.9;
/// A player that would not take the knocker's channel gives way with a chance that falls by e for each loss of this share.
const RELUCTANCE: f64 = 0.1;

/// The chance of giving way with a loose grip, and of then taking each open channel, from the best down.
const YIELDS: f64 = 0.48;
const TAKES: f64 = 0.45;
/// A player is shut out when more than this share of its recent slots collided. The memory outlasts a crowded start.
const HOPELESS: f64 = 0.25;
const COLLISION_MEMORY_SLOTS: f64 = 3000.0;

/// This turn's swap, while its outcome is open.
#[derive(Debug, Clone, Copy)]
struct Swap {
    role: Role,
    /// The other channel of the pair.
    other: usize,
    slots: u32,
    clean_slots: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum Role {
    /// The player kept its seat, and a collision would be a knock.
    Stayed,
    Moved,
    /// It has moved and collided once, so its seat's holder may be about to leave.
    Knocked,
}

impl Swap {
    fn new(role: Role, other: usize) -> Self {
        Self {
            role,
            other,
            slots: 0,
            clean_slots: 0,
        }
    }
}

pub(super) struct Trading {
    dwell: u64,
    curiosity: Curiosity,
    /// One for each channel.
    neighbours: Vec<Neighbour>,
    seat: usize,
    grip: Grip,
    swap: Option<Swap>,
    turn: Option<u64>,
    slots: u64,
    /// The channel being considered for a visit, and how many more may be considered in this turn.
    candidate: usize,
    candidates_left: usize,
    /// A channel to visit first, to see whether it is still free.
    to_check: Option<usize>,
    discord: f64,
    collided_share: f64,
}

impl Trading {
    pub(super) fn new(channels: usize, seat: usize, dwell: u64) -> Self {
        Self {
            dwell,
            curiosity: Curiosity {
                zeal: ZEAL / (channels as f64).ln_1p(),
                margin: MARGIN,
            },
            neighbours: vec![Neighbour::default(); channels],
            seat,
            grip: Grip::LOOSE,
            swap: None,
            turn: None,
            slots: 0,
            candidate: seat,
            candidates_left: 0,
            to_check: None,
            discord: 0.0,
            collided_share: 0.0,
        }
    }

    pub(super) fn seat(&self) -> usize {
        self.seat
    }

    pub(super) fn start_at(&mut self, seat: usize) {
        self.start_over();
        self.sit(seat, Grip::LOOSE);
    }

    pub(super) fn is_shut_out(&self) -> bool {
        self.collided_share > HOPELESS
    }

    /// Forgets the other players, since the traffic has changed.
    pub(super) fn start_over(&mut self) {
        self.neighbours.fill(Neighbour::default());
        self.swap = None;
        self.to_check = None;
    }

    pub(super) fn overhear(&mut self, channel: usize) {
        self.neighbours[channel].note_taken(self.slots);
        self.neighbours[channel].overheard_at = Some(self.slots);
    }

    pub(super) fn choose(&mut self, turn: u64, beliefs: &Beliefs) -> usize {
        if self.turn.replace(turn) != Some(turn) {
            self.candidates_left = PASSES * self.neighbours.len();
            self.start_swap(turn, beliefs);
        }
        let is_young = beliefs.age() <= YOUTH * self.neighbours.len() as f64;
        if self.swap.is_some() && !is_young {
            return self.seat;
        }
        self.to_check
            .or_else(|| self.next_visit(beliefs))
            .unwrap_or(self.seat)
    }

    fn next_visit(&mut self, beliefs: &Beliefs) -> Option<usize> {
        for _ in 0..self.candidates_left.min(CANDIDATES_A_SLOT) {
            let channel = self.candidate;
            let is_open = channel != self.seat && !self.neighbours[channel].is_shunned(self.slots);
            if is_open
                && (beliefs.leads(channel, self.seat, Lead::SLIGHT)
                    || beliefs.is_promising(channel, self.seat, self.curiosity))
            {
                return Some(channel);
            }
            self.candidate = (channel + 1) % self.neighbours.len();
            self.candidates_left -= 1;
        }
        None
    }

    fn start_swap(&mut self, turn: u64, beliefs: &Beliefs) {
        let is_unconfirmed = self
            .swap
            .is_some_and(|swap| swap.role != Role::Stayed && swap.clean_slots == 0);
        let idle_slots = beliefs.best_idle_share() * self.dwell as f64;
        let pairing = Pairing::of(self.seat, self.neighbours.len(), turn, idle_slots);
        let Some(Pairing { other, may_start }) = pairing.filter(|_| !is_unconfirmed) else {
            return;
        };
        if may_start && self.moves_to(other, beliefs) {
            self.move_across(other);
        } else {
            self.swap = Some(Swap::new(Role::Stayed, other));
        }
    }

    /// Decides whether to move to the paired channel now.
    fn moves_to(&mut self, other: usize, beliefs: &Beliefs) -> bool {
        if self.neighbours[other].waits() {
            return false;
        }
        let neighbour = self.neighbours[other];
        let is_vouched_for = neighbour.was_ever_taken() && self.discord < DOUBT;
        let hoped = beliefs.level_plus(other, if is_vouched_for { HOPE } else { CAUTION });
        let own = beliefs.level(self.seat);
        let least_gap = (WORTH_SHARING + DISCORD_GAP * self.discord) * own.abs();
        if hoped - own > least_gap {
            return beliefs.idle_share(other) >= SLOWEST_KNOCK * beliefs.best_idle_share();
        }

        // A player that is overheard needs no knock to be known. A half-duplex radio would seldom feel one.
        if neighbour
            .overheard_at
            .is_some_and(|heard| self.slots - heard <= self.dwell)
        {
            return own - beliefs.level(other) > least_gap;
        }
        let is_partner = |channel: &&usize| self.neighbours[**channel].is_partner();
        let weakest = beliefs.order().iter().rfind(is_partner);
        weakest.is_some_and(|&weakest| beliefs.leads(other, weakest, ABOVE_THE_WEAKEST))
            && self.neighbours[other].spend_credit()
    }

    fn move_across(&mut self, other: usize) {
        let left = self.seat;
        self.neighbours[left].is_free = false;
        self.sit(other, Grip::LOOSE);
        self.swap = Some(Swap::new(Role::Moved, left));
    }

    fn sit(&mut self, channel: usize, grip: Grip) {
        self.neighbours[channel].is_free = false;
        self.seat = channel;
        self.grip = grip;
        self.swap = None;
        self.to_check = None;
    }

    /// Learns what a slot showed of other players.
    pub(super) fn learn(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        self.slots += 1;
        self.collided_share +=
            (f64::from(outcome.collided) - self.collided_share) / COLLISION_MEMORY_SLOTS;
        if outcome.channel != self.seat {
            return self.end_visit(outcome, beliefs, random);
        }
        match self.swap {
            _ if !outcome.collided => self.sit_on(outcome, beliefs),
            Some(Swap {
                role: Role::Stayed,
                other,
                ..
            }) => self.answer_knock(other, beliefs, random),
            Some(
                swap @ Swap {
                    role: Role::Moved, ..
                },
            ) => {
                self.swap = Some(Swap {
                    role: Role::Knocked,
                    ..swap
                })
            }
            Some(Swap {
                role: Role::Knocked,
                other,
                ..
            }) => self.go_back(other),
            None if self.grip.slips(outcome) && random.random_bool(YIELDS) => {
                self.give_way(beliefs, random)
            }
            None => {}
        }
    }

    fn end_visit(&mut self, outcome: Outcome, beliefs: &Beliefs, random: &mut Random) {
        let channel = outcome.channel;
        if outcome.collided {
            // Two players that visit in step see the same, and so would go on choosing the same.
            if random.random_bool(JUMPS) {
                self.candidate = random.random_range(0..self.neighbours.len());
            }
            self.to_check = None;
            self.neighbours[channel].note_taken(self.slots);
        } else if outcome.value != 0.0 {
            // A knock looked odd because of this channel, and it is indeed still free.
            if self.to_check.take().is_some() {
                self.weigh_sign(true, ODD_WEIGHT);
            }
            self.neighbours[channel].note_free();
            if beliefs.leads(channel, self.seat, Lead::SLIGHT) {
                self.neighbours[self.seat] = Neighbour::free();
                self.sit(channel, Grip::LOOSE);
            }
        } else if beliefs.level(channel) < beliefs.level(self.seat) / 2.0 {
            // It may never be idle again.
            self.to_check = None;
        }
    }

    /// Takes a slot on the seat without a collision.
    fn sit_on(&mut self, outcome: Outcome, beliefs: &Beliefs) {
        self.grip.slips(outcome);

        let Some(swap) = &mut self.swap else { return };
        swap.slots += 1;
        swap.clean_slots += u32::from(outcome.value != 0.0);
        match swap.role {
            Role::Stayed if swap.clean_slots >= KNOCK_SLOTS => {
                self.neighbours[swap.other].distrust()
            }
            Role::Moved | Role::Knocked if swap.clean_slots >= MOVE_SLOTS => {
                self.neighbours[self.seat].note_swap()
            }
            _ if f64::from(swap.slots) * beliefs.best_idle_share() > PATIENCE => {}
            _ => return,
        }
        self.swap = None;
    }

    /// The player on `other` asks for this one's seat.
    fn answer_knock(&mut self, other: usize, beliefs: &Beliefs, random: &mut Random) {
        let seat = self.seat;
        self.swap = None;
        self.neighbours[other].note_taken(self.slots);
        let Some(free) = self.free_and_better_than(other, beliefs) else {
            self.weigh_sign(false, KNOCK_WEIGHT);
            self.neighbours[seat].note_taken(self.slots);
            self.neighbours[other].note_knock();
            return self.move_across(other);
        };
        // The two see the band differently. The seat should go to the one that has more to lose without it.
        let loss = 1.0 - beliefs.level(free) / beliefs.level(seat);
        if random.random::<f64>() < (-loss / RELUCTANCE).exp() {
            self.neighbours[seat].note_taken(self.slots);
            self.sit(free, Grip::LOOSE);
        } else {
            self.to_check = Some(free);
        }
    }

    /// A free channel that anyone who saw the band as this player does would take in place of `held`.
    fn free_and_better_than(&self, held: usize, beliefs: &Beliefs) -> Option<usize> {
        let mut ahead = beliefs.order()[..beliefs.rank(held)].iter().copied();
        let free = ahead.find(|&channel| self.neighbours[channel].is_free)?;
        let is_known = beliefs.estimates()[held].samples >= KNOWN_SAMPLES;
        (is_known && beliefs.leads(free, held, ODD_CHOICE)).then_some(free)
    }

    /// A knock went unanswered.
    fn go_back(&mut self, own: usize) {
        /// A jammer refuses for ever, and is only one sign.
        const TELLING_REFUSALS: u32 = 3;
        if self.neighbours[self.seat].refusals() < TELLING_REFUSALS {
            self.weigh_sign(true, REFUSAL_WEIGHT);
        }
        self.neighbours[self.seat].note_taken(self.slots);
        self.neighbours[self.seat].note_refusal();
        self.sit(own, Grip::LIGHT);
    }

    /// Counts a sign that other players see the band otherwise, or that they do not.
    fn weigh_sign(&mut self, differs: bool, weight: f64) {
        self.discord += (f64::from(differs) - self.discord) * weight;
    }

    /// Leaves a contested seat. Some open channels are passed over, or all who search would meet on the same one.
    fn give_way(&mut self, beliefs: &Beliefs, random: &mut Random) {
        self.neighbours[self.seat].note_taken(self.slots);
        let mut open = beliefs
            .order()
            .iter()
            .copied()
            .filter(|&channel| !self.neighbours[channel].is_shunned(self.slots));
        let best = open.clone().next();
        let taken = open.find(|_| random.random_bool(TAKES)).or(best);

        let seat = taken.unwrap_or_else(|| random.random_range(0..self.neighbours.len()));
        self.sit(seat, Grip::LOOSE);
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;
    use crate::policy::RewardModel;

    #[test]
    fn two_players_that_start_alike_soon_part() {
        const CHANNELS: usize = 64;
        let mut air = Random::seed_from_u64(0);
        let mut players = [1, 2].map(|seed| {
            let beliefs = Beliefs::new(CHANNELS, RewardModel::Bernoulli);
            (
                Trading::new(CHANNELS, 7, 32),
                beliefs,
                Random::seed_from_u64(seed),
            )
        });
        let mut shared_slots = 0;
        for slot in 0..2000 {
            let idle: Vec<bool> = (0..CHANNELS)
                .map(|channel| air.random_ratio(channel as u32, 64))
                .collect();
            let chosen = players
                .each_mut()
                .map(|(trading, beliefs, _)| trading.choose(slot / 32, beliefs));
            let is_shared = chosen[0] == chosen[1];
            shared_slots += usize::from(is_shared);
            for ((trading, beliefs, random), channel) in players.iter_mut().zip(chosen) {
                beliefs.add(channel, idle[channel].into());
                beliefs.tick();
                trading.learn(
                    Outcome::new(channel, idle[channel].into(), is_shared && idle[channel]),
                    beliefs,
                    random,
                );
            }
        }
        assert!(shared_slots < 200, "{shared_slots}");
    }
}
