//! Filling a burst with as many messages as it has room for, in as few frames as it can.

use idlehop_modem::Modulation;

use super::{
    pace::{USUAL, slower},
    pieces::UNIT,
    wire::{Address, Message, MessageKind, Version, record},
};

/// A frame as the modem takes it.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct SealedFrame {
    pub bytes: Vec<u8>,
    pub modulation: Modulation,
    pub is_repeat: bool,
}

impl SealedFrame {
    pub(super) fn symbols(&self) -> usize {
        self.modulation.symbols(self.bytes.len())
    }
}

pub(super) struct PlannedFrame {
    pub version: Version,
    pub modulation: Modulation,
    pub messages: Vec<Message>,
    /// Its whole length.
    pub bytes: usize,
}

pub(super) enum BurstPart {
    New(PlannedFrame),
    /// It takes no more messages.
    Sealed(SealedFrame),
}

pub(super) struct BurstPlan {
    pub parts: Vec<BurstPart>,
    symbols: usize,
    symbols_left: usize,
    /// That of the next message, and the fastest that may take its place for lack of room.
    modulation: Modulation,
    fastest: Modulation,
    /// The bytes in a frame besides its messages.
    overhead: usize,
}

/// The bytes of the least message with which a call makes progress.
pub(super) fn least_data_bytes() -> usize {
    Version::Second.overhead() + MessageKind::Data.fixed_bytes(Version::Second) + UNIT
}

impl BurstPlan {
    /// For a station whose user may have `fixed` the modulation.
    pub(super) fn new(symbols: usize, fixed: Option<Modulation>, overhead: usize) -> Self {
        let fastest = fixed.unwrap_or(USUAL);
        Self {
            parts: Vec::new(),
            symbols,
            symbols_left: symbols,
            modulation: fastest,
            fastest,
            overhead,
        }
    }

    /// The next messages go in the `wanted` modulation. If a frame with so many `bytes` of messages
    /// would then be longer than the whole burst, they go in the slowest in which it is not.
    pub(super) fn set_modulation(&mut self, wanted: Modulation, bytes: usize) {
        self.modulation = self
            .fitting(wanted, self.overhead + bytes, self.symbols)
            .unwrap_or(wanted);
    }

    fn fitting(&self, wanted: Modulation, bytes: usize, symbols: usize) -> Option<Modulation> {
        let rungs = Modulation::LADDER
            .iter()
            .copied()
            .skip_while(|&it| it != wanted);
        let mut allowed = rungs.take_while(|&it| it == wanted || slower(it, self.fastest) == it);
        allowed.find(|it| it.symbols(bytes) <= symbols)
    }

    /// The bytes that one more message of `kind` could have beyond its fixed ones. None if no such
    /// message fits.
    pub(super) fn room_for(&self, kind: MessageKind) -> Option<usize> {
        self.room_in(Version::Second, kind)
    }

    pub(super) fn room_in(&self, version: Version, kind: MessageKind) -> Option<usize> {
        let in_new_frame = (self.modulation.capacity(self.symbols_left))
            .and_then(|bytes| bytes.checked_sub(self.overhead));
        let room = in_new_frame.max(self.room_in_last_frame(version))?;
        room.checked_sub(version.overhead() + kind.fixed_bytes(version))
    }

    /// The same for a piece to an `address`, or else of a broadcast.
    pub(super) fn room_for_piece(&self, address: Option<Address>) -> Option<usize> {
        if address.is_none() {
            return self.room_for(MessageKind::Broadcast);
        }
        let follows = self.last_message().and_then(Message::data_address) == address;
        let fixed = Version::Second.overhead() + MessageKind::MoreData.fixed_bytes(Version::Second);
        let as_more = self.room_in_last_frame(Version::Second).filter(|_| follows);
        (self.room_for(MessageKind::Data)).max(as_more.and_then(|room| room.checked_sub(fixed)))
    }

    /// Adds a `message` for which there is room.
    pub(super) fn push(&mut self, message: Message) {
        self.push_in(Version::Second, message);
    }

    pub(super) fn push_in(&mut self, version: Version, message: Message) {
        let following = record(&message, self.last_message()).len();
        let fits = self.room_in_last_frame(version) >= Some(following);
        let bytes = if fits {
            following
        } else {
            version.overhead() + message.write(version).len()
        };
        let mut frame = match self.parts.pop_if(|_| fits) {
            Some(BurstPart::New(last)) => {
                self.symbols_left += self.modulation.symbols(last.bytes);
                last
            }
            _ => PlannedFrame {
                version,
                modulation: self.modulation,
                messages: Vec::new(),
                bytes: self.overhead,
            },
        };
        frame.bytes += bytes;
        frame.messages.push(message);
        self.symbols_left -= self.modulation.symbols(frame.bytes);
        self.parts.push(BurstPart::New(frame));
    }

    /// Adds a whole `frame`, at a faster modulation than its own if only that fits. Tells whether one did.
    pub(super) fn push_sealed(&mut self, frame: SealedFrame) -> bool {
        let Some(modulation) = self.fitting(frame.modulation, frame.bytes.len(), self.symbols_left)
        else {
            return false;
        };
        let frame = SealedFrame {
            modulation,
            ..frame
        };
        self.symbols_left -= frame.symbols();
        self.parts.push(BurstPart::Sealed(frame));
        true
    }

    fn last_message(&self) -> Option<&Message> {
        match self.parts.last()? {
            BurstPart::New(frame) => frame.messages.last(),
            BurstPart::Sealed(_) => None,
        }
    }

    /// Makes the last message a poll if it is data for `address`, and tells whether it is.
    pub(super) fn mark_poll(&mut self, address: Address) -> bool {
        if let Some(BurstPart::New(frame)) = self.parts.last_mut()
            && let Some(Message::Data {
                address: last,
                is_poll,
                ..
            }) = frame.messages.last_mut()
            && *last == address
        {
            *is_poll = true;
            return true;
        }
        false
    }

    fn room_in_last_frame(&self, version: Version) -> Option<usize> {
        let BurstPart::New(last) = self.parts.last()? else {
            return None;
        };
        if [version, last.version].contains(&Version::First) || last.modulation != self.modulation {
            return None;
        }
        let symbols = self.symbols_left + self.modulation.symbols(last.bytes);
        Some(self.modulation.capacity(symbols)? - last.bytes)
    }
}
