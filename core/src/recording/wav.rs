//! WAV and RF64 files whose two channels are I and Q.

use std::{
    io::{self, Read},
    path::Path,
};

use super::{
    Format,
    format::PartType,
    source::{SampleSource, number_at},
};
use crate::{
    Result,
    error::{invalid, require},
    files::{Input, is_stream},
    text,
    units::Hertz,
};

/// So many chunks are looked at, before the samples and after them.
const MOST_CHUNKS: usize = 1000;
/// A 32-bit length starts again from 0 after this many bytes.
const WRAP: u64 = 1 << 32;
/// What claims to be larger, under a name that is not known, is samples and no chunk.
const LARGEST_TRAILER: u64 = 1 << 24;
const PCM: u64 = 1;
const FLOAT: u64 = 3;
const EXTENSIBLE: u64 = 0xfffe;

pub(super) fn starts(head: &[u8]) -> bool {
    [b"RIFF", b"RF64", b"BW64"]
        .iter()
        .any(|start| head.starts_with(*start))
        && head.get(8..12) == Some(b"WAVE")
}

/// What the chunks say.
#[derive(Default)]
struct WavHeader {
    fmt: Vec<u8>,
    center: Option<f64>,
    /// Of the samples, from RF64's `ds64`.
    long_size: Option<u64>,
}

impl WavHeader {
    /// Reads chunks up to the samples, and gives the size that theirs declares. None if there are
    /// no more.
    fn read_to_data(&mut self, input: &mut Input) -> Result<Option<u64>> {
        for _ in 0..MOST_CHUNKS {
            let ahead = input.peek()?;
            let Some(size) = number_at(ahead, 4, 4) else {
                break;
            };
            let body = &ahead[8..ahead.len().min(8 + size as usize)];
            match &ahead[..4] {
                b"data" => return skip(input, 8).map(|()| Some(size)),
                b"fmt " => self.fmt = body.into(),
                b"ds64" => self.long_size = number_at(body, 8, 8),
                b"auxi" => self.center = center_in_auxi(body),
                _ => {}
            }
            skip(input, 8 + size + size % 2)?;
        }
        Ok(None)
    }

    fn format(&self, name: &str) -> Result<(Format, Hertz)> {
        let field = |place, size| number_at(&self.fmt, place, size);
        let channels = field(2, 2);
        let rate = field(4, 4);
        let frame_bytes = field(12, 2);
        let (Some(channels), Some(rate), Some(frame_bytes)) = (channels, rate, frame_bytes) else {
            return Err(invalid!(
                "{name} is a damaged WAV file: it does not say what its samples are"
            ));
        };
        require!(
            channels == 2,
            "{name} has {channels} channel(s), but IQ needs two: record I and Q, not audio"
        );
        let coding = field(0, 2).and_then(|coding| {
            if coding == EXTENSIBLE {
                field(24, 2)
            } else {
                Some(coding)
            }
        });
        let part = match (coding, frame_bytes / 2) {
            (Some(PCM), 1) => PartType::U8,
            (Some(PCM), 2) => PartType::I16,
            (Some(PCM), 3) => PartType::I24,
            (Some(PCM), 4) => PartType::I32,
            (Some(FLOAT), 4) => PartType::F32,
            (Some(FLOAT), 8) => PartType::F64,
            _ => {
                return Err(invalid!(
                    "{name} holds coded audio, or samples of an odd size: save it as PCM or float"
                ));
            }
        };
        Ok((Format::little_endian(part), Hertz(rate as f64)))
    }
}

/// Opens `input`, which is the file at `path`.
pub(super) fn open(mut input: Input, path: &Path) -> Result<SampleSource> {
    let name = input.name.clone();
    let mut header = WavHeader::default();
    skip(&mut input, 12)?;
    let size = header.read_to_data(&mut input)?;
    let size = size.ok_or_else(|| {
        invalid!("{name} is a damaged WAV file: it breaks off before its samples")
    })?;
    let (format, rate) = header.format(&name)?;
    // A recorder that was killed, or wrote to a pipe, leaves one of these for the length.
    let unknown = [0, WRAP - 1, u32::from_le_bytes(*b"----").into()];
    let declared = header
        .long_size
        .filter(|_| size == WRAP - 1)
        .unwrap_or(size);
    let declared = Some(declared).filter(|declared| !unknown.contains(declared));
    let held = input.left();
    if let Some(declared) = declared.filter(|&declared| held.is_some_and(|held| held < declared)) {
        tracing::warn!(
            "{name} is truncated: its header promises {declared} bytes of samples; reading what \
             it holds"
        );
    }
    let head = input.peek()?.to_vec();
    require!(
        !is_mono(&head, format),
        "{name} is demodulated audio, since its two channels are the same: record the baseband, \
         which is I and Q"
    );
    if is_named_as_audio(path) {
        tracing::warn!(
            "{name} is named as demodulated audio is. If it is that, the result means nothing: \
             record the baseband"
        );
    }
    let trailing = || center_after(path, input.position().checked_add(declared?)?);
    let center = header.center.or_else(trailing);
    let source = SampleSource {
        data: Box::new(WavSamples {
            input,
            left: declared.unwrap_or(u64::MAX),
            is_odd: declared.is_some_and(|size| size % 2 == 1),
        }),
        head,
        bytes: held,
        format: Some(format),
        rate: Some(rate),
        ..SampleSource::default()
    };
    Ok(source.centered(center))
}

fn skip(input: &mut Input, bytes: u64) -> Result<()> {
    input
        .skip(bytes)
        .map_err(|error| invalid!("cannot read {}: {error}", input.name))
}

/// SDR Console writes XML. HDSDR, SDR# and SDRangel write two dates and then the centre.
fn center_in_auxi(body: &[u8]) -> Option<f64> {
    let mut xml = Vec::new();
    text::decoded(body)
        .and_then(|mut text| text.read_to_end(&mut xml))
        .ok()?;
    match String::from_utf8_lossy(&xml) {
        xml if xml.starts_with('<') => xml
            .split_once("RadioCenterFreq=\"")?
            .1
            .split('"')
            .next()?
            .parse()
            .ok(),
        _ => number_at(body, 32, 4).map(|hertz| hertz as f64),
    }
}

/// The centre from chunks that start at `place`, after the samples.
fn center_after(path: &Path, place: u64) -> Option<f64> {
    // A pipe cannot be read twice.
    if is_stream(path) {
        return None;
    }
    let mut input = Input::open(path).ok()?;
    input.skip(place.checked_next_multiple_of(2)?).ok()?;
    let mut header = WavHeader::default();
    if is_chunk(input.peek().ok()?) {
        header.read_to_data(&mut input).ok()?;
    }
    header.center
}

fn is_chunk(bytes: &[u8]) -> bool {
    const KNOWN: [&[u8]; 4] = [b"LIST", b"JUNK", b"id3 ", b"auxi"];
    let Some(size) = number_at(bytes, 4, 4) else {
        return false;
    };
    let name = &bytes[..4];
    KNOWN.contains(&name) || size < LARGEST_TRAILER && is_chunk_name(name)
}

fn is_chunk_name(name: &[u8]) -> bool {
    name[0].is_ascii_alphabetic()
        && name
            .iter()
            .all(|byte| byte.is_ascii_alphanumeric() || b" _".contains(byte))
}

/// Whether left and right are the same in samples that do vary.
fn is_mono(head: &[u8], format: Format) -> bool {
    let mut samples = head.chunks_exact(format.sample_bytes());
    let first = samples.clone().next();
    samples.clone().any(|sample| Some(sample) != first)
        && samples.all(|sample| sample[..sample.len() / 2] == sample[sample.len() / 2..])
}

/// As SDR++, HDSDR and SDR# name it. Stereo audio cannot be told from IQ in any other way.
fn is_named_as_audio(path: &Path) -> bool {
    let stem = path
        .file_stem()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase();
    stem.starts_with("audio_") || stem.ends_with("_af")
}

/// The samples. Where their declared end is followed by more samples and not by a chunk, the length
/// has wrapped. A KiwiSDR writes many chunks of them, each after one with its time.
struct WavSamples {
    input: Input,
    left: u64,
    /// Whether a byte of padding follows them.
    is_odd: bool,
}

impl Read for WavSamples {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.left == 0 {
            let padding = usize::from(std::mem::take(&mut self.is_odd));
            self.input.skip(padding as u64)?;
            let ahead = self.input.peek().map_err(io::Error::other)?;
            self.left = if ahead.len() < 8 {
                return Ok(0);
            } else if is_chunk(ahead) {
                let next = WavHeader::default().read_to_data(&mut self.input);
                let Some(size) = next.map_err(io::Error::other)? else {
                    return Ok(0);
                };
                self.is_odd = size % 2 == 1;
                size
            } else {
                WRAP
            };
        }
        let count = (&mut self.input).take(self.left).read(out)?;
        self.left -= count as u64;
        Ok(count)
    }
}
