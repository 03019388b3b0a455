//! The flags of `simulate`, each of which overrides a key of a study file.

use std::path::PathBuf;

use clap::Args;

use super::policy::PolicyFlags;
use crate::study::{
    Absence, Case, Change, CollisionModel, Family, Feedback, Jammer, Means, Observe, Uniform,
};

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
    /// Slots in a run [default: 5000, or all of a log]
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
    /// Draw each run's means at random: 64 channels from 0 to 1, or 16:0.97:1
    #[arg(long, value_name = "CHANNELS[:LOW:HIGH]", conflicts_with = "means")]
    uniform: Option<Uniform>,
    /// With --uniform, draw other means for each agent
    #[arg(long)]
    own_views: bool,
    /// Replay a band: the --events log of `sense`, or a CSV with a row for each slot and 1 for each idle channel
    #[arg(long, value_name = "PATH", conflicts_with_all = ["means", "uniform"])]
    log: Option<PathBuf>,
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
    /// The share of slots in which an agent has something to send [default: 1]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    load: Option<f64>,
    /// A jammer that passes for an agent: on channel 8 (from 0), on any, or 8:0.5 for half the slots; may be repeated
    #[arg(long, value_name = "CHANNEL[:SHARE]")]
    jammer: Vec<Jammer>,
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
        self.trials.apply(case);
        self.band.apply(case);
        self.agents.apply(case);
        self.policy.apply(&mut case.policy);
    }
}

impl TrialFlags {
    fn apply(self, Case { trials, .. }: &mut Case) {
        trials.slots = self.slots.or(trials.slots);
        trials.runs = self.runs.unwrap_or(trials.runs);
        trials.seed = self.seed.unwrap_or(trials.seed);
        trials.window = self.window.or(trials.window);
    }
}

impl BandFlags {
    fn apply(self, Case { band, .. }: &mut Case) {
        if !self.means.is_empty() || self.uniform.is_some() || self.log.is_some() {
            band.means = self.means;
            band.uniform = self.uniform;
            band.log = self.log;
            band.own_views &= self.uniform.is_some();
        }
        band.own_views |= self.own_views;
        replace(&mut band.rewards, self.rewards);
        replace(&mut band.sigma, self.sigma);
        replace(&mut band.change, self.change);
        band.bound = self.bound.or(band.bound);
        band.burst = self.burst.or(band.burst);
    }
}

impl AgentFlags {
    fn apply(self, Case { agents, .. }: &mut Case) {
        replace(&mut agents.absent, self.absent);
        replace(&mut agents.jammers, self.jammer);
        agents.count = self.agents.or(agents.count);
        agents.load = self.load.or(agents.load);
        agents.collision_model = self.collision_model.or(agents.collision_model);
        agents.feedback = self.feedback.unwrap_or(agents.feedback);
        agents.observe = self.observe.unwrap_or(agents.observe);
        agents.false_alarms = self.false_alarms.unwrap_or(agents.false_alarms);
        agents.missed_detections = self.missed_detections.unwrap_or(agents.missed_detections);
        agents.missed_collisions = self.missed_collisions.unwrap_or(agents.missed_collisions);
        agents.unknown_slots = self.unknown_slots.unwrap_or(agents.unknown_slots);
    }
}

fn replace<T>(list: &mut Vec<T>, given: Vec<T>) {
    if !given.is_empty() {
        *list = given;
    }
}
