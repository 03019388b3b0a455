//! Which files are parts of one log, and which only repeat another.

use std::{
    cmp::Reverse,
    collections::BTreeSet,
    io::{BufRead, BufReader},
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use idlehop_core::files::{Input, LogRotation, identity, is_stream};

/// The parts of one log, the oldest first.
pub(super) struct Log {
    /// Without what rotation has added.
    pub path: PathBuf,
    pub parts: Vec<PathBuf>,
}

/// Sorts `paths` into logs. A file that is only a copy of another's start is left out, and added to `notes`.
pub(super) fn logs(paths: &[PathBuf], notes: &mut Vec<String>) -> Vec<Log> {
    let mut seen = BTreeSet::new();
    let mut files = Vec::from_iter(paths.iter().filter(|path| seen.insert(identity(path))));
    files.sort_by_cached_key(|path| unrotated(path));
    let head = |path: &&PathBuf| {
        Some(
            Input::open(Some(path).filter(|it| !is_stream(it))?)
                .ok()?
                .peek()
                .ok()?
                .to_vec(),
        )
    };
    let mut heads = Vec::from_iter(files.iter().map(head));
    for copy in (0..files.len()).rev() {
        let Some(start) = heads[copy].take().filter(|it| !it.is_empty()) else {
            continue;
        };
        // Files in two folders are two stations', even where they are the same.
        let is_original = |&other: &usize| {
            heads[other]
                .as_ref()
                .is_some_and(|head| head.starts_with(&start))
                && identity(files[copy]).parent() == identity(files[other]).parent()
                && is_start_of(files[copy], files[other]).unwrap_or(false)
        };
        match (0..files.len()).find(is_original) {
            Some(original) => {
                let [copy, original] = [copy, original].map(|it| files[it].display());
                notes.push(format!(
                    "{copy} holds nothing that is not in {original}, and was left out"
                ));
            }
            None => {
                heads[copy] = Some(start);
                continue;
            }
        }
        files.remove(copy);
        heads.remove(copy);
    }
    let logs = files.chunk_by(|a, b| unrotated(a).0 == unrotated(b).0);
    let log = |parts: &[&PathBuf]| Log {
        path: unrotated(parts[0]).0,
        parts: parts.iter().map(|&part| part.clone()).collect(),
    };
    logs.map(log).collect()
}

/// Whether all that one file unpacks to begins the `other` too. None if either cannot be read.
fn is_start_of(path: &Path, other: &Path) -> Option<bool> {
    let [mut start, mut whole] =
        [Input::open(path).ok()?, Input::open(other).ok()?].map(BufReader::new);
    loop {
        let (own, others) = (start.fill_buf().ok()?, whole.fill_buf().ok()?);
        let length = own.len().min(others.len());
        if length == 0 || own[..length] != others[..length] {
            return Some(own.is_empty());
        }
        start.consume(length);
        whole.consume(length);
    }
}

/// The path of the log that `path` was rotated out of, and its order among that one's parts: by the date
/// that logrotate gives it, or by how many rotations ago.
fn unrotated(path: &Path) -> (PathBuf, u32, Reverse<u32>) {
    let is_packed = (path.extension())
        .is_some_and(|ending| ["gz", "zst", "xz"].iter().any(|packed| ending == *packed));
    let path = if is_packed {
        &path.with_extension("")
    } else {
        path
    };
    let is_host =
        (path.file_name()).is_some_and(|name| name.to_string_lossy().parse::<Ipv4Addr>().is_ok());
    let ending = path.extension().and_then(|it| it.to_str()).unwrap_or("");
    let dated = ending
        .rsplit_once('-')
        .and_then(|(ending, date)| Some((ending, date.parse().ok()?)));
    match (dated, ending.parse()) {
        (Some((ending, date)), _) => (path.with_extension(ending), date, Reverse(0)),
        (_, Ok(age @ 1..=LogRotation::MOST_KEPT)) if !is_host => {
            (path.with_extension(""), u32::MAX, Reverse(age))
        }
        _ => (path.into(), u32::MAX, Reverse(0)),
    }
}
