//! `idlehop report`: one page from histories, event logs and survey logs.

use std::{
    io::{self, IsTerminal},
    ops::Range,
    path::{Path, PathBuf},
};

use idlehop_core::{
    Result,
    calendar::{WrittenDate, Zone},
    config::channels::ChannelList,
    error::require,
    files::{check_writable, identity, is_stdout, write_whole},
    units::{Decibels, Hertz, Span, Time},
};
use tracing::{info, warn};

use super::output;
use crate::cli::jobs::{
    report::{LogReport, ReportRequest},
    survey::asked_channels,
    sweep_log::Scale,
};

#[derive(clap::Args)]
#[command(
    after_help = "Examples:\n  idlehop report history.csv* -o month.html\n  idlehop report \
                  history.csv --last 1h -o hour.html\n  idlehop report rtl_power.csv.gz -o \
                  waterfall.html"
)]
pub(super) struct ReportCommand {
    /// The files to draw: those that --history and --events wrote, with their rotated parts, and
    /// logs of rtl_power or hackrf_sweep; `-` is standard input
    #[arg(required = true)]
    logs: Vec<PathBuf>,
    /// Write the page to this file; `-` is standard output [default: standard output if it is
    /// redirected, else report.html]
    #[arg(short, long, alias = "out", value_name = "PATH")]
    output: Option<PathBuf>,
    /// Leave out what came before this time, such as 2026-03-01 or "2026-03-01 14:30". It is local, unless
    /// it ends in Z or an offset such as +01:00
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    from: Option<WrittenDate>,
    /// Leave out what came from this time on
    #[arg(long, value_name = "DATE", value_parser = parse_date)]
    to: Option<WrittenDate>,
    /// Show only this much time before now, or before --to, such as 1h or 7d
    #[arg(long, value_name = "TIME", conflicts_with = "from")]
    last: Option<Span>,
    /// Print the totals as one JSON object; the page then goes to a file
    #[arg(long)]
    json: bool,
    /// Where it was measured, for the page to state
    #[arg(long, value_name = "TEXT", help_heading = "Histories")]
    site: Option<String>,
    /// The antenna, in your own words
    #[arg(long, value_name = "TEXT", help_heading = "Histories")]
    antenna: Option<String>,
    /// Add this to each level in dBFS to give it in dBm [default: the one that a history has]
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        help_heading = "Histories"
    )]
    dbm_offset: Option<Decibels>,
    /// The channels' centre frequencies: a list, a range start:stop:step, or a plan such as eu868
    /// [default: adjacent channels across the log's whole span]
    #[arg(long, value_name = "LIST", help_heading = "Survey logs")]
    channels: Option<ChannelList>,
    /// The width of each channel [default: 200k, or the log's bin width if that is more]
    #[arg(long, help_heading = "Survey logs")]
    width: Option<Hertz>,
    /// Whether the log's levels are in dB or linear [default: judged from its first rows]
    #[arg(long, value_name = "SCALE", help_heading = "Survey logs")]
    levels: Option<Scale>,
}

fn parse_date(text: &str) -> Result<WrittenDate, &'static str> {
    WrittenDate::read(text)
        .ok_or("write a date as 2026-03-01, or with a time as \"2026-03-01 14:30\"")
}

impl ReportCommand {
    pub(super) fn execute(self) -> Result<()> {
        let path = self.page_path();
        self.check_page_path(path)?;
        let report = self.read_logs()?;
        report.notes.iter().for_each(|note| warn!("{note}"));

        write_whole(path, &LogReport::KIND, report.page().as_bytes())?;
        if is_stdout(path) {
            return Ok(());
        }
        info!("wrote {}", path.display());
        output::print(&report, self.json)
    }

    fn page_path(&self) -> &Path {
        let is_redirected = !self.json && !io::stdout().is_terminal();
        let usual = Path::new(if is_redirected { "-" } else { "report.html" });
        self.output.as_deref().unwrap_or(usual)
    }

    /// Refuses a `path` that the page cannot go to, before any time is spent on reading.
    fn check_page_path(&self, path: &Path) -> Result<()> {
        if is_stdout(path) {
            require!(
                !self.json,
                "--json takes standard output: give --output a file for the page"
            );
            return Ok(());
        }
        let name = path.display();
        require!(
            self.logs.iter().all(|log| identity(log) != identity(path)),
            "{name} is one of the logs, and the page would overwrite it: give --output another \
             path"
        );
        check_writable(path, &LogReport::KIND)
    }

    /// The period that the flags ask for, in Unix time.
    fn period(&self, zone: &Zone) -> Range<f64> {
        let [from, to] = [self.from, self.to].map(|date| Some(date?.instant(zone)));
        // A row from the future was dated by a wrong clock, and is not among the last.
        let end = to
            .or(self.last.map(|_| Time::now().as_secs()))
            .unwrap_or(f64::MAX);
        let start = from.or(self.last.map(|last| end - last.as_secs()));
        start.unwrap_or(f64::MIN)..end
    }

    fn read_logs(&self) -> Result<LogReport> {
        let zone = Zone::system();
        let request = ReportRequest {
            paths: self.logs.clone(),
            period: self.period(&zone),
            zone,
            channels: asked_channels(self.channels.as_ref(), self.width)?,
            width: self.width,
            scale: self.levels,
            site: self.site.clone(),
            antenna: self.antenna.clone(),
            dbm_offset: self.dbm_offset,
        };
        let bar = output::progress(None, "records");
        LogReport::read(request, || bar.inc(1))
    }
}
