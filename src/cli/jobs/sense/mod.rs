//! `idlehop sense`: the occupancy of every channel, slot by slot, from a recording or a radio.
//! `scan` runs the same job, in finer bins and with a radio that sweeps.

mod annotated;
mod file;
mod outputs;
mod power_rows;
mod radio;
mod radio_plan;
mod spectrum_log;
mod summary;
mod sweep;
mod sweep_plan;
mod tiles;
mod windows;

use std::path::PathBuf;

use idlehop_core::{
    Result,
    config::{
        channels::{MAX_CHANNELS, refuse_missing_unit},
        settings::Settings,
    },
    detect::{
        DetectorSettings, Iq,
        internal::{EndedSlot, Engine, Listening, Plan, Slots},
    },
    error::require,
    jobs::radios::VIRTUAL_SLOT,
    radio::{Backend, Identity, Tuning},
    recording::Taken,
    stored::Calibration,
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};

use self::{
    file::FileInput, outputs::SenseOutputs, radio::RadioInput, sweep::Sweep, tiles::Coverage,
};
pub use self::{outputs::Destinations, summary::SenseSummary, sweep_plan::SweepOutline};
use super::Host;

/// Unless a width is given, at least this many channels lie side by side in a capture. The width is
/// rounded down, which makes it about ten.
const FEWEST_DEFAULT_CHANNELS: f64 = 8.0;
/// Keeps rounding from losing a channel where the width divides the rate exactly.
const ROUNDING_SLACK: f64 = 1e-6;
/// A channel this wide has fifty independent samples in the usual slot of 10 ms. A narrower one
/// gets a longer default slot, so that it has as many.
const NARROWEST_FOR_USUAL_SLOT: Hertz = Hertz(5e3);

/// What `idlehop sense` does.
pub struct SenseJob {
    /// A recording to read in place of the settings' device.
    pub file: Option<PathBuf>,
    pub settings: Settings,
    pub destinations: Destinations,
    /// It stops after this long, unless `run.slots` ends it first.
    pub longest: Option<Span>,
    /// Whether it lists signals and holes.
    pub scans: bool,
}

/// Where samples come from.
trait SlotInput {
    /// The engine that suits it.
    fn engine(&self, plan: &Plan, settings: &DetectorSettings) -> Result<Engine>;

    /// Between slots: lets a radio take the views that `engine` wants.
    fn look_around(&mut self, _engine: &mut Engine) {}

    /// Between slots: lets a sweep spend more time on the `candidates` for advice.
    fn steer(&mut self, _candidates: &dyn Fn() -> Vec<Hertz>) {}

    /// Hands the next slot's samples to `take`, a chunk at a time. None at the end.
    fn next_slot(&mut self, take: &mut dyn FnMut(Chunk)) -> Result<Option<EndedSlot>>;

    /// How many times a radio has been lost and opened again.
    fn reopens(&self) -> u64 {
        0
    }

    /// The usual time from one sweep to the next.
    fn sweep_time(&self) -> Option<Span> {
        None
    }
}

#[derive(Clone, Copy)]
struct Chunk<'a> {
    center: Hertz,
    /// When its first sample was captured, on the slots' clock.
    at: Time,
    /// The Unix time, where that is known and the chunk starts an unbroken stream.
    date: Option<Time>,
    samples: Iq<'a>,
}

#[derive(Clone, Copy, PartialEq)]
enum InputKind {
    Radio,
    Sim,
    Recording(Taken),
}

/// What is judged.
struct SensePlan {
    /// The file or the device, for people.
    name: String,
    /// The files that are read, which no output may replace.
    files: Vec<PathBuf>,
    kind: InputKind,
    /// What a calibration must have been made with.
    identity: Identity,
    rate: Hertz,
    /// Each frequency that the input is tuned to at some time, with the channels that are judged
    /// there.
    tunings: Vec<Tuning>,
    channels: Vec<Band>,
    slot: Span,
    /// How much of a slot a tuning is judged for.
    window: Span,
    /// The slots that the input holds, or is to give.
    slots: Option<u64>,
    /// How long that is.
    length: Option<Span>,
    /// The time from one window of a tuning to the next.
    revisit: Span,
    /// None unless it is a scan.
    coverage: Option<Coverage>,
    /// The Unix time that slot times count from, where it is known.
    epoch: Option<Time>,
    /// How many of the first slots may wait to be judged, while the noise floor is learned from
    /// them.
    read_ahead: usize,
    /// Whether slots keep pace with the wall clock.
    is_paced: bool,
}

/// Checks the `settings` that do not depend on the input.
fn check(settings: &Settings) -> Result<()> {
    settings.advice.check()?;
    settings.threshold()?;
    require!(
        settings.run.slots != Some(0),
        "0 slots sense nothing: pass --slots 1 or more"
    );
    Ok(())
}

impl SenseJob {
    pub fn takes_stdout(&self) -> bool {
        self.destinations.takes_stdout() || self.settings.telemetry.takes_stdout()
    }

    /// Once any slot has been judged there is a summary, even if the job then failed.
    pub fn execute(&self, host: &Host) -> Result<SenseSummary> {
        let (mut input, plan) = self
            .open(host)
            .map_err(|error| self.settings.explain(error))?;
        let sensing = Plan {
            tunings: &plan.tunings,
            channels: &plan.channels,
            slot: plan.revisit,
            window: plan.window,
            listening: (plan.coverage).map_or(Listening::InWindows, |it| {
                Listening::InFineBins(it.bin_width)
            }),
            packet: self.settings.advice.packet(),
        };
        let mut detector = self.settings.detector();
        detector.least_busy = self.settings.threshold()?;
        let engine = input.engine(&sensing, &detector);
        let mut engine = engine.map_err(|error| self.settings.explain(error))?;
        if let Some(path) = &self.settings.radio.calibration {
            Calibration::restore(path, &plan.identity, &plan.tunings, &mut engine)?;
        }
        let mut slots = Slots::new(engine, &sensing, plan.read_ahead);
        let mut outputs = SenseOutputs::create(self, &plan, &host.stop)?;
        let read = self.read_slots(input.as_mut(), &plan, &mut slots, &mut outputs, host);
        // What was gathered is judged and saved even if the input failed.
        slots.judge_waiting(|judged| outputs.slot(judged, input.reopens()));
        let mut summary = outputs.finish(self.destinations.lingers.then_some(&host.stop));
        summary.sweep_time = input.sweep_time();
        summary.failure = read.err().or(summary.failure);
        match summary.slots {
            0 => summary.into_result(),
            _ => Ok(summary),
        }
    }

    fn open(&self, host: &Host) -> Result<(Box<dyn SlotInput>, SensePlan)> {
        let radio = &self.settings.radio;
        radio.center.map(refuse_missing_unit).transpose()?;
        check(&self.settings)?;
        self.destinations
            .check(&self.settings, self.file.as_slice())?;
        match (self.file.as_deref(), radio.backend()?) {
            (Some(path), _) | (None, Backend::File(path)) => FileInput::open(path, self, host),
            (None, _) if self.scans => Sweep::open(self, host),
            (None, _) => RadioInput::open(self, host),
        }
    }

    fn read_slots(
        &self,
        input: &mut dyn SlotInput,
        plan: &SensePlan,
        slots: &mut Slots,
        outputs: &mut SenseOutputs,
        host: &Host,
    ) -> Result<()> {
        let slots_in_time = self
            .longest
            .filter(|_| plan.revisit == plan.slot)
            .map(|longest| (longest / plan.slot).ceil() as u64);
        let limit = self.settings.run.slots.or(slots_in_time);
        let total = [plan.slots, limit].into_iter().flatten().min();
        for done in 1..=limit.unwrap_or(u64::MAX) {
            if host.stop.is_asked() || !outputs.can_go_on() {
                break;
            }
            input.look_around(&mut slots.engine);
            input.steer(&|| outputs.candidates());
            let slot = input.next_slot(&mut |chunk| {
                slots.push(chunk.center, chunk.at, chunk.samples);
                outputs.samples(chunk);
            })?;
            let Some(slot) = slot else { break };
            slots.end_slot(slot, |judged| outputs.slot(judged, input.reopens()));
            (host.progress)(done, total);
        }
        Ok(())
    }

    /// The channels that were asked for, or else as many as fit side by side in each capture.
    fn channels(&self, centers: &[Hertz], rate: Hertz) -> Result<Vec<Band>> {
        let band = &self.settings.band;
        let has_range = self.scans && self.settings.scan.range.is_some();
        if let Some(channels) = band.channels.as_ref().filter(|_| !has_range) {
            return channels.bands(band.width);
        }
        let default_width = Hertz(round_below(rate.0 / FEWEST_DEFAULT_CHANNELS));
        let width = match self.scans {
            true => {
                Coverage::new(None, rate, rate).tile_width(band.width, rate * centers.len() as f64)
            }
            false => band.width.unwrap_or(default_width),
        };
        require!(
            width >= Hertz(1.0) && width <= rate,
            "a --width of {width} does not fit in a capture at {}",
            sample_rate(rate)
        );
        let count = (rate / width + ROUNDING_SLACK) as usize;
        require!(
            count.saturating_mul(centers.len()) <= MAX_CHANNELS,
            "a width of {width} makes more channels than the limit of {MAX_CHANNELS}: pass a \
             larger --width"
        );
        let middle = (count - 1) as f64 / 2.0;
        let mut channels = Vec::new();
        for &center in centers {
            let offsets = (0..count).map(|index| width * (index as f64 - middle));
            channels.extend(offsets.map(|offset| Band::new(center + offset, width)));
        }
        Ok(channels)
    }

    /// The slot that was asked for, or a multiple of the usual one that suits the narrowest
    /// channel.
    fn slot(&self, channels: &[Band]) -> Span {
        let narrowest = channels
            .iter()
            .map(|channel| channel.width.0)
            .fold(f64::INFINITY, f64::min);
        let multiple = (NARROWEST_FOR_USUAL_SLOT.0 / narrowest).ceil();
        self.settings
            .slot
            .length
            .unwrap_or_else(|| VIRTUAL_SLOT * multiple)
    }
}

/// The largest of 1, 2, 2.5 and 5 times a power of ten that is at most `limit`.
fn round_below(limit: f64) -> f64 {
    let decade = 10f64.powf(limit.log10().floor());
    let mut candidates = [5.0, 2.5, 2.0].into_iter().map(|step| step * decade);
    candidates.find(|&round| round <= limit).unwrap_or(decade)
}
