//! `idlehop sense`: watches a band, in a recording or on a radio.

use std::path::{Path, PathBuf};

use clap::Args;

use super::{hosted, output};
use crate::{
    Result,
    config::{
        detector::DetectorFlags, flags::BandFlags, settings::Settings, telemetry::TelemetryFlags,
    },
    error::require,
    jobs::scan::{Destinations, Scan},
    units::Span,
};

#[derive(Args)]
#[command(after_help = "Examples:\n  \
    idlehop sense --device sim --realtime --listen 8080\n  \
    idlehop sense idlehop.toml --listen 8080 --history band.csv\n  \
    idlehop sense g001_433.92M_250k.cu8\n  \
    idlehop sense x.cu8 --rate 250k --center 433.92M --channels 433.9M --width 80k --slot 4ms --events -\n  \
    rtl_sdr -f 868M -s 2400000 - | idlehop sense - --format cu8 --rate 2.4M --center 868M --channels eu868")]
pub(super) struct Sense {
    /// A config, if its name ends in .toml, or else a recording; `-` is standard input
    #[arg(required_unless_present_any = ["device", "config"])]
    file: Option<PathBuf>,
    /// A TOML config, as for `run`; flags win over it
    #[arg(long, value_name = "PATH")]
    config: Option<PathBuf>,
    /// Stop after this many slots [default: at the end of a recording; 1000 in the sim, unless --realtime; else no end]
    #[arg(long, value_name = "COUNT", value_parser = clap::value_parser!(u64).range(1..))]
    slots: Option<u64>,
    /// Pace the sim or a recording like a radio
    #[arg(long)]
    realtime: bool,
    /// Start from the noise floor that `calibrate` saved here
    #[arg(long, value_name = "PATH")]
    calibration: Option<PathBuf>,
    /// Print the summary as JSON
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
    /// Append the spectrum as rtl_power CSV; `-` is standard output
    #[arg(long, value_name = "PATH")]
    csv: Option<PathBuf>,
    /// The time that each CSV row averages
    #[arg(long, default_value = "1s", value_name = "TIME", requires = "csv")]
    interval: Span,
    /// Write all samples as SigMF, with busy spans as annotations
    #[arg(long, value_name = "PATH")]
    sigmf: Option<PathBuf>,
}

impl Sense {
    pub(super) fn execute(mut self) -> Result<()> {
        let config = self
            .config
            .or_else(|| self.file.take_if(|file| is_config(file)));
        if let Some(file) = &self.file {
            require!(
                !self.band.sets_a_radio(),
                "{} is read as a recording, which has no radio to set: drop the flags for one, \
                 or pass it as --config if it is a config",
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
        let OutputFlags {
            csv,
            interval,
            sigmf,
        } = self.outputs;
        let scan = Scan {
            file: self.file,
            settings,
            destinations: Destinations {
                csv,
                interval,
                sigmf,
            },
            longest: None,
        };

        let summary = hosted("slots", |host| scan.execute(host))?;
        let is_stdout_taken =
            scan.destinations.takes_stdout() || scan.settings.telemetry.takes_stdout();
        output::print_beside(is_stdout_taken, &summary, self.json)?;
        summary.into_result().map(drop)
    }
}

fn is_config(path: &Path) -> bool {
    path.extension()
        .is_some_and(|ending| ending.eq_ignore_ascii_case("toml"))
}
