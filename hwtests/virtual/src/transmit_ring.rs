//! Transmissions in flight: each radio keeps its latest samples in a file that the others read.

use std::{fs::File, ops::Range, os::unix::fs::FileExt};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::{Complex, Complex32};

use crate::{SharedMedium, convert::round_to_bits};

/// The file starts with the headers of this many segments, and the ring of samples follows.
const SEGMENTS: usize = 32;
const HEADER_BYTES: u64 = (SEGMENTS * size_of::<SegmentHeader>()) as u64;
/// The ring lasts 100 ms at 20 MS/s.
const RING_SAMPLES: u64 = 1 << 21;
/// The stored value of an amplitude of 1. It is half of an `i16`'s range, which leaves headroom.
const FULL_SCALE: f32 = 16_384.0;
/// Two sample rates count as equal if they drift apart by less than this in one read, in samples.
const NEGLIGIBLE_DRIFT: f64 = 1.0;
/// The samples that one interpolated value depends on.
const SPLINE_POINTS: usize = 4;

/// The fields of a [`RingSegment`], in their order.
type SegmentHeader = [i64; 7];
type StoredSample = Complex<i16>;

/// A run of consecutive samples of one burst.
#[derive(Debug, Clone, Copy)]
pub(crate) struct RingSegment {
    /// When the whole burst began.
    pub start: Time,
    /// How many of the burst's samples came before this segment.
    pub elapsed: usize,
    pub length: usize,
    pub center: Hertz,
    pub rate: Hertz,
    pub gain: Decibels,
    /// Where in the ring its samples are.
    pub place: u64,
}

impl RingSegment {
    pub(crate) fn new(
        start: Time,
        elapsed: usize,
        length: usize,
        center: Hertz,
        rate: Hertz,
    ) -> Self {
        Self {
            start,
            elapsed,
            length,
            center,
            rate,
            gain: Decibels(0.0),
            place: 0,
        }
    }

    /// When its sample number `index` goes out.
    pub(crate) fn time_of(&self, index: usize) -> Time {
        self.start + Span::of_samples(self.elapsed + index, self.rate)
    }

    pub(crate) fn on(&self) -> Time {
        self.time_of(0)
    }

    pub(crate) fn off(&self) -> Time {
        self.time_of(self.length)
    }

    pub(crate) fn overlaps(&self, during: &Range<Time>) -> bool {
        self.length > 0 && self.on() < during.end && during.start < self.off()
    }

    /// The part that goes out before `time`.
    pub(crate) fn cut(self, time: Time) -> Self {
        Self {
            length: self.length.min((time - self.on()).samples(self.rate)),
            ..self
        }
    }

    /// This segment and `next` as one, if `next` goes on from it, on the air and in the ring.
    fn joined(self, next: Self) -> Option<Self> {
        let goes_on = (next.start, next.center, next.gain) == (self.start, self.center, self.gain)
            && next.elapsed == self.elapsed + self.length
            && next.place == self.place + self.length as u64;
        goes_on.then_some(Self {
            length: self.length + next.length,
            ..self
        })
    }

    fn header(&self) -> SegmentHeader {
        [
            self.start.as_nanos(),
            self.elapsed as i64,
            self.length as i64,
            self.center.0.to_bits() as i64,
            self.rate.0.to_bits() as i64,
            self.gain.0.to_bits() as i64,
            self.place as i64,
        ]
    }

    fn from_header([start, elapsed, length, center, rate, gain, place]: SegmentHeader) -> Self {
        Self {
            start: Time::from_nanos(start),
            elapsed: elapsed as usize,
            length: length as usize,
            center: Hertz(f64::from_bits(center as u64)),
            rate: Hertz(f64::from_bits(rate as u64)),
            gain: Decibels(f64::from_bits(gain as u64)),
            place: place as u64,
        }
    }
}

/// The file of one radio's latest transmitted samples. That radio writes it, and all read it.
pub(crate) struct TransmitRing {
    file: File,
    /// The latest segment, and its header's index.
    latest: Option<(RingSegment, usize)>,
    /// Where in the ring the next samples go.
    place: u64,
    /// Buffers for samples, as the file holds them and as floats.
    stored: Vec<StoredSample>,
    loaded: Vec<Complex32>,
}

impl TransmitRing {
    pub(crate) fn open(medium: &SharedMedium, serial: &str) -> Self {
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(medium.file(serial, "ring"));
        Self {
            file: file.expect("a writable medium"),
            latest: None,
            place: 0,
            stored: Vec::new(),
            loaded: Vec::new(),
        }
    }

    /// Puts `samples` on the air as `segment`, which may lie in the future.
    pub(crate) fn publish(&mut self, segment: RingSegment, samples: &[Complex32]) {
        if self.place + samples.len() as u64 > RING_SAMPLES {
            self.place = 0;
        }
        self.stored.clear();
        self.stored.extend(samples.iter().map(to_stored));
        self.write(bytemuck::cast_slice(&self.stored), file_offset(self.place));
        let segment = RingSegment {
            place: self.place,
            ..segment
        };
        let (segment, index) = self.choose_header(segment);
        self.write_header(index, segment);
        self.latest = Some((segment, index));
        self.place += samples.len() as u64;
    }

    /// The header to write for a new `segment`, and its index. A segment that continues the latest
    /// one extends that one's header, so that a long burst does not use them all up.
    fn choose_header(&self, segment: RingSegment) -> (RingSegment, usize) {
        let Some((latest, index)) = self.latest else {
            return (segment, 0);
        };
        match latest.joined(segment) {
            Some(joined) => (joined, index),
            None => (segment, (index + 1) % SEGMENTS),
        }
    }

    /// Takes back all that was to go out after `time`.
    pub(crate) fn cut(&mut self, time: Time) {
        for (index, segment) in self.segments().into_iter().enumerate() {
            if segment.length > 0 && segment.off() > time {
                self.write_header(index, segment.cut(time));
            }
        }
    }

    /// The latest segments. Unused ones have no length.
    pub(crate) fn segments(&self) -> [RingSegment; SEGMENTS] {
        let mut headers = [SegmentHeader::default(); SEGMENTS];
        self.file
            .read_at(bytemuck::cast_slice_mut(&mut headers), 0)
            .expect("a readable medium");
        headers.map(RingSegment::from_header)
    }

    /// Fills `out` with `segment` as a receiver at `rate` samples it `during` a time. Returns how
    /// many samples of the burst came before those, at that rate. There is no anti-alias filter:
    /// signals are taken to be narrow.
    pub(crate) fn read(
        &mut self,
        segment: RingSegment,
        during: Range<Time>,
        rate: Hertz,
        out: &mut Vec<Complex32>,
    ) -> usize {
        let step = segment.rate / rate;
        let at_or_after = |sample: usize| (sample as f64 / step).ceil() as usize;
        // One more sample at each end allows for the rounding of times.
        let first_wanted = (during.start - segment.start)
            .samples(rate)
            .saturating_sub(1);
        let end_wanted = (during.end - segment.start).samples(rate) + 1;
        let first = first_wanted.max(at_or_after(segment.elapsed));
        let end = end_wanted.min(at_or_after(segment.elapsed + segment.length));
        let count = end.saturating_sub(first);
        let position = first as f64 * step - segment.elapsed as f64;

        // Where only the crystals' errors set the rates apart, copying is much quicker.
        if (step - 1.0).abs() * (count as f64) < NEGLIGIBLE_DRIFT {
            self.fetch(segment, position.round() as usize, count);
            std::mem::swap(out, &mut self.loaded);
            return first;
        }
        let skipped = (position as usize).saturating_sub(1);
        self.fetch(
            segment,
            skipped,
            (count as f64 * step) as usize + SPLINE_POINTS,
        );
        out.clear();
        out.extend((0..count).map(|index| {
            interpolate(
                &self.loaded,
                position - skipped as f64 + index as f64 * step,
            )
        }));
        first
    }

    /// Loads up to `count` samples of `segment`, after its first `skipped`.
    fn fetch(&mut self, segment: RingSegment, skipped: usize, count: usize) {
        let available = segment.length.saturating_sub(skipped);
        self.stored.resize(count.min(available), StoredSample::ZERO);
        let offset = file_offset(segment.place + skipped as u64);
        self.file
            .read_at(bytemuck::cast_slice_mut(&mut self.stored), offset)
            .expect("a readable medium");
        self.loaded.clear();
        self.loaded.extend(self.stored.iter().map(from_stored));
    }

    fn write_header(&self, index: usize, segment: RingSegment) {
        self.write(
            bytemuck::cast_slice(&segment.header()),
            (index * size_of::<SegmentHeader>()) as u64,
        );
    }

    fn write(&self, bytes: &[u8], offset: u64) {
        self.file
            .write_all_at(bytes, offset)
            .expect("a writable medium");
    }
}

/// Where in the file the ring's sample number `place` is, in bytes.
fn file_offset(place: u64) -> u64 {
    HEADER_BYTES + place * size_of::<StoredSample>() as u64
}

fn to_stored(sample: &Complex32) -> StoredSample {
    Complex::new(
        round_to_bits(sample.re * FULL_SCALE) as i16,
        round_to_bits(sample.im * FULL_SCALE) as i16,
    )
}

fn from_stored(sample: &StoredSample) -> Complex32 {
    Complex32::new(sample.re.into(), sample.im.into()) / FULL_SCALE
}

/// The value at a fractional `position`, on the Catmull-Rom spline through the nearest `samples`.
fn interpolate(samples: &[Complex32], position: f64) -> Complex32 {
    let index = position as usize;
    let fraction = (position - index as f64) as f32;
    let nearest = [index.saturating_sub(1), index, index + 1, index + 2];
    let [a, b, c, d] = nearest.map(|index| {
        samples
            .get(index)
            .or(samples.last())
            .copied()
            .unwrap_or_default()
    });
    let cubic = (b - c) * 3.0 + d - a;
    let square = a * 2.0 - b * 5.0 + c * 4.0 - d;
    b + (c - a + (square + cubic * fraction) * fraction) * (fraction / 2.0)
}
