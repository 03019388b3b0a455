//! Reading SigMF: a `.sigmf-meta` beside its `.sigmf-data`, or both in a `.sigmf` tar.

use std::{
    fs::File,
    io::{self, Read, Seek, SeekFrom},
    path::{Path, PathBuf},
    time::SystemTime,
};

use bytesize::ByteSize;
use serde::Deserialize;

use super::source::{Segment, Source, open_file};
use crate::{
    Result,
    error::{invalid, require},
    text,
    units::{Hertz, Time},
};

pub(super) const META: &str = "sigmf-meta";
pub(super) const DATA: &str = "sigmf-data";
const LARGEST_META: ByteSize = ByteSize::mib(64);
const MOST_CAPTURES: usize = 1 << 20;
const MOST_ARCHIVED_FILES: usize = 1000;
const LONGEST_ARCHIVED_NAME: u64 = 16 << 10;

/// Only what is needed, so that other keys and the annotations cost no memory.
#[derive(Deserialize)]
struct Meta {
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

/// Opens the pair that `path` is either half of.
pub(super) fn open_pair(path: &Path) -> Result<Source> {
    let meta_path = path.with_extension(META);
    let name = meta_path.display().to_string();
    require!(
        meta_path.exists() || meta_path == path,
        "{name} is missing: put it beside the data, or pass --format and --rate"
    );
    let (file, size) = open_file(&meta_path)?;
    let meta = Meta::read(file, size.unwrap_or(0), &name)?;
    // The data must lie beside its metadata, whatever path the metadata gives.
    let named = meta.global.dataset.as_deref().and_then(Path::file_name);
    let data_path = named.map_or_else(
        || path.with_extension(DATA),
        |file| path.with_file_name(file),
    );
    let (file, bytes) = open_file(&data_path)?;
    meta.describe(
        Source {
            other_files: vec![meta_path, data_path],
            ..Source::raw(file, bytes)
        },
        &name,
    )
}

/// Opens the first recording in a tar archive.
pub(super) fn open_archive(path: &Path) -> Result<Source> {
    let name = path.display().to_string();
    let unreadable = |error: io::Error| {
        invalid!("{name} is not a SigMF archive, which is an uncompressed tar: {error}")
    };
    let (mut file, size) = open_file(path)?;
    let members = members_of(&file).map_err(unreadable)?;
    let mut metas = members
        .iter()
        .filter(|(member, ..)| member.extension().is_some_and(|ending| ending == META));
    let lacks = |ending: &str| {
        invalid!("{name} holds no .{ending} file: unpack it with tar and pass the recording")
    };
    let (meta_path, meta_at, meta_size) = metas.next().ok_or_else(|| lacks(META))?;
    if metas.next().is_some() {
        tracing::warn!(
            "{name} holds several recordings; reading {}",
            meta_path.display()
        );
    }
    let data_path = meta_path.with_extension(DATA);
    let &(_, data_at, data_size) = members
        .iter()
        .find(|(member, ..)| *member == data_path)
        .ok_or_else(|| lacks(DATA))?;

    file.seek(SeekFrom::Start(*meta_at)).map_err(unreadable)?;
    let meta = Meta::read((&file).take(*meta_size), *meta_size, &name)?;
    file.seek(SeekFrom::Start(data_at)).map_err(unreadable)?;
    let held = size.map(|size| size.saturating_sub(data_at));
    if held.is_some_and(|held| held < data_size) {
        tracing::warn!(
            "{name} is truncated: it should hold {data_size} bytes of samples; reading what it holds"
        );
    }
    meta.describe(Source::raw(file, held).limited_to(data_size), &name)
}

/// The name, place and size of each file in an archive, as far as it can be read.
fn members_of(mut file: &File) -> io::Result<Vec<(PathBuf, u64, u64)>> {
    // A long name is an entry of its own, which `tar` reads into memory whatever its size.
    for entry in tar::Archive::new(file)
        .entries_with_seek()?
        .raw(true)
        .map_while(Result::ok)
    {
        if !entry.header().entry_type().is_file() && entry.size() > LONGEST_ARCHIVED_NAME {
            return Err(io::Error::other(
                "it has an entry that is neither a plain file nor a name",
            ));
        }
    }
    file.rewind()?;
    let mut members = Vec::new();
    for entry in tar::Archive::new(file)
        .entries_with_seek()?
        .take(MOST_ARCHIVED_FILES)
    {
        let entry = match entry {
            Err(_) if !members.is_empty() => break,
            entry => entry?,
        };
        let member = entry.path()?.into_owned();
        // macOS adds such a twin to every file.
        let hidden = member
            .file_name()
            .is_some_and(|file| file.as_encoded_bytes().starts_with(b"._"));
        if entry.header().entry_type().is_file() && !hidden {
            members.push((member, entry.raw_file_position(), entry.size()));
        }
    }
    Ok(members)
}

impl Meta {
    fn read(file: impl Read, size: u64, name: &str) -> Result<Self> {
        require!(
            size <= LARGEST_META.0,
            "the metadata of {name} is larger than the limit of {LARGEST_META}: split the recording"
        );
        let text = text::decoded(file.take(LARGEST_META.0))
            .map_err(|error| invalid!("cannot read {name}: {error}"))?;
        serde_json::from_reader(text).map_err(|error| {
            let cause = error.to_string();
            invalid!(
                "{name} is not valid SigMF metadata: {cause:.300}; mend it, or pass the data with --format and --rate"
            )
        })
    }

    fn describe(mut self, data: Source, name: &str) -> Result<Source> {
        let Global {
            datatype,
            rate,
            channels,
            offset,
            trailing_bytes,
            ..
        } = self.global;
        require!(
            !datatype.starts_with('r'),
            "{name} holds real samples (`{datatype:.40}`), but IQ is needed"
        );
        require!(
            channels.unwrap_or(1) == 1,
            "{name} interleaves several receivers (core:num_channels): save one alone"
        );
        let format = Some(
            datatype
                .parse()
                .map_err(|error| invalid!("{name}: {error}"))?,
        );

        self.captures.sort_by_key(|capture| capture.start);
        // Indices count from `core:offset`, though some writers count from 0 all the same.
        let first = self
            .captures
            .first()
            .and_then(|capture| capture.start)
            .unwrap_or(0);
        let offset = offset.filter(|&offset| offset <= first).unwrap_or(0);
        let mut center = None;
        let segment = |capture: &Capture| {
            center = capture.center.or(center);
            Segment {
                start: capture.start.unwrap_or(0).saturating_sub(offset),
                center,
                time: capture.time.as_deref().and_then(parse_time),
                header_bytes: capture.header_bytes.unwrap_or(0),
            }
        };
        let mut segments: Vec<_> = self.captures.iter().map(segment).collect();
        match segments.first() {
            Some(first) if first.start == 0 => {}
            first => segments.insert(
                0,
                Segment {
                    center: first.and_then(|first| first.center),
                    ..Segment::default()
                },
            ),
        }
        let end = data.bytes.map_or(u64::MAX, |bytes| {
            bytes.saturating_sub(trailing_bytes.unwrap_or(0))
        });
        Ok(Source {
            format,
            rate,
            segments,
            ..data.limited_to(end)
        })
    }
}

fn parse_time(text: &str) -> Option<Time> {
    let time = humantime::parse_rfc3339_weak(text.strip_suffix("+00:00").unwrap_or(text)).ok()?;
    Some(Time::ZERO + time.duration_since(SystemTime::UNIX_EPOCH).ok()?.into())
}
