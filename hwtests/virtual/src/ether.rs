//! Transmissions in flight: each radio keeps its latest samples in a file that the others read.

use std::{fs::File, os::unix::fs::FileExt};

use idlehop_units::{Decibels, Hertz, Span, Time};
use num_complex::{Complex, Complex32};

use crate::Room;

/// The file is this many pieces' headers, then a ring of this many samples. Both last 100 ms at 20 MS/s.
const PIECES: usize = 256;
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
            center.0 as i64,
            rate.0 as i64,
            gain.0 as i64,
            place as i64,
        ]
    }

    fn from_header([start, elapsed, length, center, rate, gain, place]: Header) -> Self {
        let (center, rate, gain) = (
            Hertz(center as f64),
            Hertz(rate as f64),
            Decibels(gain as f64),
        );
        Self {
            start: Time::from_nanos(start),
            elapsed: elapsed as usize,
            length: length as usize,
            center,
            rate,
            gain,
            place: place as u64,
        }
    }
}

/// One radio's file.
pub(crate) struct Ether {
    file: File,
    published: usize,
    place: u64,
    stored: Vec<Stored>,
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
            published: 0,
            place: 0,
            stored: Vec::new(),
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
        self.write_header(
            self.published % PIECES,
            Piece {
                place: self.place,
                ..piece
            },
        );
        self.published += 1;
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

    /// Reads the part of `piece` from `from` to `to` into `out`, and returns that part.
    pub(crate) fn read(
        &mut self,
        piece: Piece,
        from: Time,
        to: Time,
        out: &mut Vec<Complex32>,
    ) -> Piece {
        let skip = (from - piece.on())
            .samples(piece.rate)
            .saturating_sub(1)
            .min(piece.length);
        let length = ((to - piece.on()).samples(piece.rate) + 1).clamp(skip, piece.length) - skip;
        self.stored.resize(length, Stored::ZERO);
        let offset = HEADERS + (piece.place + skip as u64) * size_of::<Stored>() as u64;
        self.file
            .read_at(bytemuck::cast_slice_mut(&mut self.stored), offset)
            .expect("a readable room");
        out.clear();
        out.extend(
            self.stored
                .iter()
                .map(|sample| Complex32::new(sample.re.into(), sample.im.into()) / FULL_SCALE),
        );
        Piece {
            elapsed: piece.elapsed + skip,
            length,
            ..piece
        }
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
