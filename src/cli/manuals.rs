//! The hidden `idlehop manuals`: man pages and shell completions, for packagers.

use std::{fs, io, path::PathBuf};

use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use crate::{Result, error::failed};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The folder to fill, laid out as /usr/share is
    share: PathBuf,
}

pub(super) fn execute(Args { share }: Args) -> Result<()> {
    let folder = |name: &str| fs::create_dir_all(share.join(name)).map(|()| share.join(name));
    let write = || -> io::Result<()> {
        clap_mangen::generate_to(Cli::command(), folder("man/man1")?)?;
        for (shell, place, file) in [
            (Shell::Bash, "bash-completion/completions", "idlehop"),
            (Shell::Zsh, "zsh/vendor-completions", "_idlehop"),
            (Shell::Fish, "fish/vendor_completions.d", "idlehop.fish"),
        ] {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "idlehop", &mut script);
            fs::write(folder(place)?.join(file), script)?;
        }
        Ok(())
    };
    write().map_err(|error| failed!("cannot write the manuals into {}: {error}", share.display()))
}
