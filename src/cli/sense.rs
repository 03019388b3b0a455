//! `idlehop sense`: the occupancy of every channel, slot by slot, from a recording or a radio.

use std::{io, path::PathBuf};

use clap::Args;

use super::{hosted, output};
use crate::{
    Result,
    config::{channels::Channels, detector::DetectorFlags, flags::DeviceFlags, settings::Settings},
    jobs::scan::{Destinations, Scan},
    recording::Format,
    units::{Hertz, Span},
};

#[derive(Args)]
#[command(after_help = "Examples:\n  \
    idlehop sense g001_433.92M_250k.cu8\n  \
    idlehop sense x.cu8 --rate 250k --center 433.92M --channels 433.9M --width 80k --slot 4ms --events -\n  \
    rtl_sdr -f 868M -s 2400000 - | idlehop sense - --format cu8 --rate 2.4M --center 868M --channels eu868\n  \
    idlehop sense --device driver=hackrf --rate 8M --channels eu868 --slots 600 --csv band.csv")]
pub(super) struct Sense {
    /// A recording: raw IQ, WAV or SigMF; `-` is standard input
    #[arg(required_unless_present = "device", conflicts_with_all = ["device", "gain", "antenna", "ppm", "clock_source", "time_source"])]
    file: Option<PathBuf>,
    /// The samples of a raw file: cu8, cs8, cs16 or cf32 [default: from its name]
    #[arg(long)]
    format: Option<Format>,
    /// The sample rate [default: from the file's header or name]
    #[arg(long)]
    rate: Option<Hertz>,
    /// The frequency at the middle of the capture [default: from the file's header or name; a radio tunes as needed]
    #[arg(long)]
    center: Option<Hertz>,
    /// Channel centres: a list, start:stop:step, or a plan such as eu868 [default: side by side over the capture]
    #[arg(long, allow_hyphen_values = true)]
    channels: Option<Channels>,
    /// The width of each channel
    #[arg(long)]
    width: Option<Hertz>,
    /// The time that each verdict covers [default: 100ms on a radio; else 10ms, or more for narrow channels]
    #[arg(long)]
    slot: Option<Span>,
    /// Stop after this many slots [default: at the end of the file; 1000 in the sim; else on Ctrl-C]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..))]
    slots: Option<u64>,
    /// Print the summary as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    device: DeviceFlags,
    #[command(flatten)]
    outputs: OutputFlags,
    #[command(flatten)]
    detector: DetectorFlags,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
struct OutputFlags {
    /// Append a JSON line for each channel and slot; `-` is standard output
    #[arg(long, value_name = "PATH")]
    events: Option<PathBuf>,
    /// Write the spectrum as rtl_power CSV; `-` is standard output
    #[arg(long, value_name = "PATH")]
    csv: Option<PathBuf>,
    /// The time that each CSV row averages
    #[arg(long, default_value = "1s", value_name = "TIME", requires = "csv")]
    interval: Span,
    /// Write the samples as SigMF, with busy spans as annotations
    #[arg(long, value_name = "PATH")]
    sigmf: Option<PathBuf>,
}

impl Sense {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = Settings::default();
        self.detector.apply(&mut settings.detector);
        self.device.apply(&mut settings.radio);
        settings.radio.format = self.format;
        settings.radio.rate = self.rate;
        settings.radio.center = self.center;
        settings.band.channels = self.channels;
        settings.band.width = self.width;
        settings.slot.length = self.slot;
        settings.run.slots = self.slots;
        let OutputFlags {
            events,
            csv,
            interval,
            sigmf,
        } = self.outputs;
        let scan = Scan {
            file: self.file,
            settings,
            destinations: Destinations {
                events,
                csv,
                interval,
                sigmf,
            },
        };

        let summary = hosted("slots", |host| scan.execute(host))?;
        match scan.destinations.takes_stdout() {
            true => output::print_to(io::stderr(), &summary, self.json),
            false => output::print(&summary, self.json),
        }
    }
}
