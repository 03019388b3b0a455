//! What players earned, against the best that they could have.

/// The most that `players` can expect in a slot: the sum of that many of the best `means`.
pub fn best_reward(means: &[f64], players: usize) -> f64 {
    let mut means = means.to_vec();
    means.sort_by(|a, b| b.total_cmp(a));
    means.iter().take(players).sum()
}

/// The account of one run.
#[derive(Debug, Clone, PartialEq)]
pub struct Regret {
    due: Vec<f64>,
    paid: Vec<f64>,
}

impl Regret {
    pub fn new(players: usize) -> Self {
        Self {
            due: vec![0.0; players],
            paid: vec![0.0; players],
        }
    }

    /// Books for `player` its equal `share` of the [`best_reward`], and what it was `paid`.
    pub fn add(&mut self, player: usize, share: f64, paid: f64) {
        self.due[player] += share;
        self.paid[player] += paid;
    }

    /// The best possible reward less the reward.
    pub fn total(&self) -> f64 {
        self.player_regrets().sum()
    }

    /// Each player's share of the best possible reward, less its reward.
    pub(crate) fn player_regrets(&self) -> impl Iterator<Item = f64> {
        self.due
            .iter()
            .zip(&self.paid)
            .map(|(due, paid)| due - paid)
    }

    /// What the player that was paid least was paid.
    pub(crate) fn least_paid(&self) -> f64 {
        self.paid.iter().copied().fold(f64::INFINITY, f64::min)
    }

    /// The reward divided by the best possible.
    pub fn efficiency(&self) -> f64 {
        ratio(self.paid.iter().sum(), self.due.iter().sum())
    }

    /// The worst player's reward divided by the best player's, each in proportion to its time on
    /// the band.
    pub fn fairness(&self) -> f64 {
        let rates = self
            .paid
            .iter()
            .zip(&self.due)
            .filter(|&(_, &due)| due > 0.0)
            .map(|(paid, due)| paid / due);
        super::fairness(rates).unwrap_or(1.0)
    }
}

/// Where there is nothing to be had, nothing is lost.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 1.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_player_that_was_there_half_the_time_is_due_half() {
        let mut score = Regret::new(3);
        score.add(0, 100.0, 100.0);
        score.add(1, 50.0, 40.0);
        assert_eq!(score.player_regrets().collect::<Vec<_>>(), [0.0, 10.0, 0.0]);
        assert_eq!(
            (score.total(), score.efficiency(), score.fairness()),
            (10.0, 140.0 / 150.0, 0.8)
        );
    }
}
