//! Which kind of recording a file is, by its content and by the files beside it.

use std::path::Path;

use bytesize::ByteSize;
use flate2::Crc;

use super::{
    Format, Hints,
    format::PartType,
    guess,
    hints::Origin,
    name, sigmf, sigmf_archive,
    source::{SampleSource, number_at},
    wav,
};
use crate::{
    Result,
    error::{invalid, require},
    files::{Input, is_stdio},
    text,
    units::{Hertz, Span, Time},
};

const LARGEST_SIDE_FILE: ByteSize = ByteSize::kib(64);

pub(super) fn open(path: &Path, hints: &Hints) -> Result<SampleSource> {
    if let Some(pair) = sigmf::open_pair(path, hints)? {
        return Ok(pair);
    }
    let mut input = Input::open(path)?;
    input.refuse_foreign("IQ samples")?;
    let head = input.peek()?;
    if wav::starts(head) {
        wav::open(input, path)
    } else if sigmf_archive::starts(head) {
        sigmf_archive::open(input, path)
    } else if head.starts_with(b"ZIQ_") {
        ziq(input)
    } else if is_sdriq(head) {
        sdriq(input)
    } else {
        refuse_misnamed(&mut input, path, hints)?;
        with_side_file(SampleSource::raw(input)?, path)
    }
}

/// Refuses text, and a container whose header is missing. Given a format, the user is taken at
/// their word.
fn refuse_misnamed(input: &mut Input, path: &Path, hints: &Hints) -> Result<()> {
    let text = input.peek_text()?;
    let name = input.name.clone();
    if guess::is_text(&text) {
        require!(
            !text.contains("\"core:streams\"") && !text.contains("\"collection\""),
            "{name} is a SigMF collection: pass one of its recordings, by its .sigmf-meta file"
        );
        let first_line = text
            .trim()
            .lines()
            .next()
            .unwrap_or("")
            .escape_debug()
            .to_string();
        let problem = format!("{name} is text, and not IQ samples: it starts `{first_line:.60}`");
        require!(
            hints.format.is_some(),
            "{problem}. `survey` and `report` read logs"
        );
        tracing::warn!("{problem}");
    }
    let ending = name::ending(&name::unpacked(path));
    require!(
        hints.format.is_some() || !["wav", "sdriq", "ziq", "sigmf"].contains(&ending.as_str()),
        "{name} lacks the header of a .{ending} file, or that is damaged: if it holds bare \
         samples, {} or another",
        hints.purpose.advice(
            "format",
            guess::format_of(input.peek()?).unwrap_or(Format::little_endian(PartType::I16))
        )
    );
    Ok(())
}

/// A little-endian number in a header.
#[derive(Clone, Copy)]
struct Field {
    place: usize,
    size: usize,
}

impl Field {
    const fn at(place: usize, size: usize) -> Self {
        Self { place, size }
    }

    /// Its value in `header`, or 0 if that is too short.
    fn of(self, header: &[u8]) -> u64 {
        number_at(header, self.place, self.size).unwrap_or(0)
    }
}

const SDRIQ_HEADER_BYTES: usize = 32;
const SDRIQ_RATE: Field = Field::at(0, 4);
const SDRIQ_CENTER: Field = Field::at(4, 8);
const SDRIQ_STARTED: Field = Field::at(12, 8);
const SDRIQ_BITS: Field = Field::at(20, 4);
const SDRIQ_CHECKSUM: Field = Field::at(28, 4);
/// Older versions count the start in seconds, and newer ones in milliseconds, which are above this.
const SDRIQ_LEAST_MILLISECONDS: f64 = 1e11;

/// SDRangel's header has no signature, but ends in its own checksum.
fn is_sdriq(head: &[u8]) -> bool {
    let Some(header) = head.get(..SDRIQ_HEADER_BYTES) else {
        return false;
    };
    let mut crc = Crc::new();
    crc.update(&header[..SDRIQ_CHECKSUM.place]);
    SDRIQ_CHECKSUM.of(header) == u64::from(crc.sum()) && matches!(SDRIQ_BITS.of(header), 16 | 24)
}

fn sdriq(mut input: Input) -> Result<SampleSource> {
    let header = take_header(&mut input, SDRIQ_HEADER_BYTES)?;
    let format = match SDRIQ_BITS.of(&header) {
        16 => Format::little_endian(PartType::I16),
        _ => Format::little_endian(PartType::I32).filled_to(24),
    };
    let stamp = SDRIQ_STARTED.of(&header) as f64;
    let started_s = if stamp < SDRIQ_LEAST_MILLISECONDS {
        stamp
    } else {
        stamp / 1e3
    };
    let mut source = SampleSource::raw(input)?.centered(Some(SDRIQ_CENTER.of(&header) as f64));
    source.segments[0].time = (1.0..super::source::Segment::LATEST_S)
        .contains(&started_s)
        .then(|| Time::ZERO + Span::from_secs(started_s));
    Ok(SampleSource {
        format: Some(format),
        rate: Some(Hertz(SDRIQ_RATE.of(&header) as f64)),
        ..source
    })
}

const ZIQ_HEADER_BYTES: usize = 22;
const ZIQ_IS_COMPRESSED: Field = Field::at(4, 1);
const ZIQ_BITS: Field = Field::at(5, 1);
const ZIQ_RATE: Field = Field::at(6, 8);
const ZIQ_NOTE_BYTES: Field = Field::at(14, 8);

/// SatDump's: a header and a note, and then samples that may be compressed.
fn ziq(mut input: Input) -> Result<SampleSource> {
    let header = take_header(&mut input, ZIQ_HEADER_BYTES)?;
    let part = match ZIQ_BITS.of(&header) {
        8 => PartType::I8,
        16 => PartType::I16,
        32 => PartType::F32,
        bits => {
            return Err(invalid!(
                "{} is a damaged ZIQ file: it claims samples of {bits} bits",
                input.name
            ));
        }
    };
    input
        .skip(ZIQ_NOTE_BYTES.of(&header))
        .map_err(|error| invalid!("cannot read {}: {error}", input.name))?;
    let is_compressed = ZIQ_IS_COMPRESSED.of(&header) != 0;
    Ok(SampleSource {
        format: Some(Format::little_endian(part)),
        rate: Some(Hertz(ZIQ_RATE.of(&header) as f64)),
        ..SampleSource::raw(if is_compressed {
            input.unpacked()?
        } else {
            input
        })?
    })
}

fn take_header(input: &mut Input, size: usize) -> Result<Vec<u8>> {
    let header = input.peek()?.get(..size).map(<[u8]>::to_vec);
    let header = header.ok_or_else(|| invalid!("{} breaks off in its header", input.name))?;
    input
        .skip(size as u64)
        .map_err(|error| invalid!("cannot read {}: {error}", input.name))?;
    Ok(header)
}

/// A PortaPack writes `center_frequency=` and `sample_rate=` into a text file beside its samples.
fn with_side_file(source: SampleSource, path: &Path) -> Result<SampleSource> {
    let mut beside = ["TXT", "txt"]
        .map(|ending| name::unpacked(path).with_extension(ending))
        .into_iter();
    let Some(side) = beside.find(|side| side.is_file() && side != path && !is_stdio(path)) else {
        return Ok(source);
    };
    // It may as well be the user's notes.
    let text = text::read(&side, LARGEST_SIDE_FILE).unwrap_or_default();
    let value = |key| {
        side_value(&text, key).map_err(|error| invalid!("{}, {key}: {error}", side.display()))
    };
    Ok(SampleSource {
        rate: value("sample_rate")?,
        origin: Origin::SideFile,
        other_files: vec![side.clone()],
        ..source.centered(value("center_frequency")?.map(|center| center.0))
    })
}

/// The value of the `wanted` key among lines of `key=value`.
fn side_value(
    text: &str,
    wanted: &str,
) -> Result<Option<Hertz>, <Hertz as std::str::FromStr>::Err> {
    text.lines()
        .filter_map(|line| line.split_once('='))
        .find(|(key, _)| key.trim().eq_ignore_ascii_case(wanted))
        .map(|(_, value)| value.parse())
        .transpose()
}
