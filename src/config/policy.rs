//! The policy flags that `run` and `simulate` share.

use clap::Args;

use crate::policy::{Players, PolicyName, PolicySettings, RuleName};

#[derive(Debug, Clone, Args)]
#[command(next_help_heading = "Policy")]
pub(crate) struct PolicyFlags {
    /// How channels are chosen: one policy for all, or one for each player [default: tdfs]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', ignore_case = true)]
    policy: Vec<PolicyName>,
    /// The single-player rule: one for all, or one for each player [default: kl-ucb]
    #[arg(long, value_name = "RULE,…", value_delimiter = ',', ignore_case = true)]
    rule: Vec<RuleName>,
    /// How many agents share the band, or `auto` to let tdfs-seated find out
    #[arg(long, value_name = "M")]
    players: Option<Players>,
    /// tdfs: each player keeps the offset that its number gives it
    #[arg(long)]
    pre_agreed: bool,
    /// tdfs: each mini-sequence learns only from its own slots
    #[arg(long)]
    uncoupled: bool,
    /// tdfs-seated: slots between moves, the same for all agents [default: 32]
    #[arg(long, value_name = "SLOTS")]
    dwell: Option<u64>,
}

impl PolicyFlags {
    /// Overrides `settings` with the flags that were given.
    pub(crate) fn apply(self, settings: &mut PolicySettings) {
        if !self.policy.is_empty() {
            settings.name = self.policy;
        }
        if !self.rule.is_empty() {
            settings.rule = self.rule;
        }
        settings.players = self.players.or(settings.players);
        settings.pre_agreed |= self.pre_agreed;
        settings.uncoupled |= self.uncoupled;
        settings.dwell = self.dwell.unwrap_or(settings.dwell);
    }
}
