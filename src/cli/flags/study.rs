//! The flags of `simulate`, each of which overrides a key of a study file.

use std::path::PathBuf;

use clap::Args;
use idlehop_core::study::{
    Absence, Case, CollisionModel, Feedback, Jammer, Means, MeansChange, Observe, RewardFamily,
    UniformMeans,
};

use super::{overwrite, overwrite_list, policy::PolicyFlags};

#[derive(Debug, Clone, Args)]
pub(crate) struct StudyFlags {
    #[command(flatten)]
    trials: TrialFlags,
    #[command(flatten)]
    band: StudyBandFlags,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    agents: AgentFlags,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Trials")]
struct TrialFlags {
    /// How many slots (time steps) each run lasts [default: 5000, or all of a --log]
    #[arg(long, value_name = "T")]
    slots: Option<u64>,
    /// How many independent runs to average [default: 100]
    #[arg(long)]
    runs: Option<usize>,
    /// The seed of the random numbers. The same seed gives the same results [default: 1]
    #[arg(long)]
    seed: Option<u64>,
    /// Also report the results of each stretch of this many slots
    #[arg(long, value_name = "SLOTS")]
    window: Option<u64>,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Band")]
struct StudyBandFlags {
    /// Each channel's mean reward, which by default is its chance of being idle in a slot. Repeat
    /// the flag to give each agent its own list
    #[arg(long, value_name = "MEAN,…", allow_hyphen_values = true)]
    means: Vec<Means>,
    /// Draw the means at random for each run: 64 gives 64 channels with means from 0 to 1, and
    /// 16:0.97:1 gives 16 with means from 0.97 to 1
    #[arg(long, value_name = "CHANNELS[:LOW:HIGH]", conflicts_with = "means")]
    uniform: Option<UniformMeans>,
    /// With --uniform, draw separate means for each agent, as if each heard different traffic
    #[arg(long)]
    own_views: bool,
    /// Replay a recorded band: the --events log of `sense`, or a CSV file with a row for each slot
    /// and a column for each channel, in which 1 is idle and 0 is busy
    #[arg(long, value_name = "PATH", conflicts_with_all = ["means", "uniform"])]
    log: Option<PathBuf>,
    /// The distribution of the reward, the score that a channel gives an agent in a slot: one for
    /// all agents, or one for each [default: bernoulli]
    #[arg(
        long,
        value_name = "FAMILY,…",
        value_delimiter = ',',
        ignore_case = true
    )]
    rewards: Vec<RewardFamily>,
    /// The standard deviation of Gaussian rewards: one for all agents, or one for each [default: 1]
    #[arg(
        long,
        value_name = "SIGMA,…",
        value_delimiter = ',',
        allow_negative_numbers = true
    )]
    sigma: Vec<f64>,
    /// The highest mean that --rule agrawal allows for, with Poisson or exponential rewards
    /// [default: the largest mean]
    #[arg(long, value_name = "MEAN")]
    bound: Option<f64>,
    /// Make the traffic bursty: a channel keeps its state for this many slots on average before it
    /// is drawn anew [default: 1]
    #[arg(long, value_name = "SLOTS")]
    burst: Option<f64>,
    /// Change the means from a slot on, as in 50000:0.9,0.5,0.1. May be repeated
    #[arg(long, value_name = "SLOT:MEAN,…")]
    change: Vec<MeansChange>,
}

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Agents")]
struct AgentFlags {
    /// How many agents are really simulated, if that differs from the number that each of them
    /// expects (--players) [default: as --players]
    #[arg(long, value_name = "COUNT")]
    agents: Option<usize>,
    /// Take an agent, numbered from 0, away for some slots: with 2:0-500 agent 2 joins at slot 500,
    /// and with 2:3000- it leaves at slot 3000. May be repeated
    #[arg(long, value_name = "AGENT:FROM-UNTIL")]
    absent: Vec<Absence>,
    /// The share of slots in which an agent has something to send [default: 1]
    #[arg(long, value_name = "SHARE", allow_negative_numbers = true)]
    load: Option<f64>,
    /// Add a jammer, which agents mistake for one of them and which never gives way: 8 stays on
    /// channel 8 (numbered from 0), `any` picks channels at random, and 8:0.5 jams half of the
    /// slots. May be repeated
    #[arg(long, value_name = "CHANNEL[:SHARE]")]
    jammer: Vec<Jammer>,
    /// Who gets the reward in a collision, when several agents choose the same channel [default: 2]
    #[arg(long, value_name = "MODEL")]
    collision_model: Option<CollisionModel>,
    /// Which of its collisions an agent finds out about [default: always]
    #[arg(long, ignore_case = true)]
    feedback: Option<Feedback>,
    /// Which channels an agent learns from in each slot [default: chosen]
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
    /// The chance that sensing gives no verdict in a slot, so that the agent neither sends nor
    /// learns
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
        overwrite!(trials, self, slots, runs, seed, window);
    }
}

impl StudyBandFlags {
    fn apply(self, Case { band, .. }: &mut Case) {
        // These three are alternatives, so any one of them replaces all three of the study's.
        if !self.means.is_empty() || self.uniform.is_some() || self.log.is_some() {
            band.means = self.means;
            band.uniform = self.uniform;
            band.log = self.log;
            band.own_views &= self.uniform.is_some();
        }
        band.own_views |= self.own_views;
        overwrite_list(&mut band.rewards, self.rewards);
        overwrite_list(&mut band.sigma, self.sigma);
        overwrite_list(&mut band.change, self.change);
        overwrite!(band, self, bound, burst);
    }
}

impl AgentFlags {
    fn apply(self, Case { agents, .. }: &mut Case) {
        overwrite_list(&mut agents.absent, self.absent);
        overwrite_list(&mut agents.jammers, self.jammer);
        agents.count = self.agents.or(agents.count);
        overwrite!(agents, self, load, collision_model, feedback, observe);
        overwrite!(agents, self, false_alarms, missed_detections);
        overwrite!(agents, self, missed_collisions, unknown_slots);
    }
}
