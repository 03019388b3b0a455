//! Lives in the field, in virtual time: the real `sense`, `run` and `link`, with their files, their
//! threads and their page, through a storm of faults that overlap.
//!
//! A life follows from its seed alone. It has a calm start, a storm, a minute to recover, and a calm
//! end that is held against the start. Each has a process of its own.

mod air;
mod calm;
mod clocks;
mod files;
mod host;
mod life;
mod operator;
mod radio;
mod scheduler;
mod service;
mod site;
mod storm;
mod user;

use std::{
    collections::BTreeSet,
    env, fs, io,
    path::PathBuf,
    process::{Command, ExitCode},
    sync::Mutex,
    thread,
    time::{Duration, Instant},
};

use clap::Parser;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use crate::{life::Record, site::Job, storm::Trouble};

/// A life that takes this long has hung. The longest takes about a minute.
const HUNG: Duration = Duration::from_secs(900);
/// So many lines of a failed life's log are shown.
const SHOWN_LINES: usize = 12;
/// So many of the first lives, one of each job, are played twice.
const REPEATED: u64 = 3;

#[derive(Parser)]
struct Flags {
    /// Play so many lives
    #[arg(long, default_value_t = 36)]
    lives: u64,
    /// Start from this seed
    #[arg(long, default_value_t = 0)]
    first: u64,
    /// Play only this life, and print its whole log
    #[arg(long)]
    seed: Option<u64>,
    /// Keep that life's files in this empty folder
    #[arg(long, requires = "seed")]
    folder: Option<PathBuf>,
}

fn main() -> io::Result<ExitCode> {
    let flags = Flags::parse();
    let Some(seed) = flags.seed else {
        return play_many(flags.first..flags.first + flags.lives);
    };
    let temporary = flags.folder.is_none().then(folder).transpose()?;
    let folder = flags
        .folder
        .or(temporary.as_ref().map(|it| it.path().into()));
    let record = life::play(seed, std::path::absolute(folder.unwrap_or_default())?);
    println!("{}", serde_json::to_string(&record)?);
    Ok(ExitCode::SUCCESS)
}

/// In memory if it can be, since a real disk's waits would be most of a life.
fn folder() -> io::Result<tempfile::TempDir> {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())
}

fn play_many(seeds: std::ops::Range<u64>) -> io::Result<ExitCode> {
    let queue = Mutex::new(seeds.clone());
    let records = Mutex::new(Vec::new());
    let next = || queue.lock().unwrap().next();
    let work = |core: usize| -> io::Result<()> {
        // Only one thread of a life runs at a time, and they hand over far faster on one core.
        let mut only = CpuSet::new();
        only.set(core);
        sched_setaffinity(None, &only)?;
        while let Some(seed) = next() {
            let mut played = play_apart(seed)?;
            if let (Ok(record), true) = (&played, seed - seeds.start < REPEATED)
                && !play_apart(seed)?.is_ok_and(|again| again.digest == record.digest)
            {
                played = Err("it went otherwise the second time".into());
            }
            match played {
                Ok(record) => records.lock().unwrap().push(record),
                Err(log) => {
                    println!("{log}\nFAILED: `make life ARGS='--seed {seed}'` repeats it\n")
                }
            }
        }
        Ok(())
    };
    let allowed = sched_getaffinity(None)?;
    let cores = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core));
    let cores = cores.take(thread::available_parallelism()?.get());
    thread::scope(|scope| {
        let jobs = Vec::from_iter(cores.map(|core| scope.spawn(move || work(core))));
        jobs.into_iter().try_for_each(|job| job.join().unwrap())
    })?;
    let records = records.into_inner().unwrap();
    let failed = seeds.count() - records.len();
    let is_whole = sum_up(&records, failed);
    Ok(ExitCode::from(u8::from(failed > 0 || !is_whole)))
}

/// Plays a life in a process of its own. A failed one gives the end of its log.
fn play_apart(seed: u64) -> io::Result<Result<Record, String>> {
    let folder = folder()?;
    let path = folder.path().join("log");
    let log = fs::File::create(&path)?;
    let mut child = Command::new(env::current_exe()?)
        .args(["--seed", &seed.to_string(), "--folder"])
        .arg(folder.path())
        .stdout(log.try_clone()?)
        .stderr(log)
        .spawn()?;
    let began = Instant::now();
    while child.try_wait()?.is_none() {
        if began.elapsed() > HUNG {
            child.kill()?;
        }
        thread::sleep(Duration::from_millis(20));
    }
    let log = fs::read_to_string(path)?;
    let lines = Vec::from_iter(log.lines());
    let record = lines
        .last()
        .and_then(|last| serde_json::from_str(last).ok());
    Ok(record.ok_or_else(|| lines[lines.len().saturating_sub(SHOWN_LINES)..].join("\n")))
}

/// Prints what the lives came to. False if they have left out a job or a kind of fault.
fn sum_up(records: &[Record], failed: usize) -> bool {
    let sum = |of: fn(&Record) -> f64| records.iter().map(of).sum::<f64>();
    let most = |of: fn(&Record) -> f64| records.iter().map(of).fold(0.0, f64::max);
    println!(
        "{} lives passed and {failed} failed. They held {:.1} hours of air, {} faults, {} starts, \
         {} bursts and {} confirmed datagrams.\nThe slowest stop took {:.2} s, and memory grew by \
         {:.0} kB at most.",
        records.len(),
        sum(|life| life.air_s) / 3600.0,
        sum(|life| life.troubles.len() as f64),
        sum(|life| life.starts as f64),
        sum(|life| life.bursts as f64),
        sum(|life| life.confirmed as f64),
        most(|life| life.slowest_stop_s),
        most(|life| life.grown_bytes as f64) / 1e3,
    );
    let met = |job: Job| {
        let lives = records.iter().filter(|life| life.job == job);
        BTreeSet::from_iter(lives.flat_map(|life| &life.troubles))
    };
    let spared = Vec::from_iter(Job::ALL.into_iter().flat_map(|job| {
        let met = met(job);
        let spared = Trouble::ALL.into_iter().filter(move |it| !met.contains(it));
        spared.map(move |trouble| (job, trouble))
    }));
    if !spared.is_empty() {
        println!("FAILED: no life had any of {spared:?}");
    }
    spared.is_empty()
}
