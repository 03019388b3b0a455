//! `idlehop sense`: watches a band, in a recording or on a radio.

use std::path::{Path, PathBuf};

use clap::Args;
use idlehop_core::{
    Result,
    config::{scan::Threshold, settings::Settings},
    error::require,
    units::{Decibels, Span},
};

use super::{
    flags::{AlertFlags, BandFlags, DetectorFlags, TelemetryFlags},
    output, scan, with_host,
};
use crate::cli::jobs::{
    scan::ScanJob,
    sense::{Destinations, SenseJob},
};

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
    #[command(flatten)]
    watch: WatchFlags,
}

/// The flags that `sense` and `scan` share.
#[derive(Args)]
pub(super) struct WatchFlags {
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
    /// Add this to a level in dBFS to give it in dBm. It holds for one radio at one gain
    #[arg(long, value_name = "DB", allow_negative_numbers = true)]
    dbm_offset: Option<Decibels>,
    /// Count nothing under this level, such as -100dBm or -60dBFS [default: all that stands out from the
    /// noise counts]
    #[arg(long, value_name = "LEVEL", allow_hyphen_values = true)]
    threshold: Option<Threshold>,
    /// Print the summary as one JSON object
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    band: BandFlags,
    #[command(flatten)]
    telemetry: TelemetryFlags,
    #[command(flatten)]
    alerts: AlertFlags,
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
    /// Write all samples to PATH.sigmf-data and PATH.sigmf-meta, with the busy spans or the signals as
    /// annotations
    #[arg(long, value_name = "PATH")]
    sigmf: Option<PathBuf>,
}

impl SenseCommand {
    pub(super) fn execute(mut self) -> Result<()> {
        let json = self.watch.json;
        let config = (self.config).or_else(|| self.file.take_if(|file| is_config(file)));
        let job = self.watch.into_job(self.file, config)?;
        // So one unit serves both.
        if job.settings.is_for_scan() {
            return scan::execute(&ScanJob::new(job), json);
        }
        let summary = with_host("slots", |host| job.execute(host))?;
        output::print_beside(job.takes_stdout(), &summary, json)?;
        summary.into_result().map(drop)
    }
}

impl WatchFlags {
    pub fn serves_page(&self) -> bool {
        self.telemetry.listen.is_some()
    }

    pub fn into_job(self, file: Option<PathBuf>, config: Option<PathBuf>) -> Result<SenseJob> {
        if let Some(file) = &file {
            require!(
                !self.band.sets_a_radio(),
                "{} is read as a recording, which has no radio to set: drop the flags for one, or \
                 give it a name that ends in .toml if it is a config",
                file.display()
            );
        }
        let mut settings = Settings::load(config.as_deref())?;
        self.band.apply(&mut settings);
        self.detector.apply(&mut settings.detector);
        self.telemetry.apply(&mut settings)?;
        self.alerts.apply(&mut settings.telemetry.alerts)?;
        settings.radio.dbm_offset = self.dbm_offset.or(settings.radio.dbm_offset);
        settings.radio.calibration = self.calibration.or(settings.radio.calibration);
        settings.band.threshold = self.threshold.or(settings.band.threshold);
        settings.run.slots = self.slots.or(settings.run.slots);
        settings.run.realtime |= self.realtime;
        Ok(SenseJob {
            file,
            settings,
            destinations: Destinations {
                csv: self.outputs.csv,
                interval: self.outputs.interval,
                sigmf: self.outputs.sigmf,
                lingers: false,
            },
            longest: None,
            scans: false,
        })
    }
}

pub(super) fn is_config(path: &Path) -> bool {
    path.extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("toml"))
}
