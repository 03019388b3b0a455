//! `idlehop calibrate`: measures the noise floor and saves it.

use std::path::PathBuf;

use super::{hosted, output};
use crate::{Result, config::flags::ConfigFlags, jobs::calibrate::calibrate};

#[derive(clap::Args)]
pub(super) struct Calibrate {
    /// Where to save the floor [default: the config's radio.calibration]
    #[arg(long, short, visible_alias = "output", value_name = "PATH")]
    out: Option<PathBuf>,
    /// How many sensing windows to measure on each tuning
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    windows: usize,
    /// Print the floors as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ConfigFlags,
}

impl Calibrate {
    pub(super) fn execute(self) -> Result<()> {
        let settings = self.flags.load()?;
        let measured = hosted("windows", |host| {
            calibrate(settings, self.out, self.windows, host)
        })?;
        output::print(&measured, self.json)
    }
}
