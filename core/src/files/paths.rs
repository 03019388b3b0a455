//! What a path on the command line stands for, and keeping a command from writing over what it
//! reads.

use std::{
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use crate::{Result, error::require};

/// Whether `path` is `-`, which stands for standard input or output.
pub(crate) fn is_stdio(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether writing to `path` takes standard output.
pub fn is_stdout(path: &Path) -> bool {
    is_stdio(path) || path == Path::new("/dev/stdout")
}

/// The same for every path to one file.
pub fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

fn is_same(a: &Path, b: &Path) -> bool {
    std::path::absolute(a).ok() == std::path::absolute(b).ok()
        || inode(a).is_some_and(|a| Some(a) == inode(b))
}

/// The device and number of an ordinary file, which all of its links share.
fn inode(path: &Path) -> Option<(u64, u64)> {
    let found = fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    Some((found.dev(), found.ino()))
}

/// Refuses outputs that would destroy an input, or each other. As an input, `-` is no file.
pub fn require_apart(read: &[PathBuf], written: &[PathBuf]) -> Result<()> {
    for path in read.iter().filter(|path| !is_stdio(path)) {
        require!(
            !written.iter().any(|out| is_same(out, path)),
            "{} is the input: write to another path",
            path.display()
        );
    }
    for (index, path) in written.iter().enumerate() {
        let twice = written[..index].iter().any(|out| is_same(out, path));
        require!(
            !twice,
            "two outputs go to {}: give each a path of its own",
            path.display()
        );
    }
    Ok(())
}
