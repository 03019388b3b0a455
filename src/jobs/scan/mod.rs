//! The occupancy of every channel, slot by slot, from a recording or a radio.

mod annotated;
mod file;
mod live;
mod outputs;
mod radio;
mod scanner;
mod spectrum_log;
mod summary;

use std::path::PathBuf;

use self::{file::FileInput, outputs::Outputs, radio::RadioInput, scanner::Scanner};
pub(crate) use self::{outputs::Destinations, summary::Summary};
use super::Host;
use crate::{
    Result,
    config::{
        channels::{MAX_CHANNELS, refuse_missing_unit},
        settings::{Backend, Settings},
    },
    detect::{Detector, Iq},
    error::require,
    radio::{Identity, Tuning},
    reason::Reason,
    recording::Taken,
    stored::Calibration,
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};

/// What `idlehop sense` does.
pub(crate) struct Scan {
    /// A recording to read in place of the settings' device.
    pub file: Option<PathBuf>,
    pub settings: Settings,
    pub destinations: Destinations,
    /// It stops after this long, unless `run.slots` ends it first.
    pub longest: Option<Span>,
}

/// Where samples come from.
trait Input {
    /// Hands the next slot's samples to `take`, a chunk at a time. None at the end.
    fn next_slot(&mut self, take: &mut Take) -> Result<Option<Slot>>;

    /// Between slots: gives `detectors` what a radio can learn beside its tunings.
    fn look_around(&mut self, _detectors: &mut [Detector]) {}
}

/// Takes samples with the frequency that they were taken at and, at the start of a stream, its Unix time.
type Take<'a> = dyn FnMut(Hertz, Option<Time>, Iq) + 'a;

#[derive(Clone)]
struct Slot {
    number: u64,
    start: Time,
    /// Why its samples cannot be trusted.
    fault: Option<Reason>,
    /// How many times the radio has been lost and opened again.
    reopens: u64,
}

#[derive(Clone, Copy, PartialEq)]
enum Source {
    Radio,
    Sim,
    Recording(Taken),
}

/// What is sensed.
struct Plan {
    /// The file or the device, for people.
    name: String,
    /// The files that are read, which no output may replace.
    files: Vec<PathBuf>,
    source: Source,
    /// What a calibration must have been made with.
    identity: Identity,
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
    /// Whether slots keep pace with the wall clock.
    is_paced: bool,
}

impl Scan {
    /// A scan that judged any slot has a summary, even if it failed.
    pub(crate) fn execute(&self, host: &Host) -> Result<Summary> {
        let (mut input, plan) = self
            .open(host)
            .map_err(|error| self.settings.explain(error))?;
        // Looks double the work, which a recording is spared unless they are asked for.
        let watches = !matches!(plan.source, Source::Recording(_))
            || self.settings.telemetry.watches()
            || self.settings.advice.packet.is_some();
        let scanner = Scanner::new(&plan, &self.settings.detector, watches);
        let mut scanner = scanner.map_err(|error| self.settings.explain(error))?;
        if let Some(path) = &self.settings.radio.calibration {
            Calibration::restore(path, &plan.identity, &plan.tunings, scanner.detectors())?;
        }
        let mut outputs = Outputs::create(self, &plan, watches)?;
        let scanned = self.scan(input.as_mut(), &plan, &mut scanner, &mut outputs, host);
        // What was gathered is judged and saved even if the input failed.
        scanner.release(&mut outputs);
        let mut summary = outputs.finish();
        summary.failure = scanned.err().or(summary.failure);
        match summary.slots {
            0 => summary.into_result(),
            _ => Ok(summary),
        }
    }

    fn open(&self, host: &Host) -> Result<(Box<dyn Input>, Plan)> {
        let radio = &self.settings.radio;
        radio.center.map(refuse_missing_unit).transpose()?;
        self.settings.advice.check()?;
        require!(
            self.settings.run.slots != Some(0),
            "0 slots sense nothing: pass --slots 1 or more"
        );
        self.destinations
            .check(&self.settings, self.file.as_slice())?;
        match (self.file.as_deref(), radio.backend()?) {
            (Some(path), _) | (None, Backend::File(path)) => FileInput::open(path, self, host),
            (None, _) => RadioInput::open(self, host),
        }
    }

    fn scan(
        &self,
        input: &mut dyn Input,
        plan: &Plan,
        scanner: &mut Scanner,
        outputs: &mut Outputs,
        host: &Host,
    ) -> Result<()> {
        let in_time = self
            .longest
            .map(|longest| (longest / plan.slot).ceil() as u64);
        let limit = self.settings.run.slots.or(in_time);
        let total = [plan.slots, limit].into_iter().flatten().min();
        for done in 1..=limit.unwrap_or(u64::MAX) {
            if host.wants_stop() || !outputs.go_on() {
                break;
            }
            input.look_around(scanner.detectors());
            let slot = input.next_slot(&mut |center, at, samples| {
                scanner.push(center, samples);
                outputs.samples(center, at, samples);
            })?;
            let Some(slot) = slot else { break };
            scanner.end_slot(slot, outputs);
            (host.progress)(done, total);
        }
        Ok(())
    }

    /// The channels that were asked for, or else as many as fit side by side in each capture.
    fn bands(&self, centers: &[Hertz], rate: Hertz) -> Result<Vec<Band>> {
        if let Some(channels) = &self.settings.band.channels {
            return channels.bands(self.settings.band.width);
        }
        let width = self
            .settings
            .band
            .width
            .unwrap_or_else(|| round_below(rate * (1.0 / 8.0)));
        require!(
            width >= Hertz(1.0) && width <= rate,
            "a --width of {width} does not fit in a capture at {}",
            sample_rate(rate)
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
        self.settings
            .slot
            .length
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
