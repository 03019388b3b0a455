//! `sense`: the occupancy of every channel, slot by slot, from a recording or a radio.

mod file;
mod outputs;
mod radio;
mod scanner;
mod summary;

use std::{io, path::PathBuf, sync::atomic::Ordering};

use clap::Args;

use self::{
    file::FileInput,
    outputs::{OutputFlags, Outputs},
    radio::RadioInput,
    scanner::Scanner,
};
use super::output;
use crate::{
    Result,
    config::{
        channels::{Channels, MAX_CHANNELS, refuse_missing_unit},
        detector::DetectorFlags,
        flags::DeviceFlags,
        settings::{Backend, Settings},
    },
    detect::Iq,
    error::require,
    radio::Tuning,
    recording::Format,
    units::{Band, Hertz, Span, Time},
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

/// Where samples come from.
trait Input {
    /// Hands the next slot's samples to `take`, a chunk at a time. None at the end.
    fn next_slot(&mut self, take: &mut Take) -> Result<Option<Slot>>;
}

/// Takes samples with the frequency that they were taken at and, at the start of a stream, its Unix time.
type Take<'a> = dyn FnMut(Hertz, Option<Time>, Iq) -> Result<()> + 'a;

#[derive(Clone)]
struct Slot {
    number: u64,
    start: Time,
    /// Why its samples cannot be trusted.
    fault: Option<&'static str>,
}

/// What is sensed.
struct Plan {
    /// The file or the device, for people.
    name: String,
    /// The files that are read, which no output may replace.
    files: Vec<PathBuf>,
    rate: Hertz,
    /// Each frequency that the input is tuned to at some time, with the channels that are sensed there.
    tunings: Vec<Tuning>,
    channels: Vec<Band>,
    slot: Span,
    /// How much of a slot a tuning is sensed for.
    window: Span,
    /// The slots that the input holds, or is to give.
    slots: Option<u64>,
    /// The Unix time that slot times count from, where it is known.
    epoch: Option<Time>,
    /// The slots that may be held back until the floor is learned.
    read_ahead: usize,
}

impl Sense {
    pub(super) fn execute(self) -> Result<()> {
        self.center.map(refuse_missing_unit).transpose()?;
        let mut settings = Settings::default();
        self.detector.apply(&mut settings.detector);
        self.device.clone().apply(&mut settings.radio);
        let (mut input, plan) = match (self.file.as_deref(), settings.radio.backend()?) {
            (Some(path), _) | (None, Backend::File(path)) => FileInput::open(path, &self)?,
            (None, _) => RadioInput::open(settings.clone(), &self)?,
        };
        let mut scanner = Scanner::new(&plan, &settings.detector)?;
        let mut outputs = Outputs::create(&self.outputs, &plan)?;

        let scanned = self.scan(input.as_mut(), &plan, &mut scanner, &mut outputs);
        // What was gathered is saved even if the input failed.
        let summary = outputs.finish();
        let summary = scanned.and(summary)?;
        match (self.outputs.takes_stdout(), self.json) {
            (true, json) => output::print_to(io::stderr(), &summary, json),
            (false, json) => output::print(&summary, json),
        }
    }

    fn scan(
        &self,
        input: &mut dyn Input,
        plan: &Plan,
        scanner: &mut Scanner,
        outputs: &mut Outputs,
    ) -> Result<()> {
        let stop = output::stop_on_signal()?;
        let bar = output::progress(
            [plan.slots, self.slots].into_iter().flatten().min(),
            "slots",
        );
        for _ in 0..self.slots.unwrap_or(u64::MAX) {
            if stop.load(Ordering::Relaxed) || outputs.reader_left() {
                break;
            }
            let slot = input.next_slot(&mut |center, at, samples| {
                scanner.push(center, samples);
                outputs.samples(center, at, samples)
            })?;
            let Some(slot) = slot else { break };
            scanner.end_slot(slot, outputs)?;
            bar.inc(1);
        }
        scanner.release(outputs)
    }

    /// The channels that were asked for, or else as many as fit side by side in each capture.
    fn bands(&self, centers: &[Hertz], rate: Hertz) -> Result<Vec<Band>> {
        if let Some(channels) = &self.channels {
            return channels.bands(self.width);
        }
        let width = self
            .width
            .unwrap_or_else(|| round_below(rate * (1.0 / 8.0)));
        require!(
            width >= Hertz(1.0) && width <= rate,
            "a --width of {width} does not fit in a capture of {rate}"
        );
        let count = (rate / width + 1e-6) as usize;
        require!(
            count.saturating_mul(centers.len()) <= MAX_CHANNELS,
            "a width of {width} makes more channels than the limit of {MAX_CHANNELS}: pass a larger --width"
        );
        let tile = |center: Hertz, index: usize| {
            center + width * (index as f64 - (count - 1) as f64 / 2.0)
        };
        let tiles = centers
            .iter()
            .flat_map(|&center| (0..count).map(move |index| tile(center, index)));
        Ok(tiles.map(|center| Band::new(center, width)).collect())
    }

    /// The slot that was asked for, or one that is worth at least fifty samples of the narrowest channel.
    fn slot(&self, channels: &[Band]) -> Span {
        let narrowest = channels
            .iter()
            .map(|channel| channel.width.0)
            .fold(f64::INFINITY, f64::min);
        self.slot
            .unwrap_or_else(|| Span::from_millis(10) * (5e3 / narrowest).ceil())
    }
}

/// The largest of 1, 2, 2.5 and 5 times a power of ten that is at most `limit`.
fn round_below(limit: Hertz) -> Hertz {
    let decade = 10f64.powf(limit.0.log10().floor());
    Hertz(
        [5.0, 2.5, 2.0]
            .into_iter()
            .map(|step| step * decade)
            .find(|&round| round <= limit.0)
            .unwrap_or(decade),
    )
}
