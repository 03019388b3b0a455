//! The command line: one file a command.

mod output;
mod sense;
mod simulate;
mod survey;

use std::{io::IsTerminal, process::ExitCode};

use clap::{ArgAction, Parser, Subcommand};
use tracing::Level;

use crate::{Error, Result};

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
    #[arg(short, long, global = true, conflicts_with = "verbose", help_heading = "Logging")]
    quiet: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Find which channels are busy, slot by slot, in a recording or on a radio
    Sense(Box<sense::Sense>),
    /// Rank channels from an rtl_power, hackrf_sweep or soapy_power log, and write a starter config
    Survey(Box<survey::Survey>),
    /// Measure a policy's regret by Monte Carlo, on channel states with no IQ
    Simulate(Box<simulate::Simulate>),
}

impl Command {
    fn execute(self) -> Result<()> {
        match self {
            Self::Sense(command) => command.execute(),
            Self::Survey(command) => command.execute(),
            Self::Simulate(command) => command.execute(),
        }
    }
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
        .init();
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(if matches!(error, Error::Settings(_)) { 2 } else { 1 })
        }
    }
}
