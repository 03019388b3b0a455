//! What a player knows of who is on another channel.

/// A channel on which someone was met is left alone for this many slots: at first, the growth each time, and at most.
const FIRST_SHUN: f64 = 16.0;
const SHUN_GROWTH: f64 = 3.3;
const LONGEST_SHUN: f64 = 30_000.0;
/// After a knock, this many swaps need none: at first, the growth with each further knock, and at most.
const FIRST_TRUST: u32 = 3;
const TRUST_GROWTH: f64 = 4.0;
const MOST_TRUST: u32 = 64;
/// With each refusal, a player lets this many times as many pairings pass, up to a limit.
const WAIT_GROWTH: f64 = 1.4;
const LONGEST_WAIT: f64 = 48.0;

/// Times are counts of the player's own slots.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Neighbour {
    /// Whether the last idle slot that the player spent there was its alone.
    pub is_free: bool,
    /// When another player was last overheard there.
    pub overheard_at: Option<u64>,
    shunned_until: u64,
    shun: u64,
    /// The swaps that may follow a knock from there without another, and how many of them are left.
    trust: u32,
    credit: u32,
    refusals: u32,
    /// The pairings to let pass before the next knock.
    wait: u32,
}

impl Neighbour {
    pub(super) fn free() -> Self {
        Self {
            is_free: true,
            ..Self::default()
        }
    }

    pub(super) fn is_shunned(&self, now: u64) -> bool {
        now < self.shunned_until
    }

    pub(super) fn was_ever_taken(&self) -> bool {
        self.shun > 0
    }

    /// Whether its player has asked for a swap, and has not failed to since.
    pub(super) fn is_partner(&self) -> bool {
        self.trust > 0
    }

    pub(super) fn refusals(&self) -> u32 {
        self.refusals
    }

    pub(super) fn note_taken(&mut self, now: u64) {
        if !self.is_shunned(now) {
            self.shun = (self.shun as f64 * SHUN_GROWTH).clamp(FIRST_SHUN, LONGEST_SHUN) as u64;
        }
        self.shunned_until = now + self.shun;
        self.is_free = false;
    }

    pub(super) fn note_free(&mut self) {
        self.is_free = true;
        self.distrust();
    }

    pub(super) fn note_knock(&mut self) {
        self.trust = ((f64::from(self.trust) * TRUST_GROWTH) as u32).clamp(FIRST_TRUST, MOST_TRUST);
        self.credit = self.trust;
        self.wait = 0;
    }

    pub(super) fn note_refusal(&mut self) {
        self.refusals = self.refusals.saturating_add(1);
        self.wait = WAIT_GROWTH.powf(self.refusals.into()).min(LONGEST_WAIT) as u32 - 1;
        self.distrust();
    }

    pub(super) fn note_swap(&mut self) {
        self.refusals /= 2;
    }

    pub(super) fn distrust(&mut self) {
        self.trust = 0;
        self.credit = 0;
    }

    /// Counts a pairing, and tells whether it is one to let pass.
    pub(super) fn waits(&mut self) -> bool {
        count_down(&mut self.wait)
    }

    /// Uses up one swap without a knock, if any is left.
    pub(super) fn spend_credit(&mut self) -> bool {
        count_down(&mut self.credit)
    }
}

/// Takes one off `count`, and tells whether there was one to take.
fn count_down(count: &mut u32) -> bool {
    let was_left = *count > 0;
    *count = count.saturating_sub(1);
    was_left
}
