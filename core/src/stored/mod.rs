//! What is kept between runs, each in a versioned format: learned state, calibrations, each radio's
//! airtime, a link's counters, and a band's history.

mod airtime;
mod calibration;
mod counters;
mod history;
mod saver;
mod state;

use std::{
    fs,
    io::{self, Write},
    path::{Path, PathBuf},
};

use bytesize::ByteSize;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub use self::{
    airtime::AirtimeFile,
    calibration::Calibration,
    history::{Coverage, HistoryLayout, HistoryRow},
};
pub(crate) use self::{counters::Counters, state::StateFile};
use crate::{
    Result,
    error::{failed, invalid, require},
    files::{FileKind, OwnedFile, check_writable, unwritable},
    system::system,
    text,
};

const LARGEST: ByteSize = ByteSize::mib(64);

/// A stored format.
trait Stored: Serialize + DeserializeOwned {
    const FORMAT: &str;
    const VERSION: u32;

    /// Refuses values that parse but cannot be right, and says which.
    fn check(&self) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct FormatHeader {
    format: String,
    version: u32,
}

#[derive(Serialize)]
struct Headed<'a, T> {
    #[serde(flatten)]
    header: FormatHeader,
    #[serde(flatten)]
    body: &'a T,
}

fn load<T: Stored>(path: &Path) -> Result<T> {
    let text = text::read(path, LARGEST)?;
    let name = path.display();
    let format = T::FORMAT;
    let damaged = |error| invalid!("{name} is damaged, or is not an {format} file ({error})");
    let FormatHeader { format, version } = serde_json::from_str(&text).map_err(damaged)?;
    require!(
        format == T::FORMAT,
        "{name} is an {format} file, not an {} file",
        T::FORMAT
    );
    require!(
        version <= T::VERSION,
        "{name} is newer than this release: it has version {version}, and this one reads up to {}",
        T::VERSION
    );
    let body: T = serde_json::from_str(&text).map_err(damaged)?;
    body.check()
        .map_err(|problem| invalid!("{name} is damaged: {problem}"))?;
    Ok(body)
}

/// What was found of a file that a run keeps up to date.
enum Found<T> {
    Saved(T),
    Nothing,
    /// It could not be read, and no earlier run has replaced it.
    Lost,
}

/// Reads the file at `path`. One that cannot be read is left as it is, and `path` becomes
/// `path.new`.
fn load_or_divert<T: Stored>(path: &mut PathBuf) -> Result<Found<T>> {
    let load_any = |path: &Path| path.exists().then(|| load(path)).transpose();
    match load_any(path) {
        Ok(saved) => Ok(saved.map_or(Found::Nothing, Found::Saved)),
        Err(problem) => {
            path.add_extension("new");
            tracing::error!(
                "{problem}. It is kept as it is, and {} takes its place",
                path.display()
            );
            let saved = load_any(path).map_err(|problem| invalid!("{problem}: move it away"))?;
            Ok(saved.map_or(Found::Lost, Found::Saved))
        }
    }
}

/// Takes the file at `path`, makes its folder if need be, and saves `body` in it. The caller has judged
/// what it held.
fn claim(path: &Path, body: &impl Stored) -> Result<OwnedFile> {
    make_folder(path)?;
    OwnedFile::claim_and_replace(path, |out| write(out, body))
}

/// Refuses a `path` that [`claim`] could not take, and changes nothing.
pub(crate) fn check_claimable(path: &Path) -> Result<()> {
    let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
    let first_to_make = path.ancestors().take_while(is_missing).last();
    check_writable(first_to_make.unwrap_or(path), &FileKind::ANY)
}

fn make_folder(path: &Path) -> Result<()> {
    let made = path.parent().map_or(Ok(()), fs::create_dir_all);
    made.map_err(|error| unwritable(path, &error))
}

/// The folder is made again if it has been lost.
fn save(file: &mut OwnedFile, body: &impl Stored) -> Result<()> {
    make_folder(file.path())?;
    file.replace(|out| write(out, body))
}

fn write<T: Stored>(out: &mut dyn Write, body: &T) -> io::Result<()> {
    let header = FormatHeader {
        format: T::FORMAT.into(),
        version: T::VERSION,
    };
    serde_json::to_writer_pretty(&mut *out, &Headed { header, body })?;
    out.write_all(b"\n")
}

/// Where files that the user does not name are kept.
fn state_folder() -> Result<PathBuf> {
    let home = system().state_home();
    (home.map(|home| home.join("idlehop")))
        .ok_or_else(|| failed!("there is no home folder to keep state in"))
}
