//! The flags of the commands that run agents.

use std::path::PathBuf;

use clap::Args;
use idlehop_core::{
    Result, agent::Reward, config::settings::Settings, radio::Duplex, study::Observe,
};

use super::{ConfigFlags, DetectorFlags, TelemetryFlags, overwrite, policy::PolicyFlags};

/// All flags of `run`, which `link` and `check` take too.
#[derive(Debug, Clone, Args)]
pub(crate) struct RunFlags {
    #[command(flatten)]
    config: ConfigFlags,
    /// The kind of radio that the sim gives each agent [default: full]
    #[arg(long, value_name = "KIND", help_heading = "Sim")]
    duplex: Option<Duplex>,
    /// How many agents the sim really runs, if that differs from the number that each of them
    /// expects (--players). On radios there is always one agent for each --device [default: as
    /// --players]
    #[arg(long, value_name = "COUNT", help_heading = "Sim")]
    agents: Option<usize>,
    /// Run the sim or a recording at the speed of a radio, and not as fast as possible
    #[arg(long, help_heading = "Sim")]
    realtime: bool,
    /// Stop after this many slots [default: 10000 in the sim, unless --realtime; else no end]
    #[arg(long, value_name = "COUNT", help_heading = "Run")]
    slots: Option<u64>,
    /// Which agent this is, numbered from 0. It is not a count, as --agents and --players are. The
    /// number names the agent in events, is its station's address on a link, and sets its place in
    /// the order of turns under --pre-agreed. Further agents of this process take the next numbers
    /// [default: 0]
    #[arg(
        long,
        visible_alias = "station",
        value_name = "NUMBER",
        help_heading = "Run"
    )]
    agent: Option<usize>,
    /// Which channels an agent learns from in each slot: only the one that it chose, or all that
    /// lie in the same capture (the bandwidth sampled at once) [default: chosen]
    #[arg(long, value_name = "WHICH", help_heading = "Run")]
    observe: Option<Observe>,
    /// How a slot is scored. An agent seeks the channels with the highest mean of this score, its
    /// reward [default: idle]
    #[arg(long, value_name = "KIND", help_heading = "Run")]
    reward: Option<Reward>,
    /// Save what the agents learn of the channels in this file, and resume from it
    #[arg(long, value_name = "PATH", help_heading = "Run")]
    state: Option<PathBuf>,
    /// Start from the noise floor that `calibrate` saved in this file
    #[arg(long, value_name = "PATH", help_heading = "Run")]
    calibration: Option<PathBuf>,
    #[command(flatten)]
    policy: PolicyFlags,
    #[command(flatten)]
    detector: DetectorFlags,
    #[command(flatten)]
    telemetry: TelemetryFlags,
}

impl RunFlags {
    /// Reads the config, and overrides it with the flags that were given.
    pub(crate) fn load(self) -> Result<Settings> {
        let mut settings = self.config.load()?;
        overwrite!(settings.radio, self, duplex, calibration);
        overwrite!(settings.run, self, agents, agent, slots);
        overwrite!(settings.run, self, observe, reward, state);
        settings.run.realtime |= self.realtime;
        self.policy.apply(&mut settings.policy);
        self.detector.apply(&mut settings.detector);
        self.telemetry.apply(&mut settings)?;
        Ok(settings)
    }
}
