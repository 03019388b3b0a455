//! What a path on the command line stands for, and keeping a command from writing over what it reads.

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

/// Refuses outputs that would destroy an input, or each other. As an input, `-` is no file.
pub(crate) fn require_apart(read: &[PathBuf], written: &[PathBuf]) -> Result<()> {
    let identity = |path: &Path| {
        fs::metadata(path)
            .ok()
            .filter(fs::Metadata::is_file)
            .map(|file| (file.dev(), file.ino()))
    };
    let same = |a: &Path, b: &Path| {
        std::path::absolute(a).ok() == std::path::absolute(b).ok()
            || identity(a).is_some_and(|a| Some(a) == identity(b))
    };
    for path in read.iter().filter(|path| !is_stdio(path)) {
        require!(
            !written.iter().any(|out| same(out, path)),
            "{} is the input: write to another path",
            path.display()
        );
    }
    for (index, path) in written.iter().enumerate() {
        let twice = written[..index].iter().any(|out| same(out, path));
        require!(
            !twice,
            "two outputs go to {}: give each a path of its own",
            path.display()
        );
    }
    Ok(())
}
