//! `idlehop simulate`: measures policies by Monte Carlo on channel states, with no IQ.

use std::{
    collections::HashMap,
    fmt, fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use clap::Args;
use idlehop_core::{
    Result,
    config::toml_file,
    error::{failed, invalid, require},
    files::{FileKind, check_writable, require_apart, write_whole},
    study::{self, Case, CaseReport, LoggedStates, Study},
};
use indicatif::ProgressBar;
use rayon::{ThreadPool, ThreadPoolBuilder};
use serde::Serialize;

use super::{flags::StudyFlags, output};
use crate::cli::jobs::band_log;

const EXAMPLES: &str = "Examples:
  idlehop simulate --means 0.1,0.5,0.7,0.9 --players 2
  idlehop simulate --means 0.9,0.9,0.9,0.3 --players 2 --policy tdfs-seated --feedback idle
  idlehop simulate --uniform 64 --agents 32 --players auto --policy tdfs-seated --slots 50000 \
                        --runs 4
  idlehop simulate --log band.jsonl --policy tdfs-seated,tdfs-seated,selfish --players auto
  idlehop simulate sim/studies/paper/*.toml --out figures";

/// A round limit, which keeps a typing error from exhausting the host.
const MOST_THREADS: i64 = 1024;

const TABLE: FileKind = FileKind {
    name: "a study's table",
    starts_like: |text| text.starts_with("policy,channels,"),
};
const FIGURE: FileKind = FileKind {
    name: "a study's figure",
    starts_like: |text| text.starts_with("<svg width="),
};

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SimulateCommand {
    /// Study files, which describe the bands, agents and policies to simulate. Flags override their
    /// settings
    #[arg(value_name = "STUDY.toml")]
    studies: Vec<PathBuf>,
    /// Write each study's results into this folder, as NAME.csv and NAME.svg
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,
    /// How many threads to use. It does not change the results [default: one for each core]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=MOST_THREADS))]
    threads: Option<u16>,
    #[command(flatten)]
    flags: StudyFlags,
}

/// A study whose cases have been checked, and are ready to run.
struct PreparedStudy {
    name: String,
    title: String,
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct StudyResults {
    name: String,
    title: String,
    results: Vec<CaseReport>,
}

#[derive(Serialize)]
struct AllResults {
    studies: Vec<StudyResults>,
}

impl fmt::Display for AllResults {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        for study in &self.studies {
            let heading = if study.title.is_empty() {
                &study.name
            } else {
                &study.title
            };
            writeln!(f, "{heading}\n")?;
            CaseReport::table(&study.results, f)?;
            writeln!(f)?;
        }
        Ok(())
    }
}

impl SimulateCommand {
    pub(super) fn execute(self) -> Result<()> {
        let prepared = self.prepare_all()?;
        if let Some(out) = &self.out {
            prepare_folder(out, &prepared)?;
        }
        let pool = self.thread_pool()?;
        let bar = output::progress(Some(total_slots(&prepared)), "slots");

        let mut studies = Vec::new();
        let mut saved = Ok(());
        for study in prepared {
            let results = pool.install(|| study.run(&bar))?;
            if let Some(out) = &self.out {
                // Results that cannot be saved are still printed, so the error waits until the end.
                saved = saved.and(results.save(out));
            }
            studies.push(results);
        }
        bar.finish_and_clear();
        match &studies[..] {
            [only] if only.results.len() == 1 => output::print(&only.results[0], self.json)?,
            _ => output::print(&AllResults { studies }, self.json)?,
        }
        saved
    }

    fn thread_pool(&self) -> Result<ThreadPool> {
        // Given 0, rayon starts a thread for each core.
        ThreadPoolBuilder::new()
            .num_threads(self.threads.map_or(0, usize::from))
            .build()
            .map_err(|error| failed!("cannot start the threads: {error}; try fewer --threads"))
    }

    /// Prepares each study file, or without any, the one study that the flags describe.
    fn prepare_all(&self) -> Result<Vec<PreparedStudy>> {
        if self.studies.is_empty() {
            let only = self.prepare("simulate".into(), Study::default(), Path::new(""))?;
            return Ok(vec![only]);
        }
        let mut prepared: Vec<PreparedStudy> = Vec::new();
        for path in &self.studies {
            let stem = path.file_stem().unwrap_or_default();
            let name = stem.to_string_lossy().into_owned();
            require!(
                self.out.is_none() || prepared.iter().all(|earlier| earlier.name != name),
                "two studies are called {name}, and one's results would overwrite the other's: \
                 rename one"
            );
            let folder = path.parent().unwrap_or(path);
            let study = self
                .prepare(name, toml_file::load(path)?, folder)
                .map_err(|error| invalid!("{}: {error}", path.display()))?;
            prepared.push(study);
        }
        Ok(prepared)
    }

    /// Applies the flags to each case of `study`, and reads each band log once. The paths of the
    /// logs that `study` names start from `folder`.
    fn prepare(&self, name: String, study: Study, folder: &Path) -> Result<PreparedStudy> {
        let mut replays: HashMap<PathBuf, Arc<LoggedStates>> = HashMap::new();
        let cases = study.cases(|case| {
            case.band.log = case.band.log.take().map(|log| folder.join(log));
            self.flags.clone().apply(case);
            if let Some(log) = &case.band.log {
                if !replays.contains_key(log) {
                    replays.insert(log.clone(), band_log::load(log)?.into());
                }
                case.band.replay = replays.get(log).cloned();
            }
            Ok(())
        })?;
        Ok(PreparedStudy {
            name,
            title: study.title,
            cases,
        })
    }
}

fn total_slots(studies: &[PreparedStudy]) -> u64 {
    let cases = studies.iter().flat_map(|study| &study.cases);
    cases
        .map(|case| case.trials.slots() * case.trials.runs as u64)
        .fold(0, u64::saturating_add)
}

/// Makes the folder `out`, and checks before any study runs that all results can be written there.
fn prepare_folder(out: &Path, studies: &[PreparedStudy]) -> Result<()> {
    refuse_overwriting_logs(out, studies)?;
    fs::create_dir_all(out)
        .map_err(|error| invalid!("cannot make the directory {}: {error}", out.display()))?;
    for study in studies {
        check_writable(&table_path(out, &study.name), &TABLE)?;
        check_writable(&figure_path(out, &study.name), &FIGURE)?;
    }
    Ok(())
}

/// A study's table is a CSV file, so it may have the same path as a band log that is replayed.
fn refuse_overwriting_logs(out: &Path, studies: &[PreparedStudy]) -> Result<()> {
    let cases = studies.iter().flat_map(|study| &study.cases);
    let logs: Vec<PathBuf> = cases.filter_map(|case| case.band.log.clone()).collect();
    let tables: Vec<PathBuf> = studies
        .iter()
        .map(|study| table_path(out, &study.name))
        .collect();
    require_apart(&logs, &tables)
}

impl PreparedStudy {
    fn run(self, bar: &ProgressBar) -> Result<StudyResults> {
        let results = self
            .cases
            .iter()
            .map(|case| case.run(&|slots| bar.inc(slots)));
        Ok(StudyResults {
            results: results.collect::<Result<_>>()?,
            name: self.name,
            title: self.title,
        })
    }
}

impl StudyResults {
    fn save(&self, out: &Path) -> Result<()> {
        let table = study::to_csv(&self.results)?;
        let figure = study::to_svg(&self.title, &self.results)?;
        write_whole(&table_path(out, &self.name), &TABLE, &table)?;
        write_whole(&figure_path(out, &self.name), &FIGURE, figure.as_bytes())
    }
}

fn table_path(out: &Path, name: &str) -> PathBuf {
    out.join(format!("{name}.csv"))
}

fn figure_path(out: &Path, name: &str) -> PathBuf {
    out.join(format!("{name}.svg"))
}
