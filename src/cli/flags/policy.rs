//! The policy flags that `run` and `simulate` share.

use clap::Args;
use idlehop_core::policy::{Players, PolicyName, PolicySettings, RuleName};

use super::{overwrite, overwrite_list};

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Policy")]
pub(crate) struct PolicyFlags {
    /// The strategy by which an agent chooses its channel in each slot: one for all agents, or one
    /// for each [default: tdfs]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', ignore_case = true)]
    policy: Vec<PolicyName>,
    /// How a policy ranks the channels, weighing those that have been good against those that it
    /// has seldom tried: one rule for all agents, or one for each. tdfs-seated and selfish take
    /// none [default: kl-ucb]
    #[arg(long, value_name = "RULE,…", value_delimiter = ',', ignore_case = true)]
    rule: Vec<RuleName>,
    /// How many agents each agent expects to share the band with, counting itself and those on
    /// other hosts, or `auto` to let tdfs-seated find out. The policy spreads them over that many
    /// of the best channels. See --agents for how many are really simulated
    #[arg(long, value_name = "M")]
    players: Option<Players>,
    /// For tdfs, whose agents take turns on the best channels: fix each agent's place in the order
    /// of turns by its number. Otherwise an agent draws a new place after a collision
    #[arg(long)]
    pre_agreed: bool,
    /// For tdfs, in research: learn which channel is the best, the second best and so on
    /// separately, each only from the slots that aimed at it. This learns more slowly
    #[arg(long)]
    uncoupled: bool,
    /// For tdfs-seated: how many slots an agent stays on a channel before it may take its turn on
    /// another. All agents need the same [default: 32]
    #[arg(long, value_name = "SLOTS")]
    dwell: Option<u64>,
}

impl PolicyFlags {
    /// Overrides `settings` with the flags that were given.
    pub(crate) fn apply(self, settings: &mut PolicySettings) {
        overwrite_list(&mut settings.name, self.policy);
        overwrite_list(&mut settings.rule, self.rule);
        overwrite!(settings, self, players, dwell);
        settings.pre_agreed |= self.pre_agreed;
        settings.uncoupled |= self.uncoupled;
    }
}
