//! The lab: one suite for real dongles and virtual ones. It drives the `idlehop` program as a user does,
//! and prints pass or fail with a figure for each check.

mod account;
mod bench;
mod cost;
mod drivers;
mod faults;
mod guard;
mod host;
mod packets;
mod process;
mod receive;
mod record;
mod share;
mod stage;
mod stand_ins;
mod steady;

use std::{path::PathBuf, process::ExitCode, sync::Mutex, thread};

use clap::Parser;

use crate::{bench::Bench, host::Usage};

type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

#[derive(Parser)]
struct Options {
    /// Run only the checks whose name holds this text
    only: Option<String>,
    /// A TOML file that lists real radios [default: virtual ones]
    #[arg(long, value_name = "PATH")]
    dongles: Option<PathBuf>,
    /// Fewer slots, and allowance for a slow machine
    #[arg(long)]
    short: bool,
    /// Play the virtual traffic with `idlehop emit`, as on a real bench, and run only a real bench's checks
    #[arg(long, conflicts_with = "dongles")]
    through_emitter: bool,
    /// Keep each check's configs, logs and events in a folder under this one
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Checks at a time, on virtual radios
    #[arg(long, default_value_t = 2)]
    jobs: usize,
    /// Run this shell command among the virtual radios, instead of the suite
    #[arg(long, value_name = "COMMAND", conflicts_with = "dongles")]
    shell: Option<String>,
    /// Measure the processor time and memory of listening, instead of the suite
    #[arg(long, conflicts_with = "dongles")]
    cost: bool,
    /// Be a client that reads straight after retuning, for the check that stale samples exist
    #[arg(long, hide = true)]
    naive_client: bool,
}

/// One line of the report.
struct Row {
    name: &'static str,
    passed: bool,
    figure: String,
    /// Whether a slow host alone can fail it.
    needs_speed: bool,
}

/// A result that must hold however slow the host is, as all that bear on safety must. It is never tried again.
fn always(name: &'static str, passed: bool, figure: String) -> Row {
    Row {
        name,
        passed,
        figure,
        needs_speed: false,
    }
}

/// A result that needs the host to keep up.
fn timely(name: &'static str, passed: bool, figure: String) -> Row {
    Row {
        name,
        passed,
        figure,
        needs_speed: true,
    }
}

struct Check<'a> {
    name: String,
    run: Box<dyn Fn() -> Result<Vec<Row>> + Send + 'a>,
    /// Whether it needs the whole machine.
    is_heavy: bool,
}

fn check<'a>(name: impl Into<String>, run: impl Fn() -> Result<Vec<Row>> + Send + 'a) -> Check<'a> {
    Check {
        name: name.into(),
        run: Box::new(run),
        is_heavy: false,
    }
}

impl Check<'_> {
    fn alone(self) -> Self {
        Self {
            is_heavy: true,
            ..self
        }
    }

    /// Its rows, and the share of time that the machine lost meanwhile if that was too much.
    fn rows(&self) -> (Vec<Row>, Option<f64>) {
        let before = Usage::now();
        let rows =
            (self.run)().unwrap_or_else(|error| vec![always("runs", false, error.to_string())]);
        (rows, before.starved_since())
    }
}

/// `part` of `whole`, as a share and in words.
fn share(part: usize, whole: usize) -> (f64, String) {
    let share = part as f64 / whole as f64;
    (share, format!("{:.1}% ({part} of {whole})", share * 100.0))
}

fn main() -> Result<ExitCode> {
    let options = Options::parse();
    if options.naive_client {
        return stand_ins::naive_client().map(|()| ExitCode::SUCCESS);
    }
    let bench = match &options.dongles {
        Some(path) => Bench::real(path, options.short),
        None => Bench::simulated(options.short, options.through_emitter),
    };
    let mut bench = bench
        .map_err(|error| eprintln!("error: {error}"))
        .unwrap_or_else(|()| std::process::exit(2));
    bench.keep = options
        .keep
        .as_deref()
        .map(std::path::absolute)
        .transpose()?;
    if options.cost {
        return cost::print(&bench).map(|()| ExitCode::SUCCESS);
    }
    if let Some(command) = &options.shell {
        let stage = bench.stage(stage::Traffic::new(100, &share::idle_shares(3)))?;
        let status = stage
            .command("sh", "shell")?
            .current_dir(std::env::current_dir()?)
            .args(["-c", command])
            .status()?;
        return Ok(ExitCode::from(u8::from(!status.success())));
    }

    let mut checks = share::checks(&bench);
    if bench.controls_the_air() {
        checks.extend(
            [
                packets::checks(&bench),
                account::checks(&bench),
                steady::checks(&bench),
                faults::checks(&bench),
                drivers::checks(&bench),
                guard::checks(&bench),
                stand_ins::checks(&bench),
            ]
            .into_iter()
            .flatten(),
        );
    }
    checks.extend(receive::checks(&bench));
    checks.retain(|check| {
        options
            .only
            .as_ref()
            .is_none_or(|only| check.name.contains(only))
    });
    println!("{}\n", bench.title);

    let jobs = if bench.controls_the_air() {
        options.jobs
    } else {
        1
    };
    let Tally {
        passed,
        failed,
        skipped,
    } = run_all(checks, jobs, options.short);
    println!("\n{passed} passed, {failed} failed, {skipped} skipped");
    Ok(ExitCode::from(u8::from(failed > 0 || passed == 0)))
}

#[derive(Default)]
struct Tally {
    passed: usize,
    failed: usize,
    skipped: usize,
}

impl Tally {
    /// Prints and counts the `rows` of a check. If the machine was `starved`, one that needs its speed shows nothing.
    fn report(&mut self, check: &Check, rows: Vec<Row>, starved: Option<f64>) {
        for Row {
            name,
            passed,
            mut figure,
            needs_speed,
        } in rows
        {
            let (word, count) = match starved.filter(|_| needs_speed) {
                _ if passed => ("pass", &mut self.passed),
                Some(stolen) => {
                    figure += &format!(
                        " [other guests took {:.0}% of the machine's time]",
                        100.0 * stolen
                    );
                    ("skip", &mut self.skipped)
                }
                None => ("FAIL", &mut self.failed),
            };
            *count += 1;
            println!("{word}  {:24} {name:22} {figure}", check.name);
        }
    }
}

/// Runs so many `jobs` at a time. With `retry`, a check that failed only for want of speed is run again alone.
fn run_all(checks: Vec<Check>, jobs: usize, retry: bool) -> Tally {
    let (heavy, light): (Vec<_>, Vec<_>) = checks.into_iter().partition(|check| check.is_heavy);
    let queue = Mutex::new(light.into_iter());
    let alone = Mutex::new(heavy);
    let tally = Mutex::new(Tally::default());
    let work = || {
        while let Some(check) = { queue.lock().unwrap().next() } {
            let (rows, starved) = check.rows();
            let mut failed = rows.iter().filter(|row| !row.passed);
            let first = failed.clone().next();
            match first.filter(|_| retry && starved.is_none() && failed.all(|row| row.needs_speed))
            {
                Some(row) => {
                    println!("again {:24} {:22} {}", check.name, row.name, row.figure);
                    alone.lock().unwrap().push(check);
                }
                None => tally.lock().unwrap().report(&check, rows, starved),
            }
        }
    };
    thread::scope(|scope| (0..jobs).for_each(|_| drop(scope.spawn(work))));

    let mut tally = tally.into_inner().unwrap();
    for check in alone.into_inner().unwrap() {
        let (rows, starved) = check.rows();
        tally.report(&check, rows, starved);
    }
    tally
}
