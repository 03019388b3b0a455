//! The bytes in a frame. `docs/air-format.md` defines them. Numbers are big-endian.

use super::pieces::{Piece, Units};
use crate::units::Band;

const VERSION: u8 = 1;
/// The flags in the byte that gives a piece's first unit.
const LAST: u8 = 0x80;
const MARKED: u8 = 0x40;

/// What opens every frame. It is never encrypted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct FrameHeader {
    pub kind: MessageKind,
    pub protection: Protection,
    /// Tells the channel from those beside it, into which a frequency error may move a frame.
    pub channel_mark: u8,
    pub station: u16,
    /// Drawn at the station's start.
    pub session: u16,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum MessageKind {
    Broadcast,
    Data,
    Poll,
    Ack,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Protection {
    None,
    Authenticated,
    Encrypted,
}

/// What follows the header.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Message {
    /// A repeat has been sent before, in a burst that was spoilt.
    Broadcast {
        piece: Piece,
        is_repeat: bool,
    },
    /// A poll asks for an acknowledgement.
    Data {
        address: Address,
        piece: Piece,
        is_poll: bool,
    },
    Poll(Address),
    Ack(Address, AckReport),
}

/// Whom a message is for, and the call that it belongs to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Address {
    pub to: u16,
    /// Drawn by the caller.
    pub call: u32,
    /// Drawn by the station that is called. It is 0 until the caller has heard it.
    pub token: u32,
}

/// What has come of a call.
#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct AckReport {
    /// The number of the first datagram that the user has not taken. The rest counts from it.
    pub delivered: u16,
    /// A bit for each datagram that is whole.
    pub whole: u64,
    /// Datagrams that have come in part, with their units.
    pub parts: Vec<(u8, Units)>,
}

/// The lowest byte of a channel's centre in kHz.
pub(super) fn channel_mark(channel: Band) -> u8 {
    (channel.center.0 / 1e3).round() as u64 as u8
}

impl FrameHeader {
    pub(super) const BYTES: usize = 6;

    pub(super) fn write(self) -> Vec<u8> {
        let first = VERSION << 4 | (self.kind as u8) << 2 | self.protection as u8;
        [
            [first, self.channel_mark],
            self.station.to_be_bytes(),
            self.session.to_be_bytes(),
        ]
        .concat()
    }

    /// None for another version.
    pub(super) fn read(mut frame: &[u8]) -> Option<Self> {
        let [first, channel_mark] = take(&mut frame)?;
        let kinds = [
            MessageKind::Broadcast,
            MessageKind::Data,
            MessageKind::Poll,
            MessageKind::Ack,
        ];
        let protections = [
            Protection::None,
            Protection::Authenticated,
            Protection::Encrypted,
        ];
        (first >> 4 == VERSION).then_some(Self {
            kind: kinds[usize::from(first >> 2 & 3)],
            protection: *protections.get(usize::from(first & 3))?,
            channel_mark,
            station: u16::from_be_bytes(take(&mut frame)?),
            session: u16::from_be_bytes(take(&mut frame)?),
        })
    }
}

impl MessageKind {
    /// The bytes of such a message, before a piece's own or a report's parts.
    pub(super) fn fixed_bytes(self) -> usize {
        const ADDRESS: usize = 10;
        const PIECE: usize = 3;
        const REPORT: usize = 10;
        match self {
            Self::Broadcast => PIECE,
            Self::Data => ADDRESS + PIECE,
            Self::Poll => ADDRESS,
            Self::Ack => ADDRESS + REPORT,
        }
    }
}

impl Message {
    pub(super) fn kind(&self) -> MessageKind {
        match self {
            Self::Broadcast { .. } => MessageKind::Broadcast,
            Self::Data { .. } => MessageKind::Data,
            Self::Poll(_) => MessageKind::Poll,
            Self::Ack(..) => MessageKind::Ack,
        }
    }

    pub(super) fn write(&self) -> Vec<u8> {
        match self {
            Self::Broadcast { piece, is_repeat } => write_piece(piece, *is_repeat),
            Self::Data {
                address,
                piece,
                is_poll,
            } => [address.write(), write_piece(piece, *is_poll)].concat(),
            Self::Poll(address) => address.write(),
            Self::Ack(address, report) => [address.write(), report.write()].concat(),
        }
    }

    pub(super) fn read(kind: MessageKind, mut bytes: &[u8]) -> Option<Self> {
        match kind {
            MessageKind::Broadcast => {
                read_piece(bytes).map(|(piece, is_repeat)| Self::Broadcast { piece, is_repeat })
            }
            MessageKind::Data => {
                let address = Address::read(&mut bytes)?;
                read_piece(bytes).map(|(piece, is_poll)| Self::Data {
                    address,
                    piece,
                    is_poll,
                })
            }
            MessageKind::Poll => Address::read(&mut bytes)
                .filter(|_| bytes.is_empty())
                .map(Self::Poll),
            MessageKind::Ack => Some(Self::Ack(
                Address::read(&mut bytes)?,
                AckReport::read(bytes)?,
            )),
        }
    }
}

impl Address {
    fn write(self) -> Vec<u8> {
        [
            &self.to.to_be_bytes()[..],
            &self.call.to_be_bytes(),
            &self.token.to_be_bytes(),
        ]
        .concat()
    }

    fn read(bytes: &mut &[u8]) -> Option<Self> {
        Some(Self {
            to: u16::from_be_bytes(take(bytes)?),
            call: u32::from_be_bytes(take(bytes)?),
            token: u32::from_be_bytes(take(bytes)?),
        })
    }
}

impl AckReport {
    pub(super) const PART_BYTES: usize = 9;

    fn write(&self) -> Vec<u8> {
        let mut bytes = [&self.delivered.to_be_bytes()[..], &self.whole.to_be_bytes()].concat();
        for &(place, units) in &self.parts {
            bytes.push(place);
            bytes.extend(units.to_be_bytes());
        }
        bytes
    }

    fn read(mut bytes: &[u8]) -> Option<Self> {
        let mut report = Self {
            delivered: u16::from_be_bytes(take(&mut bytes)?),
            whole: u64::from_be_bytes(take(&mut bytes)?),
            parts: Vec::new(),
        };
        while let Some([place]) = take(&mut bytes) {
            report
                .parts
                .push((place, Units::from_be_bytes(take(&mut bytes)?)));
        }
        Some(report)
    }
}

fn write_piece(piece: &Piece, is_marked: bool) -> Vec<u8> {
    let flags = (LAST * u8::from(piece.is_last)) | (MARKED * u8::from(is_marked));
    [
        &piece.number.to_be_bytes()[..],
        &[flags | piece.first_unit],
        &piece.bytes,
    ]
    .concat()
}

fn read_piece(mut bytes: &[u8]) -> Option<(Piece, bool)> {
    let number = u16::from_be_bytes(take(&mut bytes)?);
    let [place] = take(&mut bytes)?;
    let piece = Piece {
        number,
        first_unit: place & !(LAST | MARKED),
        is_last: place & LAST != 0,
        bytes: bytes.to_vec(),
    };
    piece.is_possible().then_some((piece, place & MARKED != 0))
}

/// Takes the first `N` of `bytes`.
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}
