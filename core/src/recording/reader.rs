//! Streaming a recording's samples, in constant memory.

use std::{
    io::{self, ErrorKind, Read},
    path::{Path, PathBuf},
};

use super::{
    Format, Hints, Purpose, Taken, container, guess,
    hints::{Origin, first_known, typed},
    name::{self, NameHints},
    source::{SampleSource, Segment},
};
use crate::{
    Complex32, Result,
    detect::Iq,
    error::{failed, invalid, require},
    files::Input,
    text::sample_rate,
    units::{Hertz, Time},
};

/// Large enough that system calls cost little, and small enough to stay in the CPU's cache.
const BUFFER_BYTES: usize = 128 << 10;

const MOST_AHEAD_BYTES: u64 = 16 << 20;

const POSSIBLE_RATES: std::ops::RangeInclusive<Hertz> = Hertz(100.0)..=Hertz(1e12);

/// An IQ file or pipe.
pub struct Recording {
    name: String,
    files: Vec<PathBuf>,
    data: Box<dyn Read + Send>,
    taken: Taken,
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
    pub fn open(path: &Path, hints: &Hints) -> Result<Self> {
        let name = Input::name_of(path);
        let mut source = container::open(path, hints)?;
        let named = name::read(path);
        let taken = settle(&source, hints, &named, &name)?;
        for segment in &mut source.segments {
            segment.center = hints.center.or(segment.center).or(taken.center_hz);
        }
        source.segments[0].time = source.segments[0].time.or(named.started);
        let headers = Segment::header_bytes_of(&source.segments);
        let mut recording = Self {
            name,
            files: std::iter::once(path.to_owned())
                .chain(source.other_files)
                .collect(),
            data: source.data,
            taken,
            samples: source
                .bytes
                .map(|bytes| bytes.saturating_sub(headers) / taken.format.sample_bytes() as u64),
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

    pub fn name(&self) -> &str {
        &self.name
    }

    /// The files on disk that are being read.
    pub fn files(&self) -> &[PathBuf] {
        &self.files
    }

    pub fn rate(&self) -> Hertz {
        self.taken.rate_hz
    }

    pub fn taken(&self) -> Taken {
        self.taken
    }

    /// The frequency of the samples that come next.
    pub fn center(&self) -> Option<Hertz> {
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
    pub fn centers(&self) -> impl Iterator<Item = Option<Hertz>> {
        self.segments.iter().map(|segment| segment.center)
    }

    /// When the first sample was taken.
    pub fn started(&self) -> Option<Time> {
        self.segments[0].time
    }

    /// The length of the whole recording, unless it is a pipe.
    pub fn samples(&self) -> Option<u64> {
        self.samples
    }

    /// Its length, if that is no more than so many samples. A pipe or a compressed file is read ahead to
    /// find out. Call it before the first read.
    pub fn samples_if_within(&mut self, most: u64) -> Result<Option<u64>> {
        if self.samples.is_none() {
            let size = self.taken.format.sample_bytes() as u64;
            let limit = (most + 1).saturating_mul(size).min(MOST_AHEAD_BYTES);
            let mut ahead = Vec::new();
            let read = self.data.by_ref().take(limit).read_to_end(&mut ahead);
            let read = read.map_err(|error| failed!("cannot read {}: {error}", self.name))? as u64;
            self.samples = (read < limit).then_some(read / size);
            let rest = std::mem::replace(&mut self.data, Box::new(io::empty()));
            self.data = Box::new(io::Cursor::new(ahead).chain(rest));
        }
        Ok(self.samples.filter(|&samples| samples <= most))
    }

    /// Fills `out`, but stops at a change of frequency. Returns the number of samples, which is 0
    /// at the end.
    pub fn read(&mut self, out: &mut [Complex32]) -> Result<usize> {
        let center = self.center();
        let mut filled = 0;
        while filled < out.len() && self.center() == center && !self.ended {
            let samples = self.borrow(out.len() - filled)?;
            samples.convert(&mut out[filled..]);
            filled += samples.len();
        }
        Ok(filled)
    }

    /// Lends the next samples of this segment in the file's own format: at most `most`, and none
    /// only at the end.
    pub fn borrow(&mut self, most: usize) -> Result<Iq<'_>> {
        let size = self.taken.format.sample_bytes();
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
        Ok(self.taken.format.decode(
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

/// Settles what the recording called `name` is read as.
fn settle(source: &SampleSource, hints: &Hints, named: &NameHints, name: &str) -> Result<Taken> {
    let purpose = hints.purpose;
    let (format, format_from) = settle_format(source, hints, named, name)?;
    let own_rate = source.rate.map(|rate| (rate, source.origin));
    let (rate_hz, rate_from) =
        first_known("rate", hints.rate, own_rate, &named.rate, name, purpose)?.ok_or_else(
            || {
                let remedy = match named.perhaps_rate.first() {
                    Some(&rate) => format!(
                        "{}, if that is what its name means",
                        purpose.advice("rate", typed(rate))
                    ),
                    None => format!("{}, or whatever it is", purpose.advice("rate", "2M")),
                };
                invalid!("the sample rate of {name} is not known: {remedy}")
            },
        )?;
    require!(
        POSSIBLE_RATES.contains(&rate_hz),
        "a sample rate of {} for {name} cannot be right: give it with its unit, and {}, say",
        sample_rate(rate_hz),
        purpose.advice("rate", "2M")
    );
    let own_center = source.segments[0]
        .center
        .map(|center| (center, source.origin));
    let center = match purpose {
        Purpose::Listening => first_known(
            "center",
            hints.center,
            own_center,
            &named.center,
            name,
            purpose,
        )?,
        Purpose::Payload => None,
    };
    let (center_hz, center_from) = center.unzip();
    Ok(Taken {
        center_hz,
        center_from,
        rate_hz,
        rate_from,
        format,
        format_from,
    })
}

fn settle_format(
    source: &SampleSource,
    hints: &Hints,
    named: &NameHints,
    name: &str,
) -> Result<(Format, Origin)> {
    let advice = |format: &dyn std::fmt::Display| hints.purpose.advice("format", format);
    let claims = [
        (hints.format, Origin::Settings),
        (source.format, source.origin),
        (named.format, Origin::Name),
    ];
    let Some((format, origin)) = claims
        .into_iter()
        .find_map(|(format, origin)| Some((format?, origin)))
    else {
        return Err(match guess::format_of(&source.head) {
            Some(guess) => invalid!(
                "the sample format of {name} is not known, but looks like {guess}: {}",
                advice(&guess)
            ),
            None => invalid!(
                "the sample format of {name} is not known: {} for an RTL-SDR, cs8 for a HackRF, \
                 or cs16 or cf32",
                advice(&"cu8")
            ),
        });
    };
    if source.format != Some(format) && guess::is_halved(&source.head, format) {
        let is_overruled = origin == Origin::Name;
        tracing::warn!(
            "the samples of {name} look like cf32, which numpy calls complex64, and not like {format}: {}",
            if is_overruled {
                "they are read as cf32".into()
            } else {
                advice(&"cf32")
            }
        );
        if is_overruled {
            return Ok(("cf32".parse()?, origin));
        }
    }
    if let Some(guess) =
        guess::other_format(&source.head, format).filter(|_| source.format != Some(format))
    {
        tracing::warn!(
            "the samples of {name} look like {guess}, and not like {format}: if they are, {}",
            advice(&guess)
        );
    }
    Ok((format, origin))
}
