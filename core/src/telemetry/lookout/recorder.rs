//! The IQ around each alert, as SigMF in a folder that keeps within a limit.

use std::{
    collections::VecDeque,
    fs,
    path::{Path, PathBuf},
    sync::Arc,
};

use bytesize::ByteSize;

use super::{Alert, AlertSettings};
use crate::{
    Complex32, Result,
    calendar::{Clock, wall_clock},
    detect::Iq,
    files::{WriteHealth, unwritable},
    recording::SigmfWriter,
    system::Inbox,
    telemetry::{DeliveryCounts, Queue, RunInfo},
    units::{Band, Hertz, Span, Time},
};

/// It marks the recordings that may be removed to make room, so it must not change.
const DESCRIPTION: &str = "Saved by idlehop at an alert.";
const PREFIX: &str = "alert-";
/// At most this much is kept in memory, and half of it is from before the alert.
const MOST_KEPT: ByteSize = ByteSize::mb(128);
/// Room for a recording's metadata.
const META_SHARE: f64 = 0.1;
/// So many recordings may wait for their samples, and for the disk.
const MOST_AWAITED: usize = 16;
const QUEUED_RECORDINGS: usize = 2;

struct Chunk {
    center: Hertz,
    at: Time,
    samples: Vec<Complex32>,
}

struct Recording {
    path: PathBuf,
    band: Band,
    began: Time,
    /// How far the Unix time is ahead of the chunks', where there is one.
    date_lead: Option<Span>,
    chunks: Vec<Arc<Chunk>>,
}

pub(super) struct AlertRecorder {
    folder: PathBuf,
    rate: Hertz,
    /// The latest samples, of any tuning, and the most of them that are kept.
    kept: VecDeque<Arc<Chunk>>,
    kept_samples: usize,
    most_samples: usize,
    /// Each with the samples that are yet to come.
    awaited: Vec<(Recording, usize)>,
    queue: Queue<Recording>,
}

impl AlertRecorder {
    pub fn start(
        folder: &Path,
        settings: &AlertSettings,
        run: &RunInfo,
        health: WriteHealth,
    ) -> Result<Self> {
        fs::create_dir_all(folder).map_err(|error| unwritable(folder, &error))?;
        SigmfWriter::check(&folder.join(PREFIX), DESCRIPTION)?;
        let (rate, limit) = (run.rate, settings.record_limit);
        let work = move |recordings: Inbox<Recording>, counts: &DeliveryCounts| {
            for recording in recordings {
                health.note(&recording.save(rate, limit), "an alert has no recording");
                counts.deliver(1);
            }
        };
        let bytes = MOST_KEPT
            .0
            .min((limit.0 as f64 * (1.0 - META_SHARE)) as u64);
        Ok(Self {
            folder: folder.into(),
            rate,
            kept: VecDeque::new(),
            kept_samples: 0,
            most_samples: (2 * settings.before.samples(rate))
                .min(bytes as usize / size_of::<Complex32>()),
            awaited: Vec::new(),
            queue: Queue::start(
                "iq",
                QUEUED_RECORDINGS,
                run.when_full,
                &run.stop,
                Arc::default(),
                work,
            )?,
        })
    }

    /// Takes `samples` that were captured at `center`, from the time `at`.
    pub fn push(&mut self, center: Hertz, at: Time, samples: Iq) {
        let mut floats = vec![Complex32::ZERO; samples.len()];
        samples.convert(&mut floats);
        self.kept_samples += floats.len();
        self.kept.push_back(Arc::new(Chunk {
            center,
            at,
            samples: floats,
        }));
        while self.kept_samples > self.most_samples
            && let Some(oldest) = self.kept.pop_front()
        {
            self.kept_samples -= oldest.samples.len();
        }
        (self.awaited.iter_mut()).for_each(|(_, left)| *left = left.saturating_sub(samples.len()));
        self.save_those(|left| left == 0);
    }

    /// Begins the recording of `alert`, which `began` at that time, and tells where it will be.
    pub fn trigger(&mut self, alert: &Alert, began: Time) -> Option<PathBuf> {
        if self.awaited.len() == MOST_AWAITED {
            return None;
        }
        let is_dated = Clock::of(alert.began) == Clock::Calendar;
        let time = match is_dated {
            true => wall_clock(alert.began)
                .strftime("%Y%m%dT%H%M%SZ")
                .to_string(),
            false => format!("{:06.0}s", alert.began),
        };
        let name = format!(
            "{PREFIX}{time}-{}-{:.0}kHz.sigmf-meta",
            alert.alert,
            alert.freq_hz.0 / 1e3
        );
        let recording = Recording {
            path: self.folder.join(&name),
            band: Band::new(alert.freq_hz, alert.width_hz),
            began,
            date_lead: is_dated.then(|| Time::ZERO + Span::from_secs(alert.began) - began),
            chunks: Vec::new(),
        };
        self.awaited.push((recording, self.most_samples / 2));
        Some(self.folder.join(name))
    }

    /// Saves those for which the samples that are left to come make it `is_time`.
    fn save_those(&mut self, is_time: impl Fn(usize) -> bool) {
        for (mut recording, _) in self.awaited.extract_if(.., |(_, left)| is_time(*left)) {
            let distance = |chunk: &&Arc<Chunk>| (chunk.center - recording.band.center).0.abs();
            let nearest = self
                .kept
                .iter()
                .min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let center = nearest
                .filter(|it| distance(it) <= self.rate.0 / 2.0)
                .map(|it| it.center);
            let of_tuning = self
                .kept
                .iter()
                .filter(|chunk| Some(chunk.center) == center);
            recording.chunks = of_tuning.cloned().collect();
            if let Some(dropped) = self.queue.offer(recording) {
                tracing::warn!("the disk is too slow for {}", dropped.path.display());
            }
        }
    }

    pub fn finish(mut self) {
        self.save_those(|_| true);
        self.queue.finish();
    }
}

impl Recording {
    fn save(&self, rate: Hertz, limit: ByteSize) -> Result<()> {
        let samples: usize = self.chunks.iter().map(|chunk| chunk.samples.len()).sum();
        let bytes = (samples * size_of::<Complex32>()) as f64 / (1.0 - META_SHARE);
        make_room(&self.path, limit.0.saturating_sub(bytes as u64))?;
        let mut writer = SigmfWriter::create(&self.path, rate, DESCRIPTION)?;
        let (mut next, mut first) = (None, None);
        for chunk in &self.chunks {
            let length = Span::of_samples(chunk.samples.len(), rate);
            if next.is_none_or(|next: Time| (chunk.at - next).abs() > Span::of_samples(2, rate)) {
                writer.capture(chunk.center, self.date_lead.map(|lead| chunk.at + lead));
            }
            next = Some(chunk.at + length);
            first = first.or((chunk.at + length > self.began).then_some(writer.samples()));
            writer.write(&chunk.samples)?;
        }
        if let Some(first) = first {
            writer.annotate(first, writer.samples() - first, self.band, "alert");
        }
        writer.finish()
    }
}

/// Removes the oldest recordings of alerts beside `path`, until the rest take at `most` so many bytes.
fn make_room(path: &Path, most: u64) -> Result<()> {
    let folder = path.parent().unwrap_or(path);
    let entries = fs::read_dir(folder).map_err(|error| unwritable(folder, &error))?;
    let is_own = |meta: &Path| {
        let name = meta.file_name().unwrap_or_default().to_string_lossy();
        name.starts_with(PREFIX)
            && name.ends_with(".sigmf-meta")
            && SigmfWriter::made(meta, DESCRIPTION)
    };
    let size = |file: &PathBuf| file.metadata().map_or(0, |found| found.len());
    let own = entries.flatten().filter(|entry| is_own(&entry.path()));
    let mut own = Vec::from_iter(own.map(|entry| {
        let files = [entry.path().with_extension("sigmf-data"), entry.path()];
        (entry.metadata().and_then(|it| it.modified()).ok(), files)
    }));
    own.sort();
    let mut taken: u64 = own.iter().flat_map(|(_, files)| files).map(size).sum();
    for (_, files) in &own {
        if taken > most {
            for file in files.iter().filter(|file| file.exists()) {
                taken = taken.saturating_sub(size(file));
                fs::remove_file(file).map_err(|error| unwritable(file, &error))?;
            }
        }
    }
    Ok(())
}
