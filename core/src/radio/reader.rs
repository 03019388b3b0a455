//! Reading a radio by time. Each reader has its own place in the stream, so several can share one
//! radio.

use std::{mem, ops::Range};

use serde::{Deserialize, Serialize};

use super::{Fault, Radio};
use crate::{
    Complex32,
    detect::Iq,
    units::{Hertz, Span, Time},
};

/// A long stretch is read and processed this many samples at a time, so that little work is left
/// when its last sample arrives. The size is a round choice.
pub const CHUNK_SAMPLES: usize = 16_384;

/// A place in a radio's stream.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Cursor {
    pub from: Time,
    /// The samples read since `from`.
    pub passed: usize,
    /// The sample that a live radio found for `from`. Later reads count from this sample and not
    /// from the time, so they have no gaps even when the radio revises its estimate of when samples
    /// were captured.
    pub anchor: Option<Anchor>,
    /// How much later than `from` the radio now believes that sample was captured. The two drift
    /// apart because the radio's crystal is not the host's.
    pub slip_ns: i64,
}

impl Cursor {
    /// When the sample `ahead` of this place was captured.
    pub fn time(&self, ahead: usize, rate: Hertz) -> Time {
        self.from + Span::of_samples(self.passed + ahead, rate)
    }
}

/// A sample's number within one unbroken run of a stream.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Anchor {
    pub run: u64,
    pub index: i64,
}

/// How a radio gives its samples. Samples of 8 bits are not converted, since as floats they would
/// be four times as much to store and to copy.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Encoding {
    Cs8,
    #[default]
    Cf32,
}

impl Encoding {
    pub(super) fn bytes_per_sample(self) -> usize {
        match self {
            Self::Cs8 => size_of::<[i8; 2]>(),
            Self::Cf32 => size_of::<Complex32>(),
        }
    }
}

/// What a radio reads into.
#[derive(Default)]
pub struct SampleBuffer {
    /// Floats, so that the bytes are aligned for either encoding.
    storage: Vec<Complex32>,
    encoding: Encoding,
    count: usize,
}

impl SampleBuffer {
    /// Makes room for `count` samples.
    pub(super) fn resize(&mut self, encoding: Encoding, count: usize) -> &mut [u8] {
        self.encoding = encoding;
        self.count = count;
        if self.storage.len() < count {
            self.storage.resize(count, Complex32::ZERO);
        }
        &mut bytemuck::cast_slice_mut(&mut self.storage)[..count * encoding.bytes_per_sample()]
    }

    pub fn floats(&mut self, count: usize) -> &mut [Complex32] {
        self.resize(Encoding::Cf32, count);
        &mut self.storage[..count]
    }

    pub(super) fn bytes(&self) -> &[u8] {
        &bytemuck::cast_slice(&self.storage)[..self.count * self.encoding.bytes_per_sample()]
    }

    #[cfg(feature = "soapy")]
    pub(super) fn encoding(&self) -> Encoding {
        self.encoding
    }

    fn iq(&self) -> Iq<'_> {
        match self.encoding {
            Encoding::Cs8 => Iq::Cs8(bytemuck::cast_slice(self.bytes())),
            Encoding::Cf32 => Iq::Cf32(&self.storage[..self.count]),
        }
    }
}

/// Reads one stretch of time after another.
pub struct Reader {
    /// After the last sample that was fetched.
    cursor: Cursor,
    samples: SampleBuffer,
    /// The part of `samples` that is yet to be read.
    unread: Range<usize>,
}

impl Reader {
    /// Reads of up to `capacity` samples will not allocate.
    pub fn new(capacity: usize) -> Self {
        let storage = Vec::with_capacity(capacity);
        Self {
            cursor: Cursor::default(),
            samples: SampleBuffer {
                storage,
                ..SampleBuffer::default()
            },
            unread: 0..0,
        }
    }

    /// Goes to the sample that was captured at `from`.
    pub fn seek(&mut self, from: Time) {
        self.cursor = Cursor {
            from,
            ..Cursor::default()
        };
        self.unread = 0..0;
    }

    /// When the next sample that is not yet fetched was captured.
    pub fn time(&self, rate: Hertz) -> Time {
        self.cursor.time(0, rate)
    }

    /// Corrects this place's time to the radio's latest estimate, without skipping or repeating a
    /// sample. A reader that never seeks would otherwise drift from the slots' clock.
    pub(crate) fn follow_radio_clock(&mut self, rate: Hertz) {
        let Cursor {
            passed,
            anchor,
            slip_ns,
            ..
        } = self.cursor;
        let Some(Anchor { run, index }) = anchor else {
            return;
        };
        self.cursor = Cursor {
            from: self.time(rate) + Span::from_nanos(slip_ns),
            anchor: Some(Anchor {
                run,
                index: index + passed as i64,
            }),
            ..Cursor::default()
        };
    }

    pub fn skip(&mut self, count: usize) {
        let fetched = count.min(self.unread.len());
        self.unread.start += fetched;
        self.cursor.passed += count - fetched;
    }

    /// The next `count` samples. It waits for them if need be, and moves past them even if they are
    /// lost.
    ///
    /// Each call to a live radio is costly, so the caller names how many more samples it will read
    /// next, and those are fetched `ahead` in the same call.
    pub fn next(
        &mut self,
        radio: &mut dyn Radio,
        count: usize,
        ahead: usize,
    ) -> Result<Iq<'_>, Fault> {
        if self.unread.len() < count {
            self.cursor.passed -= mem::take(&mut self.unread).len();
            if let Err(fault) = radio.read(&mut self.cursor, count + ahead, &mut self.samples) {
                self.cursor.anchor = None;
                self.skip(count);
                return Err(fault);
            }
            self.cursor.passed += count + ahead;
            self.unread = 0..count + ahead;
        }
        let first = self.unread.start;
        self.skip(count);
        Ok(self.samples.iq().slice(first..first + count))
    }

    /// Shows `each` the next `count` samples, a chunk at a time. It stops at the first fault.
    pub fn for_each_chunk(
        &mut self,
        radio: &mut dyn Radio,
        count: usize,
        mut each: impl FnMut(Iq),
    ) -> Result<(), Fault> {
        for first in (0..count).step_by(CHUNK_SAMPLES) {
            each(self.next(radio, CHUNK_SAMPLES.min(count - first), 0)?);
        }
        Ok(())
    }

    /// As [`next`](Self::next), into floats.
    pub fn fill(&mut self, radio: &mut dyn Radio, out: &mut [Complex32]) -> Result<(), Fault> {
        self.next(radio, out.len(), 0)?.convert(out);
        Ok(())
    }
}
