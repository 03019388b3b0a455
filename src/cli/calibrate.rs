//! `idlehop calibrate`: measures the noise floor and saves it.

use std::path::PathBuf;

use idlehop_core::Result;

use super::{flags::ConfigFlags, output, with_host};
use crate::cli::jobs::calibrate::calibrate;

#[derive(clap::Args)]
pub(super) struct CalibrateCommand {
    /// Save the noise floor in this file [default: the config's radio.calibration]
    #[arg(long, short, visible_alias = "output", value_name = "PATH")]
    out: Option<PathBuf>,
    /// How many sensing windows to measure at each tuning (each position of the local oscillator)
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    windows: usize,
    /// Print the noise floors as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ConfigFlags,
}

impl CalibrateCommand {
    pub(super) fn execute(self) -> Result<()> {
        let settings = self.flags.load()?;
        let measured = with_host("windows", |host| {
            calibrate(settings, self.out, self.windows, host)
        })?;
        output::print(&measured, self.json)
    }
}
