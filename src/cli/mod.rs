//! The command line: one file for each command, `flags/` for the flags that they share, and `jobs/`
//! for the work that only the program does.

mod calibrate;
mod check;
mod devices;
mod emit;
mod flags;
mod init;
pub mod jobs;
mod link;
mod manuals;
mod output;
mod report;
mod run;
mod scan;
mod sense;
mod signals;
mod simulate;
mod sub_bands;
mod survey;

use std::{
    io::{IsTerminal, Write},
    path::{Path, PathBuf},
    process::ExitCode,
    sync::Mutex,
};

use clap::{ArgAction, Parser, Subcommand};
use idlehop_core::{
    Error, Result, error::failed, files::LogPipe, jobs::radios::DeviceAccess, system::Stop,
};
use tracing::Level;

use crate::cli::jobs::Host;

/// The exit status after a failure at run time.
const EXIT_FAILED: u8 = 1;
/// The exit status for bad settings, which is also what clap gives for bad usage.
const EXIT_BAD_SETTINGS: u8 = 2;

/// Follows the help of the commands that take all of `--agent`, `--agents` and `--players`.
const AGENT_TERMS: &str = "Agents:
  An agent owns one radio, and picks a channel for it in each slot.
  --players M  what each agent is told: M agents share the band, on whichever hosts
  --agents N   how many agents the sim really runs, if not M
  --agent K    which agent this one is: its number, from 0";

/// Radios that never talk to each other learn the best channels and share them fairly.
#[derive(Parser)]
#[command(name = "idlehop", version = option_env!("IDLEHOP_VERSION").unwrap_or(env!("CARGO_PKG_VERSION")))]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Log more; give it twice for every detail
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
    /// Run an agent, which learns the best channels and shares them with other agents. With no
    /// arguments, run three on a simulated band
    Run(Box<run::RunCommand>),
    /// Send and receive datagrams between stations while they hop channels: as lines of text, or as
    /// KISS over TCP
    Link(Box<link::LinkCommand>),
    /// Watch a band, in a recording or on a radio: show how busy each channel is, and which to use
    /// now
    Sense(Box<sense::SenseCommand>),
    /// List the signals and the holes of a band, with no channels given: in a recording, on a radio or in a
    /// sweep tool's log. Pick channels from the holes, and tell when something appears
    Scan(Box<scan::ScanCommand>),
    /// Find your radio, choose its gain, and write a config that only listens
    Init(Box<init::InitCommand>),
    /// Rank channels from an rtl_power, hackrf_sweep or soapy_power log, and write a starter config
    Survey(Box<survey::SurveyCommand>),
    /// Test a channel-choosing policy by Monte Carlo, with no IQ. It reports the regret: the
    /// reward, such as idle slots used, that agents lose by not knowing the best channels from the
    /// start
    Simulate(Box<simulate::SimulateCommand>),
    /// List the radios, or probe one for its ranges, gains, retune time and shortest slot
    Devices(Box<devices::DevicesCommand>),
    /// Measure and save the noise floor
    Calibrate(Box<calibrate::CalibrateCommand>),
    /// Generate test traffic: play the simulated primary users (the transmitters that are not
    /// agents) through a radio, or into a SigMF file
    Emit(Box<emit::EmitCommand>),
    /// Validate a config without opening a radio, and print where the radio would tune and how each
    /// slot is timed
    Check(Box<check::CheckCommand>),
    /// Draw histories, event logs and survey logs as one self-contained HTML page
    Report(Box<report::ReportCommand>),
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::ManualsCommand),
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
            Self::Report(command) => command.execute(),
            Self::Manuals(command) => command.execute(),
            // The worker catches signals and does nothing about them. A signal that is sent to all
            // of a service's processes would otherwise end it in the middle of a burst.
            Self::RadioWorker => {
                signals::stop_on_signal().and_then(|_| idlehop_core::radio::serve())
            }
            Self::Sense(command) => command.execute(),
            Self::Scan(command) => command.execute(),
            Self::Init(command) => command.execute(),
            Self::Survey(command) => command.execute(),
            Self::Simulate(command) => command.execute(),
        }
    }
}

/// Radios are driven from child processes of this program.
fn worker_access() -> Result<DeviceAccess> {
    this_program().map(DeviceAccess::Worker)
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

/// Runs `job` with what the command line provides: access to radios, a flag that a signal raises to
/// stop it, and a progress bar that counts `unit`s.
fn with_host<T>(unit: &'static str, job: impl FnOnce(&Host) -> Result<T>) -> Result<T> {
    let bar = output::progress(None, unit);
    job(&Host {
        access: worker_access()?,
        stop: Stop::on(signals::stop_on_signal()?),
        progress: Box::new(move |done, total| output::advance(&bar, done, total)),
    })
}

fn start_logging(cli: &Cli) {
    let level = match (cli.quiet, cli.verbose) {
        (true, _) => Level::ERROR,
        (_, 0) => Level::INFO,
        (_, 1) => Level::DEBUG,
        _ => Level::TRACE,
    };
    tracing_subscriber::fmt()
        .with_max_level(level)
        .with_writer(Mutex::new(LogPipe::default()))
        .with_ansi(std::io::stderr().is_terminal())
        .with_target(false)
        // If the terminal has closed, the logger would try to say so on that terminal, and panic.
        .log_internal_errors(false)
        .init();
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    start_logging(&cli);
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = output::stderr()
                .write_all(output::printable(&format!("error: {error}\n")).as_bytes());
            ExitCode::from(match error {
                Error::Settings(_) => EXIT_BAD_SETTINGS,
                _ => EXIT_FAILED,
            })
        }
    }
}
