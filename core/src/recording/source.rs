//! What every container comes down to: a stream of bytes, and what is known of it.

use std::{io::Read, path::PathBuf};

use super::{Format, hints::Origin};
use crate::{
    Result,
    files::Input,
    units::{Hertz, Time},
};

pub(super) struct SampleSource {
    /// The samples, with any segment headers between them.
    pub data: Box<dyn Read + Send>,
    /// The first of them, to look at.
    pub head: Vec<u8>,
    /// Their length, where the container or the file's size tells it.
    pub bytes: Option<u64>,
    pub format: Option<Format>,
    pub rate: Option<Hertz>,
    /// In order. The first starts at sample 0.
    pub segments: Vec<Segment>,
    /// Where the format, the rate and the centres come from.
    pub origin: Origin,
    /// The files of the recording, where it has more than the one that was named.
    pub other_files: Vec<PathBuf>,
}

/// A run of samples at one frequency.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Segment {
    pub start: u64,
    pub center: Option<Hertz>,
    pub time: Option<Time>,
    /// Bytes before its first sample that are not samples.
    pub header_bytes: u64,
}

impl Segment {
    /// A Unix time in the year 2255, shortly before a [`Time`] overflows.
    pub const LATEST_S: f64 = 9e9;

    pub fn header_bytes_of(segments: &[Self]) -> u64 {
        segments
            .iter()
            .map(|segment| segment.header_bytes)
            .fold(0, u64::saturating_add)
    }
}

impl Default for SampleSource {
    fn default() -> Self {
        Self {
            data: Box::new(std::io::empty()),
            head: Vec::new(),
            bytes: None,
            format: None,
            rate: None,
            segments: vec![Segment::default()],
            origin: Origin::Header,
            other_files: Vec::new(),
        }
    }
}

impl SampleSource {
    /// All that is left of `input`, as bare samples.
    pub fn raw(mut input: Input) -> Result<Self> {
        Ok(Self {
            head: input.peek()?.to_vec(),
            bytes: input.left(),
            data: Box::new(input),
            ..Self::default()
        })
    }

    /// The same at `center`, unless that is the zero that recorders write for none.
    pub fn centered(mut self, center: Option<f64>) -> Self {
        self.segments[0].center = center
            .filter(|hertz| (1.0..1e12).contains(hertz))
            .map(Hertz);
        self
    }

    /// Ends the data after `bytes`, or where it ends anyway.
    pub fn limited_to(self, bytes: u64) -> Self {
        Self {
            data: Box::new(self.data.take(bytes)),
            bytes: self.bytes.map(|held| held.min(bytes)),
            ..self
        }
    }
}

/// The little-endian number of `size` bytes at `place`, if `bytes` reach so far.
pub fn number_at(bytes: &[u8], place: usize, size: usize) -> Option<u64> {
    let bytes = bytes.get(place..place + size)?;
    Some(
        bytes
            .iter()
            .rev()
            .fold(0, |number, &byte| number << 8 | u64::from(byte)),
    )
}
