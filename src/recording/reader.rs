//! Streaming a recording's samples, in constant memory.

use std::{
    io::{self, ErrorKind, Read},
    path::{Path, PathBuf},
};

use super::{
    Format, name, sigmf,
    source::{Segment, Source, name_of},
    wav,
};
use crate::{
    Complex32, Result,
    detect::Iq,
    error::{failed, invalid, require},
    units::{Hertz, Time},
};

/// Large enough that system calls cost little, and small enough to stay in the CPU's cache.
const BUFFER_BYTES: usize = 128 << 10;

/// What the user says of a recording. It overrides the file's header, which overrides the file's name.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Hints {
    pub format: Option<Format>,
    pub rate: Option<Hertz>,
    pub center: Option<Hertz>,
}

/// An IQ file or pipe: raw, WAV or SigMF.
pub(crate) struct Recording {
    name: String,
    files: Vec<PathBuf>,
    data: Box<dyn Read + Send>,
    format: Format,
    rate: Hertz,
    samples: Option<u64>,
    segments: Vec<Segment>,
    /// The segment that the next sample is in, and that sample's number.
    segment: usize,
    position: u64,
    /// Words, so that the bytes are aligned for every format.
    buffer: Vec<u64>,
    spare: Vec<Complex32>,
    ended: bool,
}

impl Recording {
    /// Opens the file at `path`, or standard input for `-`.
    pub(crate) fn open(path: &Path, hints: &Hints) -> Result<Self> {
        let name = name_of(path);
        let mut source = match path
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase()
            .as_str()
        {
            sigmf::DATA if hints.format.is_some() && !path.with_extension(sigmf::META).exists() => {
                Source::open(path)?
            }
            sigmf::DATA | sigmf::META => sigmf::open_pair(path)?,
            "sigmf" => sigmf::open_archive(path)?,
            "wav" => wav::open(Source::open(path)?, &name)?,
            _ => Source::open(path)?,
        };
        let named = name::hints(path);
        let format = hints.format.or(source.format).or(named.format).ok_or_else(|| {
            invalid!(
                "the sample format of {name} is not known: pass --format cu8 (RTL-SDR), cs8 (HackRF), cs16 or cf32"
            )
        })?;
        let rate = hints.rate.or(source.rate).or(named.rate);
        let rate = rate.ok_or_else(|| {
            invalid!("the sample rate of {name} is not known: pass --rate, such as --rate 2M")
        })?;
        require!(
            rate >= Hertz(100.0),
            "a sample rate of {rate} for {name} is too low: pass --rate with its unit, such as 2M"
        );
        for segment in &mut source.segments {
            segment.center = hints.center.or(segment.center).or(named.center);
        }
        let headers = source.segments.iter().fold(0, |sum: u64, segment| {
            sum.saturating_add(segment.header_bytes)
        });
        let mut recording = Self {
            name,
            files: std::iter::once(path.to_owned())
                .chain(source.other_files)
                .collect(),
            data: source.data,
            format,
            rate,
            samples: source
                .bytes
                .map(|bytes| bytes.saturating_sub(headers) / format.sample_bytes() as u64),
            segments: source.segments,
            segment: 0,
            position: 0,
            buffer: vec![0; BUFFER_BYTES / size_of::<u64>()],
            spare: Vec::new(),
            ended: false,
        };
        recording.skip_header()?;
        recording.enter_segments()?;
        Ok(recording)
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The files on disk that are being read.
    pub(crate) fn files(&self) -> &[PathBuf] {
        &self.files
    }

    pub(crate) fn rate(&self) -> Hertz {
        self.rate
    }

    /// The frequency of the samples that come next.
    pub(crate) fn center(&self) -> Option<Hertz> {
        self.segments[self.segment].center
    }

    /// The same, for a user who cannot do without it.
    pub(crate) fn require_center(&self) -> Result<Hertz> {
        self.center().ok_or_else(|| {
            invalid!(
                "{} does not give its centre frequency: pass --center, such as --center 433.92M",
                self.name()
            )
        })
    }

    /// The frequency of each segment, in order.
    pub(crate) fn centers(&self) -> impl Iterator<Item = Option<Hertz>> {
        self.segments.iter().map(|segment| segment.center)
    }

    /// When the first sample was taken.
    pub(crate) fn started(&self) -> Option<Time> {
        self.segments[0].time
    }

    /// The length of the whole recording, unless it is a pipe.
    pub(crate) fn samples(&self) -> Option<u64> {
        self.samples
    }

    /// Fills `out`, but stops at a change of frequency. Returns the number of samples, which is 0 at the end.
    pub(crate) fn read(&mut self, out: &mut [Complex32]) -> Result<usize> {
        let (center, mut filled) = (self.center(), 0);
        while filled < out.len() && self.center() == center && !self.ended {
            let samples = self.borrow(out.len() - filled)?;
            samples.convert(&mut out[filled..]);
            filled += samples.len();
        }
        Ok(filled)
    }

    /// Lends the next samples of this segment in the file's own format: at most `most`, and none only at the end.
    pub(crate) fn borrow(&mut self, most: usize) -> Result<Iq<'_>> {
        let size = self.format.sample_bytes();
        let in_segment = self
            .segments
            .get(self.segment + 1)
            .map_or(u64::MAX, |next| next.start - self.position);
        let wanted = in_segment.min(most.min(BUFFER_BYTES / size) as u64) as usize * size;
        let buffer = &mut bytemuck::cast_slice_mut(&mut self.buffer)[..wanted];
        let mut filled = 0;
        while filled < wanted && !self.ended {
            match self.data.read(&mut buffer[filled..]) {
                Ok(0) => self.ended = true,
                Ok(count) => filled += count,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(failed!("cannot read {}: {error}", self.name)),
            }
            if self.ended && (filled % size != 0 || in_segment != u64::MAX) {
                let held = self.position + (filled / size) as u64;
                tracing::warn!(
                    "{} is truncated, or not of this format: it breaks off after {held} samples",
                    self.name
                );
            }
        }
        self.position += (filled / size) as u64;
        self.enter_segments()?;
        Ok(self.format.decode(
            &bytemuck::cast_slice(&self.buffer)[..filled - filled % size],
            &mut self.spare,
        ))
    }

    fn enter_segments(&mut self) -> Result<()> {
        while self
            .segments
            .get(self.segment + 1)
            .is_some_and(|next| next.start == self.position)
        {
            self.segment += 1;
            self.skip_header()?;
        }
        Ok(())
    }

    fn skip_header(&mut self) -> Result<()> {
        let mut header = self
            .data
            .by_ref()
            .take(self.segments[self.segment].header_bytes);
        io::copy(&mut header, &mut io::sink())
            .map(drop)
            .map_err(|error| failed!("cannot read {}: {error}", self.name))
    }
}
