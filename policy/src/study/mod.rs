//! Monte Carlo runs on channel states, with no IQ: regret, fairness and the paper's bounds.

mod agents;
mod band;
mod bounds;
mod case;
mod comparison;
mod figure;

mod band_sources;
mod channel_states;
mod summary;
mod sweep;
mod trial;

#[doc(hidden)]
pub use agents::{Absence, CollisionModel, Feedback, Jammer, Observe};
#[doc(hidden)]
pub use band::{MOST_CHANNELS, Means, MeansChange, RewardFamily};
#[doc(hidden)]
pub use band_sources::{LoggedStates, UniformMeans};
#[doc(hidden)]
pub use case::Case;
#[doc(hidden)]
pub use figure::{to_csv, to_svg};
#[doc(hidden)]
pub use summary::CaseReport;
pub use summary::Summary;
#[doc(hidden)]
pub use sweep::Study;

use idlehop_units::error::Result;

use crate::policy::{Players, Policy, derive_seed};

/// Measures a policy of your own on idle-or-busy channels, where a collision pays nobody and is
/// felt only on an idle channel. The result is the same on any number of threads.
///
/// ```
/// # use idlehop_policy as idlehop;
/// use idlehop::{
///     policy::{Outcome, Policy},
///     study::Simulation,
/// };
///
/// struct Fixed(usize);
///
/// impl Policy for Fixed {
///     fn choose(&mut self, _slot: u64) -> usize {
///         self.0
///     }
///     fn learn(&mut self, _outcome: Outcome) {}
/// }
///
/// let simulation = Simulation::new(&[1.0, 0.5, 0.75], 2).slots(100).runs(1);
/// let summary = simulation.run(|player, _seed| Ok(Fixed(player)))?;
/// assert_eq!((summary.regret, summary.fairness), (25.0, 0.5));
/// # Ok::<(), idlehop_units::error::Error>(())
/// ```
#[derive(Debug, Clone)]
pub struct Simulation(Case);

impl Simulation {
    /// `players` on channels that are idle with the probabilities `means`: 100 runs of 5,000 slots.
    pub fn new(means: &[f64], players: usize) -> Self {
        let mut case = Case::default();
        case.band.means = vec![Means(means.to_vec())];
        case.policy.players = Some(Players::Count(players));
        case.agents.feedback = Feedback::Idle;
        Self(case)
    }

    /// Sets the length of a run.
    #[must_use]
    pub fn slots(mut self, slots: u64) -> Self {
        self.0.trials.slots = Some(slots);
        self
    }

    /// Sets how many runs are averaged.
    #[must_use]
    pub fn runs(mut self, runs: usize) -> Self {
        self.0.trials.runs = runs;
        self
    }

    /// Sets the seed of all randomness.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.0.trials.seed = seed;
        self
    }

    /// Plays the runs on all cores. `policy` makes each player of each run from its number and a
    /// seed of its own.
    ///
    /// # Errors
    /// If the settings are impossible, `policy` fails, or a policy chooses a channel that is not
    /// there.
    pub fn run<P: Policy + 'static>(
        &self,
        policy: impl Fn(usize, u64) -> Result<P> + Sync,
    ) -> Result<Summary> {
        let agents = self.0.check_world()?;
        let team = |seed| {
            (0..agents)
                .map(|player| boxed(policy(player, derive_seed(seed, player as u64))))
                .collect()
        };
        self.0.measure(team, &|_| {})
    }
}

fn boxed(policy: Result<impl Policy + 'static>) -> Result<Box<dyn Policy>> {
    Ok(Box::new(policy?))
}
