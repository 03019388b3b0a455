//! What a player knows of who is on another channel, and of its swaps with them.

/// A channel on which another player was met is not visited for a time. That time grows by this
/// factor with each meeting, between these limits.
const BACKOFF_GROWTH: f64 = 3.3;
const FIRST_BACKOFF_SLOTS: f64 = 16.0;
const LONGEST_BACKOFF_SLOTS: f64 = 30_000.0;
/// After granting a request, a player offers some swaps unasked, which saves their collisions.
/// Their number grows by this factor with each further request, between these limits.
const OFFERS_GROWTH: f64 = 4.0;
const FIRST_OFFERS: u32 = 3;
const MOST_OFFERS: u32 = 64;
/// Each refusal makes a player's requests to that channel this many times rarer, down to one in so
/// many pairings.
const REQUEST_INTERVAL_GROWTH: f64 = 1.4;
const LONGEST_REQUEST_INTERVAL: f64 = 48.0;

/// Times count the player's own slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Neighbour {
    /// Whether the player had the channel alone in the last idle slot that it spent there.
    pub is_free: bool,
    /// When another player was last overheard there.
    overheard_at: Option<u64>,
    avoided_until: u64,
    backoff_slots: u64,
    /// The unasked swaps that the last request from there earned, and how many of them are left.
    offers_earned: u32,
    offers_left: u32,
    refusals: u32,
    /// The pairings to let pass before the next request.
    pairings_to_skip: u32,
}

impl Neighbour {
    pub(super) fn free() -> Self {
        Self {
            is_free: true,
            ..Self::default()
        }
    }

    pub(super) fn is_avoided(&self, now: u64) -> bool {
        now < self.avoided_until
    }

    pub(super) fn was_ever_taken(&self) -> bool {
        self.backoff_slots > 0
    }

    pub(super) fn was_overheard_within(&self, slots: u64, now: u64) -> bool {
        self.overheard_at.is_some_and(|heard| now - heard <= slots)
    }

    /// Whether the player there has asked for a swap, and nothing since suggests that it has gone.
    pub(super) fn is_partner(&self) -> bool {
        self.offers_earned > 0
    }

    pub(super) fn refusals(&self) -> u32 {
        self.refusals
    }

    /// Another player is there. The back-off grows only if the last one had run out.
    pub(super) fn note_taken(&mut self, now: u64) {
        if !self.is_avoided(now) {
            let grown = self.backoff_slots as f64 * BACKOFF_GROWTH;
            self.backoff_slots = grown.clamp(FIRST_BACKOFF_SLOTS, LONGEST_BACKOFF_SLOTS) as u64;
        }
        self.avoided_until = now + self.backoff_slots;
        self.is_free = false;
    }

    pub(super) fn note_overheard(&mut self, now: u64) {
        self.note_taken(now);
        self.overheard_at = Some(now);
    }

    pub(super) fn note_free(&mut self) {
        self.is_free = true;
        self.end_partnership();
    }

    /// The player there asked for a swap, and this one granted it.
    pub(super) fn note_request(&mut self) {
        let grown = (f64::from(self.offers_earned) * OFFERS_GROWTH) as u32;
        self.offers_earned = grown.clamp(FIRST_OFFERS, MOST_OFFERS);
        self.offers_left = self.offers_earned;
        self.pairings_to_skip = 0;
    }

    /// This player asked for a swap, and the player there did not move.
    pub(super) fn note_refusal(&mut self) {
        self.refusals = self.refusals.saturating_add(1);
        let interval = REQUEST_INTERVAL_GROWTH.powf(self.refusals.into());
        self.pairings_to_skip = interval.min(LONGEST_REQUEST_INTERVAL) as u32 - 1;
        self.end_partnership();
    }

    /// A move to this channel succeeded, which cancels half of the refusals.
    pub(super) fn note_swap(&mut self) {
        self.refusals /= 2;
    }

    pub(super) fn end_partnership(&mut self) {
        self.offers_earned = 0;
        self.offers_left = 0;
    }

    /// Counts a pairing, and tells whether it is one to let pass.
    pub(super) fn skip_pairing(&mut self) -> bool {
        count_down(&mut self.pairings_to_skip)
    }

    /// Uses up one unasked swap, and tells whether any was left.
    pub(super) fn take_offer(&mut self) -> bool {
        count_down(&mut self.offers_left)
    }
}

/// Takes one off `count`, and tells whether there was one to take.
fn count_down(count: &mut u32) -> bool {
    let was_left = *count > 0;
    *count = count.saturating_sub(1);
    was_left
}
