//! The flags of `simulate`, each of which overrides a key of a study file.

use clap::Args;

use super::policy::PolicyFlags;
use crate::study::{Absence, Case, Change, CollisionModel, Family, Feedback, Means, Observe};

#[derive(Debug, Clone, Args)]
pub(crate) struct StudyFlags {
    #[command(flatten)]
    trials: TrialFlags,
    #[command(flatten)]
    band: BandFlags,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    agents: AgentFlags,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Trials")]
struct TrialFlags {
    /// Slots in a run [default: 5000]
    #[arg(long, value_name = "T")]
    slots: Option<u64>,
    /// Runs to average [default: 100]
    #[arg(long)]
    runs: Option<usize>,
    /// The seed of all randomness [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Also report each stretch of this many slots
    #[arg(long, value_name = "SLOTS")]
    window: Option<u64>,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Band")]
struct BandFlags {
    /// Each channel's mean, such as its chance of being idle; repeat the flag to give each agent its own
    #[arg(long, value_name = "MEAN,…", allow_hyphen_values = true)]
    means: Vec<Means>,
    /// How states are distributed: for all agents, or for each [default: bernoulli]
    #[arg(
        long,
        value_name = "FAMILY,…",
        value_delimiter = ',',
        ignore_case = true
    )]
    rewards: Vec<Family>,
    /// The standard deviation of Gaussian rewards: for all agents, or for each [default: 1]
    #[arg(
        long,
        value_name = "SIGMA,…",
        value_delimiter = ',',
        allow_negative_numbers = true
    )]
    sigma: Vec<f64>,
    /// The limit of Poisson or exponential means that the agrawal rule assumes [default: the largest mean]
    #[arg(long, value_name = "MEAN")]
    bound: Option<f64>,
    /// Bursty traffic: a channel's state is drawn anew once in this many slots on average [default: 1]
    #[arg(long, value_name = "SLOTS")]
    burst: Option<f64>,
    /// New means from a slot on, as in 50000:0.9,0.5,0.1; may be repeated
    #[arg(long, value_name = "SLOT:MEAN,…")]
    change: Vec<Change>,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Agents")]
struct AgentFlags {
    /// How many agents there really are [default: as --players says]
    #[arg(long, value_name = "COUNT")]
    agents: Option<usize>,
    /// Slots that an agent (from 0) misses: 2:0-500 joins late, 2:3000- leaves; may be repeated
    #[arg(long, value_name = "AGENT:FROM-UNTIL")]
    absent: Vec<Absence>,
    /// Who is paid in a collision [default: 2]
    #[arg(long, value_name = "MODEL")]
    collision_model: Option<CollisionModel>,
    /// Which collisions an agent is told of [default: always]
    #[arg(long, ignore_case = true)]
    feedback: Option<Feedback>,
    /// Which channels an agent learns from [default: chosen]
    #[arg(long, ignore_case = true)]
    observe: Option<Observe>,
    /// The chance that an idle channel is taken for busy
    #[arg(long, value_name = "CHANCE", allow_negative_numbers = true)]
    false_alarms: Option<f64>,
    /// The chance that a busy channel is taken for idle
    #[arg(long, value_name = "CHANCE", allow_negative_numbers = true)]
    missed_detections: Option<f64>,
    /// The chance that a collision goes unnoticed
    #[arg(long, value_name = "CHANCE", allow_negative_numbers = true)]
    missed_collisions: Option<f64>,
    /// The chance that a slot is not judged, so that the agent neither sends nor learns
    #[arg(long, value_name = "CHANCE", allow_negative_numbers = true)]
    unknown_slots: Option<f64>,
}

impl StudyFlags {
    /// Overrides `case` with the flags that were given.
    pub(crate) fn apply(self, case: &mut Case) {
        let (
            Self {
                trials,
                band,
                policy,
                agents,
            },
            Case {
                trials: t,
                band: b,
                agents: a,
                ..
            },
        ) = (self, &mut *case);
        t.slots = trials.slots.unwrap_or(t.slots);
        t.runs = trials.runs.unwrap_or(t.runs);
        t.seed = trials.seed.unwrap_or(t.seed);
        t.window = trials.window.or(t.window);

        replace(&mut b.means, band.means);
        replace(&mut b.rewards, band.rewards);
        replace(&mut b.sigma, band.sigma);
        replace(&mut b.change, band.change);
        b.bound = band.bound.or(b.bound);
        b.burst = band.burst.or(b.burst);

        replace(&mut a.absent, agents.absent);
        a.count = agents.agents.or(a.count);
        a.collision_model = agents.collision_model.or(a.collision_model);
        a.feedback = agents.feedback.unwrap_or(a.feedback);
        a.observe = agents.observe.unwrap_or(a.observe);
        a.false_alarms = agents.false_alarms.unwrap_or(a.false_alarms);
        a.missed_detections = agents.missed_detections.unwrap_or(a.missed_detections);
        a.missed_collisions = agents.missed_collisions.unwrap_or(a.missed_collisions);
        a.unknown_slots = agents.unknown_slots.unwrap_or(a.unknown_slots);

        policy.apply(&mut case.policy);
    }
}

fn replace<T>(list: &mut Vec<T>, given: Vec<T>) {
    if !given.is_empty() {
        *list = given;
    }
}
