//! The messages that frames hold.

use idlehop_modem::Modulation;

use super::{ChannelNote, Stamp, Version, take};
use crate::{
    link::{
        Callsign,
        pieces::{Piece, Units},
    },
    units::Decibels,
};

/// The flags in the byte that gives a piece's first unit.
const LAST: u8 = 0x80;
const MARKED: u8 = 0x40;
/// A report gives its SNR in these.
const STEPS_PER_DB: f64 = 2.0;
/// A bit for each modulation that this release receives.
const MODES: u16 = (1 << Modulation::LADDER.len()) - 1;

/// In the order of their numbers on the air. The first version has the first four.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) enum MessageKind {
    Broadcast,
    Data,
    Poll,
    Ack,
    Ask,
    Channels,
    Stamp,
    Twins,
    Callsign,
    /// Data without its address, which is that of the record before.
    MoreData,
}

#[derive(Debug, Clone, PartialEq)]
pub(in crate::link) enum Message {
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
    /// Asks whoever hears it how their channels look.
    Ask,
    Channels(Vec<ChannelNote>),
    Stamp(Stamp),
    /// Two stations have this number.
    Twins(u16),
    Callsign(Callsign),
}

/// Whom a message is for, and the call that it belongs to.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(in crate::link) struct Address {
    pub to: u16,
    /// Chosen by the caller. It has 16 bits in the second version.
    pub call: u32,
    /// Drawn by the station that is called. It is 0 until the caller has heard it.
    pub token: u32,
}

/// What has come of a call.
#[derive(Debug, Clone, Default, PartialEq)]
pub(in crate::link) struct AckReport {
    /// How well the caller is heard, in halves of a dB. The first version does not tell.
    pub snr: i8,
    /// The number of the first datagram that the user has not taken. The rest counts from it.
    pub delivered: u16,
    /// A bit for each datagram that is whole.
    pub whole: u64,
    /// Datagrams that have come in part, with their units.
    pub parts: Vec<(u8, Units)>,
}

impl MessageKind {
    pub const ALL: [Self; 10] = [
        Self::Broadcast,
        Self::Data,
        Self::Poll,
        Self::Ack,
        Self::Ask,
        Self::Channels,
        Self::Stamp,
        Self::Twins,
        Self::Callsign,
        Self::MoreData,
    ];

    /// The most bytes of such a message, before a piece's own, a report's parts or notes on channels.
    pub fn fixed_bytes(self, version: Version) -> usize {
        const PIECE: usize = 3;
        let (address, report) = match version {
            Version::First => (10, 10),
            Version::Second => (8, 11),
        };
        match self {
            Self::Broadcast | Self::MoreData => PIECE,
            Self::Data => address + PIECE,
            Self::Poll => address,
            Self::Ack => address + report,
            Self::Ask | Self::Callsign => 0,
            Self::Channels => size_of_val(&MODES),
            Self::Stamp => Stamp::BYTES,
            Self::Twins => size_of::<u16>(),
        }
    }
}

impl Message {
    pub fn kind(&self) -> MessageKind {
        match self {
            Self::Broadcast { .. } => MessageKind::Broadcast,
            Self::Data { .. } => MessageKind::Data,
            Self::Poll(_) => MessageKind::Poll,
            Self::Ack(..) => MessageKind::Ack,
            Self::Ask => MessageKind::Ask,
            Self::Channels(_) => MessageKind::Channels,
            Self::Stamp(_) => MessageKind::Stamp,
            Self::Twins(_) => MessageKind::Twins,
            Self::Callsign(_) => MessageKind::Callsign,
        }
    }

    /// The address of its data, if it has any.
    pub fn data_address(&self) -> Option<Address> {
        match self {
            Self::Data { address, .. } => Some(*address),
            _ => None,
        }
    }

    /// Its kind and its bytes in a frame of the second version, after the message `before`.
    pub fn write_after(&self, before: Option<&Self>) -> (MessageKind, Vec<u8>) {
        match self {
            Self::Data { piece, is_poll, .. }
                if self.data_address() == before.and_then(Self::data_address) =>
            {
                (MessageKind::MoreData, write_piece(piece, *is_poll))
            }
            _ => (self.kind(), self.write(Version::Second)),
        }
    }

    pub fn write(&self, version: Version) -> Vec<u8> {
        match self {
            Self::Broadcast { piece, is_repeat } => write_piece(piece, *is_repeat),
            Self::Data {
                address,
                piece,
                is_poll,
            } => [address.write(version), write_piece(piece, *is_poll)].concat(),
            Self::Poll(address) => address.write(version),
            Self::Ack(address, report) => [address.write(version), report.write(version)].concat(),
            Self::Ask => Vec::new(),
            Self::Channels(notes) => {
                let notes = notes.iter().flat_map(|note| note.write());
                MODES.to_be_bytes().into_iter().chain(notes).collect()
            }
            Self::Stamp(stamp) => stamp.write(),
            Self::Twins(station) => station.to_be_bytes().into(),
            Self::Callsign(callsign) => callsign.to_string().into(),
        }
    }

    /// A message of a fixed length may go on, with what a later release has added.
    pub(super) fn read(
        kind: MessageKind,
        version: Version,
        before: Option<&Self>,
        mut bytes: &[u8],
    ) -> Option<Self> {
        let bytes = &mut bytes;
        Some(match kind {
            MessageKind::Broadcast => {
                let (piece, is_repeat) = read_piece(bytes)?;
                Self::Broadcast { piece, is_repeat }
            }
            MessageKind::Data | MessageKind::MoreData => {
                let address = match kind {
                    MessageKind::Data => Address::read(bytes, version)?,
                    _ => before?.data_address()?,
                };
                let (piece, is_poll) = read_piece(bytes)?;
                Self::Data {
                    address,
                    piece,
                    is_poll,
                }
            }
            MessageKind::Poll => Self::Poll(Address::read(bytes, version)?),
            MessageKind::Ack => Self::Ack(
                Address::read(bytes, version)?,
                AckReport::read(bytes, version)?,
            ),
            MessageKind::Ask => Self::Ask,
            MessageKind::Channels => {
                let notes = bytes.get(size_of_val(&MODES)..)?.as_chunks().0;
                Self::Channels(notes.iter().map(ChannelNote::read).collect())
            }
            MessageKind::Stamp => Self::Stamp(Stamp::read(bytes)?),
            MessageKind::Twins => Self::Twins(u16::from_be_bytes(take(bytes)?)),
            MessageKind::Callsign => Self::Callsign(str::from_utf8(bytes).ok()?.parse().ok()?),
        })
    }
}

impl Address {
    fn write(self, version: Version) -> Vec<u8> {
        let call = match version {
            Version::First => &self.call.to_be_bytes()[..],
            Version::Second => &(self.call as u16).to_be_bytes()[..],
        };
        [&self.to.to_be_bytes()[..], call, &self.token.to_be_bytes()].concat()
    }

    fn read(bytes: &mut &[u8], version: Version) -> Option<Self> {
        Some(Self {
            to: u16::from_be_bytes(take(bytes)?),
            call: match version {
                Version::First => u32::from_be_bytes(take(bytes)?),
                Version::Second => u16::from_be_bytes(take(bytes)?).into(),
            },
            token: u32::from_be_bytes(take(bytes)?),
        })
    }
}

impl AckReport {
    pub const PART_BYTES: usize = 9;

    pub fn snr(&self) -> Decibels {
        Decibels(f64::from(self.snr) / STEPS_PER_DB)
    }

    /// With nothing more than how well the caller is heard.
    pub fn of_snr(snr: Decibels) -> Self {
        Self {
            snr: (STEPS_PER_DB * snr.0).round() as i8,
            ..Self::default()
        }
    }

    fn write(&self, version: Version) -> Vec<u8> {
        let is_second = version == Version::Second;
        let mut bytes = Vec::from_iter(is_second.then_some(self.snr as u8));
        bytes.extend(self.delivered.to_be_bytes());
        if !is_second || self.whole != 0 || !self.parts.is_empty() {
            bytes.extend(self.whole.to_be_bytes());
        }
        for &(place, units) in &self.parts {
            bytes.push(place);
            bytes.extend(units.to_be_bytes());
        }
        bytes
    }

    fn read(bytes: &mut &[u8], version: Version) -> Option<Self> {
        let mut report = Self::default();
        if version == Version::Second {
            report.snr = i8::from_be_bytes(take(bytes)?);
        }
        report.delivered = u16::from_be_bytes(take(bytes)?);
        if version == Version::First || !bytes.is_empty() {
            report.whole = u64::from_be_bytes(take(bytes)?);
        }
        while let Some([place]) = take(bytes) {
            (report.parts).push((place, Units::from_be_bytes(take(bytes)?)));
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

fn read_piece(bytes: &mut &[u8]) -> Option<(Piece, bool)> {
    let number = u16::from_be_bytes(take(bytes)?);
    let [place] = take(bytes)?;
    let piece = Piece {
        number,
        first_unit: place & !(LAST | MARKED),
        is_last: place & LAST != 0,
        bytes: bytes.to_vec(),
    };
    piece.is_possible().then_some((piece, place & MARKED != 0))
}
