//! Cutting a datagram to fit any burst, and putting it together again.
//!
//! A piece is a run of the datagram's units. So what is missing can be sent again in pieces of
//! another size.

use std::ops::Range;

/// The most bytes in a datagram.
pub const MAX_DATAGRAM: usize = 1500;
/// The bytes in a unit. The longest datagram then has a unit for all but one bit of a [`Units`].
pub(super) const UNIT: usize = 24;

/// A set of a datagram's units, with the first in the lowest bit.
pub(super) type Units = u64;

/// All units of a datagram of `length`. An empty one has one.
pub(super) fn units_of(length: usize) -> Units {
    (1 << length.div_ceil(UNIT).max(1)) - 1
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Piece {
    /// The datagram's.
    pub number: u16,
    pub first_unit: u8,
    /// Whether the datagram ends with it.
    pub is_last: bool,
    pub bytes: Vec<u8>,
}

impl Piece {
    /// The first run of the `wanted` units of `datagram`, or as much of it as fits in `room` bytes.
    pub(super) fn cut(datagram: &[u8], number: u16, wanted: Units, room: usize) -> Option<Self> {
        let first_unit = wanted.trailing_zeros();
        let run = wanted.checked_shr(first_unit)?.trailing_ones();
        let start = first_unit as usize * UNIT;
        let whole_run = (run as usize * UNIT).min(datagram.len() - start);
        let length = if whole_run <= room {
            whole_run
        } else {
            room / UNIT * UNIT
        };
        let piece = Self {
            number,
            first_unit: first_unit as u8,
            is_last: start + length == datagram.len(),
            bytes: datagram[start..][..length].to_vec(),
        };
        piece.is_possible().then_some(piece)
    }

    /// Whether it could have been cut from some datagram.
    pub(super) fn is_possible(&self) -> bool {
        let end = self.place().end;
        if self.is_last {
            end <= MAX_DATAGRAM && (end == 0 || !self.bytes.is_empty())
        } else {
            end < MAX_DATAGRAM && end.is_multiple_of(UNIT) && !self.bytes.is_empty()
        }
    }

    pub(super) fn units(&self) -> Units {
        units_of(self.bytes.len()) << self.first_unit
    }

    fn place(&self) -> Range<usize> {
        let start = usize::from(self.first_unit) * UNIT;
        start..start + self.bytes.len()
    }
}

/// A datagram of which some pieces have come.
#[derive(Debug, Clone, Default)]
pub(super) struct PartialDatagram {
    bytes: Vec<u8>,
    pub held: Units,
    length: Option<usize>,
}

impl PartialDatagram {
    pub(super) fn add(&mut self, piece: &Piece) {
        let place = piece.place();
        self.bytes.resize(self.bytes.len().max(place.end), 0);
        self.held |= piece.units();
        if piece.is_last {
            self.length = Some(place.end);
        }
        self.bytes[place].copy_from_slice(&piece.bytes);
    }

    pub(super) fn is_whole(&self) -> bool {
        self.length
            .is_some_and(|length| units_of(length) & !self.held == 0)
    }

    pub(super) fn into_bytes(mut self) -> Vec<u8> {
        self.bytes.truncate(self.length.unwrap_or(0));
        self.bytes
    }
}
