//! The families of reward distributions, each known up to its mean.

use std::f64::consts::LN_2;

use rand::RngExt;
use rand_distr::{Beta, Gamma, StandardNormal};

use super::{Estimate, Random};

/// What a policy assumes about the states of its channels.
#[derive(Debug, Clone, Copy, PartialEq)]
#[doc(hidden)]
pub enum RewardModel {
    /// Idle (1) or busy (0).
    Bernoulli,
    Gaussian {
        sigma: f64,
    },
    /// No mean exceeds `bound`. Only Agrawal's index needs it.
    Poisson {
        bound: f64,
    },
    /// The SNR of a Rayleigh-fading channel. A radio also reports 0, for a busy slot.
    Exponential {
        bound: f64,
    },
}

/// The evidence in one busy slot against a fading channel of which nothing else has been seen. The
/// exponential family would make it infinite, and one busy slot would bury a channel for good; this
/// takes a channel worth having to be idle half the time.
const BUSY_EVIDENCE: f64 = LN_2;
/// Newton's method ends with a step of this share of the root.
const LAST_STEP: f64 = 1e-3;
/// A float can count no further one by one.
const MOST_SAMPLES: f64 = 1e15;

impl RewardModel {
    /// The Kullback-Leibler distance from the distribution with mean `p` to the one with mean `q`.
    pub(crate) fn kl(self, p: f64, q: f64) -> f64 {
        match self {
            Self::Bernoulli => relative(p, q) + relative(1.0 - p, 1.0 - q),
            Self::Gaussian { sigma } => 0.5 * ((p - q) / sigma).powi(2),
            Self::Poisson { .. } => relative(p, q) + q - p,
            Self::Exponential { .. } if p == q => 0.0,
            Self::Exponential { .. } if p <= 0.0 => BUSY_EVIDENCE,
            Self::Exponential { .. } if q <= 0.0 => f64::INFINITY,
            Self::Exponential { .. } => p / q - 1.0 - (p / q).ln(),
        }
    }

    /// The variance of one observation of a channel with this mean.
    pub(super) fn variance(self, mean: f64) -> f64 {
        match self {
            Self::Bernoulli => mean * (1.0 - mean),
            Self::Gaussian { sigma } => sigma * sigma,
            Self::Poisson { .. } => mean,
            Self::Exponential { .. } => mean * mean,
        }
    }

    /// The highest mean within `distance` of `p`: KL-UCB's index.
    pub(super) fn upper_bound(self, p: f64, distance: f64) -> f64 {
        if distance <= 0.0 {
            return p;
        }
        match self {
            Self::Bernoulli => bernoulli_upper_bound(p, distance),
            Self::Gaussian { sigma } => p + sigma * (2.0 * distance).sqrt(),
            Self::Poisson { .. } => {
                let above = p + distance + (distance * (distance + 2.0 * p)).sqrt();
                descend(above, |q| (self.kl(p, q) - distance) * q / (q - p))
            }
            Self::Exponential { .. } if p <= 0.0 && distance > BUSY_EVIDENCE => f64::MAX,
            Self::Exponential { .. } => {
                // The distance is convex in y = ln(q / p).
                let above = distance + (2.0 * distance).sqrt();
                p * descend(above, |y| (y + (-y).exp_m1() - distance) / -(-y).exp_m1()).exp()
            }
        }
    }

    /// Agrawal's index, as the paper prints it.
    pub(super) fn agrawal_index(self, estimate: Estimate, log_time: f64) -> f64 {
        let width = (2.0 * (log_time + 2.0 * log_time.ln()).max(0.0) / estimate.samples).sqrt();
        estimate.mean
            + match self {
                Self::Bernoulli => (width / 2.0).min(1.0),
                Self::Gaussian { sigma } => sigma * width,
                Self::Poisson { bound } => (bound.sqrt() * width / 2.0).min(bound),
                Self::Exponential { bound } => bound * width.min(1.0),
            }
    }

    /// A mean drawn from the posterior: a uniform prior for Bernoulli rewards, Jeffreys's for the
    /// others.
    pub(super) fn draw_mean(self, estimate: Estimate, random: &mut Random) -> f64 {
        let Estimate { samples, mean } = estimate;
        let sum = samples * mean;
        let drawn = match self {
            Self::Bernoulli => Beta::new(1.0 + sum, 1.0 + samples - sum)
                .ok()
                .map(|beta| random.sample(beta)),
            Self::Gaussian { sigma } => {
                Some(mean + sigma * random.sample::<f64, _>(StandardNormal) / samples.sqrt())
            }
            Self::Poisson { .. } => Gamma::new(0.5 + sum, 1.0 / samples)
                .ok()
                .map(|gamma| random.sample(gamma)),
            Self::Exponential { .. } if sum <= 0.0 => {
                (random.random::<f64>() < (-samples * BUSY_EVIDENCE).exp()).then_some(f64::MAX)
            }
            Self::Exponential { .. } => Gamma::new(samples, 1.0)
                .ok()
                .map(|gamma| sum / random.sample(gamma)),
        };
        drawn.unwrap_or(mean)
    }

    /// A saved estimate if this family could have given it, or else a blank one.
    pub(super) fn vetted(self, saved: Estimate) -> Estimate {
        let means = match self {
            Self::Bernoulli => 0.0..=1.0,
            Self::Gaussian { .. } => f64::MIN..=f64::MAX,
            Self::Poisson { .. } | Self::Exponential { .. } => 0.0..=f64::MAX,
        };
        if (1.0..MOST_SAMPLES).contains(&saved.samples) && means.contains(&saved.mean) {
            saved
        } else {
            Estimate::default()
        }
    }
}

/// p ln(p / q), which is 0 where p is.
fn relative(p: f64, q: f64) -> f64 {
    if p > 0.0 { p * (p / q).ln() } else { 0.0 }
}

fn bernoulli_upper_bound(p: f64, distance: f64) -> f64 {
    if p >= 1.0 {
        return 1.0;
    }
    // The distance is at least (q − p)² / 2v, where v is the largest variance between p and q.
    let mut above = p + (2.0 * distance * if p > 0.5 { p * (1.0 - p) } else { 0.25 }).sqrt();
    if above > 0.5 * (1.0 + p) {
        // Near 1 it is tighter to drop the distance's −p ln q.
        above = above.min(1.0 - (1.0 - p) * ((relative(p, 1.0) - distance) / (1.0 - p)).exp());
    }
    if above >= 1.0 {
        return 1.0;
    }
    descend(above, |q| {
        (RewardModel::Bernoulli.kl(p, q) - distance) * q * (1.0 - q) / (q - p)
    })
}

/// Newton's method on a rising convex function, which never overshoots when it starts `above` the
/// root.
fn descend(above: f64, step_at: impl Fn(f64) -> f64) -> f64 {
    let mut root = above;
    loop {
        // Rounding can make the last step negative, or 0 ÷ 0.
        let step = step_at(root).max(0.0);
        root -= step;
        // What remains after a step is of the order of its square.
        if step <= LAST_STEP * root {
            return root;
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use rand::SeedableRng;
    use statrs::statistics::Statistics;

    use super::*;

    const MODELS: [RewardModel; 4] = [
        RewardModel::Bernoulli,
        RewardModel::Gaussian { sigma: 2.0 },
        RewardModel::Poisson { bound: 4.0 },
        RewardModel::Exponential { bound: 4.0 },
    ];

    proptest! {
        #![proptest_config(crate::seeded(5000))]

        #[test]
        fn the_upper_bound_is_what_bisection_finds(thousandths in 0..=1000, log_distance in -18.0..3.0f64) {
            let p = f64::from(thousandths) / 1000.0;
            let distance = log_distance.exp();
            for model in &MODELS[..if p > 0.0 { 4 } else { 3 }] {
                let mut low = p;
                let mut high = if *model == RewardModel::Bernoulli { 1.0 } else { 1e10 };
                for _ in 0..100 {
                    let middle = (low + high) / 2.0;
                    *(if model.kl(p, middle) > distance { &mut high } else { &mut low }) = middle;
                }
                let bound = model.upper_bound(p, distance);
                prop_assert!((bound - low).abs() <= 1e-3 * low, "{model:?}: {bound}, not {low}");
            }
        }
    }

    #[test]
    fn distances_and_indexes_have_their_textbook_values() {
        // ln(e) = 1 leaves Agrawal's width at √(2 (e + 2) / 100).
        let estimate = Estimate::new(100.0, 0.25);
        let log_time = std::f64::consts::E;
        let distances = [0.130_812, 0.007_812, 0.076_713, 0.193_147];
        let bonuses = [0.153_595, 0.614_380, 0.307_190, 1.228_760];
        for ((model, distance), bonus) in MODELS.iter().zip(distances).zip(bonuses) {
            assert!((model.kl(0.25, 0.5) - distance).abs() < 1e-5, "{model:?}");
            assert!(
                (model.agrawal_index(estimate, log_time) - 0.25 - bonus).abs() < 1e-5,
                "{model:?}"
            );
        }
    }

    #[test]
    fn posteriors_narrow_as_the_sample_mean_does() {
        let mut random = Random::seed_from_u64(1);
        for model in MODELS {
            let draws: Vec<f64> = (0..5000)
                .map(|_| model.draw_mean(Estimate::new(900.0, 0.4), &mut random))
                .collect();
            assert!(((&draws).mean() - 0.4).abs() < 0.005, "{model:?}");
            assert!(
                ((&draws).variance() * 900.0 / model.variance(0.4) - 1.0).abs() < 0.1,
                "{model:?}"
            );
        }
    }

    #[test]
    fn one_busy_slot_does_not_bury_a_fading_channel() {
        let model = RewardModel::Exponential { bound: 100.0 };
        assert!(model.upper_bound(0.0, 5.0 / 1.0) > 100.0);
        assert_eq!(model.upper_bound(0.0, 5.0 / 20.0), 0.0);
    }
}
