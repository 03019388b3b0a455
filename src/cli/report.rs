//! `idlehop report`: one page from event logs.

use std::{
    fs,
    io::{self, IsTerminal, Read, Write},
    path::{Path, PathBuf},
};

use tracing::{info, warn};

use super::output;
use crate::{
    Result,
    error::{failed, require},
    telemetry::report::{Report, identity},
};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Event logs of `run` or `sense`, from any number of hosts, rotated parts included; - is standard input
    #[arg(required = true)]
    events: Vec<PathBuf>,
    /// Write the page here; - is standard output [default: standard output if it is redirected, else report.html]
    #[arg(short, long, alias = "out", value_name = "PATH")]
    output: Option<PathBuf>,
    /// Print the totals as one JSON object; the page then goes to a file
    #[arg(long)]
    json: bool,
}

pub(super) fn execute(args: Args) -> Result<()> {
    let stdout = Path::new("-");
    let default = if args.json || io::stdout().is_terminal() {
        Path::new("report.html")
    } else {
        stdout
    };
    let path = args.output.as_deref().unwrap_or(default);
    let name = path.display();
    require!(
        !(args.json && path == stdout),
        "--json takes standard output: give --output a file for the page"
    );
    require!(
        path == stdout
            || args
                .events
                .iter()
                .all(|log| identity(log) != identity(path)),
        "{name} is one of the logs, and the page would overwrite it: give --output another path"
    );
    let mut start = [0];
    let other = path.is_file()
        && fs::File::open(path)
            .and_then(|mut file| file.read_exact(&mut start))
            .is_ok()
        && start != *b"<";
    require!(
        path == stdout || !other,
        "{name} exists and is not a page, so it is kept: give --output another path"
    );

    let bar = output::progress(None, "events");
    let report = Report::read(&args.events, || bar.inc(1));
    drop(bar);
    let report = report?;
    report.notes().iter().for_each(|note| warn!("{note}"));

    if path == stdout {
        return match io::stdout().write_all(report.page().as_bytes()) {
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(failed!("cannot write the page: {error}"))
            }
            _ => Ok(()),
        };
    }
    fs::write(path, report.page()).map_err(|error| {
        failed!("cannot write {name}: {error}; give --output a path that you may write")
    })?;
    info!("wrote {name}");
    output::print(&report, args.json)
}
