//! Which kind of recording a file is, by its content and by the files beside it.

use std::path::Path;

use bytesize::ByteSize;
use flate2::Crc;

use super::{
    Format, Hints,
    format::Part,
    guess,
    hints::Origin,
    name, sigmf, sigmf_archive,
    source::{Source, number_at},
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

pub(super) fn open(path: &Path, hints: &Hints) -> Result<Source> {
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
        with_side_file(Source::raw(input)?, path)
    }
}

/// Refuses text, and a container whose header is missing. Given a format, the user is taken at their word.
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
        "{name} lacks the header of a .{ending} file, or that is damaged: if it holds bare samples, {} or another",
        hints.purpose.advice(
            "format",
            guess::format_of(input.peek()?).unwrap_or(Format::little_endian(Part::I16))
        )
    );
    Ok(())
}

/// SDRangel's header has no signature, but ends in its own checksum.
fn is_sdriq(head: &[u8]) -> bool {
    let mut crc = Crc::new();
    crc.update(head.get(..28).unwrap_or_default());
    number_at(head, 28, 4) == Some(crc.sum().into())
        && matches!(number_at(head, 20, 4), Some(16 | 24))
}

fn sdriq(mut input: Input) -> Result<Source> {
    let header = take_header(&mut input, 32)?;
    let field = |place, size| number_at(&header, place, size).unwrap_or(0);
    let format = match field(20, 4) {
        16 => Format::little_endian(Part::I16),
        _ => Format::little_endian(Part::I32).filled_to(24),
    };
    // Older versions count seconds, and newer ones milliseconds.
    let stamp = field(12, 8) as f64;
    let started_s = if stamp < 1e11 { stamp } else { stamp / 1e3 };
    let mut source = Source::raw(input)?.centered(Some(field(4, 8) as f64));
    source.segments[0].time = (1.0..9e9)
        .contains(&started_s)
        .then(|| Time::ZERO + Span::from_secs(started_s));
    Ok(Source {
        format: Some(format),
        rate: Some(Hertz(field(0, 4) as f64)),
        ..source
    })
}

/// SatDump's: a header and a note, and then samples that may be compressed.
fn ziq(mut input: Input) -> Result<Source> {
    let header = take_header(&mut input, 22)?;
    let field = |place, size| number_at(&header, place, size).unwrap_or(0);
    let part = match field(5, 1) {
        8 => Part::I8,
        16 => Part::I16,
        32 => Part::F32,
        bits => {
            return Err(invalid!(
                "{} is a damaged ZIQ file: it claims samples of {bits} bits",
                input.name
            ));
        }
    };
    input
        .skip(field(14, 8))
        .map_err(|error| invalid!("cannot read {}: {error}", input.name))?;
    let is_compressed = field(4, 1) != 0;
    Ok(Source {
        format: Some(Format::little_endian(part)),
        rate: Some(Hertz(field(6, 8) as f64)),
        ..Source::raw(if is_compressed {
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
fn with_side_file(source: Source, path: &Path) -> Result<Source> {
    let mut beside = ["TXT", "txt"]
        .map(|ending| name::unpacked(path).with_extension(ending))
        .into_iter();
    let Some(side) = beside.find(|side| side.is_file() && side != path && !is_stdio(path)) else {
        return Ok(source);
    };
    // It may as well be the user's notes.
    let text = text::read(&side, LARGEST_SIDE_FILE).unwrap_or_default();
    let value = |wanted: &str| {
        let pairs = text.lines().filter_map(|line| line.split_once('='));
        let mut values = pairs.filter(|(key, _)| key.trim().eq_ignore_ascii_case(wanted));
        let value = values.next().map(|(_, value)| value.parse::<Hertz>());
        value
            .transpose()
            .map_err(|error| invalid!("{}, {wanted}: {error}", side.display()))
    };
    Ok(Source {
        rate: value("sample_rate")?,
        origin: Origin::SideFile,
        other_files: vec![side.clone()],
        ..source.centered(value("center_frequency")?.map(|center| center.0))
    })
}
