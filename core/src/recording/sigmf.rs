//! Reading SigMF: a `.sigmf-meta` beside its samples.

use std::{
    io::Read,
    path::{Path, PathBuf},
};

use bytesize::ByteSize;
use serde::Deserialize;

use super::{
    Format, Hints,
    hints::Origin,
    name,
    source::{SampleSource, Segment},
};
use crate::{
    Result, calendar,
    error::{invalid, require},
    files::Input,
    text::{self, sample_rate},
    units::{Hertz, Span, Time},
};

pub(super) const META: &str = "sigmf-meta";
pub(super) const DATA: &str = "sigmf-data";
pub(super) const LARGEST_META: ByteSize = ByteSize::mib(64);
const MOST_CAPTURES: usize = 1 << 20;

/// Only what is needed, so that other keys and the annotations cost no memory.
#[derive(Deserialize)]
pub(super) struct Meta {
    global: Global,
    #[serde(default, deserialize_with = "bounded")]
    captures: Vec<Capture>,
}

#[derive(Deserialize)]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:sample_rate")]
    rate: Option<Hertz>,
    #[serde(rename = "core:num_channels", default, deserialize_with = "whole")]
    channels: Option<u64>,
    #[serde(rename = "core:offset", default, deserialize_with = "whole")]
    offset: Option<u64>,
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "whole")]
    trailing_bytes: Option<u64>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
    #[serde(rename = "core:description")]
    description: Option<serde_json::Value>,
    /// SDRangel keeps 24 bits in 32.
    #[serde(rename = "sdrangel:rx_bits", default, deserialize_with = "whole")]
    bits: Option<u64>,
}

#[derive(Deserialize)]
struct Capture {
    #[serde(rename = "core:sample_start", default, deserialize_with = "whole")]
    start: Option<u64>,
    #[serde(rename = "core:frequency")]
    center: Option<Hertz>,
    #[serde(rename = "core:header_bytes", default, deserialize_with = "whole")]
    header_bytes: Option<u64>,
    #[serde(rename = "core:datetime")]
    time: Option<Box<str>>,
    #[serde(rename = "sdrangel:sample_rate")]
    rate: Option<Hertz>,
}

/// A count, which JSON may also spell `3.0`.
fn whole<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
    match Option::<f64>::deserialize(deserializer)? {
        Some(count) if count < 0.0 || count.fract() != 0.0 => {
            Err(serde::de::Error::custom(format!("{count} is not a count")))
        }
        count => Ok(count.map(|count| count as u64)),
    }
}

fn bounded<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<Capture>, D::Error> {
    struct Bounded;
    impl<'de> serde::de::Visitor<'de> for Bounded {
        type Value = Vec<Capture>;
        fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
            write!(f, "a list of at most {MOST_CAPTURES} captures")
        }
        fn visit_seq<A: serde::de::SeqAccess<'de>>(
            self,
            mut list: A,
        ) -> Result<Self::Value, A::Error> {
            let mut captures = Vec::new();
            while let Some(capture) = list.next_element()? {
                if captures.len() == MOST_CAPTURES {
                    return Err(serde::de::Error::invalid_length(MOST_CAPTURES + 1, &self));
                }
                captures.push(capture);
            }
            Ok(captures)
        }
    }
    deserializer.deserialize_seq(Bounded)
}

/// Opens the pair that `path` is either half of. None if it is half of none.
pub(super) fn open_pair(path: &Path, hints: &Hints) -> Result<Option<SampleSource>> {
    let unpacked = name::unpacked(path);
    let ending = name::ending(&unpacked);
    let meta_path = if ending == META {
        path.into()
    } else {
        beside(&unpacked, META)
    };
    let name = meta_path.display().to_string();
    if ending != META && ending != DATA {
        // Metadata may describe a file of any name, and then says so.
        let meta = meta_path
            .is_file()
            .then(|| Meta::open(&meta_path).ok())
            .flatten();
        let is_its = |meta: &Meta| {
            meta.dataset()
                .is_some_and(|dataset| Some(dataset) == unpacked.file_name())
        };
        return meta
            .filter(is_its)
            .map(|meta| meta.with_data(&meta_path, path))
            .transpose();
    }
    let usual_data = if ending == DATA {
        path.into()
    } else {
        beside(&unpacked, DATA)
    };
    let described = if meta_path.exists() {
        Meta::open(&meta_path).and_then(|meta| meta.format(&name).map(|_| meta))
    } else {
        Err(invalid!("{name} is missing"))
    };
    match described {
        Ok(meta) => {
            // The data must lie beside its metadata, whatever path the metadata gives.
            let named = meta.dataset().map(|dataset| path.with_file_name(dataset));
            meta.with_data(&meta_path, &named.unwrap_or(usual_data))
                .map(Some)
        }
        Err(problem) if !usual_data.exists() => Err(problem),
        Err(problem) if hints.format.is_some() => {
            if meta_path.exists() {
                tracing::warn!("{problem}. The samples are read without it");
            }
            let raw = SampleSource::raw(Input::open(&usual_data)?)?;
            Ok(Some(SampleSource {
                other_files: vec![meta_path, usual_data],
                ..raw
            }))
        }
        Err(problem) => Err(invalid!(
            "{problem}. To read the samples without it, {} and {}, or whatever they have",
            hints.purpose.advice("format", "cf32"),
            hints.purpose.advice("rate", "2M")
        )),
    }
}

/// The file beside `path` that has this `ending`: in either case, or compressed.
fn beside(path: &Path, ending: &str) -> PathBuf {
    let plain = path.with_extension(ending);
    let packed = ["gz", "zst", "xz"].map(|packing| plain.with_added_extension(packing));
    let others = [path.with_extension(ending.to_uppercase())]
        .into_iter()
        .chain(packed);
    [plain.clone()]
        .into_iter()
        .chain(others)
        .find(|file| file.exists())
        .unwrap_or(plain)
}

/// Of the recording whose metadata is at `path`.
pub(super) fn description_of(path: &Path) -> Option<String> {
    let meta = path.is_file().then(|| Meta::open(path))?.ok()?;
    Some(meta.global.description?.as_str()?.into())
}

impl Meta {
    fn open(path: &Path) -> Result<Self> {
        let mut input = Input::open(path)?;
        input.refuse_foreign("SigMF metadata")?;
        let size = input.size.unwrap_or(0);
        Self::read(input, size, &path.display().to_string())
    }

    pub(super) fn read(file: impl Read, size: u64, name: &str) -> Result<Self> {
        require!(
            size <= LARGEST_META.0,
            "the metadata of {name} is larger than the limit of {LARGEST_META}: split the \
             recording"
        );
        let text = text::decoded(file.take(LARGEST_META.0))
            .map_err(|error| invalid!("cannot read {name}: {error}"))?;
        serde_json::from_reader(text).map_err(|error| {
            invalid!(
                "{name} is not valid SigMF metadata: {:.300}",
                error.to_string()
            )
        })
    }

    fn dataset(&self) -> Option<&std::ffi::OsStr> {
        self.global.dataset.as_deref()?.file_name()
    }

    fn format(&self, name: &str) -> Result<Format> {
        let datatype = self.global.datatype.to_lowercase();
        let complex = match (
            datatype.strip_prefix('r'),
            self.global.channels.unwrap_or(1),
        ) {
            (None, 1) => datatype,
            // As an IQ WAV file becomes when it is converted.
            (Some(part), 2) => format!("c{part}"),
            (Some(_), _) => {
                return Err(invalid!(
                    "{name} holds real samples (`{datatype:.40}`), but IQ is needed"
                ));
            }
            (None, _) => {
                return Err(invalid!(
                    "{name} interleaves several receivers (core:num_channels): save one alone"
                ));
            }
        };
        let format: Format = complex
            .parse()
            .map_err(|_| invalid!("{name} has the unknown datatype `{complex:.40}`"))?;
        Ok(self
            .global
            .bits
            .map_or(format, |bits| format.filled_to(bits.min(64) as u32)))
    }

    fn with_data(self, meta_path: &Path, data_path: &Path) -> Result<SampleSource> {
        let data = SampleSource {
            origin: Origin::SideFile,
            other_files: vec![meta_path.into(), data_path.into()],
            ..SampleSource::raw(Input::open(data_path)?)?
        };
        self.describe(data, &meta_path.display().to_string())
    }

    /// Tells `data` what its metadata says.
    pub(super) fn describe(mut self, data: SampleSource, name: &str) -> Result<SampleSource> {
        let format = self.format(name)?;
        self.captures.sort_by_key(|capture| capture.start);
        let rate = self
            .captures
            .first()
            .and_then(|first| first.rate)
            .or(self.global.rate);
        let mut segments = self.segments();
        let trailing = self.global.trailing_bytes.unwrap_or(0);
        let mut end = data
            .bytes
            .map_or(u64::MAX, |bytes| bytes.saturating_sub(trailing));
        let mut changes = self
            .captures
            .iter()
            .filter_map(|capture| Some((capture, capture.rate?)));
        if let Some((capture, other)) = changes.find(|&(_, other)| Some(other) != rate) {
            let start = self.start_of(capture);
            tracing::warn!(
                "the sample rate of {name} changes to {} after {start} samples, so only those are \
                 read",
                sample_rate(other)
            );
            segments.retain(|segment| segment.start < start.max(1));
            let headers = Segment::header_bytes_of(&segments);
            end = end.min(
                start
                    .saturating_mul(format.sample_bytes() as u64)
                    .saturating_add(headers),
            );
        }
        Ok(SampleSource {
            format: Some(format),
            rate,
            segments,
            ..data.limited_to(end)
        })
    }

    /// Indices count from `core:offset`, though some writers count from 0 all the same.
    fn start_of(&self, capture: &Capture) -> u64 {
        let first = self
            .captures
            .first()
            .and_then(|first| first.start)
            .unwrap_or(0);
        let offset = self
            .global
            .offset
            .filter(|&offset| offset <= first)
            .unwrap_or(0);
        capture.start.unwrap_or(0).saturating_sub(offset)
    }

    fn segments(&self) -> Vec<Segment> {
        let mut center = None;
        let mut segments = Vec::new();
        for capture in &self.captures {
            center = capture.center.or(center);
            let time = capture.time.as_deref().and_then(calendar::parse);
            segments.push(Segment {
                start: self.start_of(capture),
                center,
                time: time
                    .filter(|seconds| (0.0..Segment::LATEST_S).contains(seconds))
                    .map(exact_time),
                header_bytes: capture.header_bytes.unwrap_or(0),
            });
        }
        if segments.first().is_none_or(|first| first.start > 0) {
            let center = segments.first().and_then(|first| first.center);
            segments.insert(
                0,
                Segment {
                    center,
                    ..Segment::default()
                },
            );
        }
        segments
    }
}

/// To the microsecond, which is as far as seconds since 1970 are exact in a float.
fn exact_time(seconds: f64) -> Time {
    Time::ZERO + Span::from_nanos((seconds * 1e6).round() as i64 * 1000)
}
