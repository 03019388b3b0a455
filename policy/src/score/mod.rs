//! Regret and fairness, which studies and runs share, so that their figures compare.

mod assignment;
mod regret;

pub(crate) use self::assignment::best_sharing;
pub use self::{
    assignment::best_assignment,
    regret::{Regret, best_reward, ratio},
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
