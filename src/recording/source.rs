//! What every container comes down to: a stream of bytes, and what is known of it.

use std::{
    fs::File,
    io::Read,
    path::{Path, PathBuf},
};

use super::Format;
use crate::{
    Result,
    error::{invalid, require},
    paths::is_stdio,
    units::{Hertz, Time},
};

pub(super) struct Source {
    /// The samples, with any segment headers between them.
    pub data: Box<dyn Read + Send>,
    /// Their length, where the container or the file's size tells it.
    pub bytes: Option<u64>,
    pub format: Option<Format>,
    pub rate: Option<Hertz>,
    /// In order. The first starts at sample 0.
    pub segments: Vec<Segment>,
    /// The files of the recording, where it has more than the one that was named.
    pub other_files: Vec<PathBuf>,
}

/// A run of samples at one frequency.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Segment {
    pub start: u64,
    pub center: Option<Hertz>,
    pub time: Option<Time>,
    /// Bytes before its first sample that are not samples.
    pub header_bytes: u64,
}

impl Source {
    /// Bare samples from a file, a named pipe, or standard input as `-`.
    pub fn open(path: &Path) -> Result<Self> {
        if is_stdio(path) {
            return Ok(Self::raw(std::io::stdin(), None));
        }
        let (file, bytes) = open_file(path)?;
        Ok(Self::raw(file, bytes))
    }

    pub fn raw(data: impl Read + Send + 'static, bytes: Option<u64>) -> Self {
        Self {
            data: Box::new(data),
            bytes,
            format: None,
            rate: None,
            segments: vec![Segment::default()],
            other_files: Vec::new(),
        }
    }

    /// Ends the data after `bytes`, or where it ends anyway.
    pub fn limited_to(self, bytes: u64) -> Self {
        Self {
            data: Box::new(self.data.take(bytes)),
            bytes: self.bytes.map(|held| held.min(bytes)),
            ..self
        }
    }
}

/// The file, and its size if it is an ordinary one.
pub(super) fn open_file(path: &Path) -> Result<(File, Option<u64>)> {
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?, file)));
    let (metadata, file) =
        opened.map_err(|error| invalid!("cannot read {}: {error}", path.display()))?;
    require!(
        !metadata.is_dir(),
        "{} is a folder: name a file in it",
        path.display()
    );
    Ok((file, metadata.is_file().then_some(metadata.len())))
}

/// What messages call the input at `path`.
pub(super) fn name_of(path: &Path) -> String {
    if is_stdio(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}
