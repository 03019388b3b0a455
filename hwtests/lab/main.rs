//! The lab: one suite for real dongles and virtual ones. It drives the `idlehop` program as a user
//! does, and prints pass or fail with a figure for each check.

mod account;
mod air_record;
mod bench;
mod cost;
mod drivers;
mod faults;
mod field;
mod guard;
mod host;
mod ip;
mod libraries;
mod link;
mod mixed;
mod namespace;
mod noise;
mod other_radios;
mod packets;
mod process;
mod receive;
mod report;
mod scan;
mod share;
mod stand_ins;
mod steady;
mod testbed;
mod usrp;
mod watch;

use std::{path::PathBuf, process::ExitCode, sync::Mutex, thread, time::SystemTime};

use clap::Parser;

use crate::{bench::Bench, host::Usage, report::LabReport};

type Result<T, E = Box<dyn std::error::Error>> = std::result::Result<T, E>;

#[derive(Parser)]
struct LabFlags {
    /// Run only the checks whose name holds this text
    only: Option<String>,
    /// A TOML file that lists real radios [default: virtual ones]
    #[arg(long, value_name = "PATH")]
    dongles: Option<PathBuf>,
    /// Fewer slots, and allowance for a slow machine
    #[arg(long)]
    short: bool,
    /// Play the virtual traffic with `idlehop emit`, as on a real bench, and run only a real
    /// bench's checks
    #[arg(long, conflicts_with = "dongles")]
    through_emitter: bool,
    /// Keep each check's configs, logs and events in a folder under this one
    #[arg(long, value_name = "FOLDER")]
    keep: Option<PathBuf>,
    /// Write the versions, radios and results to this file [default with --dongles:
    /// lab-report-TIME.txt]
    #[arg(long, value_name = "PATH")]
    report: Option<PathBuf>,
    /// Checks at a time, on virtual radios
    #[arg(long, default_value_t = 2)]
    jobs: usize,
    /// Run this shell command among the virtual radios, instead of the suite
    #[arg(long, value_name = "COMMAND", conflicts_with = "dongles")]
    shell: Option<String>,
    /// Measure the processor time and memory of listening, and the speed of a scan, instead of the suite
    #[arg(long, conflicts_with = "dongles")]
    cost: bool,
    /// Be a client that reads straight after retuning, for the check that stale samples exist
    #[arg(long, hide = true)]
    naive_client: bool,
    /// Be a program that runs this config through the library, and has a logger of its own
    #[arg(long, hide = true)]
    host_program: Option<String>,
}

/// One line of the report: what was checked, whether it held, and its figure.
struct Finding {
    name: &'static str,
    passed: bool,
    figure: String,
    /// Whether a slow host alone can fail it.
    needs_speed: bool,
}

/// A result that must hold however slow the host is, as all that bear on safety must. It is never
/// tried again.
fn always(name: &'static str, passed: bool, figure: String) -> Finding {
    Finding {
        name,
        passed,
        figure,
        needs_speed: false,
    }
}

/// A result that needs the host to keep up.
fn timely(name: &'static str, passed: bool, figure: String) -> Finding {
    Finding {
        name,
        passed,
        figure,
        needs_speed: true,
    }
}

/// A result that must always hold, on so many `cases`. A slow host may leave none, and that is no pass.
fn on_cases(cases: usize, name: &'static str, passed: bool, figure: String) -> Finding {
    match cases {
        0 => timely(name, false, "there was nothing to judge".into()),
        _ => always(name, passed, figure),
    }
}

/// That `part` of `whole` is no more than chance makes of this `share`, within three standard errors.
fn rare(name: &'static str, part: usize, whole: usize, share: f64) -> Finding {
    let expected = share * whole as f64;
    let passed = part as f64 <= expected + 3.0 * expected.sqrt();
    on_cases(whole, name, passed, self::share(part, whole).1)
}

struct Check<'a> {
    name: String,
    run: Box<dyn Fn() -> Result<Vec<Finding>> + Send + 'a>,
    load: Load,
}

/// How much of the machine a check needs.
#[derive(Clone, Copy, PartialEq)]
enum Load {
    /// It mostly waits, so any others may run beside it.
    Light,
    /// Two of these at once would make each other late.
    Heavy,
    /// Nothing else may run.
    Whole,
}

fn check<'a>(
    name: impl Into<String>,
    run: impl Fn() -> Result<Vec<Finding>> + Send + 'a,
) -> Check<'a> {
    Check {
        name: name.into(),
        run: Box::new(run),
        load: Load::Light,
    }
}

type RadioCheck = fn(&Bench, &bench::Dongle) -> Result<Vec<Finding>>;

/// Each of the named checks, on every real radio or on one virtual radio of each kind.
fn on_each_radio<'a>(bench: &'a Bench, named: &[(&str, RadioCheck)]) -> Vec<Check<'a>> {
    let mut checks = Vec::new();
    for radio in bench.representatives() {
        for &(name, run) in named {
            checks.push(check(format!("{} {name}", radio.name()), move || {
                run(bench, radio)
            }));
        }
    }
    checks
}

impl Check<'_> {
    fn needing(self, load: Load) -> Self {
        Self { load, ..self }
    }

    /// Its findings, and the share of time that the machine lost meanwhile if that was too much.
    fn findings(&self) -> (Vec<Finding>, Option<f64>) {
        let before = Usage::now();
        let findings = (self.run)().map_err(|error| error.to_string());
        let starved = before.starved_since();
        (
            findings.unwrap_or_else(|error| vec![always("runs", false, error)]),
            starved,
        )
    }
}

/// `part` of `whole`, as a share and in words.
fn share(part: usize, whole: usize) -> (f64, String) {
    let share = part as f64 / whole as f64;
    (share, format!("{:.1}% ({part} of {whole})", share * 100.0))
}

fn main() -> ExitCode {
    match run(LabFlags::parse()) {
        Ok(passed) => ExitCode::from(u8::from(!passed)),
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::from(2)
        }
    }
}

fn run(options: LabFlags) -> Result<bool> {
    if options.naive_client {
        return stand_ins::naive_client().map(|()| true);
    }
    if let Some(config) = &options.host_program {
        return other_radios::host_program(config).map(|()| true);
    }
    // The cost is a HackRF's, and libuhd would add to its memory.
    let wants_uhd = options.dongles.is_none() && !options.cost;
    let isolation = wants_uhd.then(namespace::enter).flatten();
    let mut bench = match &options.dongles {
        Some(path) => Bench::real(path, options.short)?,
        None => Bench::simulated(options.short, options.through_emitter, isolation)?,
    };
    bench.keep = options
        .keep
        .as_deref()
        .map(std::path::absolute)
        .transpose()?;
    if options.cost {
        if options.only.as_deref() != Some("scan") {
            cost::print(&bench)?;
        }
        return scan::print_speeds(&bench).map(|()| true);
    }
    if let Some(command) = &options.shell {
        let testbed = bench.testbed(testbed::PrimaryTraffic::new(100, &share::idle_shares(3)))?;
        let mut shell = testbed.command("sh", "shell")?;
        shell
            .current_dir(std::env::current_dir()?)
            .args(["-c", command]);
        return Ok(shell.status()?.success());
    }

    println!("{}\n", bench.title);
    let mut report = LabReport::default();
    let mut checks = suite(&bench);
    checks.retain(|check| {
        options
            .only
            .as_ref()
            .is_none_or(|only| check.name.contains(only))
    });
    if wants_uhd && isolation.is_none() {
        let needs_uhd = |check: &mut Check| check.name.contains("uhd") || options.through_emitter;
        for check in checks.extract_if(.., needs_uhd) {
            report.skip(
                &check.name,
                "",
                "the uhd module is loaded only in an empty network namespace, and `unshare --net` \
                 makes none here",
            );
        }
    }
    let jobs = if bench.controls_the_air() {
        options.jobs
    } else {
        1
    };
    run_all(checks, jobs, options.short, &mut report);
    println!("\n{}", report.totals());

    let ended = humantime::format_rfc3339_seconds(SystemTime::now())
        .to_string()
        .replace(':', "");
    let usual = options
        .dongles
        .map(|_| format!("lab-report-{ended}.txt").into());
    if let Some(path) = options.report.or(usual) {
        report.save(&bench, &path)?;
        println!(
            "The report is in {}. Attach it if you report a fault.",
            path.display()
        );
    }
    Ok(report.is_success())
}

fn suite(bench: &Bench) -> Vec<Check<'_>> {
    let mut checks = share::checks(bench);
    if bench.controls_the_air() {
        let virtual_only = [
            link::checks,
            ip::checks,
            field::checks,
            mixed::checks,
            packets::checks,
            faults::checks,
            account::checks,
            steady::checks,
            watch::checks,
            scan::checks,
            noise::checks,
            drivers::checks,
            usrp::checks,
            other_radios::checks,
            guard::checks,
            stand_ins::checks,
        ];
        checks.extend(virtual_only.iter().flat_map(|checks| checks(bench)));
    }
    checks.extend(receive::checks(bench));
    checks
}

/// Runs so many `jobs` at a time. With `retry`, a check that failed only for want of speed is run
/// again alone.
fn run_all(checks: Vec<Check>, jobs: usize, retry: bool, report: &mut LabReport) {
    let (alone, sharing): (Vec<_>, Vec<_>) = checks
        .into_iter()
        .partition(|check| check.load == Load::Whole);
    let queue = Mutex::new(sharing);
    let alone = Mutex::new(alone);
    let shared = Mutex::new(&mut *report);
    let take = |load| {
        let mut queue = queue.lock().unwrap();
        queue.extract_if(.., |check| check.load == load).next()
    };
    // Only the first job takes heavy checks, so that they run one at a time.
    let next_check = |job| match job {
        0 => take(Load::Heavy).or_else(|| take(Load::Light)),
        _ => take(Load::Light),
    };
    let work = |job| {
        while let Some(check) = next_check(job) {
            if !run_beside_others(&check, retry, &shared) {
                alone.lock().unwrap().push(check);
            }
        }
    };
    thread::scope(|scope| {
        for job in 0..jobs.max(1) {
            scope.spawn(move || work(job));
        }
    });

    for check in alone.into_inner().unwrap() {
        let (findings, starved) = check.findings();
        report.add(&check.name, findings, starved);
    }
}

/// Runs `check`, and reports it. False if it is to be run again alone.
fn run_beside_others(check: &Check, retry: bool, report: &Mutex<&mut LabReport>) -> bool {
    let (findings, starved) = check.findings();
    let failed: Vec<_> = findings.iter().filter(|finding| !finding.passed).collect();
    let mut report = report.lock().unwrap();
    if let Some(first) = failed.first()
        && retry
        && starved.is_none()
        && failed.iter().all(|finding| finding.needs_speed)
    {
        report.print("again", &check.name, first.name, &first.figure);
        return false;
    }
    report.add(&check.name, findings, starved);
    true
}
