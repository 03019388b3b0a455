//! Which channel next. Pure: no I/O, no clock, no radio.
//!
//! A [`Policy`] is one player's whole strategy. A [`Rule`] only scores channels, and [`Tdfs`]
//! shares the best of them among the players. Implement either, and measure it with
//! [`crate::study::Simulation`].

mod arms;
mod baselines;
mod rewards;
mod rule;
mod seated;
mod selfish;
mod sequences;
mod settings;
mod tdfs;
#[cfg(test)]
mod tests;

use rand::{RngExt, SeedableRng};
#[doc(hidden)]
pub use rewards::RewardModel;
pub use rule::Rule;
#[doc(hidden)]
pub use rule::RuleName;
use serde::{Deserialize, Serialize};
#[doc(hidden)]
pub use settings::{Players, PolicyName, PolicySettings};
pub(crate) use settings::{check_size, one_or_more};
pub use tdfs::Tdfs;

/// One player's way of choosing channels, from nothing but what it has seen itself.
///
/// Each slot is one call of [`choose`](Self::choose), any calls of [`observe`](Self::observe) and
/// [`overhear`](Self::overhear), then one of [`learn`](Self::learn) or of
/// [`sit_out`](Self::sit_out). A slot that could not be judged ends after `choose`.
///
/// ```
/// # use idlehop_policy as idlehop;
/// use idlehop::policy::{Outcome, Policy};
///
/// /// Stays until the channel lets it down.
/// struct WinStay {
///     channel: usize,
///     channels: usize,
/// }
///
/// impl Policy for WinStay {
///     fn choose(&mut self, _slot: u64) -> usize {
///         self.channel
///     }
///
///     fn learn(&mut self, outcome: Outcome) {
///         if outcome.value == 0.0 || outcome.collided {
///             self.channel = (self.channel + 1) % self.channels;
///         }
///     }
/// }
///
/// let mut policy = WinStay { channel: 0, channels: 3 };
/// policy.learn(Outcome::new(0, 0.0, false));
/// assert_eq!(policy.choose(1), 1);
/// ```
pub trait Policy: Send {
    /// The channel to sense in slot number `slot`, counted from 0.
    ///
    /// All players see the same slot numbers. They may start anywhere, skip, and now and then step
    /// back.
    fn choose(&mut self, slot: u64) -> usize;

    /// What the chosen channel turned out to be.
    fn learn(&mut self, outcome: Outcome);

    /// The state of another channel that was seen in the same slot.
    fn observe(&mut self, _channel: usize, _value: f64) {}

    /// The chosen channel was worth `value`, but the player did not contend for it, as when its
    /// duty cycle was spent. So the slot tells nothing of other players.
    fn sit_out(&mut self, channel: usize, value: f64) {
        self.observe(channel, value);
    }

    /// Another player was heard on `channel` in this slot. A radio can tell this of every channel
    /// in its capture.
    fn overhear(&mut self, _channel: usize) {}

    /// What is known of each channel, or nothing if the policy keeps no estimates.
    fn estimates(&self) -> &[Estimate] {
        &[]
    }

    /// Starts from saved estimates, one for each channel. Some may have no samples.
    fn resume(&mut self, _estimates: &[Estimate]) {}

    /// Why the policy is doing badly and what to try, once it can tell.
    fn advice(&self) -> Option<String> {
        None
    }
}

/// What a player found on the channel that it chose.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The channel, from 0.
    pub channel: usize,
    /// The channel's state, whoever was paid: 1 for idle and 0 for busy, or a measured quality.
    /// Among real traffic, an idle channel is worth only the share of a burst that can be expected
    /// to go through clear.
    pub value: f64,
    /// Whether another player was found there. A radio can tell only on an idle channel.
    pub collided: bool,
}

impl Outcome {
    /// The outcome of finding `channel` in state `value`.
    pub fn new(channel: usize, value: f64, collided: bool) -> Self {
        Self {
            channel,
            value,
            collided,
        }
    }

    /// A slot in which a primary user had `channel`, so that no player sent.
    fn busy(channel: usize) -> Self {
        Self::new(channel, 0.0, false)
    }

    fn is_idle(self) -> bool {
        self.value != 0.0
    }
}

/// What a player knows of one channel.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// How many observations the mean rests on. A policy that forgets may make this a fraction.
    pub samples: f64,
    /// Their mean: the share of idle slots, or the mean quality.
    pub mean: f64,
}

impl Estimate {
    /// The estimate that `samples` observations with this `mean` give.
    pub fn new(samples: f64, mean: f64) -> Self {
        Self { samples, mean }
    }

    fn add(&mut self, value: f64) {
        self.samples += 1.0;
        self.mean += (value - self.mean) / self.samples;
    }

    /// As `add`, but the mean rests on about the last `memory` values.
    fn add_fading(&mut self, value: f64, memory: f64) {
        self.samples = self.samples.min(memory);
        self.add(value);
    }
}

/// A generator whose output is the same on every platform.
#[doc(hidden)]
pub type Random = rand::rngs::Xoshiro256PlusPlus;

/// The seed of stream number `stream` of `seed`. No two pairs share a stream, as (1, 2) and (2, 1)
/// would by adding.
#[doc(hidden)]
pub fn derive_seed(seed: u64, stream: u64) -> u64 {
    Random::seed_from_u64(Random::seed_from_u64(seed).random::<u64>() ^ stream).random()
}
