//! A recording, cut into slots.

use std::{
    path::Path,
    sync::{Arc, atomic::AtomicBool},
};

use super::{Input, Plan, Scan, Slot, Source, Take};
use crate::{
    Result,
    config::channels::refuse_missing_unit,
    detect::Detector,
    error::{failed, invalid, require},
    jobs::{Host, slot_clock::SlotClock},
    radio::{Replay, Tuning},
    recording::Recording,
    units::{Band, Hertz, Span, Time},
};

/// The most frequencies in one recording: each needs a detector of its own.
const MOST_TUNINGS: usize = 128;
/// Reading ahead delays a pipe's first verdicts, so it ends after this long if it has had enough slots.
const READ_AHEAD: Span = Span::from_millis(5000);
const FEWEST_AHEAD: usize = 32;

pub(super) struct FileInput {
    recording: Recording,
    slot: Span,
    number: u64,
    position: u64,
    clock: SlotClock,
    stop: Arc<AtomicBool>,
}

impl FileInput {
    pub fn open(path: &Path, scan: &Scan, host: &Host) -> Result<(Box<dyn Input>, Plan)> {
        let recording = Recording::open(path, &scan.settings.radio.hints())?;
        let name = recording.name().to_owned();
        let rate = recording.rate();
        let is_paced = scan.settings.run.realtime;
        let mut centers = Vec::new();
        for center in recording.centers().map(Option::unwrap_or_default) {
            if !centers.contains(&center) {
                centers.push(center);
            }
            require!(
                centers.len() <= MOST_TUNINGS,
                "{name} hops over more than {MOST_TUNINGS} frequencies: split it"
            );
        }
        let channels = scan.bands(&centers, rate)?;
        if recording.center().is_none() {
            let baseband = Band::new(Hertz(0.0), rate);
            require!(
                channels.iter().all(|&channel| baseband.overlaps(channel)),
                "the frequency of {name} is not known: pass --center, such as --center 433.92M"
            );
            tracing::info!(
                "the frequency of {name} is not known, so channels are offsets from it; --center sets it"
            );
        }
        let slot = scan.slot(&channels);
        let plan = Plan {
            slots: recording
                .samples()
                .map(|samples| ((samples as f64 + 0.5) / (slot.as_secs() * rate.0)) as u64),
            epoch: recording.started().or(is_paced.then(Time::now)),
            is_paced,
            source: Source::Recording(recording.taken()),
            identity: Replay::profile_at(rate).identity,
            files: recording.files().to_vec(),
            read_ahead: FEWEST_AHEAD.max((READ_AHEAD / slot) as usize),
            tunings: tunings(&centers, rate, &channels, &name)?,
            name,
            rate,
            channels,
            slot,
            window: slot,
        };
        Ok((
            Box::new(Self {
                recording,
                slot,
                number: 0,
                position: 0,
                clock: SlotClock::new(slot, is_paced),
                stop: host.stop.clone(),
            }),
            plan,
        ))
    }

    /// Only whole slots are judged.
    fn end(&self) -> Result<Option<Slot>> {
        let (name, length) = (
            self.recording.name(),
            Span::of_samples(self.position as usize, self.recording.rate()),
        );
        if self.position == 0 {
            return Err(failed!("{name} holds no samples"));
        }
        require!(
            self.number > 0,
            "{name} lasts {length}, less than one slot of {}: pass a shorter --slot",
            self.slot
        );
        if self.number < Detector::WARM_UP as u64 {
            tracing::warn!(
                "{name} holds only {} slots, so a signal may pass for the noise floor: pass a shorter --slot",
                self.number
            );
        }
        Ok(None)
    }
}

impl Input for FileInput {
    fn next_slot(&mut self, take: &mut Take) -> Result<Option<Slot>> {
        if self.clock.next(None, &self.stop).is_none() {
            return Ok(None);
        }
        // Each edge is rounded on its own, so slots of a fractional number of samples do not drift.
        let end = (Time::of_slot(self.number + 1, self.slot).as_secs() * self.recording.rate().0)
            .round() as u64;

        while self.position < end {
            let center = self.recording.center().unwrap_or_default();
            let at = self.recording.started().filter(|_| self.position == 0);
            let chunk = self.recording.borrow((end - self.position) as usize)?;
            if chunk.len() == 0 {
                return self.end();
            }
            self.position += chunk.len() as u64;
            take(center, at, chunk);
        }
        let slot = Slot {
            number: self.number,
            start: Time::of_slot(self.number, self.slot),
            fault: None,
            reopens: 0,
        };
        self.number += 1;
        Ok(Some(slot))
    }
}

/// The captures that hold channels, each with those that it holds.
fn tunings(centers: &[Hertz], rate: Hertz, channels: &[Band], name: &str) -> Result<Vec<Tuning>> {
    let tuning = |&center: &Hertz| {
        let capture = Band::new(center, rate);
        Tuning {
            capture,
            channels: (0..channels.len())
                .filter(|&index| Detector::covers(capture, channels[index]))
                .collect(),
        }
    };
    let mut tunings: Vec<_> = centers.iter().map(tuning).collect();
    if let Some(&channel) = channels.iter().find(|&&channel| {
        !tunings
            .iter()
            .any(|tuning| Detector::covers(tuning.capture, channel))
    }) {
        refuse_missing_unit(channel.center)?;
        let distance = |capture: &Band| (capture.center - channel.center).0.abs();
        let nearest = tunings
            .iter()
            .map(|tuning| tuning.capture)
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        return Err(invalid!(
            "the channel at {} ({channel}) is outside the capture: {name} spans {}; \
             pass --channels and --width that fit, or correct --center and --rate",
            channel.center,
            nearest.unwrap_or(channel)
        ));
    }
    tunings.retain(|tuning| !tuning.channels.is_empty());
    Ok(tunings)
}
