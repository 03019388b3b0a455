//! Whether other players rank the channels as this one does.
//!
//! Players in different places hear different primary users. Swapping then only moves each to a
//! channel that is worse for it, so the more signs of that a player sees, the less it swaps.

/// Above this share of such signs, another player's choice of a channel no longer speaks for it.
const DISTRUST_ABOVE_SHARE: f64 = 0.12;
/// Players that agree swap channels that differ by more than this share of the reward. That bounds
/// what staying put costs in fairness.
const LEAST_GAP_SHARE: f64 = 0.025;
/// If every sign were of disagreement, channels would have to differ by this share more.
const EXTRA_GAP_SHARE: f64 = 0.9;

/// Something that shows whether another player ranks the channels alike.
#[derive(Clone, Copy)]
pub(super) enum RankingSign {
    /// A request came from a channel that this player would accept too.
    UsualRequest,
    /// A request came from a player that had passed over a better channel, which proved free.
    OddRequest,
    /// This player's own request was refused.
    Refusal,
}

impl RankingSign {
    fn shows_disagreement(self) -> bool {
        !matches!(self, Self::UsualRequest)
    }

    /// Its weight in the running share.
    fn weight(self) -> f64 {
        match self {
            Self::UsualRequest => 0.13,
            Self::OddRequest => 0.45,
            Self::Refusal => 0.04,
        }
    }
}

/// The running share of signs that other players rank the channels otherwise.
#[derive(Default)]
pub(super) struct Disagreement(f64);

impl Disagreement {
    pub(super) fn note(&mut self, sign: RankingSign) {
        self.0 += (f64::from(sign.shows_disagreement()) - self.0) * sign.weight();
    }

    pub(super) fn is_slight(&self) -> bool {
        self.0 < DISTRUST_ABOVE_SHARE
    }

    /// By how much a channel must differ from a seat with this `reward` to be worth a swap.
    pub(super) fn least_gap(&self, reward: f64) -> f64 {
        (LEAST_GAP_SHARE + EXTRA_GAP_SHARE * self.0) * reward.abs()
    }
}
