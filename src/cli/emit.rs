//! `idlehop emit`: plays a scenario's primary traffic through a transmitter, or into a SigMF file.

use std::path::PathBuf;

use super::{hosted, output};
use crate::{Result, config::flags::ConfigFlags, jobs::emit::emit};

#[derive(clap::Args)]
pub(super) struct Emit {
    /// Write PATH.sigmf-data and PATH.sigmf-meta, with noise and the truth as annotations, instead of transmitting
    #[arg(long, short, visible_alias = "output", value_name = "PATH")]
    out: Option<PathBuf>,
    /// Stop after this many slots [default: 100 into a file, no end on a radio]
    #[arg(long, value_name = "COUNT")]
    slots: Option<u64>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ConfigFlags,
}

impl Emit {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = self.flags.load()?;
        settings.run.slots = self.slots.or(settings.run.slots);
        let emitted = hosted("slots", |host| emit(&settings, self.out.as_deref(), host))?;
        output::print(&emitted, self.json)
    }
}
