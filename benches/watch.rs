//! What reading long files costs in time and memory, each at one size and at ten times that. Needs
//! GNU time.

use std::{
    error::Error,
    fs::{self, File},
    io::{BufWriter, Write},
    path::Path,
    process::{Command, Stdio},
    time::{Duration, UNIX_EPOCH},
};

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const WEEK_S: u64 = 7 * 86_400;
const START_S: u64 = 1_797_206_400;

fn main() -> Result<()> {
    let folder = tempfile::tempdir()?;
    let folder = folder.path();
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    for weeks in [1, 10] {
        write_history(&folder.join("history"), weeks, &mut rng)?;
        measure(
            folder,
            &format!("{weeks} week(s) of history, 8 channels"),
            "report history",
        )?;
    }
    for days in [0.7, 7.0] {
        write_survey(&folder.join("survey"), (days * 86_400.0) as u64, &mut rng)?;
        for command in ["report", "survey"] {
            measure(
                folder,
                &format!("{days} days of rtl_power, 256 bins every 10 s"),
                &format!("{command} survey"),
            )?;
        }
    }
    for million in [4, 40] {
        let samples: Vec<u8> = (0..2_000_000 * million)
            .map(|_| rng.random_range(120..136))
            .collect();
        fs::write(folder.join("x.cu8"), samples)?;
        for (packer, ending) in [("gzip", "gz"), ("zstd", "zst"), ("xz", "xz")] {
            let packed = Command::new(packer)
                .args(["-1", "-k", "-f", "-q", "x.cu8"])
                .current_dir(folder)
                .status();
            if packed.is_ok() {
                measure(
                    folder,
                    &format!("{million} million samples"),
                    &format!("sense x.cu8.{ending} --rate 2.4M"),
                )?;
            }
        }
    }
    Ok(())
}

/// `line` is a command and the file that it reads, perhaps with flags.
fn measure(folder: &Path, what: &str, line: &str) -> Result<()> {
    let timed = Command::new("/usr/bin/time")
        .args([
            "-f",
            "%e s, %M kB of memory",
            env!("CARGO_BIN_EXE_idlehop"),
            "-q",
        ])
        .args(line.split(' '))
        .current_dir(folder)
        .stdout(Stdio::null())
        .output()?;
    let size = fs::metadata(folder.join(line.split(' ').nth(1).unwrap_or("")))?.len();
    let cost = String::from_utf8(timed.stderr)?;
    println!(
        "{what:48} {line:28} {:>6.1} MB  {}",
        size as f64 / 1e6,
        cost.trim()
    );
    Ok(())
}

fn write_history(path: &Path, weeks: u64, rng: &mut impl RngExt) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    let heading = include_str!("../tests/fixtures/history-v1.csv")
        .lines()
        .next();
    writeln!(out, "{}", heading.unwrap_or(""))?;
    for time in (START_S..START_S + weeks * WEEK_S).step_by(30) {
        for center in (867_100_000..=868_500_000).step_by(200_000) {
            let busy: f64 = rng.random();
            writeln!(
                out,
                "1,{time},30,{center},125000,30.000,{busy:.4},12.345,-52.3,-50.1,-36.9,0.05,0.\
                 7021,0,0"
            )?;
        }
    }
    Ok(out.flush()?)
}

fn write_survey(path: &Path, seconds: u64, rng: &mut impl RngExt) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    for time in (START_S..START_S + seconds).step_by(10) {
        let stamp = humantime::format_rfc3339(UNIX_EPOCH + Duration::from_secs(time));
        let stamp = stamp.to_string().replace('T', ", ").replace('Z', "");
        for low in (863_000_000..870_000_000).step_by(1_750_000) {
            write!(out, "{stamp}, {low}, {}, 27343.75, 4000", low + 1_750_000)?;
            (0..=64).try_for_each(|_| write!(out, ", {:.2}", rng.random_range(-41.0..-40.0)))?;
            writeln!(out)?;
        }
    }
    Ok(out.flush()?)
}
