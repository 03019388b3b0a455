//! Writing SigMF, strictly.

use std::{
    fs::{self, File},
    io::{self, BufWriter, Write},
    path::{Path, PathBuf},
    time::SystemTime,
};

use bytesize::ByteSize;
use serde::Serialize;
use serde_json::json;

use super::sigmf::{DATA, META};
use crate::{
    Complex32, Result,
    error::{failed, invalid, require},
    text,
    units::{Band, Hertz, Time},
};

/// More would make the metadata too large to read back.
const MOST_ANNOTATIONS: usize = 250_000;

#[derive(Serialize)]
struct Capture {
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

#[derive(Serialize)]
struct Meta {
    global: serde_json::Value,
    captures: Vec<Capture>,
    annotations: Vec<Annotation>,
}

/// A `.sigmf-data` of `cf32_le` samples, and its `.sigmf-meta`.
pub(crate) struct SigmfWriter {
    data: BufWriter<File>,
    data_path: PathBuf,
    meta: Meta,
    samples: u64,
    dropped_annotations: u64,
}

impl SigmfWriter {
    /// The two files that [`create`](Self::create) makes of `path`.
    pub(crate) fn files(path: &Path) -> [PathBuf; 2] {
        [DATA, META].map(|ending| Self::data_path(path).with_extension(ending))
    }

    fn data_path(path: &Path) -> PathBuf {
        match path.extension().and_then(|ending| ending.to_str()) {
            Some(META | DATA | "sigmf") => path.with_extension(DATA),
            _ => {
                let mut name = path.as_os_str().to_owned();
                name.push(format!(".{DATA}"));
                name.into()
            }
        }
    }

    /// Starts a recording at `path`, with or without a SigMF ending.
    pub(crate) fn create(path: &Path, rate: Hertz, description: &str) -> Result<Self> {
        let data_path = Self::data_path(path);
        let data = File::create(&data_path)
            .map_err(|error| invalid!("cannot create {}: {error}", data_path.display()))?;
        let global = json!({
            "core:datatype": "cf32_le",
            "core:version": "1.2.5",
            "core:sample_rate": rate,
            "core:recorder": concat!("idlehop ", env!("CARGO_PKG_VERSION")),
            "core:description": description,
        });
        let meta = Meta {
            global,
            captures: Vec::new(),
            annotations: Vec::new(),
        };
        let writer = Self {
            data: BufWriter::new(data),
            data_path,
            meta,
            samples: 0,
            dropped_annotations: 0,
        };
        // Written now as well, so that the samples can be read even if the process is killed.
        writer.write_meta()?;
        Ok(writer)
    }

    /// As [`create`](Self::create), but it replaces only a recording with this `description`, which `command` made.
    pub(crate) fn replace_own(
        path: &Path,
        rate: Hertz,
        description: &str,
        command: &str,
    ) -> Result<Self> {
        let [data, meta] = Self::files(path);
        let is_own =
            text::read(&meta, ByteSize::mib(256)).is_ok_and(|meta| meta.contains(description));
        require!(
            is_own || !(data.exists() || meta.exists()),
            "{} is a recording that {command} did not make, so it is kept: choose another path",
            data.display()
        );
        Self::create(path, rate, description)
    }

    /// Starts a segment: the next samples were taken at `center`, from the Unix time `at`.
    pub(crate) fn capture(&mut self, center: Hertz, at: Option<Time>) {
        let time = at.map(|at| {
            humantime::format_rfc3339_micros(SystemTime::UNIX_EPOCH + (at - Time::ZERO).duration())
        });
        self.meta.captures.pop_if(|last| last.start == self.samples);
        self.meta.captures.push(Capture {
            start: self.samples,
            center,
            time: time.map(|time| time.to_string()),
        });
    }

    pub(crate) fn write(&mut self, samples: &[Complex32]) -> Result<()> {
        if self.samples == 0 {
            self.write_meta()?;
        }
        let parts: &[f32] = bytemuck::cast_slice(samples);
        let written = match cfg!(target_endian = "little") {
            true => self.data.write_all(bytemuck::cast_slice(parts)),
            false => parts
                .iter()
                .try_for_each(|part| self.data.write_all(&part.to_le_bytes())),
        };
        self.samples += samples.len() as u64;
        written.map_err(|error| failed!("cannot write {}: {error}", self.data_path.display()))
    }

    /// Labels `count` samples from `start` within `band`. Any order will do.
    pub(crate) fn annotate(&mut self, start: u64, count: u64, band: Band, label: &str) {
        if self.meta.annotations.len() == MOST_ANNOTATIONS {
            self.dropped_annotations += 1;
            return;
        }
        self.meta.annotations.push(Annotation {
            start,
            count,
            low: band.low(),
            high: band.high(),
            label: label.into(),
        });
    }

    /// The size of the data so far.
    pub(crate) fn bytes(&self) -> u64 {
        self.samples * size_of::<Complex32>() as u64
    }

    /// Completes both files.
    pub(crate) fn finish(mut self) -> Result<()> {
        if self.dropped_annotations > 0 {
            tracing::warn!(
                "{} annotations beyond the limit of {MOST_ANNOTATIONS} are left out",
                self.dropped_annotations
            );
        }
        self.meta
            .annotations
            .sort_by_key(|annotation| annotation.start);
        let flushed = self
            .data
            .flush()
            .map_err(|error| failed!("cannot write {}: {error}", self.data_path.display()));
        self.write_meta().and(flushed)
    }

    /// Replaces the metadata in one step, so that a full disk leaves the earlier version.
    fn write_meta(&self) -> Result<()> {
        let (path, draft) = (
            self.data_path.with_extension(META),
            self.data_path.with_extension("sigmf-meta.tmp"),
        );
        let write = || -> io::Result<()> {
            let mut file = BufWriter::new(File::create(&draft)?);
            serde_json::to_writer_pretty(&mut file, &self.meta)?;
            file.flush()?;
            fs::rename(&draft, &path)
        };
        write().map_err(|error| failed!("cannot write {}: {error}", path.display()))
    }
}
