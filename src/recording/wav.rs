//! WAV files whose two channels are I and Q.

use std::io::{Cursor, Read};

use hound::{SampleFormat, WavReader};

use super::{Format, format::Part, source::Source};
use crate::{
    Result,
    error::{invalid, require},
    units::Hertz,
};

/// The samples must begin within so many bytes.
const LONGEST_HEADER: u64 = 1 << 20;

/// Moves `source`, which messages call `name`, past its header.
pub(super) fn open(mut source: Source, name: &str) -> Result<Source> {
    let mut start = Vec::new();
    let read = source
        .data
        .by_ref()
        .take(LONGEST_HEADER)
        .read_to_end(&mut start);
    read.map_err(|error| invalid!("cannot read {name}: {error}"))?;
    // A recorder that writes to a pipe marks the length as unknown, in a way that hound refuses.
    if let Some(at) = start
        .windows(8)
        .take(4096)
        .position(|chunk| chunk == b"data\xff\xff\xff\xff")
    {
        start[at + 4..at + 8].fill(0);
    }
    let header = WavReader::new(Cursor::new(start)).map_err(|error| {
        invalid!("{name} is not a readable WAV file ({error}): if it is raw IQ, rename it")
    })?;
    let spec = header.spec();
    require!(
        spec.channels == 2,
        "{name} has {} channel(s), but IQ needs two: record I and Q, not audio",
        spec.channels
    );
    let part = match (spec.sample_format, spec.bits_per_sample) {
        (SampleFormat::Int, 8) => Part::U8,
        (SampleFormat::Int, 16) => Part::I16,
        (SampleFormat::Int, 32) => Part::I32,
        (SampleFormat::Float, 32) => Part::F32,
        (_, bits) => {
            return Err(invalid!(
                "{name} has {bits}-bit samples: save it as 8-bit, 16-bit or 32-bit float"
            ));
        }
    };
    let format = Format::little_endian(part);
    let declared = u64::from(header.duration()) * format.sample_bytes() as u64;
    let start = header.into_inner();
    let held = source
        .bytes
        .map(|bytes| bytes.saturating_sub(start.position()));
    if held.is_some_and(|held| held < declared) {
        tracing::warn!(
            "{name} is truncated: its header promises {declared} bytes of samples; reading what it holds"
        );
    }
    let rate = Some(Hertz(spec.sample_rate.into()));
    let samples = Source {
        format: Some(format),
        rate,
        ..Source::raw(start.chain(source.data), held)
    };
    // A recorder that was killed leaves the length at 0.
    Ok(if declared == 0 {
        samples
    } else {
        samples.limited_to(declared)
    })
}
