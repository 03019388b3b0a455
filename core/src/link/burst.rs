//! Filling a burst with as many messages as it has room for.

use idlehop_modem::Modulation;

use super::wire::{Message, MessageKind};

pub(super) struct BurstPlan {
    pub messages: Vec<Message>,
    symbols_left: usize,
    modulation: Modulation,
    /// The bytes in a frame besides its message.
    overhead: usize,
}

impl BurstPlan {
    pub(super) fn new(symbols: usize, modulation: Modulation, overhead: usize) -> Self {
        Self {
            messages: Vec::new(),
            symbols_left: symbols,
            modulation,
            overhead,
        }
    }

    /// The bytes that one more message of `kind` could have beyond its fixed ones. None if no such
    /// message fits.
    pub(super) fn room_for(&self, kind: MessageKind) -> Option<usize> {
        let frame = self.modulation.capacity(self.symbols_left)?;
        frame.checked_sub(self.overhead + kind.fixed_bytes())
    }

    /// Adds a `message` for which there is room.
    pub(super) fn push(&mut self, message: Message) {
        self.symbols_left -= self
            .modulation
            .symbols(self.overhead + message.write().len());
        self.messages.push(message);
    }
}
