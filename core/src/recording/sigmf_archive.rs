//! Reading a SigMF archive: a tar of metadata and samples, which may be compressed.

use std::{
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
};

use super::{
    name::ending,
    sigmf::{DATA, LARGEST_META, META, Meta},
    source::SampleSource,
};
use crate::{
    Result,
    error::{invalid, require},
    files::{Input, is_stream},
};

const MOST_FILES: usize = 1000;

pub(super) fn starts(head: &[u8]) -> bool {
    head.get(257..262) == Some(b"ustar")
}

/// Opens the first recording in `input`, which is the archive at `path`.
pub(super) fn open(input: Input, path: &Path) -> Result<SampleSource> {
    let name = input.name.clone();
    require!(
        !is_stream(path),
        "{name} is a SigMF archive, which must be read twice: save it to a file"
    );
    let contents = ArchiveContents::read(input, &name)?;
    let lacks = |ending: &str| {
        invalid!("{name} holds no .{ending} file: unpack it with tar and pass the recording")
    };
    let (meta_path, meta) = contents.meta.ok_or_else(|| lacks(META))?;

    let data = contents
        .data
        .iter()
        .find(|file| file.path.with_extension("") == meta_path.with_extension(""))
        .ok_or_else(|| lacks(DATA))?;
    if contents.data.len() > 1 {
        tracing::warn!(
            "{name} holds several recordings; reading {}",
            meta_path.display()
        );
    }

    let mut input = Input::open(path)?;
    input
        .skip(data.start)
        .map_err(|error| invalid!("cannot read {name}: {error}"))?;
    if input.left().is_some_and(|held| held < data.size) {
        tracing::warn!(
            "{name} is truncated: it should hold {} bytes of samples; reading what it holds",
            data.size
        );
    }
    let bytes = Some(input.left().unwrap_or(data.size));
    meta.describe(
        SampleSource {
            bytes,
            ..SampleSource::raw(input)?
        }
        .limited_to(data.size),
        &name,
    )
}

struct ArchivedFile {
    path: PathBuf,
    start: u64,
    size: u64,
}

/// What an archive holds, as far as it can be read.
#[derive(Default)]
struct ArchiveContents {
    /// The first.
    meta: Option<(PathBuf, Meta)>,
    data: Vec<ArchivedFile>,
}

impl ArchiveContents {
    fn read(input: Input, name: &str) -> Result<Self> {
        let unreadable = |error: io::Error| invalid!("{name} is a damaged SigMF archive: {error}");
        let mut archive = tar::Archive::new(LimitedReader {
            input,
            left: 2 * LARGEST_META.0,
        });
        let mut contents = Self::default();
        for entry in archive
            .entries_with_seek()
            .map_err(unreadable)?
            .take(MOST_FILES)
        {
            let entry = match entry {
                Err(_) if contents.meta.is_some() => break,
                entry => entry.map_err(unreadable)?,
            };
            let path = entry.path().map_err(unreadable)?.into_owned();
            // macOS adds such a twin to every file.
            let is_twin = path
                .file_name()
                .is_some_and(|file| file.as_encoded_bytes().starts_with(b"._"));
            let size = entry.size();
            match ending(&path).as_str() {
                _ if is_twin || !entry.header().entry_type().is_file() => {}
                DATA => contents.data.push(ArchivedFile {
                    path,
                    start: entry.raw_file_position(),
                    size,
                }),
                META if contents.meta.is_none() => {
                    contents.meta = Some((path, Meta::read(entry, size, name)?));
                }
                _ => {}
            }
        }
        Ok(contents)
    }
}

/// Lets any number of bytes be skipped, but only so many be read: `tar` holds a long name in memory
/// whatever its size.
struct LimitedReader {
    input: Input,
    left: u64,
}

impl Read for LimitedReader {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let count = (&mut self.input).take(self.left).read(out)?;
        self.left -= count as u64;
        Ok(count)
    }
}

impl Seek for LimitedReader {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.input.seek(to)
    }
}
