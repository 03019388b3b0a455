//! Counts, regret, fairness and harm. Each is defined once, so that the figures of every command
//! compare.

mod harm;
mod tally;
mod truth;

pub use idlehop_policy::score::fairness;

pub use self::harm::{Harm, Transmission};
pub use self::tally::Tally;
pub(crate) use self::truth::{Score, Scorer, Truth};
