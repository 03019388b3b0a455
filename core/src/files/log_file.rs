//! A file of whole lines that rotates by size: `log`, then `log.1` (the newest of the old), `log.2`
//! and so on.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use bytesize::ByteSize;
use serde::de::IgnoredAny;
use tracing::warn;

use super::{FileKind, OwnedFile, check_writable, table::is_whole_row, unwritable};
use crate::{Result, system::Disk};

/// How far back a torn line is looked for. A power cut can leave some blocks of zeros behind it.
const TAIL: ByteSize = ByteSize::mib(1);

/// A log is rotated before it would pass `size`, and so many old parts are kept.
#[derive(Debug, Clone, Copy)]
pub struct LogRotation {
    pub size: ByteSize,
    pub keep: u32,
}

impl LogRotation {
    pub const NEVER: Self = Self {
        size: ByteSize(u64::MAX),
        keep: 0,
    };
    pub const MOST_KEPT: u32 = 1000;

    /// The part of the log at `path` that was rotated out `age` times ago.
    pub fn part(path: &Path, age: u32) -> PathBuf {
        match age {
            0 => path.into(),
            _ => path.with_added_extension(age.to_string()),
        }
    }
}

pub(crate) struct LogFile {
    owned: OwnedFile,
    kind: FileKind,
    /// What each part starts with.
    heading: String,
    rotation: LogRotation,
}

impl LogFile {
    /// Refuses what [`open`](Self::open) would, and changes nothing.
    pub fn check(path: &Path, kind: &FileKind, rotation: LogRotation) -> Result<()> {
        check_writable(path, kind)?;
        // Rotation would move these, and delete the last.
        (1..=rotation.keep).try_for_each(|age| kind.require(&LogRotation::part(path, age)))
    }

    /// Opens `path` for appending.
    pub fn open(path: &Path, kind: FileKind, heading: &str, rotation: LogRotation) -> Result<Self> {
        Self::check(path, &kind, rotation)?;
        let owned = OwnedFile::claim(path, &kind)?;
        mend_last_line(owned.file(), path, heading).map_err(|error| unwritable(path, &error))?;
        Ok(Self {
            owned,
            kind,
            heading: heading.into(),
            rotation,
        })
    }

    /// Drops all that the newest part holds.
    pub fn clear(&mut self) -> Result<()> {
        let cleared = self.owned.file().set_len(0);
        cleared.map_err(|error| unwritable(self.owned.path(), &error))
    }

    /// Appends all of `lines` or none of them.
    pub fn append(&mut self, lines: &[u8]) -> Result<()> {
        let mut size = self.size()?;
        if size > 0 && size + lines.len() as u64 > self.rotation.size.0 {
            self.rotate()
                .map_err(|error| unwritable(self.owned.path(), &error))?;
            size = self.size()?;
        }
        let heading = if size == 0 { &self.heading } else { "" };
        let file = self.owned.file();
        (Disk(file).write_all(heading.as_bytes()))
            .and_then(|()| Disk(file).write_all(lines))
            .or_else(|error| file.set_len(size).and(Err(error)))
            .map_err(|error| unwritable(self.owned.path(), &error))
    }

    /// The size of the file at the path, which is opened anew if it has been moved or deleted.
    fn size(&mut self) -> Result<u64> {
        if !self.owned.is_in_place() {
            *self = Self::open(self.owned.path(), self.kind, &self.heading, self.rotation)?;
        }
        let found = self.owned.file().metadata();
        found
            .map(|found| found.len())
            .map_err(|error| unwritable(self.owned.path(), &error))
    }

    fn rotate(&self) -> io::Result<()> {
        let part = |age| LogRotation::part(self.owned.path(), age);
        let keep = self.rotation.keep;
        if keep == 0 {
            return fs::remove_file(part(0));
        }
        let vacant = (1..keep).find(|&age| !part(age).exists()).unwrap_or(keep);
        (0..vacant)
            .rev()
            .try_for_each(|age| fs::rename(part(age), part(age + 1)))
    }
}

/// Makes the file end with a whole line: part of a record or of the `heading` is cut off,
/// and any other text is kept.
fn mend_last_line(file: &File, path: &Path, heading: &str) -> io::Result<()> {
    let size = file.metadata()?.len();
    let mut tail = vec![0; size.min(TAIL.0) as usize];
    file.read_exact_at(&mut tail, size.saturating_sub(TAIL.0))?;
    let last = tail
        .rsplit(|&byte| byte == b'\n' || byte == b'\r')
        .next()
        .unwrap_or_default();
    let is_torn = match last.first() {
        None => return Ok(()),
        Some(b'{') => serde_json::from_slice::<IgnoredAny>(last).is_err(),
        Some(_) if !heading.is_empty() && (last.len() as u64) < size => {
            !is_whole_row(last, heading.trim_end().as_bytes())
        }
        Some(first) if *first == 0 || first.is_ascii_digit() => true,
        Some(_) => {
            last.len() as u64 == size
                && heading.starts_with(String::from_utf8_lossy(last).trim_end_matches('\0'))
        }
    };
    if !is_torn || last.len() as u64 == TAIL.0 {
        return Disk(file).write_all(b"\n");
    }
    warn!(
        "{} ended in {} bytes of an unfinished line, now removed",
        path.display(),
        last.len()
    );
    file.set_len(size - last.len() as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: &str = "{\"v\":1,\"slot\":7}\n";

    fn open(path: &Path, heading: &str, size: u64) -> LogFile {
        let rotation = LogRotation {
            size: ByteSize(size),
            keep: 2,
        };
        LogFile::open(path, FileKind::ANY, heading, rotation).unwrap()
    }

    fn appended_to(before: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, before).unwrap();
        open(file.path(), "", 1000).append(LINE.as_bytes()).unwrap();
        fs::read_to_string(file).unwrap()
    }

    #[test]
    fn a_line_torn_anywhere_is_removed() {
        for torn in [LINE, "1,17978,30,868100000\n"] {
            for cut in 0..torn.len() - 1 {
                assert_eq!(
                    appended_to(&format!("{LINE}{}", &torn[..cut])),
                    LINE.repeat(2)
                );
                assert_eq!(appended_to(&format!("{}\0\0\0", &torn[..cut])), LINE);
            }
        }
    }

    #[test]
    fn a_torn_heading_is_written_again() {
        for torn in ["na", "name", "na\0\0"] {
            let file = tempfile::NamedTempFile::new().unwrap();
            fs::write(&file, torn).unwrap();
            open(file.path(), "name\n", 1000).append(b"1\n").unwrap();
            assert_eq!(fs::read_to_string(file).unwrap(), "name\n1\n");
        }
    }

    #[test]
    fn a_tables_last_row_is_kept_if_it_lacks_only_its_line_end() {
        for (last, kept) in [
            ("1;\"x\"", "1;\"x\"\n"),
            ("1;\"x", ""),
            ("1;", ""),
            ("1;2\0", ""),
        ] {
            let file = tempfile::NamedTempFile::new().unwrap();
            fs::write(&file, format!("a;b\n{last}")).unwrap();
            drop(open(file.path(), "a;b\n", 1000));
            assert_eq!(fs::read_to_string(file).unwrap(), format!("a;b\n{kept}"));
        }
    }

    #[test]
    fn whole_events_and_foreign_text_are_kept() {
        assert_eq!(appended_to(LINE.trim_end()), LINE.repeat(2));
        assert_eq!(appended_to("my notes"), format!("my notes\n{LINE}"));
    }

    #[test]
    fn rotation_keeps_the_newest_lines_in_order_and_each_part_under_its_heading() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = open(&folder.path().join("log"), "n\n", 8);
        (10..21).for_each(|line| log.append(format!("{line}\n").as_bytes()).unwrap());
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!(
            ["log.2", "log.1", "log"].map(read),
            ["n\n16\n17\n", "n\n18\n19\n", "n\n20\n"]
        );
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
    }

    #[test]
    fn a_deleted_log_is_made_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut log = open(&path, "", 1000);
        fs::remove_file(&path).unwrap();
        log.append(LINE.as_bytes()).unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), LINE);
    }
}
