//! The hidden `idlehop manuals`: man pages and shell completions, for packagers.

use std::{
    fs, io,
    path::{Path, PathBuf},
};

use clap::CommandFactory;
use clap_complete::Shell;
use idlehop_core::{Result, error::failed};

use super::Cli;

#[derive(clap::Args)]
pub(super) struct ManualsCommand {
    /// The folder to fill, laid out as /usr/share is
    share: PathBuf,
}

impl ManualsCommand {
    pub(super) fn execute(self) -> Result<()> {
        self.write().map_err(|error| {
            failed!(
                "cannot write the manuals into {}: {error}",
                self.share.display()
            )
        })
    }

    fn write(&self) -> io::Result<()> {
        clap_mangen::generate_to(Cli::command(), make_folder(&self.share, "man/man1")?)?;
        for (shell, folder, file) in [
            (Shell::Bash, "bash-completion/completions", "idlehop"),
            (Shell::Zsh, "zsh/vendor-completions", "_idlehop"),
            (Shell::Fish, "fish/vendor_completions.d", "idlehop.fish"),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "idlehop", &mut script);
            fs::write(make_folder(&self.share, folder)?.join(file), script)?;
        }
        Ok(())
    }
}

fn make_folder(parent: &Path, name: &str) -> io::Result<PathBuf> {
    let folder = parent.join(name);
    fs::create_dir_all(&folder)?;
    Ok(folder)
}
