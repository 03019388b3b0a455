//! `simulate`: Monte Carlo regret on channel states.

use std::{
    collections::HashMap,
    fmt, fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use clap::Args;
use serde::Serialize;

use super::output;
use crate::{
    Result,
    config::{band_log, study::StudyFlags, toml_file},
    error::{failed, invalid, require},
    files::{Kind, check_writable, write_whole},
    study::{self, Case, Replay, Report, Study},
};

const EXAMPLES: &str = "Examples:
  idlehop simulate --means 0.1,0.5,0.7,0.9 --players 2
  idlehop simulate --means 0.9,0.9,0.9,0.3 --players 2 --policy tdfs-seated --feedback idle
  idlehop simulate --uniform 64 --agents 32 --players auto --policy tdfs-seated --slots 50000 --runs 4
  idlehop simulate --log band.jsonl --policy tdfs-seated,tdfs-seated,selfish --players auto
  idlehop simulate sim/studies/paper/*.toml --out figures";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct Simulate {
    /// Study files; flags win over them
    #[arg(value_name = "STUDY.toml")]
    studies: Vec<PathBuf>,
    /// Write each study's results here, as NAME.csv and NAME.svg
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the results as one JSON object
    #[arg(long)]
    json: bool,
    /// Threads to use, which do not change the result [default: all cores]
    #[arg(long, value_parser = clap::value_parser!(u16).range(1..=1024))]
    threads: Option<u16>,
    #[command(flatten)]
    flags: StudyFlags,
}

/// A study, checked and ready.
struct Plan {
    name: String,
    title: String,
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Findings {
    name: String,
    title: String,
    results: Vec<Report>,
}

#[derive(Serialize)]
struct AllFindings {
    studies: Vec<Findings>,
}

impl fmt::Display for AllFindings {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.studies.iter().try_for_each(
            |Findings {
                 name,
                 title,
                 results,
             }| {
                writeln!(f, "{}\n", if title.is_empty() { name } else { title })?;
                Report::table(results, f)?;
                writeln!(f)
            },
        )
    }
}

impl Simulate {
    pub(super) fn execute(self) -> Result<()> {
        let plans = self.plans()?;
        if let Some(out) = &self.out {
            refuse_overwriting_logs(&plans, out)?;
            fs::create_dir_all(out).map_err(|error| {
                invalid!("cannot make the directory {}: {error}", out.display())
            })?;
            for (path, kind) in plans.iter().flat_map(|plan| result_files(out, &plan.name)) {
                check_writable(&path, &kind)?;
            }
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.map_or(0, usize::from))
            .build();
        let pool = pool
            .map_err(|error| failed!("cannot start the threads: {error}; try fewer --threads"))?;
        let slots = plans
            .iter()
            .flat_map(|plan| &plan.cases)
            .map(|case| case.trials.slots() * case.trials.runs as u64);
        let bar = output::progress(Some(slots.fold(0, u64::saturating_add)), "slots");

        let mut studies = Vec::new();
        let mut saved = Ok(());
        for Plan { name, title, cases } in plans {
            let results = pool.install(|| {
                cases
                    .iter()
                    .map(|case| case.run(&|done| bar.inc(done)))
                    .collect::<Result<_>>()
            });
            let findings = Findings {
                name,
                title,
                results: results?,
            };
            // Results that cannot be saved are still printed.
            saved = saved.and(self.out.as_ref().map_or(Ok(()), |out| findings.save(out)));
            studies.push(findings);
        }
        bar.finish_and_clear();
        match &studies[..] {
            [Findings { results, .. }] if results.len() == 1 => {
                output::print(&results[0], self.json)?
            }
            _ => output::print(&AllFindings { studies }, self.json)?,
        }
        saved
    }

    /// A log that `study` names is looked for in `folder`.
    fn plan(&self, name: String, study: Study, folder: &Path) -> Result<Plan> {
        let mut replays: HashMap<PathBuf, Arc<Replay>> = HashMap::new();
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
        Ok(Plan {
            name,
            title: study.title,
            cases,
        })
    }

    fn plans(&self) -> Result<Vec<Plan>> {
        if self.studies.is_empty() {
            return Ok(vec![self.plan(
                "simulate".into(),
                Study::default(),
                Path::new(""),
            )?]);
        }
        let mut plans: Vec<Plan> = Vec::new();
        for path in &self.studies {
            let name = path
                .file_stem()
                .unwrap_or_default()
                .to_string_lossy()
                .into_owned();
            require!(
                self.out.is_none() || plans.iter().all(|plan| plan.name != name),
                "two studies are called {name}, and one's results would overwrite the other's: rename one"
            );
            plans.push(
                self.plan(name, toml_file::load(path)?, path.parent().unwrap_or(path))
                    .map_err(|error| invalid!("{}: {error}", path.display()))?,
            );
        }
        Ok(plans)
    }
}

/// A study's CSV may have the very name of the log that it replays.
fn refuse_overwriting_logs(plans: &[Plan], out: &Path) -> Result<()> {
    let cases = plans.iter().flat_map(|plan| &plan.cases);
    let logs: Vec<PathBuf> = cases.filter_map(|case| case.band.log.clone()).collect();
    let results: Vec<PathBuf> = plans
        .iter()
        .map(|plan| out.join(format!("{}.csv", plan.name)))
        .collect();
    crate::files::require_apart(&logs, &results)
}

impl Findings {
    fn save(&self, directory: &Path) -> Result<()> {
        let contents = [
            study::to_csv(&self.results)?,
            study::to_svg(&self.title, &self.results)?.into_bytes(),
        ];
        let mut files = result_files(directory, &self.name)
            .into_iter()
            .zip(contents);
        files.try_for_each(|((path, kind), content)| write_whole(&path, &kind, &content))
    }
}

/// The table and the figure of the study called `name`.
fn result_files(directory: &Path, name: &str) -> [(PathBuf, Kind); 2] {
    let table = Kind {
        name: "a study's table",
        starts_like: |text| text.starts_with("policy,channels,"),
    };
    let figure = Kind {
        name: "a study's figure",
        starts_like: |text| text.starts_with("<svg width="),
    };
    [("csv", table), ("svg", figure)]
        .map(|(ending, kind)| (directory.join(format!("{name}.{ending}")), kind))
}
