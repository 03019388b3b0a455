//! The paper's bounds on the limit of regret ÷ log T.

use serde::Serialize;

use super::CollisionModel;

#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
pub(super) struct Bounds {
    /// No uniformly good policy does better, even with a central scheduler (Theorem 1).
    pub centralized_lower: f64,
    /// No uniformly good policy that shares the best arms in fixed portions does better (Theorem
    /// 5).
    pub time_division_lower: f64,
    /// Pre-agreed TDFS over the Lai-Robbins rule does no worse (Theorem 2). It needs the best arms
    /// to be distinct.
    pub tdfs_upper: Option<f64>,
}

impl Bounds {
    /// For arms whose expected rewards are `pay`, where `kl(a, b)` is the distance from arm a to
    /// arm b.
    pub(super) fn new(
        pay: &[f64],
        kl: impl Fn(usize, usize) -> f64,
        players: usize,
        model: CollisionModel,
    ) -> Self {
        let mut order: Vec<usize> = (0..pay.len()).collect();
        order.sort_by(|&a, &b| pay[b].total_cmp(&pay[a]));
        let best = &order[..players];
        let last = order[players - 1];
        let below = |arm: usize| (0..pay.len()).filter(move |&other| pay[other] < pay[arm]);
        // The slots, per log T, that it takes to tell `arm` from each of the `better` ones.
        let plays = |arm: usize, better: &[usize]| {
            better
                .iter()
                .map(|&better| 1.0 / kl(arm, better))
                .sum::<f64>()
        };
        let lower = |better: &[usize]| {
            below(last).fold(0.0, |sum, arm| {
                sum + (pay[last] - pay[arm]) * plays(arm, better)
            })
        };

        let mistakes = best.iter().scan(0.0, |sum, &arm| {
            *sum += below(arm).map(|worse| plays(worse, &[arm])).sum::<f64>();
            Some(*sum)
        });
        let best_pay = best.iter().map(|&arm| pay[arm]);
        let (lost, rivals): (f64, _) = match model {
            // The theorem prints x_k here; its proof, in Appendix E, has x_i.
            CollisionModel::OneWins => (
                mistakes.zip(best_pay).map(|(x, pay)| x * pay).sum(),
                &best[..0],
            ),
            CollisionModel::NobodyWins => (
                mistakes.sum::<f64>() * best_pay.sum::<f64>(),
                &best[..players - 1],
            ),
        };
        let won: f64 = below(last)
            .map(|arm| pay[arm] * (plays(arm, &[last]) - plays(arm, rivals)).max(0.0))
            .sum();
        let distinct = best.windows(2).all(|pair| pay[pair[0]] > pay[pair[1]]);
        Self {
            centralized_lower: lower(&[last]),
            time_division_lower: lower(best),
            tdfs_upper: distinct.then_some(players as f64 * (lost - won)),
        }
    }
}
