//! `idlehop emit`: plays the sim's primary users through a transmitter, or into a SigMF file.

use std::path::PathBuf;

use idlehop_core::Result;

use super::{flags::ConfigFlags, output, with_host};
use crate::cli::jobs::emit::emit;

#[derive(clap::Args)]
pub(super) struct EmitCommand {
    /// Transmit nothing, and write PATH.sigmf-data and PATH.sigmf-meta, with noise added and each
    /// transmission annotated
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

impl EmitCommand {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = self.flags.load()?;
        settings.run.slots = self.slots.or(settings.run.slots);
        let emitted = with_host("slots", |host| emit(&settings, self.out.as_deref(), host))?;
        output::print(&emitted, self.json)
    }
}
