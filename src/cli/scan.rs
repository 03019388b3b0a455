//! `idlehop scan`: the signals and the holes of a band, with no list of channels.

use std::{num::NonZero, path::PathBuf};

use clap::Args;
use idlehop_core::{
    Result,
    config::scan::Edges,
    error::require,
    files::{is_stdout, is_stream},
    units::{Hertz, Span},
};

use super::{
    output,
    sense::{WatchFlags, is_config},
    with_host,
};
use crate::cli::jobs::{scan::ScanJob, sweep_log::Scale};

const EXAMPLES: &str = "Examples:
  idlehop scan capture.sigmf-meta
  idlehop scan --device sim --listen 8080
  idlehop scan --device driver=hackrf --range 470M:694M --pick 6 --width 200k --config venue.toml
  hackrf_sweep -f 470:694 -w 25000 | idlehop scan -";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ScanCommand {
    /// A config, if its name ends in .toml, or else an IQ recording or a sweep tool's log; `-` is standard
    /// input, which is a log unless --format or --rate is given
    #[arg(required_unless_present = "device")]
    file: Option<PathBuf>,
    /// A config, for the recording or the log that comes before it
    #[arg(value_name = "CONFIG", requires = "file")]
    second: Option<PathBuf>,
    /// What to scan, as low:high, such as 470M:694M [default: all of a recording or a log; the captures
    /// that hold the channels]
    #[arg(long, value_name = "LOW:HIGH", allow_hyphen_values = true)]
    range: Option<Edges>,
    /// Stop after this long [default: at the end of a recording; no end where there is a page, a log or
    /// another output; else 30s on a radio, and 5s in the sim]
    #[arg(long, value_name = "TIME")]
    time: Option<Span>,
    /// Pick so many channels of --width from the holes, clear of each other's third-order products
    #[arg(long, value_name = "COUNT", help_heading = "Picking channels")]
    pick: Option<NonZero<usize>>,
    /// The least distance between two of their centres [default: twice the width]
    #[arg(long, value_name = "FREQUENCY", help_heading = "Picking channels")]
    spacing: Option<Hertz>,
    /// Pick none here. Takes a list, and may be repeated
    #[arg(
        long,
        value_name = "LOW:HIGH",
        value_delimiter = ',',
        help_heading = "Picking channels"
    )]
    exclude: Vec<Edges>,
    /// Write them to this new file, as a config for `sense` and `link`
    #[arg(long, value_name = "PATH", help_heading = "Picking channels")]
    config: Option<PathBuf>,
    /// Whether a log's levels are in dB or linear [default: judged from its first rows]
    #[arg(long, value_name = "SCALE")]
    levels: Option<Scale>,
    #[command(flatten)]
    watch: WatchFlags,
}

pub(super) fn execute(job: &ScanJob, json: bool) -> Result<()> {
    let mut summary = with_host("slots", |host| job.execute(host))?;
    let is_stdout_taken = job.sense.takes_stdout() || job.config.as_deref().is_some_and(is_stdout);
    output::print_beside(is_stdout_taken, &summary, json)?;
    summary.failure.take().map_or(Ok(()), Err)
}

impl ScanCommand {
    pub(super) fn execute(self) -> Result<()> {
        let json = self.watch.json;
        execute(&self.into_job()?, json)
    }

    fn into_job(self) -> Result<ScanJob> {
        let (configs, files): (Vec<_>, Vec<_>) =
            (self.file.into_iter().chain(self.second)).partition(|path| is_config(path));
        require!(
            configs.len() <= 1 && files.len() <= 1,
            "scan reads one recording or log, and one config whose name ends in .toml"
        );
        let file = files.into_iter().next();
        let lingers =
            self.watch.serves_page() && file.as_deref().is_some_and(|file| !is_stream(file));
        let mut sense = self.watch.into_job(file, configs.into_iter().next())?;
        (sense.longest, sense.destinations.lingers) = (self.time, lingers);
        let scan = &mut sense.settings.scan;
        scan.range = self.range.or(scan.range);
        scan.pick = self.pick.or(scan.pick);
        scan.spacing = self.spacing.or(scan.spacing);
        scan.exclude.extend(self.exclude);
        require!(
            scan.pick.is_some() || self.config.is_none(),
            "--config writes the channels that are picked: pass --pick and --width too. To read a config, \
             name it without --config"
        );
        require!(
            self.time.is_none_or(|time| time > Span::ZERO),
            "a --time of 0 hears nothing: try 30s"
        );
        Ok(ScanJob {
            scale: self.levels,
            config: self.config,
            ..ScanJob::new(sense)
        })
    }
}
