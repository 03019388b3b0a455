//! A recording, cut into slots.

use std::path::Path;

use idlehop_core::{
    Result,
    config::channels::refuse_missing_unit,
    detect::{
        Detector, DetectorSettings,
        internal::{EndedSlot, Engine, Plan, covers},
    },
    error::{failed, invalid, require},
    jobs::slot_clock::SlotClock,
    radio::{ReplayRadio, Tuning},
    recording::Recording,
    sensing::slots_ahead,
    system::system,
    units::{Band, Hertz, Span, Time, words::counted},
};

use super::{Chunk, Coverage, InputKind, SenseJob, SensePlan, SlotInput, round_below};
use crate::cli::jobs::Host;

/// The most frequencies in one recording: each needs a detector of its own.
const MOST_TUNINGS: usize = 128;
/// A slot that is fitted to a short recording has at least so many periods of a channel's width, and so
/// many samples.
const FEWEST_SLOT_PERIODS: f64 = 5.0;
const FEWEST_SLOT_SAMPLES: f64 = 40.0;

pub(super) struct FileInput {
    recording: Recording,
    slot: Span,
    /// The number of the next slot.
    number: u64,
    /// The samples read so far.
    position: u64,
    clock: SlotClock,
}

impl FileInput {
    pub fn open(
        path: &Path,
        job: &SenseJob,
        host: &Host,
    ) -> Result<(Box<dyn SlotInput>, SensePlan)> {
        let mut recording = Recording::open(path, &job.settings.radio.hints())?;
        let name = recording.name().to_owned();
        let rate = recording.rate();
        let is_paced = job.settings.run.realtime;
        let centers = distinct_centers(&recording)?;
        let channels = job.channels(&centers, rate)?;
        if recording.center().is_none() {
            accept_as_offsets(&channels, rate, &name)?;
        }
        let range = job
            .settings
            .scan
            .range
            .map(|edges| edges.0)
            .filter(|_| job.scans);
        if let Some(range) = range {
            require!(
                centers
                    .iter()
                    .any(|&center| Band::new(center, rate).overlaps(range)),
                "{name} spans {}, and none of {range}: pass another --range, or correct --center",
                Band::new(centers[0], rate)
            );
        }
        let coverage = job.scans.then(|| Coverage {
            range,
            ..Coverage::new(None, rate, rate)
        });
        let usual = coverage.map_or(job.slot(&channels), |it| it.slot(&job.settings, false));
        let slot = match job.settings.slot.length {
            Some(asked) => asked,
            None => fitted_slot(&mut recording, usual, &channels)?,
        };
        let plan = SensePlan {
            slots: recording
                .samples()
                .map(|samples| whole_slots(samples as f64, slot, rate)),
            length: (recording.samples()).map(|samples| Span::from_secs(samples as f64 / rate.0)),
            revisit: slot,
            coverage,
            epoch: recording.started().or(is_paced.then(|| system().date())),
            is_paced,
            kind: InputKind::Recording(recording.taken()),
            identity: ReplayRadio::profile_at(rate).identity,
            files: recording.files().to_vec(),
            read_ahead: slots_ahead(slot),
            tunings: tunings(&centers, rate, &channels, &name)?,
            name,
            rate,
            channels,
            slot,
            window: slot,
        };
        let input = Self {
            recording,
            slot,
            number: 0,
            position: 0,
            clock: SlotClock::new(slot, is_paced, &host.stop),
        };
        Ok((Box::new(input), plan))
    }

    /// Ends the input. Only whole slots are judged, so a recording with too few gets an error or a
    /// warning.
    fn end(&self) -> Result<Option<EndedSlot>> {
        let name = self.recording.name();
        let length = Span::of_samples(self.position as usize, self.recording.rate());
        if self.position == 0 {
            return Err(failed!("{name} holds no samples"));
        }
        require!(
            self.number > 0,
            "{name} lasts {length}, less than one slot of {}: pass a shorter --slot, or a larger --width",
            self.slot
        );
        if self.number < Detector::WARM_UP as u64 {
            tracing::warn!(
                "{name} holds only {}, so a signal may pass for the noise floor: pass a \
                 shorter --slot, with a larger --width if need be",
                counted(self.number, "slot")
            );
        }
        Ok(None)
    }
}

impl SlotInput for FileInput {
    fn engine(&self, plan: &Plan, settings: &DetectorSettings) -> Result<Engine> {
        Engine::new(plan, settings)
    }

    fn next_slot(&mut self, take: &mut dyn FnMut(Chunk)) -> Result<Option<EndedSlot>> {
        if self.clock.next(None).is_none() {
            return Ok(None);
        }
        // Each edge is rounded on its own, so slots of a fractional number of samples do not drift.
        let end_s = Time::of_slot(self.number + 1, self.slot).as_secs();
        let end = (end_s * self.recording.rate().0).round() as u64;
        while self.position < end {
            let center = self.recording.center().unwrap_or_default();
            let date = self.recording.started().filter(|_| self.position == 0);
            let at = Time::ZERO + Span::from_secs(self.position as f64 / self.recording.rate().0);
            let samples = self.recording.borrow((end - self.position) as usize)?;
            if samples.is_empty() {
                return self.end();
            }
            self.position += samples.len() as u64;
            take(Chunk {
                center,
                at,
                date,
                samples,
            });
        }
        let start = Time::of_slot(self.number, self.slot);
        let slot = EndedSlot {
            number: self.number,
            start,
            date: start,
            fault: None,
        };
        self.number += 1;
        Ok(Some(slot))
    }
}

/// The `usual` slot, or a shorter one with which `recording` has enough slots to learn its noise from.
fn fitted_slot(recording: &mut Recording, usual: Span, channels: &[Band]) -> Result<Span> {
    let (rate, wanted) = (recording.rate(), Detector::WARM_UP as u64);
    let Some(samples) = recording.samples_if_within(wanted * usual.samples(rate) as u64 - 1)?
    else {
        return Ok(usual);
    };
    let narrowest = channels.iter().map(|it| it.width.0).fold(rate.0, f64::min);
    let shortest_s = (FEWEST_SLOT_PERIODS / narrowest).max(FEWEST_SLOT_SAMPLES / rate.0);
    let fitting_s = round_below((samples / wanted).max(1) as f64 / rate.0);
    Ok(Span::from_secs(fitting_s.max(shortest_s)).min(usual))
}

/// Each frequency that `recording` was taken at, once. An unknown one counts as 0 Hz.
fn distinct_centers(recording: &Recording) -> Result<Vec<Hertz>> {
    let mut centers = Vec::new();
    for center in recording.centers().map(Option::unwrap_or_default) {
        if !centers.contains(&center) {
            centers.push(center);
        }
        require!(
            centers.len() <= MOST_TUNINGS,
            "{} hops over more than {MOST_TUNINGS} frequencies: split it",
            recording.name()
        );
    }
    Ok(centers)
}

/// For a recording of unknown frequency: refuses `channels` that cannot be offsets from its centre.
fn accept_as_offsets(channels: &[Band], rate: Hertz, name: &str) -> Result<()> {
    let baseband = Band::new(Hertz(0.0), rate);
    require!(
        channels.iter().all(|&channel| baseband.overlaps(channel)),
        "the frequency of {name} is not known: pass --center, such as --center 433.92M"
    );
    tracing::info!(
        "the frequency of {name} is not known, so channels are offsets from it; --center sets it"
    );
    Ok(())
}

fn whole_slots(samples: f64, slot: Span, rate: Hertz) -> u64 {
    // A slot's end is rounded to the nearest sample, so it may lie half a sample beyond the last.
    ((samples + 0.5) / (slot.as_secs() * rate.0)) as u64
}

/// The captures that hold channels, each with those that it holds. Every channel must be in one.
fn tunings(centers: &[Hertz], rate: Hertz, channels: &[Band], name: &str) -> Result<Vec<Tuning>> {
    let captures: Vec<Band> = centers
        .iter()
        .map(|&center| Band::new(center, rate))
        .collect();
    for &channel in channels {
        require_covered(channel, &captures, name)?;
    }
    let tunings = captures.into_iter().map(|capture| Tuning {
        capture,
        channels: (0..channels.len())
            .filter(|&index| covers(capture, channels[index]))
            .collect(),
    });
    Ok(tunings
        .filter(|tuning| !tuning.channels.is_empty())
        .collect())
}

fn require_covered(channel: Band, captures: &[Band], name: &str) -> Result<()> {
    if captures.iter().any(|&capture| covers(capture, channel)) {
        return Ok(());
    }
    refuse_missing_unit(channel.center)?;
    let distance = |capture: &Band| (capture.center - channel.center).0.abs();
    let nearest = captures
        .iter()
        .min_by(|a, b| distance(a).total_cmp(&distance(b)));
    Err(invalid!(
        "the channel at {} ({channel}) is outside the capture: {name} spans {}; pass --channels \
         and --width that fit, or correct --center and --rate",
        channel.center,
        nearest.unwrap_or(&channel)
    ))
}
