//! `idlehop init`: from a new radio to a working config.

use std::path::PathBuf;

use idlehop_core::{
    Result,
    config::{channels::ChannelList, settings::Settings},
    files::is_stdout,
    radio,
    units::{Hertz, Span},
};

use super::{flags::RadioFlags, output, this_program, with_host};
use crate::cli::jobs::init::Init;

const EXAMPLE: &str = "Example:
  idlehop init --channels eu868
  idlehop sense idlehop.toml --listen 8080";

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub(super) struct InitCommand {
    /// Write the config to this new file [default: idlehop.toml]
    #[arg(value_name = "PATH", conflicts_with = "out")]
    path: Option<PathBuf>,
    /// The same as PATH, given as a flag
    #[arg(short, long, aliases = ["output", "config"], value_name = "PATH")]
    out: Option<PathBuf>,
    /// The channels' centre frequencies: a list such as 868.1M,868.3M, a range start:stop:step, or
    /// one of the plans wifi-2g4, wifi-2g4-all, 802.15.4, eu868 and us915 [default: eu868]
    #[arg(long, value_name = "LIST")]
    channels: Option<ChannelList>,
    /// The width of each channel, such as 200k [default: the plan's width, or the range's step]
    #[arg(long)]
    width: Option<Hertz>,
    /// How long to listen to the channels
    #[arg(long, default_value = "10s")]
    time: Span,
    /// Print what was found as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: RadioFlags,
    /// The sample rate [default: the lowest of those that cover the channels with the fewest
    /// retunes]
    #[arg(short = 's', long)]
    rate: Option<Hertz>,
}

impl InitCommand {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = Settings::default();
        self.radio.apply(&mut settings.radio);
        settings.radio.rate = self.rate;
        settings.band.channels = self.channels;
        settings.band.width = self.width;
        let path = self.path.or(self.out).unwrap_or("idlehop.toml".into());
        let is_stdout_taken = is_stdout(&path);
        let init = Init {
            settings,
            path,
            time: self.time,
        };
        let program = this_program()?;
        let summary = with_host("slots", |host| {
            init.execute(host, |args| radio::list(&program, args))
        })?;
        output::print_beside(is_stdout_taken, &summary, self.json)
    }
}
