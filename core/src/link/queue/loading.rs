//! What a queue puts in a burst, and what is left once that has gone.

use idlehop_modem::Modulation;

use super::{Queue, SentFrame, is_missing};
use crate::{
    link::{
        burst::{BurstPlan, SealedFrame, least_data_bytes},
        call::WINDOW,
        channels::Channels,
        pieces::Piece,
        receipts::Receipts,
        terms::Terms,
        wire::{Address, Message, MessageKind, record},
    },
    policy::Random,
    units::Time,
};

/// A slot for which a burst is being loaded.
pub(in crate::link) struct SlotAtHand<'a> {
    pub now: Time,
    pub terms: &'a Terms,
    /// The room in its burst.
    pub symbols: usize,
}

/// A burst that has been on the air.
pub(in crate::link) struct SentBurst<'a> {
    pub channel: usize,
    pub is_whole: bool,
    /// The start of its slot.
    pub now: Time,
    pub terms: &'a Terms,
}

impl Queue {
    /// Whether the burst of this `slot` would end its turn. It does where the window would leave the next
    /// under half full.
    pub(in crate::link) fn is_turn_ending(&self, slot: &SlotAtHand) -> bool {
        let is_window_ending = self.len() > WINDOW && 2 * self.backlog() < 3 * slot.symbols;
        (self.call.as_ref())
            .is_some_and(|call| is_window_ending || call.is_turn_ending(slot.now, slot.terms))
    }

    /// Adds to `burst` what it has room for, and tells whether that was anything.
    pub(in crate::link) fn load(&mut self, burst: &mut BurstPlan, slot: &SlotAtHand) -> bool {
        burst.set_modulation(self.modulation(), least_data_bytes());
        let address = self.call.as_ref().map(|call| call.address);
        let mut has_more = false;
        if self.may_send_data() {
            self.load_repeats(burst, slot.now);
            has_more = !self.load_pieces(burst, address);
        }
        if let Some(address) = address.filter(|_| !has_more || self.is_turn_ending(slot)) {
            self.is_poll_loaded = burst.mark_poll(address) || self.load_poll(burst, address);
        }
        self.is_poll_loaded || self.datagrams.iter().any(|queued| queued.loaded != 0)
    }

    /// False if there is no room.
    fn load_poll(&self, burst: &mut BurstPlan, address: Address) -> bool {
        let poll = Message::Poll(address);
        burst.set_modulation(self.poll_modulation(), record(&poll, None).len());
        burst
            .room_for(MessageKind::Poll)
            .map(|_| burst.push(poll))
            .is_some()
    }

    /// That of a poll by itself.
    pub(in crate::link) fn poll_modulation(&self) -> Modulation {
        self.pace.for_poll(self.unanswered_polls())
    }

    fn load_repeats(&mut self, burst: &mut BurstPlan, now: Time) {
        for frame in Vec::from_iter(self.frames.repeatable(now).cloned()) {
            let repeat = SealedFrame {
                bytes: frame.bytes.clone(),
                modulation: self.pace.for_repeat(),
                is_repeat: true,
            };
            // One that has no room at that modulation may go at the first try's.
            let as_before = SealedFrame {
                modulation: self.modulation(),
                ..repeat.clone()
            };
            if burst.push_sealed(repeat) || burst.push_sealed(as_before) {
                for &(number, units) in &frame.pieces {
                    self.datagrams[usize::from(number.wrapping_sub(self.first_number))].loaded |=
                        units;
                }
                self.frames.loaded.push(frame);
            }
        }
    }

    /// Notes a new frame of the burst at hand that has some of its pieces.
    pub(in crate::link) fn note_frame(&mut self, frame: SentFrame) {
        self.frames.loaded.push(frame);
    }

    /// Adds what is unsent in the window, for an `address` or as broadcasts, and tells whether all of that
    /// fitted.
    fn load_pieces(&mut self, burst: &mut BurstPlan, address: Option<Address>) -> bool {
        for (place, queued) in (0..).zip(self.datagrams.iter_mut().take(WINDOW)) {
            let number = self.first_number.wrapping_add(place);
            while queued.loaded != queued.unsent {
                let cut =
                    |room| Piece::cut(&queued.bytes, number, queued.unsent & !queued.loaded, room);
                let Some(piece) = burst.room_for_piece(address).and_then(cut) else {
                    return false;
                };
                queued.loaded |= piece.units();
                burst.push(match address {
                    Some(address) => Message::Data {
                        address,
                        piece,
                        is_poll: false,
                    },
                    None => Message::Broadcast {
                        piece,
                        is_repeat: queued.was_spoilt,
                    },
                });
            }
        }
        true
    }

    /// Ends the `burst` at hand.
    pub(in crate::link) fn conclude(
        &mut self,
        burst: &SentBurst,
        channels: &mut Channels,
        receipts: &mut Receipts,
        random: &mut Random,
    ) {
        for queued in self.datagrams.iter_mut().filter(|it| it.loaded != 0) {
            queued.was_sent = true;
            queued.was_spoilt |= !burst.is_whole;
            if burst.is_whole {
                queued.unsent &= !queued.loaded;
            }
            self.call
                .iter_mut()
                .for_each(|call| call.note_data(burst.now));
        }
        if burst.is_whole {
            let (datagrams, first) = (&self.datagrams, self.first_number);
            (self.frames).conclude(burst.channel, |frame| is_missing(frame, datagrams, first));
        }
        match &mut self.call {
            Some(call) if self.is_poll_loaded && burst.is_whole => {
                // A poll whose answer said only that the far end's user is slow was no loss.
                if let Some(channel) = call.polled_on().filter(|_| call.polls > 0) {
                    channels.note_message(channel, false);
                }
                call.note_poll(burst.channel, burst.now, burst.terms, random);
            }
            Some(_) => {}
            None => {
                let sent = self.datagrams.iter().take_while(|it| it.unsent == 0);
                self.finish(sent.count(), receipts);
            }
        }
        self.unload();
    }
}
