//! `idlehop init`: from a new radio to a working config.

use std::path::PathBuf;

use super::{hosted, output, this_program};
use crate::{
    Result,
    config::{channels::Channels, flags::DeviceFlags, settings::Settings},
    files::is_stdout,
    jobs::init::Init,
    radio,
    units::{Hertz, Span},
};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  idlehop init --channels eu868\n  idlehop sense idlehop.toml --listen 8080"
)]
pub(super) struct InitCommand {
    /// The new config [default: idlehop.toml]
    #[arg(value_name = "PATH", conflicts_with = "out")]
    path: Option<PathBuf>,
    /// The same, as a flag
    #[arg(short, long, aliases = ["output", "config"], value_name = "PATH")]
    out: Option<PathBuf>,
    /// Centres: a list, start:stop:step, or wifi-2g4, wifi-2g4-all, 802.15.4, eu868, us915 [default: eu868]
    #[arg(long, value_name = "LIST")]
    channels: Option<Channels>,
    /// Each channel's width, such as 200k
    #[arg(long)]
    width: Option<Hertz>,
    /// How long to listen to the channels
    #[arg(long, default_value = "10s")]
    time: Span,
    /// Print what was found as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    radio: DeviceFlags,
    /// The sample rate [default: the lowest that needs the fewest retunes]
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
        let done = hosted("slots", |host| {
            init.execute(host, |args| radio::list(&program, args))
        })?;
        output::print_beside(is_stdout_taken, &done, self.json)
    }
}
