//! `idlehop report`: one page from histories, event logs and survey logs.

use std::{
    io::{self, IsTerminal},
    path::{Path, PathBuf},
};

use tracing::{info, warn};

use super::output;
use crate::{
    Result,
    calendar::{self, Zone},
    config::channels::Channels,
    error::require,
    files::{check_writable, identity, is_stdout, write_whole},
    jobs::{
        report::{Report, Request},
        survey::asked_channels,
    },
    recording::Scale,
    units::{Hertz, Span, Time},
};

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    idlehop report history.csv* -o month.html\n  \
    idlehop report history.csv --last 1h -o hour.html\n  \
    idlehop report rtl_power.csv.gz -o waterfall.html")]
pub(super) struct Args {
    /// Histories, event logs, and logs of rtl_power or hackrf_sweep, rotated parts included; - is standard input
    #[arg(required = true)]
    logs: Vec<PathBuf>,
    /// Write the page here; - is standard output [default: standard output if it is redirected, else report.html]
    #[arg(short, long, alias = "out", value_name = "PATH")]
    output: Option<PathBuf>,
    /// Leave out what came before this local time, such as 2026-03-01 or "2026-03-01 14:30"
    #[arg(long, value_name = "DATE", value_parser = date)]
    from: Option<f64>,
    /// Leave out what came from this local time on
    #[arg(long, value_name = "DATE", value_parser = date)]
    to: Option<f64>,
    /// Take only this much time before now, or before --to, such as 1h or 7d
    #[arg(long, value_name = "TIME", conflicts_with = "from")]
    last: Option<Span>,
    /// Print the totals as one JSON object; the page then goes to a file
    #[arg(long)]
    json: bool,
    /// Channel centres: a list, start:stop:step, or a plan such as eu868 [default: side by side over the log]
    #[arg(long, value_name = "LIST", help_heading = "Survey logs")]
    channels: Option<Channels>,
    /// The width of each channel [default: 200k, or the log's bin width if that is more]
    #[arg(long, help_heading = "Survey logs")]
    width: Option<Hertz>,
    /// How the log gives its levels [default: as its first rows show]
    #[arg(long, value_name = "SCALE", help_heading = "Survey logs")]
    levels: Option<Scale>,
}

fn date(text: &str) -> Result<f64, &'static str> {
    calendar::parse(text)
        .ok_or("write a date as 2026-03-01, or with a time as \"2026-03-01 14:30\"")
}

pub(super) fn execute(args: Args) -> Result<()> {
    let is_redirected = !args.json && !io::stdout().is_terminal();
    let usual = Path::new(if is_redirected { "-" } else { "report.html" });
    let path = args.output.as_deref().unwrap_or(usual);
    let name = path.display();
    if is_stdout(path) {
        require!(
            !args.json,
            "--json takes standard output: give --output a file for the page"
        );
    } else {
        require!(
            args.logs.iter().all(|log| identity(log) != identity(path)),
            "{name} is one of the logs, and the page would overwrite it: give --output another path"
        );
        check_writable(path, &Report::KIND)?;
    }

    let end = args
        .to
        .unwrap_or_else(|| Zone::default().local(Time::now().as_secs()));
    let start = args.from.or(args.last.map(|last| end - last.as_secs()));
    let request = Request {
        paths: args.logs.clone(),
        period: start.unwrap_or(f64::MIN)..args.to.unwrap_or(f64::MAX),
        channels: asked_channels(args.channels.as_ref(), args.width)?,
        width: args.width,
        scale: args.levels,
    };
    let bar = output::progress(None, "records");
    let report = Report::read(&request, || bar.inc(1));
    drop(bar);
    let report = report?;
    report.notes.iter().for_each(|note| warn!("{note}"));

    write_whole(path, &Report::KIND, report.page().as_bytes())?;
    if is_stdout(path) {
        return Ok(());
    }
    info!("wrote {name}");
    output::print(&report, args.json)
}
