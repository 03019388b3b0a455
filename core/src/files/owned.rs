//! A file that this process alone writes.

use std::{
    fs::{self, File, Permissions, TryLockError},
    io::{self, BufWriter, ErrorKind, Read, Write},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use super::{identity, is_stdout};
use crate::{
    Error, Result,
    error::{failed, invalid, require},
    system::Disk,
};

/// So many bytes from its start tell what kind a file is.
const HEAD_BYTES: u64 = 4096;

/// What an output holds.
#[derive(Clone, Copy)]
pub struct FileKind {
    /// With its article: `an event log`.
    pub name: &'static str,
    /// Whether a file that starts with this text is of the kind.
    pub starts_like: fn(&str) -> bool,
}

impl FileKind {
    /// For a file whose kind its owner has judged by other means.
    pub const ANY: Self = Self {
        name: "a file",
        starts_like: |_| true,
    };

    /// Refuses a file at `path` that holds anything else.
    pub fn require(&self, path: &Path) -> Result<()> {
        let mut head = Vec::new();
        let read = File::open(path).and_then(|file| file.take(HEAD_BYTES).read_to_end(&mut head));
        match read {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(unwritable(path, &error)),
            _ if head.is_empty() => Ok(()),
            _ => {
                // A power cut can leave zeros in place of a short file's end.
                let is_whole = head.len() < HEAD_BYTES as usize;
                let text = String::from_utf8_lossy(&head);
                let text = text.trim_end_matches(|last| is_whole && last == '\0');
                require!(
                    (self.starts_like)(text.trim_start_matches('\u{feff}').trim_start()),
                    "{} exists and is not {}, so it is kept: choose another path",
                    path.display(),
                    self.name
                );
                Ok(())
            }
        }
    }
}

/// An ordinary file under an advisory lock, which ends with the process.
#[derive(Debug)]
pub(crate) struct OwnedFile {
    /// With links followed, so that replacing the file keeps a link to it.
    path: PathBuf,
    file: File,
    /// Whether the claim made the file. If it is still empty at the end, it is removed again.
    is_new: bool,
}

impl OwnedFile {
    /// Takes the file at `path`, or makes it. What it holds is left as it is.
    pub fn claim(path: &Path, kind: &FileKind) -> Result<Self> {
        require!(
            !is_stream(path),
            "cannot write {}: it is not an ordinary file",
            path.display()
        );
        let owned = Self::lock(path).map_err(|error| unwritable(path, &error))?;
        kind.require(path)?;
        Ok(owned)
    }

    /// Takes the file at `path` and [replaces](Self::replace) what it holds. A new one is never there
    /// empty, so a kill leaves no file that looks damaged.
    pub fn claim_and_replace(
        path: &Path,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<Self> {
        if path.symlink_metadata().is_ok() {
            let mut owned = Self::claim(path, &FileKind::ANY)?;
            return owned.replace(write).map(|()| owned);
        }
        // Another process may have been quicker.
        let write_if_free = |out: &mut dyn Write| match path.exists() {
            true => Err(ErrorKind::WouldBlock.into()),
            false => write(out),
        };
        let file = put_in_place(path, None, write_if_free, File::sync_all)?;
        sync_folder(path, File::sync_all)?;
        Ok(Self {
            path: identity(path),
            file,
            is_new: false,
        })
    }

    fn lock(path: &Path) -> io::Result<Self> {
        loop {
            let is_new = !path.exists();
            let file = open_locked(path)?;
            let owned = Self {
                path: identity(path),
                file,
                is_new,
            };
            // Its last owner may have replaced it between the opening and the lock.
            if owned.is_in_place() {
                return Ok(owned);
            }
        }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its writes go to the end.
    pub fn file(&self) -> &File {
        &self.file
    }

    /// False once it has been moved or deleted.
    pub fn is_in_place(&self) -> bool {
        let inode = |found: io::Result<fs::Metadata>| found.ok().map(|found| found.ino());
        inode(fs::metadata(&self.path)) == inode(self.file.metadata())
    }

    /// Lets the file stay even if it is left empty.
    pub fn keep(&mut self) {
        self.is_new = false;
    }

    /// Replaces what the file holds in one step, so that a kill, a power cut or a full disk leaves
    /// the old or the new.
    pub fn replace(&mut self, write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result<()> {
        self.replace_through_draft(write, File::sync_all)
    }

    /// The same for a caller that cannot wait for the disk, and does not guard against a power cut.
    pub fn replace_unsynced(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<()> {
        self.replace_through_draft(write, |_| Ok(()))
    }

    fn replace_through_draft(
        &mut self,
        write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
        sync: fn(&File) -> io::Result<()>,
    ) -> Result<()> {
        let permissions = self.file.metadata().map(|found| found.permissions());
        self.file = put_in_place(&self.path, permissions.ok(), write, sync)?;
        sync_folder(&self.path, sync)
    }
}

/// Writes a draft beside `path`, and moves it there. It comes back open and locked.
fn put_in_place(
    path: &Path,
    permissions: Option<Permissions>,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    sync: fn(&File) -> io::Result<()>,
) -> Result<File> {
    // One fixed name, so that kills cannot litter the folder.
    let draft = path.with_added_extension("partial");
    let file = open_locked(&draft).map_err(|error| unwritable(path, &error))?;
    let placed = file.set_len(0).and_then(|()| {
        // Some file systems have no permissions.
        let _ = permissions.map(|permissions| file.set_permissions(permissions));
        let mut out = BufWriter::new(Disk(&file));
        write(&mut out).and_then(|()| out.flush())?;
        sync(&file)?;
        fs::rename(&draft, path)
    });
    placed.map(|()| file).map_err(|error| {
        let _ = fs::remove_file(&draft);
        match error.kind() {
            ErrorKind::NotFound => failed!("{} was deleted while it was written", path.display()),
            _ => unwritable(path, &error),
        }
    })
}

fn sync_folder(path: &Path, sync: fn(&File) -> io::Result<()>) -> Result<()> {
    let synced = File::open(folder_of(path)).and_then(|folder| sync(&folder));
    synced.map_err(|error| unwritable(path, &error))
}

impl Drop for OwnedFile {
    fn drop(&mut self) {
        let is_empty = self.file.metadata().is_ok_and(|found| found.len() == 0);
        if self.is_new && is_empty && self.is_in_place() {
            let _ = fs::remove_file(&self.path);
        }
        // A child process that another thread is starting shares the lock for a moment, and would
        // prolong it.
        let _ = self.file.unlock();
    }
}

fn open_locked(path: &Path) -> io::Result<File> {
    let file = File::options()
        .read(true)
        .append(true)
        .create(true)
        .open(path)?;
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(ErrorKind::WouldBlock.into()),
        // Some network file systems have no locks, and are written all the same.
        _ => Ok(file),
    }
}

/// Whether `path` is standard output, a pipe or a device. Those hold nothing that could be lost.
pub fn is_stream(path: &Path) -> bool {
    is_stdout(path) || fs::metadata(path).is_ok_and(|found| !found.is_file() && !found.is_dir())
}

/// Refuses what [`OwnedFile::claim`] would, but for a file in use. It changes nothing.
pub fn check_writable(path: &Path, kind: &FileKind) -> Result<()> {
    if is_stream(path) {
        return Ok(());
    }
    let opened = if path.exists() {
        File::options().append(true).open(path)
    } else {
        tempfile::tempfile_in(folder_of(path))
    };
    opened.map_err(|error| unwritable(path, &error))?;
    kind.require(path)
}

/// Makes `bytes` all that `path` holds.
pub fn write_whole(path: &Path, kind: &FileKind, bytes: &[u8]) -> Result<()> {
    if !is_stream(path) {
        return OwnedFile::claim(path, kind)?.replace(|out| out.write_all(bytes));
    }
    let written = if is_stdout(path) {
        io::stdout().write_all(bytes)
    } else {
        fs::write(path, bytes)
    };
    match written {
        // A reader such as `head` has seen all that it wants.
        Err(error) if error.kind() != ErrorKind::BrokenPipe => Err(unwritable(path, &error)),
        _ => Ok(()),
    }
}

fn folder_of(path: &Path) -> &Path {
    path.parent()
        .filter(|folder| !folder.as_os_str().is_empty())
        .unwrap_or(Path::new("."))
}

/// A wrong path is a bad setting. A full disk or a file in use is a failure that may pass, and is
/// worth a restart.
pub(crate) fn unwritable(path: &Path, error: &io::Error) -> Error {
    let name = path.display();
    match error.kind() {
        ErrorKind::WouldBlock => {
            failed!("{name} is in use by another process: stop that one, or choose another path")
        }
        ErrorKind::NotFound => invalid!(
            "cannot write {name}: there is no folder {}; make it, or choose another path",
            folder_of(path).display()
        ),
        ErrorKind::IsADirectory => {
            invalid!("cannot write {name}: it is a folder; name a file in it")
        }
        ErrorKind::PermissionDenied
        | ErrorKind::ReadOnlyFilesystem
        | ErrorKind::NotADirectory
        | ErrorKind::InvalidFilename => {
            invalid!("cannot write {name}: {error}; choose a path that you may write")
        }
        _ => failed!("cannot write {name}: {error}"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOTES: FileKind = FileKind {
        name: "a note",
        starts_like: |text| text.starts_with("note"),
    };

    #[test]
    fn a_file_has_one_owner_by_any_name_and_after_it_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("a");
        let link = folder.path().join("b");
        std::os::unix::fs::symlink(&path, &link).unwrap();
        let mut owner = OwnedFile::claim(&link, &NOTES).unwrap();
        for text in ["note 1", "note 2"] {
            let refusal = OwnedFile::claim(&path, &NOTES).unwrap_err();
            assert!(refusal.to_string().contains("in use"), "{refusal}");
            owner.replace(|out| out.write_all(text.as_bytes())).unwrap();
        }
        drop(owner);
        assert!(link.is_symlink());
        write_whole(&path, &NOTES, b"note 3").unwrap();
        assert_eq!(fs::read_to_string(link).unwrap(), "note 3");
    }

    #[test]
    fn a_replacement_that_fails_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let old = folder.path().join("old");
        fs::write(&old, "note 1").unwrap();
        for path in [&old, &folder.path().join("new")] {
            let mut owner = OwnedFile::claim(path, &NOTES).unwrap();
            let outcome = owner.replace(|out| {
                out.write_all(&[b'x'; 100_000])?;
                Err(ErrorKind::StorageFull.into())
            });
            assert!(matches!(outcome, Err(Error::Runtime(_))));
        }
        assert_eq!(fs::read_to_string(old).unwrap(), "note 1");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
