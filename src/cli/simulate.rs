//! `simulate`: Monte Carlo regret on channel states.

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

use clap::Args;
use serde::Serialize;

use super::output;
use crate::{
    Error, Result,
    config::{study::StudyFlags, toml_file},
    error::{failed, invalid, require},
    study::{self, Case, Report, Study},
};

const EXAMPLES: &str = "Examples:
  idlehop simulate --means 0.1,0.5,0.7,0.9 --players 2
  idlehop simulate --means 0.9,0.9,0.9,0.3 --players 2 --policy tdfs-seated --feedback idle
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
            fs::create_dir_all(out).map_err(|error| {
                invalid!("cannot make the directory {}: {error}", out.display())
            })?;
        }
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(self.threads.map_or(0, usize::from))
            .build();
        let pool = pool
            .map_err(|error| failed!("cannot start the threads: {error}; try fewer --threads"))?;
        let slots = plans
            .iter()
            .flat_map(|plan| &plan.cases)
            .map(|case| case.trials.slots * case.trials.runs as u64);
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

    fn plans(&self) -> Result<Vec<Plan>> {
        let plan = |name: String, study: Study| {
            Ok::<_, Error>(Plan {
                name,
                cases: study.cases(|case| self.flags.clone().apply(case))?,
                title: study.title,
            })
        };
        if self.studies.is_empty() {
            return Ok(vec![plan("simulate".into(), Study::default())?]);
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
                plan(name, toml_file::load(path)?)
                    .map_err(|error| invalid!("{}: {error}", path.display()))?,
            );
        }
        Ok(plans)
    }
}

impl Findings {
    fn save(&self, directory: &Path) -> Result<()> {
        let svg = study::to_svg(&self.title, &self.results)?.into_bytes();
        [("csv", study::to_csv(&self.results)?), ("svg", svg)]
            .iter()
            .try_for_each(|(extension, content)| {
                let path = directory.join(format!("{}.{extension}", self.name));
                fs::write(&path, content)
                    .map_err(|error| failed!("cannot write {}: {error}", path.display()))
            })
    }
}
