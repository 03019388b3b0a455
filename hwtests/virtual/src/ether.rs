//! Transmissions in flight: each radio keeps its latest samples in a file that the others read.

use std::{fs::File, ops::Range, os::unix::fs::FileExt};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::{Complex, Complex32};

use crate::Room;

/// The file is this many pieces' headers, then a ring of this many samples, which lasts 100 ms at 20 MS/s.
const PIECES: usize = 32;
const RING: u64 = 1 << 21;
const HEADERS: u64 = (PIECES * size_of::<Header>()) as u64;
const FULL_SCALE: f32 = 16_384.0;

type Header = [i64; 7];
type Stored = Complex<i16>;

/// A stretch of one burst.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Piece {
    /// When the burst began, and how many of its samples came before this piece.
    pub start: Time,
    pub elapsed: usize,
    pub length: usize,
    pub center: Hertz,
    pub rate: Hertz,
    pub gain: Decibels,
    /// Where in the ring its samples are.
    pub place: u64,
}

impl Piece {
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

    pub(crate) fn on(&self) -> Time {
        self.start + Span::of_samples(self.elapsed, self.rate)
    }

    pub(crate) fn off(&self) -> Time {
        self.start + Span::of_samples(self.elapsed + self.length, self.rate)
    }

    /// The part that goes out before `time`.
    pub(crate) fn cut(self, time: Time) -> Self {
        Self {
            length: self.length.min((time - self.on()).samples(self.rate)),
            ..self
        }
    }

    /// This piece and `next` as one, if `next` goes on from it, on the air and in the ring.
    fn joined(self, next: Self) -> Option<Self> {
        let goes_on = (next.start, next.center, next.gain) == (self.start, self.center, self.gain)
            && next.elapsed == self.elapsed + self.length
            && next.place == self.place + self.length as u64;
        goes_on.then_some(Self {
            length: self.length + next.length,
            ..self
        })
    }

    fn header(&self) -> Header {
        let Self {
            start,
            elapsed,
            length,
            center,
            rate,
            gain,
            place,
        } = *self;
        [
            start.as_nanos(),
            elapsed as i64,
            length as i64,
            center.0.to_bits() as i64,
            rate.0.to_bits() as i64,
            gain.0.to_bits() as i64,
            place as i64,
        ]
    }

    fn from_header([start, elapsed, length, center, rate, gain, place]: Header) -> Self {
        let float = |bits: i64| f64::from_bits(bits as u64);
        Self {
            start: Time::from_nanos(start),
            elapsed: elapsed as usize,
            length: length as usize,
            center: Hertz(float(center)),
            rate: Hertz(float(rate)),
            gain: Decibels(float(gain)),
            place: place as u64,
        }
    }
}

/// One radio's file.
pub(crate) struct Ether {
    file: File,
    /// The latest piece, and its header's index.
    latest: Option<(Piece, usize)>,
    place: u64,
    stored: Vec<Stored>,
    sent: Vec<Complex32>,
}

impl Ether {
    pub(crate) fn of(room: &Room, serial: &str) -> Self {
        let file = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(room.file(serial, "ether"));
        Self {
            file: file.expect("a writable room"),
            latest: None,
            place: 0,
            stored: Vec::new(),
            sent: Vec::new(),
        }
    }

    /// Puts `samples` on the air as `piece`, which may lie in the future.
    pub(crate) fn publish(&mut self, piece: Piece, samples: &[Complex32]) {
        if self.place + samples.len() as u64 > RING {
            self.place = 0;
        }
        // Rounds by way of a float's mantissa, which vectorises where a cast does not.
        let narrow = |part: f32| (part * FULL_SCALE + 12_582_912.0).to_bits() as i16;
        self.stored.clear();
        self.stored.extend(
            samples
                .iter()
                .map(|sample| Complex::new(narrow(sample.re), narrow(sample.im))),
        );
        self.write(
            bytemuck::cast_slice(&self.stored),
            HEADERS + self.place * size_of::<Stored>() as u64,
        );
        let piece = Piece {
            place: self.place,
            ..piece
        };
        let (piece, index) =
            self.latest
                .map_or((piece, 0), |(latest, index)| match latest.joined(piece) {
                    Some(joined) => (joined, index),
                    None => (piece, (index + 1) % PIECES),
                });
        self.write_header(index, piece);
        self.latest = Some((piece, index));
        self.place += samples.len() as u64;
    }

    /// Takes back all that was to go out after `time`.
    pub(crate) fn cut(&mut self, time: Time) {
        for (index, piece) in self
            .pieces()
            .into_iter()
            .enumerate()
            .filter(|(_, piece)| piece.length > 0 && piece.off() > time)
        {
            self.write_header(index, piece.cut(time));
        }
    }

    /// The latest pieces. Unused ones have no length.
    pub(crate) fn pieces(&self) -> [Piece; PIECES] {
        let mut headers = [Header::default(); PIECES];
        self.file
            .read_at(bytemuck::cast_slice_mut(&mut headers), 0)
            .expect("a readable room");
        headers.map(Piece::from_header)
    }

    /// Fills `out` with what a receiver at `rate` gets of `piece` in `during`. Returns how many samples of the burst
    /// came before those, at that rate. Signals are taken to be narrow: nothing is filtered out first.
    pub(crate) fn read(
        &mut self,
        piece: Piece,
        during: Range<Time>,
        rate: Hertz,
        out: &mut Vec<Complex32>,
    ) -> usize {
        let step = piece.rate / rate;
        let at_or_after = |sample: usize| (sample as f64 / step).ceil() as usize;
        let first = (during.start - piece.start)
            .samples(rate)
            .saturating_sub(1)
            .max(at_or_after(piece.elapsed));
        let end = ((during.end - piece.start).samples(rate) + 1)
            .min(at_or_after(piece.elapsed + piece.length));
        let count = end.saturating_sub(first);
        let position = first as f64 * step - piece.elapsed as f64;

        // Two crystals drift apart by far less than a sample in this time, and copying is much quicker.
        if (step - 1.0).abs() * (count as f64) < 0.5 {
            self.fetch(piece, position.round() as usize, count);
            std::mem::swap(out, &mut self.sent);
            return first;
        }
        let skipped = (position as usize).saturating_sub(1);
        self.fetch(piece, skipped, (count as f64 * step) as usize + 4);
        out.clear();
        out.extend(
            (0..count).map(|index| {
                interpolate(&self.sent, position - skipped as f64 + index as f64 * step)
            }),
        );
        first
    }

    /// Loads up to `count` samples of `piece`, after its first `skipped`.
    fn fetch(&mut self, piece: Piece, skipped: usize, count: usize) {
        self.stored.resize(
            count.min(piece.length.saturating_sub(skipped)),
            Stored::ZERO,
        );
        let offset = HEADERS + (piece.place + skipped as u64) * size_of::<Stored>() as u64;
        self.file
            .read_at(bytemuck::cast_slice_mut(&mut self.stored), offset)
            .expect("a readable room");
        let widen =
            |sample: &Stored| Complex32::new(sample.re.into(), sample.im.into()) / FULL_SCALE;
        self.sent.clear();
        self.sent.extend(self.stored.iter().map(widen));
    }

    fn write_header(&self, index: usize, piece: Piece) {
        self.write(
            bytemuck::cast_slice(&piece.header()),
            (index * size_of::<Header>()) as u64,
        );
    }

    fn write(&self, bytes: &[u8], offset: u64) {
        self.file
            .write_all_at(bytes, offset)
            .expect("a writable room");
    }
}

/// The value of `samples` at a `position` between two, on the Catmull-Rom spline through the nearest four.
fn interpolate(samples: &[Complex32], position: f64) -> Complex32 {
    let index = position as usize;
    let past = (position - index as f64) as f32;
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
    b + (c - a + (square + cubic * past) * past) * (past / 2.0)
}
