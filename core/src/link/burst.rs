//! Filling a burst with as many messages as it has room for, in as few frames as it can.

use idlehop_modem::Modulation;

use super::wire::{Message, MessageKind, Version};

pub(super) struct PlannedFrame {
    pub version: Version,
    pub messages: Vec<Message>,
    /// Its whole length.
    pub bytes: usize,
}

pub(super) struct BurstPlan {
    pub frames: Vec<PlannedFrame>,
    symbols_left: usize,
    modulation: Modulation,
    /// The bytes in a frame besides its messages.
    overhead: usize,
}

impl BurstPlan {
    pub(super) fn new(symbols: usize, modulation: Modulation, overhead: usize) -> Self {
        Self {
            frames: Vec::new(),
            symbols_left: symbols,
            modulation,
            overhead,
        }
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

    /// Adds a `message` for which there is room.
    pub(super) fn push(&mut self, message: Message) {
        self.push_in(Version::Second, message);
    }

    pub(super) fn push_in(&mut self, version: Version, message: Message) {
        let bytes = version.overhead() + message.write(version).len();
        let fits = self.room_in_last_frame(version) >= Some(bytes);
        let mut frame = match self.frames.pop_if(|_| fits) {
            Some(last) => {
                self.symbols_left += self.modulation.symbols(last.bytes);
                last
            }
            None => PlannedFrame {
                version,
                messages: Vec::new(),
                bytes: self.overhead,
            },
        };
        frame.bytes += bytes;
        frame.messages.push(message);
        self.symbols_left -= self.modulation.symbols(frame.bytes);
        self.frames.push(frame);
    }

    pub(super) fn last_message(&mut self) -> Option<&mut Message> {
        self.frames.last_mut()?.messages.last_mut()
    }

    fn room_in_last_frame(&self, version: Version) -> Option<usize> {
        let last = self.frames.last()?;
        if [version, last.version].contains(&Version::First) {
            return None;
        }
        let symbols = self.symbols_left + self.modulation.symbols(last.bytes);
        Some(self.modulation.capacity(symbols)? - last.bytes)
    }
}
