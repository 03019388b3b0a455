//! How two players swap seats with no messages, so that each gets its time on the better channel.
//!
//! In each turn, every channel is [paired](Pairing) with one other. The player on the worse channel
//! of a pair moves to the better one, and the collision that follows is its *request*. The holder
//! knows from the pairing which channel has been left, and goes there. If it does not, the second
//! collision is a *refusal*, and the first player goes back. So a swap that fails leaves each with
//! its own seat, and disturbs nobody else.
//!
//! Requests cost collisions. So a holder that has granted one *offers* the next few swaps: it moves
//! at the start of the turn, as the other player does, and the two do not meet.

use rand::RngExt;

use super::{Trading, disagreement::RankingSign, pairing::Pairing};
use crate::policy::{
    Outcome, Random,
    seated::{
        beliefs::{Beliefs, Lead},
        tenure::Tenure,
    },
};

/// A channel that another player has chosen is probably good, so it is rated this many standard
/// errors above its estimate.
const TAKEN_STD_ERRORS: f64 = 1.0;
/// Any other channel is rated below its estimate.
const OTHER_STD_ERRORS: f64 = -0.6;
/// A swap is offered only to a channel that leads the worst partner's channel by this much. When a
/// player leaves the band, offers move the empty seat down to that worst channel. Swaps with it
/// need a request, and none comes, so the channel that stays empty is the worst one.
const OFFER_LEAD: Lead = Lead {
    std_devs: 0.18,
    std_errors: 0.6,
};
/// After this many idle slots without a collision, no request will come in this turn.
const NO_REQUEST_AFTER_SLOTS: u32 = 2;
/// After this many, a move has succeeded.
const MOVE_CONFIRMED_AFTER_SLOTS: u32 = 4;
/// A request is noticed only in an idle slot. It takes too long on a channel that is idle less than
/// this share as often as the best one.
const LEAST_RELATIVE_IDLE_SHARE: f64 = 0.25;
/// A swap is no longer watched once the best channel would have had this many idle slots.
const TIMEOUT_IDLE_SLOTS: f64 = 24.0;

/// A request is odd if it comes from a channel that a free one leads by this much: nobody who
/// ranked the channels as this player does would have stayed there.
const ODD_REQUEST_LEAD: Lead = Lead {
    std_devs: 0.085,
    std_errors: 1.5,
};
/// It is called odd only if this player has at least this many samples of that channel.
const ODD_REQUEST_SAMPLES: f64 = 12.0;
/// The chance of giving way to an odd request falls by a factor of e for each such share of its
/// reward that the holder would lose.
const YIELD_LOSS_SCALE: f64 = 0.1;
/// Only this many refusals from one channel count as disagreement, since a jammer refuses for ever.
const MOST_COUNTED_REFUSALS: u32 = 3;

/// This turn's swap, while its outcome is open.
#[derive(Debug, Clone, Copy)]
pub(super) struct Swap {
    phase: SwapPhase,
    /// The channel of the pair that the player is not on.
    other: usize,
    /// The slots on the seat without a collision, and how many of them were idle.
    slots: u32,
    idle_slots: u32,
}

#[derive(Debug, Clone, Copy, PartialEq)]
enum SwapPhase {
    /// The player kept its seat, so a collision would be the other player's request.
    Stayed,
    /// It has moved to the paired channel, and has not collided there.
    Moved,
    /// It has moved and collided once. That was its request, so the holder should now leave.
    Requested,
}

impl Swap {
    fn new(phase: SwapPhase, other: usize) -> Self {
        Self {
            phase,
            other,
            slots: 0,
            idle_slots: 0,
        }
    }

    /// Whether the player has moved, and no idle slot has yet shown that the new seat is its own.
    fn is_unconfirmed_move(self) -> bool {
        self.phase != SwapPhase::Stayed && self.idle_slots == 0
    }
}

impl Trading {
    /// At the start of a turn, moves to the paired channel or gets ready for a request from it.
    pub(super) fn start_swap(&mut self, turn: u64, beliefs: &Beliefs) {
        if self.swap.is_some_and(Swap::is_unconfirmed_move) {
            return;
        }
        let idle_slots = beliefs.best_idle_share() * self.dwell as f64;
        let Some(pairing) = Pairing::of(self.seat, self.neighbours.len(), turn, idle_slots) else {
            return;
        };
        if pairing.may_start && self.decide_to_move(pairing.other, beliefs) {
            self.move_across(pairing.other);
        } else {
            self.swap = Some(Swap::new(SwapPhase::Stayed, pairing.other));
        }
    }

    /// Whether to move to the paired channel: up, to request a swap, or down, to offer one.
    fn decide_to_move(&mut self, other: usize, beliefs: &Beliefs) -> bool {
        if self.neighbours[other].skip_pairing() {
            return false;
        }
        let own = beliefs.reward(self.seat);
        let least_gap = self.disagreement.least_gap(own);
        if self.rating(other, beliefs) - own > least_gap {
            return beliefs.idle_share(other)
                >= LEAST_RELATIVE_IDLE_SHARE * beliefs.best_idle_share();
        }
        // A player that is overheard is known to be there, so it is offered a swap without asking.
        // That matters in half duplex, where the holder would seldom notice a request.
        if self.neighbours[other].was_overheard_within(self.dwell, self.slots) {
            return own - beliefs.reward(other) > least_gap;
        }
        self.leads_worst_partner(other, beliefs) && self.neighbours[other].take_offer()
    }

    /// The reward that the player counts on when it considers a request for `channel`.
    fn rating(&self, channel: usize, beliefs: &Beliefs) -> f64 {
        if self.neighbours[channel].was_ever_taken() && self.disagreement.is_slight() {
            beliefs.reward_plus(channel, TAKEN_STD_ERRORS)
        } else {
            beliefs.reward_plus(channel, OTHER_STD_ERRORS)
        }
    }

    fn leads_worst_partner(&self, channel: usize, beliefs: &Beliefs) -> bool {
        let mut worst_first = beliefs.best_first().iter().copied().rev();
        let worst = worst_first.find(|&other| self.neighbours[other].is_partner());
        worst.is_some_and(|worst| beliefs.leads(channel, worst, OFFER_LEAD))
    }

    fn move_across(&mut self, other: usize) {
        let old_seat = self.seat;
        self.neighbours[old_seat].is_free = false;
        self.take_seat(other, Tenure::NONE);
        self.swap = Some(Swap::new(SwapPhase::Moved, old_seat));
    }

    /// Counts a slot on the seat without a collision, and ends the swap once its outcome is clear.
    pub(super) fn advance_swap(&mut self, outcome: Outcome, beliefs: &Beliefs) {
        let Some(swap) = &mut self.swap else { return };
        swap.slots += 1;
        swap.idle_slots += u32::from(outcome.is_idle());

        let has_moved = swap.phase != SwapPhase::Stayed;
        if !has_moved && swap.idle_slots >= NO_REQUEST_AFTER_SLOTS {
            self.neighbours[swap.other].end_partnership();
            self.swap = None;
        } else if has_moved && swap.idle_slots >= MOVE_CONFIRMED_AFTER_SLOTS {
            self.neighbours[self.seat].note_swap();
            self.swap = None;
        } else if f64::from(swap.slots) * beliefs.best_idle_share() > TIMEOUT_IDLE_SLOTS {
            self.swap = None;
        }
    }

    /// Acts on a collision on the seat while `swap` is open.
    pub(super) fn collide_in_swap(
        &mut self,
        mut swap: Swap,
        beliefs: &Beliefs,
        random: &mut Random,
    ) {
        match swap.phase {
            SwapPhase::Stayed => self.answer_request(swap.other, beliefs, random),
            SwapPhase::Moved => {
                swap.phase = SwapPhase::Requested;
                self.swap = Some(swap);
            }
            SwapPhase::Requested => self.accept_refusal(swap.other),
        }
    }

    /// The player from the channel `other` asks for this one's seat.
    fn answer_request(&mut self, other: usize, beliefs: &Beliefs, random: &mut Random) {
        self.swap = None;
        self.neighbours[other].note_taken(self.slots);
        match self.free_and_far_better_than(other, beliefs) {
            None => self.grant_request(other),
            Some(free) => self.answer_odd_request(free, beliefs, random),
        }
    }

    /// A free channel that anyone who ranked the channels alike would take in place of `held`.
    fn free_and_far_better_than(&self, held: usize, beliefs: &Beliefs) -> Option<usize> {
        let mut better = beliefs.best_first()[..beliefs.rank(held)].iter().copied();
        let free = better.find(|&channel| self.neighbours[channel].is_free)?;
        let is_known = beliefs.estimates()[held].samples >= ODD_REQUEST_SAMPLES;
        (is_known && beliefs.leads(free, held, ODD_REQUEST_LEAD)).then_some(free)
    }

    fn grant_request(&mut self, other: usize) {
        self.disagreement.note(RankingSign::UsualRequest);
        self.neighbours[self.seat].note_taken(self.slots);
        self.neighbours[other].note_request();
        self.move_across(other);
    }

    /// The other player has passed over the channel `free`, so the two seem to hear different
    /// traffic, and a swap would not help. The seat should go to the one that needs it more, so
    /// this player leaves for `free` with a chance that is higher the less it would lose.
    fn answer_odd_request(&mut self, free: usize, beliefs: &Beliefs, random: &mut Random) {
        let share_lost = 1.0 - beliefs.reward(free) / beliefs.reward(self.seat);
        if random.random::<f64>() < (-share_lost / YIELD_LOSS_SCALE).exp() {
            self.neighbours[self.seat].note_taken(self.slots);
            self.take_seat(free, Tenure::NONE);
        } else {
            self.to_recheck = Some(free);
        }
    }

    /// The holder did not leave, so this player goes back to its `old_seat`.
    fn accept_refusal(&mut self, old_seat: usize) {
        let holder = &mut self.neighbours[self.seat];
        if holder.refusals() < MOST_COUNTED_REFUSALS {
            self.disagreement.note(RankingSign::Refusal);
        }
        holder.note_taken(self.slots);
        holder.note_refusal();
        self.take_seat(old_seat, Tenure::ONE_COLLISION);
    }
}
