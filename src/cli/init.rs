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
use crate::cli::jobs::init::{Init, link::Permission};

const EXAMPLE: &str = "Example:
  idlehop init --channels eu868
  idlehop sense idlehop.toml --listen 8080

  idlehop init --link --channels eu868 --bands 867.0M:868.6M --duty-cycle 1% --transmit
  idlehop link idlehop.toml";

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
    /// one of the plans wifi-2g4, wifi-2g4-all, 802.15.4, eu868, us915, ism433, ism915 and ism2g4 [default: eu868]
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
    /// Write a config for a link's station, with a number of its own. On a terminal it asks for
    /// --bands and --duty-cycle if they are not given, and whether to transmit
    #[arg(long, help_heading = "Link")]
    link: bool,
    /// Where you may transmit, such as 868.0M:868.6M
    #[arg(long, alias = "band", value_name = "LOW:HIGH", value_delimiter = ',')]
    #[arg(requires = "link", help_heading = "Link")]
    bands: Vec<String>,
    /// For what share of each hour you may, such as 1%
    #[arg(
        long,
        alias = "duty",
        value_name = "SHARE",
        requires = "link",
        help_heading = "Link"
    )]
    duty_cycle: Option<String>,
    /// Turn transmitting on in the config. You need the right to it
    #[arg(long, requires = "link", help_heading = "Link")]
    transmit: bool,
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
        let permission = Permission {
            bands: self.bands,
            duty_cycle: self.duty_cycle,
            transmits: self.transmit,
        };
        let init = Init {
            link: self.link.then(|| permission.complete()).transpose()?,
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
