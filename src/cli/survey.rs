//! `idlehop survey`: ranks channels from the log of rtl_power, hackrf_sweep or soapy_power.

use std::{num::NonZero, path::PathBuf};

use clap::Args;
use idlehop_core::{
    Result,
    config::channels::ChannelList,
    units::{Decibels, Hertz},
};

use super::output;
use crate::cli::jobs::{survey, sweep_log::Scale};

#[derive(Args)]
#[command(
    after_help = "Example:\n  rtl_power -f 863M:870M:25k -i 1 -e 10m band.csv\n  idlehop survey \
                  band.csv --channels eu868 --top 4 --config site.toml"
)]
pub(super) struct SurveyCommand {
    /// The log that rtl_power, hackrf_sweep, soapy_power or rtl_power_fftw wrote; `-` is standard
    /// input
    log: PathBuf,
    /// Whether the log's levels are in dB or linear [default: judged from its first rows]
    #[arg(long, value_name = "SCALE")]
    levels: Option<Scale>,
    /// The channels' centre frequencies: a list, a range start:stop:step, or a plan such as eu868
    /// [default: adjacent channels across the log's whole span]
    #[arg(long)]
    channels: Option<ChannelList>,
    /// The width of each channel [default: 200k, or the log's bin width if that is more]
    #[arg(long)]
    width: Option<Hertz>,
    /// Count a channel as busy in a sweep when it is this far above the noise floor
    #[arg(long, default_value_t = survey::Survey::USUAL_THRESHOLD, value_name = "DB")]
    threshold: Decibels,
    /// How many of the best channels to list, and to put in the config. --json lists them all
    #[arg(long, default_value = "8", value_name = "COUNT")]
    top: NonZero<usize>,
    /// Write a starter config for `sense` and `run` to this new file
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// The radio to name in the config, as SoapySDR arguments [default: driver=hackrf for a
    /// hackrf_sweep log, else driver=rtlsdr]
    #[arg(long, requires = "config")]
    device: Option<String>,
    /// How many agents will share the config's channels, on all hosts together
    #[arg(long, default_value = "1", requires = "config")]
    players: NonZero<usize>,
    /// Print the ranking as one JSON object
    #[arg(long)]
    json: bool,
}

impl SurveyCommand {
    pub(super) fn execute(self) -> Result<()> {
        let job = survey::Survey {
            log: self.log,
            scale: self.levels,
            channels: self.channels,
            width: self.width,
            threshold: self.threshold,
            top: self.top,
            config: self.config,
            device: self.device,
            players: self.players,
        };
        let is_stdout_taken = job
            .config
            .as_deref()
            .is_some_and(idlehop_core::files::is_stdout);
        output::print_beside(is_stdout_taken, &job.rank()?, self.json)
    }
}
