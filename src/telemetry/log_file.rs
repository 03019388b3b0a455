//! A file of whole lines that rotates by size: `log`, then `log.1` (the newest of the old), `log.2` and so on.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::{FileExt, MetadataExt},
    path::{Path, PathBuf},
};

use serde::de::IgnoredAny;
use tracing::warn;

/// How far back a torn line is looked for. A power cut can leave some blocks of zeros behind it.
const TAIL: u64 = 1 << 20;

pub(super) struct LogFile {
    path: PathBuf,
    file: File,
    inode: u64,
    largest: u64,
    keep: u32,
}

impl LogFile {
    /// Opens `path` for appending. It is rotated before it would pass `largest` bytes, and `keep` old files stay.
    pub fn open(path: &Path, largest: u64, keep: u32) -> io::Result<Self> {
        let file = File::options()
            .read(true)
            .append(true)
            .create(true)
            .open(path)?;
        mend_last_line(&file, path)?;
        Ok(Self {
            path: path.canonicalize()?,
            inode: file.metadata()?.ino(),
            file,
            largest,
            keep,
        })
    }

    /// Appends all of `lines` or none of them.
    pub fn append(&mut self, lines: &[u8]) -> io::Result<()> {
        let mut size = self.size()?;
        if size > 0 && size + lines.len() as u64 > self.largest {
            self.rotate()?;
            size = self.size()?;
        }
        self.file
            .write_all(lines)
            .or_else(|error| self.file.set_len(size).and(Err(error)))
    }

    /// The size of the file at the path, which is opened anew if it has been moved or deleted.
    fn size(&mut self) -> io::Result<u64> {
        match fs::metadata(&self.path) {
            Ok(found) if found.ino() == self.inode => Ok(found.len()),
            _ => {
                *self = Self::open(&self.path, self.largest, self.keep)?;
                Ok(self.file.metadata()?.len())
            }
        }
    }

    fn rotate(&self) -> io::Result<()> {
        if self.keep == 0 {
            return fs::remove_file(&self.path);
        }
        let aged = |age: u32| {
            let mut name = self.path.clone().into_os_string();
            if age > 0 {
                name.push(format!(".{age}"));
            }
            PathBuf::from(name)
        };
        let vacant = (1..self.keep)
            .find(|&age| !aged(age).exists())
            .unwrap_or(self.keep);
        (0..vacant)
            .rev()
            .try_for_each(|age| fs::rename(aged(age), aged(age + 1)))
    }
}

/// Makes the file end with a whole line: part of an event is cut off, and any other text is kept.
fn mend_last_line(mut file: &File, path: &Path) -> io::Result<()> {
    let size = file.metadata()?.len();
    let mut tail = vec![0; size.min(TAIL) as usize];
    file.read_exact_at(&mut tail, size.saturating_sub(TAIL))?;
    let last = tail
        .rsplit(|&byte| byte == b'\n')
        .next()
        .unwrap_or_default();
    if last.is_empty() {
        return Ok(());
    }
    let text = &last[..last
        .iter()
        .rposition(|&byte| byte != 0)
        .map_or(0, |end| end + 1)];
    let is_event = text
        .iter()
        .zip(br#"{"v":"#)
        .all(|(found, wanted)| found == wanted);
    if is_event && serde_json::from_slice::<IgnoredAny>(last).is_err() {
        warn!(
            "{} ended in {} bytes of an unfinished line, now removed",
            path.display(),
            last.len()
        );
        return file.set_len(size - last.len() as u64);
    }
    file.write_all(b"\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINE: &str = "{\"v\":1,\"slot\":7}\n";

    fn appended_to(before: &str) -> String {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, before).unwrap();
        LogFile::open(file.path(), 1000, 1)
            .unwrap()
            .append(LINE.as_bytes())
            .unwrap();
        fs::read_to_string(file).unwrap()
    }

    #[test]
    fn a_line_torn_anywhere_is_removed() {
        for cut in 0..LINE.len() - 1 {
            assert_eq!(
                appended_to(&format!("{LINE}{}", &LINE[..cut])),
                LINE.repeat(2)
            );
            assert_eq!(appended_to(&format!("{}\0\0\0", &LINE[..cut])), LINE);
        }
    }

    #[test]
    fn whole_events_and_foreign_text_are_kept() {
        assert_eq!(appended_to(LINE.trim_end()), LINE.repeat(2));
        assert_eq!(appended_to("my notes"), format!("my notes\n{LINE}"));
    }

    #[test]
    fn rotation_keeps_the_newest_lines_in_order() {
        let folder = tempfile::tempdir().unwrap();
        let mut log = LogFile::open(&folder.path().join("log"), 6, 2).unwrap();
        (10..21).for_each(|line| log.append(format!("{line}\n").as_bytes()).unwrap());
        let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
        assert_eq!(
            ["log.2", "log.1", "log"].map(read),
            ["16\n17\n", "18\n19\n", "20\n"]
        );
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 3);
    }

    #[test]
    fn a_deleted_log_is_made_again() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("log");
        let mut log = LogFile::open(&path, 1000, 2).unwrap();
        fs::remove_file(&path).unwrap();
        log.append(LINE.as_bytes()).unwrap();
        assert_eq!(fs::read_to_string(path).unwrap(), LINE);
    }
}
