//! What is kept between runs, as versioned JSON: learned state, calibrations, each radio's airtime, and a link's counters.

mod airtime;
mod calibration;
mod counters;
mod saver;
mod state;

use std::{
    env, fs,
    io::Write,
    path::{Path, PathBuf},
};

use bytesize::ByteSize;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

pub(crate) use self::{
    airtime::AirtimeFile, calibration::Calibration, counters::Counters, state::StateFile,
};
use crate::{
    Result,
    error::{failed, invalid, require},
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
struct Header {
    format: String,
    version: u32,
}

#[derive(Serialize)]
struct Headed<'a, T> {
    #[serde(flatten)]
    header: Header,
    #[serde(flatten)]
    body: &'a T,
}

fn load<T: Stored>(path: &Path) -> Result<T> {
    let (text, name) = (text::read(path, LARGEST)?, path.display());
    let damaged = |error: serde_json::Error| {
        invalid!(
            "{name} is damaged, or is not an {} file ({error})",
            T::FORMAT
        )
    };
    let Header { format, version } = serde_json::from_str(&text).map_err(damaged)?;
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

/// Reads the file at `path`. One that cannot be read is left as it is, and `path` becomes `path.new`.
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

/// Replaces the file in one step, so that a crash leaves the old one or the new one.
fn save<T: Stored>(path: &Path, body: &T) -> Result<()> {
    let write = || -> std::io::Result<()> {
        // Writing through a link keeps the link.
        let path = &fs::canonicalize(path).unwrap_or_else(|_| path.into());
        let folder = path
            .parent()
            .filter(|folder| !folder.as_os_str().is_empty())
            .unwrap_or(Path::new("."));
        fs::create_dir_all(folder)?;
        if fs::metadata(path).is_ok_and(|found| !found.is_file()) {
            return Err(std::io::Error::other("it is not a regular file"));
        }
        let header = Header {
            format: T::FORMAT.into(),
            version: T::VERSION,
        };
        let mut text = serde_json::to_vec_pretty(&Headed { header, body })?;
        text.push(b'\n');
        // One fixed name, so that kills cannot litter the folder.
        let partial = path.with_added_extension("partial");
        let mut file = fs::File::create(&partial)?;
        file.write_all(&text)?;
        file.sync_all()?;
        fs::rename(&partial, path)?;
        fs::File::open(folder)?.sync_all()
    };
    write().map_err(|error| failed!("cannot save {}: {error}", path.display()))
}

/// Where files that the user does not name are kept, as the XDG base directories have it.
fn state_folder() -> Result<PathBuf> {
    let named = env::var_os("XDG_STATE_HOME")
        .map(PathBuf::from)
        .filter(|path| path.is_absolute());
    let state_home = named.or_else(|| Some(env::home_dir()?.join(".local/state")));
    Ok(state_home
        .ok_or_else(|| failed!("there is no home folder to keep state in"))?
        .join("idlehop"))
}
