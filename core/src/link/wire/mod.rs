//! The bytes in a frame. `docs/air-format.md` defines them. Numbers are big-endian.

mod message;
mod news;

pub(super) use self::{
    message::{AckReport, Address, Message, MessageKind},
    news::{ChannelNote, Leader, Stamp},
};
use crate::units::Band;

/// A record opens with its kind, above so many bits of its length.
const LENGTH_BITS: u32 = 11;
const RECORD_HEAD_BYTES: usize = 2;
/// A frame with these spare bits is one broadcast, without a record's head.
const LONE_BROADCAST: u8 = 1;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Version {
    /// A frame is one message.
    First = 1,
    /// A frame is any number of records, of one message each.
    Second = 2,
}

/// What opens every frame. It is never encrypted.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct FrameHeader {
    pub version: Version,
    /// In the first version, the kind of its message. In the second, [`LONE_BROADCAST`] or 0.
    pub spare_bits: u8,
    pub protection: Protection,
    /// Tells the channel from those beside it, into which a frequency error may move a frame.
    pub channel_mark: u8,
    pub station: u16,
    /// Drawn at the station's start.
    pub session: u16,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Protection {
    None,
    Authenticated,
    Encrypted,
}

/// A channel's centre in kHz, modulo 65,536. No two channels of a capture have the same.
pub(super) fn channel_name(channel: Band) -> u16 {
    (channel.center.0 / 1e3).round() as u64 as u16
}

pub(super) fn channel_mark(channel: Band) -> u8 {
    channel_name(channel) as u8
}

impl Version {
    /// The bytes that a message has in a frame, besides its own.
    pub(super) fn overhead(self) -> usize {
        match self {
            Self::First => 0,
            Self::Second => RECORD_HEAD_BYTES,
        }
    }

    /// The spare bits of a frame with these `messages`, and what follows its header.
    pub(super) fn write(self, messages: &[Message]) -> (u8, Vec<u8>) {
        match (self, messages) {
            (Self::First, [only]) => (only.kind() as u8, only.write(self)),
            (_, [only @ Message::Broadcast { .. }]) => (LONE_BROADCAST, only.write(self)),
            _ => {
                let before = std::iter::once(None).chain(messages.iter().map(Some));
                (
                    0,
                    messages
                        .iter()
                        .zip(before)
                        .flat_map(|(it, before)| record(it, before))
                        .collect(),
                )
            }
        }
    }
}

/// That of a `message` that follows the one `before`.
pub(super) fn record(message: &Message, before: Option<&Message>) -> Vec<u8> {
    let (kind, body) = message.write_after(before);
    let head = (kind as u16) << LENGTH_BITS | body.len() as u16;
    [&head.to_be_bytes()[..], &body].concat()
}

impl FrameHeader {
    pub(super) const BYTES: usize = 6;

    pub(super) fn write(self) -> Vec<u8> {
        let first = (self.version as u8) << 4 | self.spare_bits << 2 | self.protection as u8;
        [
            [first, self.channel_mark],
            self.station.to_be_bytes(),
            self.session.to_be_bytes(),
        ]
        .concat()
    }

    /// None for a later version.
    pub(super) fn read(mut frame: &[u8]) -> Option<Self> {
        let [first, channel_mark] = take(&mut frame)?;
        let protections = [
            Protection::None,
            Protection::Authenticated,
            Protection::Encrypted,
        ];
        let versions = [Version::First, Version::Second];
        Some(Self {
            version: versions.into_iter().find(|&it| it as u8 == first >> 4)?,
            spare_bits: first >> 2 & 3,
            protection: *protections.get(usize::from(first & 3))?,
            channel_mark,
            station: u16::from_be_bytes(take(&mut frame)?),
            session: u16::from_be_bytes(take(&mut frame)?),
        })
    }

    /// The messages in the `bytes` that follow it. Those of a later release are passed over.
    pub(super) fn messages(self, mut bytes: &[u8]) -> Option<Vec<Message>> {
        let lone = match self.version {
            Version::First => Some(MessageKind::ALL[usize::from(self.spare_bits)]),
            Version::Second => {
                (self.spare_bits == LONE_BROADCAST).then_some(MessageKind::Broadcast)
            }
        };
        if let Some(kind) = lone {
            return Some(vec![Message::read(kind, self.version, None, bytes)?]);
        }
        let mut messages = Vec::new();
        while !bytes.is_empty() {
            let head = usize::from(u16::from_be_bytes(take(&mut bytes)?));
            let body = bytes.split_off(..head % (1 << LENGTH_BITS))?;
            if let Some(&kind) = MessageKind::ALL.get(head >> LENGTH_BITS) {
                messages.push(Message::read(kind, self.version, messages.last(), body)?);
            }
        }
        Some(messages)
    }
}

/// Takes the first `N` of `bytes`.
fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (first, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*first)
}
