//! The command line: one file a command.

mod calibrate;
mod check;
mod devices;
mod emit;
mod init;
mod link;
mod manuals;
mod output;
mod report;
mod run;
mod sense;
mod signals;
mod simulate;
mod survey;

use std::{
    io::{IsTerminal, Write},
    path::{Path, PathBuf},
    process::ExitCode,
};

use clap::{ArgAction, Parser, Subcommand};
use tracing::Level;

use crate::{
    Error, Result,
    error::failed,
    jobs::{Host, rig::Access},
};

/// Radios that never talk to each other learn the best channels and share them fairly.
#[derive(Parser)]
#[command(name = "idlehop", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more; repeat for every detail
    #[arg(short, long, global = true, action = ArgAction::Count, help_heading = "Logging")]
    verbose: u8,
    /// Log errors only
    #[arg(
        short,
        long,
        global = true,
        conflicts_with = "verbose",
        help_heading = "Logging"
    )]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Run the agent. With no arguments: three agents on a built-in simulated band
    Run(Box<run::RunCommand>),
    /// Send and receive datagrams across the hopping: lines of text, or KISS over TCP
    Link(Box<link::LinkCommand>),
    /// Watch a band, in a recording or on a radio: how busy each channel is, and which to use now
    Sense(Box<sense::Sense>),
    /// Find your radio, choose its gain, and write a config that only listens
    Init(Box<init::InitCommand>),
    /// Rank channels from an rtl_power, hackrf_sweep or soapy_power log, and write a starter config
    Survey(Box<survey::Survey>),
    /// Measure a policy's regret by Monte Carlo, on channel states with no IQ
    Simulate(Box<simulate::Simulate>),
    /// List radios, or probe one: ranges, gains, retune time, shortest slot
    Devices(Box<devices::Devices>),
    /// Measure and save the noise floor
    Calibrate(Box<calibrate::Calibrate>),
    /// Play a scenario's primary traffic through a transmitter, or into a SigMF file
    Emit(Box<emit::Emit>),
    /// Validate a config, and print its tuning plan and slot timing
    Check(Box<check::Check>),
    /// Draw histories, event logs and survey logs as one self-contained HTML page
    Report(report::Args),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::Args),
    /// The child process that holds a radio
    #[command(hide = true)]
    RadioWorker,
}

impl Command {
    fn execute(self) -> Result<()> {
        match self {
            Self::Run(command) => command.execute(),
            Self::Link(command) => command.execute(),
            Self::Devices(command) => command.execute(),
            Self::Calibrate(command) => command.execute(),
            Self::Emit(command) => command.execute(),
            Self::Check(command) => command.execute(),
            Self::Report(args) => report::execute(args),
            Self::Manuals(args) => manuals::execute(args),
            // A signal sent to all of a service's processes must not end this one in the middle of a burst.
            Self::RadioWorker => signals::stop_on_signal().and_then(|_| crate::radio::serve()),
            Self::Sense(command) => command.execute(),
            Self::Init(command) => command.execute(),
            Self::Survey(command) => command.execute(),
            Self::Simulate(command) => command.execute(),
        }
    }
}

/// Radios are driven from child processes of this program.
fn worker_access() -> Result<Access> {
    this_program().map(Access::Worker)
}

fn this_program() -> Result<PathBuf> {
    // This link still leads to the running program after an upgrade has replaced its file.
    let running = Path::new("/proc/self/exe");
    let program = if running.exists() {
        Ok(running.into())
    } else {
        std::env::current_exe()
    };
    program.map_err(|error| failed!("cannot find this program, to run a radio's process: {error}"))
}

/// Runs a job that stops on a signal, and shows its progress in `unit`s.
fn hosted<T>(unit: &'static str, job: impl FnOnce(&Host) -> Result<T>) -> Result<T> {
    let bar = output::progress(None, unit);
    job(&Host {
        access: worker_access()?,
        stop: signals::stop_on_signal()?,
        progress: Box::new(move |done, total| output::advance(&bar, done, total)),
    })
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    let level = match (cli.quiet, cli.verbose) {
        (true, _) => Level::ERROR,
        (_, 0) => Level::INFO,
        (_, 1) => Level::DEBUG,
        _ => Level::TRACE,
    };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(std::io::stderr)
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        // It would report a terminal that has gone on that very terminal, and panic.
        .log_internal_errors(false)
        .init();
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "error: {error}");
            ExitCode::from(if matches!(error, Error::Settings(_)) {
                2
            } else {
                1
            })
        }
    }
}
