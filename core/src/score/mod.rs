//! Counts, regret, fairness and harm. Each is defined once, so that the figures of every command
//! compare.

mod assignment;
mod harm;
mod regret;
mod tally;
mod truth;

pub use self::harm::{Harm, Transmission};
pub(crate) use self::{
    assignment::{best_assignment, best_sharing},
    regret::{Regret, best_reward, ratio},
    tally::Tally,
    truth::{Score, Scorer, Truth},
};

/// The worst agent's earnings ÷ the best agent's, once any has earned something.
pub fn fairness(earnings: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut worst = f64::INFINITY;
    let mut best = 0.0_f64;
    for earned in earnings {
        worst = worst.min(earned);
        best = best.max(earned);
    }
    (best > 0.0).then(|| worst.max(0.0) / best)
}
