//! `idlehop sense`: watches a band, in a recording or on a radio.

use std::path::{Path, PathBuf};

use clap::Args;
use idlehop_core::{Result, config::settings::Settings, error::require, units::Span};

use super::{
    flags::{BandFlags, DetectorFlags, TelemetryFlags},
    output, with_host,
};
use crate::cli::jobs::sense::{Destinations, SenseJob};

const EXAMPLES: &str = "Examples:
  idlehop sense --device sim --realtime --listen 8080
  idlehop sense idlehop.toml --listen 8080 --history band.csv
  idlehop sense g001_433.92M_250k.cu8
  idlehop sense x.cu8 --rate 250k --center 433.92M --channels 433.9M --width 80k --slot 4ms \
                        --events -
  rtl_sdr -f 868M -s 2400000 - | idlehop sense - --format cu8 --rate 2.4M --center 868M --channels \
                        eu868";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SenseCommand {
    /// A config, if its name ends in .toml, or else an IQ recording; `-` is standard input
    #[arg(required_unless_present_any = ["device", "config"])]
    file: Option<PathBuf>,
    /// A TOML config, as for `run`. Flags override its settings
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Stop after this many slots [default: at the end of a recording; 1000 in the sim, unless
    /// --realtime; else no end]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    slots: Option<u64>,
    /// Run the sim or a recording at the speed of a radio, and not as fast as possible
    #[arg(long)]
    realtime: bool,
    /// Start from the noise floor that `calibrate` saved in this file
    #[arg(long, value_name = "PATH")]
    calibration: Option<PathBuf>,
    /// Print the summary as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    band: BandFlags,
    #[command(flatten)]
    telemetry: TelemetryFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    detector: DetectorFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Other outputs")]
struct OutputFlags {
    /// Append the spectrum to this file in rtl_power's CSV format; `-` is standard output
    #[arg(long, value_name = "PATH")]
    csv: Option<PathBuf>,
    /// The time over which each row of --csv is averaged
    #[arg(long, default_value = "1s", value_name = "TIME", requires = "csv")]
    interval: Span,
    /// Write all samples to PATH.sigmf-data and PATH.sigmf-meta, with the busy spans as annotations
    #[arg(long, value_name = "PATH")]
    sigmf: Option<PathBuf>,
}

impl SenseCommand {
    pub(super) fn execute(self) -> Result<()> {
        let json = self.json;
        let job = self.into_job()?;
        let summary = with_host("slots", |host| job.execute(host))?;
        let is_stdout_taken =
            job.destinations.takes_stdout() || job.settings.telemetry.takes_stdout();
        output::print_beside(is_stdout_taken, &summary, json)?;
        summary.into_result().map(drop)
    }

    fn into_job(mut self) -> Result<SenseJob> {
        let config = self
            .config
            .or_else(|| self.file.take_if(|file| is_config(file)));
        if let Some(file) = &self.file {
            require!(
                !self.band.sets_a_radio(),
                "{} is read as a recording, which has no radio to set: drop the flags for one, or \
                 pass it as --config if it is a config",
                file.display()
            );
        }
        let mut settings = Settings::load(config.as_deref())?;
        self.band.apply(&mut settings);
        self.detector.apply(&mut settings.detector);
        self.telemetry.apply(&mut settings)?;
        settings.radio.calibration = self.calibration.or(settings.radio.calibration);
        settings.run.slots = self.slots.or(settings.run.slots);
        settings.run.realtime |= self.realtime;
        Ok(SenseJob {
            file: self.file,
            settings,
            destinations: Destinations {
                csv: self.outputs.csv,
                interval: self.outputs.interval,
                sigmf: self.outputs.sigmf,
            },
            longest: None,
        })
    }
}

fn is_config(path: &Path) -> bool {
    path.extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("toml"))
}
