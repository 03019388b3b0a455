//! Writing SigMF, strictly. After a kill or a full disk, the samples that were written have their
//! right frequencies.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    time::{Duration, Instant, SystemTime},
};

use serde::Serialize;
use serde_json::json;

use super::sigmf::{DATA, META, description_of};
use crate::{
    Complex32, Result,
    error::{invalid, require},
    files::{FileKind, OwnedFile, check_writable, is_stdio, unwritable},
    units::{Band, Hertz, Time},
};

/// What one release wrote into the description of `sense`, and what the others write.
const MISNAMED: (&str, &str) = ("JudgedSlot by", "Sensed by");
/// More would make the metadata too large to read back.
const MOST_ANNOTATIONS: usize = 250_000;
const SAMPLE_BYTES: u64 = size_of::<Complex32>() as u64;
/// Annotations are saved this often, or more seldom if saving would take more than this share of
/// the time.
const SAVE_EVERY: Duration = Duration::from_secs(2);
const MOST_SAVING_SHARE: f64 = 0.02;
/// The captures come last in the metadata, so that one more can be put in before this.
const META_END: &str = "\n]}\n";

#[derive(Serialize)]
struct WrittenCapture {
    #[serde(rename = "core:sample_start")]
    start: u64,
    #[serde(rename = "core:frequency")]
    center: Hertz,
    #[serde(rename = "core:datetime", skip_serializing_if = "Option::is_none")]
    time: Option<String>,
}

#[derive(Serialize)]
struct Annotation {
    #[serde(rename = "core:sample_start")]
    start: u64,
    #[serde(rename = "core:sample_count")]
    count: u64,
    #[serde(rename = "core:freq_lower_edge")]
    low: Hertz,
    #[serde(rename = "core:freq_upper_edge")]
    high: Hertz,
    #[serde(rename = "core:label")]
    label: String,
}

/// A `.sigmf-data` of `cf32_le` samples, and its `.sigmf-meta`.
pub struct SigmfWriter {
    data: OwnedFile,
    meta: OwnedFile,
    rate: Hertz,
    description: String,
    captures: Vec<WrittenCapture>,
    /// The capture of the next samples, until some come.
    next_capture: Option<WrittenCapture>,
    annotations: Vec<Annotation>,
    samples: u64,
    dropped_annotations: u64,
    next_save: Instant,
}

impl SigmfWriter {
    /// The files that [`create`](Self::create) writes for `path`, and those that it would replace
    /// by moving these.
    pub fn files(path: &Path) -> Vec<PathBuf> {
        let pair = pair(path);
        let old = pair
            .iter()
            .any(|file| file.exists())
            .then(|| old_pair(path));
        pair.into_iter().chain(old.into_iter().flatten()).collect()
    }

    pub fn warn_of_limit(&self) {
        tracing::warn!(
            "the recording has reached its limit, with {} of samples, and holds nothing later: raise \
             --record-limit to keep more",
            bytesize::ByteSize(self.bytes())
        );
    }

    /// Whether the metadata at `path` was written with this `description`.
    pub(crate) fn made(path: &Path, description: &str) -> bool {
        let found = description_of(path).map(|found| found.replacen(MISNAMED.0, MISNAMED.1, 1));
        found.is_some_and(|found| found.starts_with(description))
    }

    /// Refuses what [`create`](Self::create) would, and changes nothing.
    pub fn check(path: &Path, description: &str) -> Result<()> {
        require!(
            !is_stdio(path),
            "a SigMF recording is two files and cannot go to `-`: give it a path"
        );
        for files in Self::files(path).chunks(2) {
            files
                .iter()
                .try_for_each(|file| check_writable(file, &FileKind::ANY))?;
            let is_own = Self::made(&files[1], description);
            let in_the_way = files.iter().find(|file| holds_anything(file) && !is_own);
            if let Some(file) = in_the_way {
                let name = file.display();
                return Err(invalid!(
                    "{name} is a recording that this command did not make, so it is kept: choose \
                     another path"
                ));
            }
        }
        Ok(())
    }

    /// Starts a recording at `path`, with or without a SigMF ending. An earlier one with this
    /// `description` becomes `NAME.old`, so that a restart does not wipe out what led up to it. Any
    /// other is refused.
    pub fn create(path: &Path, rate: Hertz, description: &str) -> Result<Self> {
        Self::check(path, description)?;
        let [data, meta] = pair(path);
        if holds_anything(&data) {
            // Neither recording may be in the making.
            let [old_data, old_meta] = old_pair(path);
            let _locks = [
                OwnedFile::claim(&data, &FileKind::ANY)?,
                OwnedFile::claim(&old_data, &FileKind::ANY)?,
            ];
            for (file, old) in [(&data, old_data), (&meta, old_meta)] {
                fs::rename(file, &old).map_err(|error| unwritable(&old, &error))?;
            }
        }
        let mut writer = Self {
            data: OwnedFile::claim(&data, &FileKind::ANY)?,
            meta: OwnedFile::claim(&meta, &FileKind::ANY)?,
            rate,
            description: description.into(),
            captures: Vec::new(),
            next_capture: None,
            annotations: Vec::new(),
            samples: 0,
            dropped_annotations: 0,
            next_save: Instant::now(),
        };
        writer.data.keep();
        writer.save_meta()?;
        Ok(writer)
    }

    pub(crate) fn describe_further(&mut self, words: &str) {
        self.description += words;
    }

    /// Starts a segment: the next samples were taken at `center`, from the Unix time `at`.
    pub fn capture(&mut self, center: Hertz, at: Option<Time>) {
        let moment = at.map(|at| SystemTime::UNIX_EPOCH + (at - Time::ZERO).duration());
        self.next_capture = Some(WrittenCapture {
            start: self.samples,
            center,
            time: moment.map(|moment| humantime::format_rfc3339_micros(moment).to_string()),
        });
    }

    /// Writes all of `samples` or none of them.
    pub fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        if Instant::now() >= self.next_save {
            self.save_meta()?;
        }
        if let Some(capture) = self.next_capture.take() {
            self.append_capture(&capture)
                .map_err(|error| unwritable(self.meta.path(), &error))?;
            self.captures.push(capture);
        }
        let parts: &[f32] = bytemuck::cast_slice(samples);
        let mut file = self.data.file();
        let written = if cfg!(target_endian = "little") {
            file.write_all(bytemuck::cast_slice(parts))
        } else {
            file.write_all(&Vec::from_iter(
                parts.iter().flat_map(|part| part.to_le_bytes()),
            ))
        };
        written
            .or_else(|error| file.set_len(self.bytes()).and(Err(error)))
            .map_err(|error| unwritable(self.data.path(), &error))?;
        self.samples += samples.len() as u64;
        Ok(())
    }

    /// Labels `count` samples from `start` within `band`. Any order will do.
    pub fn annotate(&mut self, start: u64, count: u64, band: Band, label: &str) {
        if self.annotations.len() == MOST_ANNOTATIONS {
            self.dropped_annotations += 1;
            return;
        }
        self.annotations.push(Annotation {
            start,
            count,
            low: band.low(),
            high: band.high(),
            label: label.into(),
        });
    }

    pub fn samples(&self) -> u64 {
        self.samples
    }

    /// The size of the data so far.
    pub fn bytes(&self) -> u64 {
        self.samples * SAMPLE_BYTES
    }

    /// Completes the metadata.
    pub fn finish(mut self) -> Result<()> {
        if self.dropped_annotations > 0 {
            tracing::warn!(
                "{} annotations beyond the limit of {MOST_ANNOTATIONS} are left out",
                self.dropped_annotations
            );
        }
        self.captures.pop_if(|last| last.start == self.samples);
        self.captures
            .extend(self.next_capture.take().filter(|_| self.samples == 0));
        self.annotations
            .retain(|annotation| annotation.start + annotation.count <= self.samples);
        self.save_meta()
    }

    /// Puts one more capture in the metadata with a single write, which a kill cannot cut.
    fn append_capture(&self, capture: &WrittenCapture) -> io::Result<()> {
        let file = File::options().write(true).open(self.meta.path())?;
        let size = file.metadata()?.len();
        let end = size.saturating_sub(META_END.len() as u64);
        let comma = if self.captures.is_empty() { "" } else { "," };
        let text = format!("{comma}\n{}{META_END}", serde_json::to_string(capture)?);
        file.write_all_at(text.as_bytes(), end).or_else(|error| {
            file.write_all_at(META_END.as_bytes(), end)?;
            file.set_len(size).and(Err(error))
        })
    }

    fn save_meta(&mut self) -> Result<()> {
        let began = Instant::now();
        let global = json!({
            "core:datatype": "cf32_le",
            "core:version": "1.2.5",
            "core:sample_rate": self.rate,
            "core:recorder": concat!("idlehop ", env!("CARGO_PKG_VERSION")),
            "core:description": self.description,
        });
        self.annotations.sort_by_key(|annotation| annotation.start);
        self.meta.replace_unsynced(|out| {
            write!(out, "{{\"global\": {global:#},\n\"annotations\": [")?;
            write_items(out, &self.annotations)?;
            write!(out, "\n],\n\"captures\": [")?;
            write_items(out, &self.captures)?;
            out.write_all(META_END.as_bytes())
        })?;
        self.next_save = began + SAVE_EVERY.max(began.elapsed().div_f64(MOST_SAVING_SHARE));
        Ok(())
    }
}

/// Each on a line of its own.
fn write_items(out: &mut dyn Write, items: &[impl Serialize]) -> io::Result<()> {
    for (index, item) in items.iter().enumerate() {
        out.write_all(if index == 0 { b"\n" } else { b",\n" })?;
        serde_json::to_writer(&mut *out, item)?;
    }
    Ok(())
}

/// The data and the metadata of the recording that `path` names.
fn pair(path: &Path) -> [PathBuf; 2] {
    let stem = match path.extension().and_then(|ending| ending.to_str()) {
        Some(META | DATA | "sigmf") => path.with_extension(""),
        _ => path.into(),
    };
    [DATA, META].map(|ending| stem.with_added_extension(ending))
}

fn old_pair(path: &Path) -> [PathBuf; 2] {
    pair(&pair(path)[0].with_extension("old"))
}

fn holds_anything(file: &Path) -> bool {
    file.metadata().is_ok_and(|found| found.len() > 0)
}
