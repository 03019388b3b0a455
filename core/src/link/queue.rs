//! The datagrams for one destination, and what is still to be sent of each.

use std::collections::VecDeque;

use super::{
    burst::BurstPlan,
    call::{Call, WINDOW},
    channels::Channels,
    pieces::{Piece, UNIT, Units, units_of},
    receipts::Receipts,
    terms::Terms,
    wire::{AckReport, Address, Message, MessageKind},
};
use crate::{
    policy::Random,
    units::{Span, Time},
};

/// A burst that has been on the air.
pub(super) struct SentBurst<'a> {
    pub channel: usize,
    pub is_whole: bool,
    /// The start of its slot.
    pub now: Time,
    pub terms: &'a Terms,
}

struct Queued {
    /// What its user knows it by.
    id: u64,
    bytes: Vec<u8>,
    unsent: Units,
    /// Some of it has been on the air, so it may have arrived.
    was_sent: bool,
    was_spoilt: bool,
    /// The units that the far end last said it had.
    held: Units,
    /// Its units in the burst at hand.
    loaded: Units,
    /// The units that have gone since the last answer, each time with their channel.
    on_their_way: Vec<(Units, usize)>,
}

pub(super) struct Queue {
    datagrams: VecDeque<Queued>,
    /// The number on the air of the first.
    first_number: u16,
    /// None for broadcasts.
    call: Option<Call>,
    is_poll_loaded: bool,
}

impl Queue {
    /// Its first call has this `number`.
    pub(super) fn new(to: Option<u16>, number: u16) -> Self {
        Self {
            datagrams: VecDeque::new(),
            first_number: 0,
            call: to.map(|to| Call::new(to, number)),
            is_poll_loaded: false,
        }
    }

    pub(super) fn to(&self) -> Option<u16> {
        self.call.as_ref().map(|call| call.address.to)
    }

    pub(super) fn len(&self) -> usize {
        self.datagrams.len()
    }

    pub(super) fn push(&mut self, id: u64, bytes: Vec<u8>) {
        self.datagrams.push_back(Queued {
            id,
            unsent: units_of(bytes.len()),
            bytes,
            was_sent: false,
            was_spoilt: false,
            held: 0,
            loaded: 0,
            on_their_way: Vec::new(),
        });
    }

    pub(super) fn is_ready(&self, now: Time) -> bool {
        self.len() > 0 && self.call.as_ref().is_none_or(|call| !call.is_waiting(now))
    }

    pub(super) fn is_stalled(&self) -> bool {
        self.call.as_ref().is_some_and(Call::is_stalled)
    }

    /// How many polls have been in vain, if the next message is another.
    pub(super) fn unanswered_polls(&self) -> u32 {
        let call = self.call.as_ref().filter(|call| call.polled_on().is_some());
        call.map_or(0, |call| call.polls)
    }

    /// About how many bytes of data it could send at once.
    pub(super) fn backlog(&self) -> usize {
        let window = self
            .datagrams
            .iter()
            .take(WINDOW * usize::from(self.may_send_data()));
        window
            .map(|it| it.unsent.count_ones() as usize * UNIT)
            .sum()
    }

    fn may_send_data(&self) -> bool {
        (self.call.as_ref()).is_none_or(|call| call.is_answered() && call.polled_on().is_none())
    }

    /// Gives up all that is queued, if the call has come to nothing for `patience`.
    pub(super) fn check_call(&mut self, now: Time, patience: Span, receipts: &mut Receipts) {
        let Some(call) = self.call.as_mut().filter(|it| it.has_failed(now, patience)) else {
            return;
        };
        let to = call.address.to;
        let why = if call.is_answered() {
            "has stopped answering, or hears too little"
        } else {
            "does not answer. It may be off, out of range, or of an earlier release"
        };
        *call = call.next();
        self.give_up(self.len(), &format!("station {to} {why}"), receipts);
    }

    /// Takes the first `count` off the queue as unconfirmed, and starts the numbers again.
    pub(super) fn give_up(&mut self, count: usize, why: &str, receipts: &mut Receipts) {
        self.first_number = 0;
        self.unload();
        let ids = Vec::from_iter(self.datagrams.drain(..count).map(|queued| queued.id));
        receipts.give_up(&ids, self.to(), why);
    }

    pub(super) fn unload(&mut self) {
        let window = self.datagrams.iter_mut().take(WINDOW);
        window.for_each(|queued| queued.loaded = 0);
        self.is_poll_loaded = false;
    }

    /// Adds to `burst` what it has room for, and tells whether that was anything.
    pub(super) fn load(&mut self, burst: &mut BurstPlan) -> bool {
        match self.call.as_ref().map(|call| call.address) {
            Some(address) => self.load_call(burst, address),
            None => {
                let message = |piece, is_repeat| Message::Broadcast { piece, is_repeat };
                self.load_pieces(burst, MessageKind::Broadcast, message);
            }
        }
        self.is_poll_loaded || self.datagrams.iter().any(|queued| queued.loaded != 0)
    }

    fn load_call(&mut self, burst: &mut BurstPlan, address: Address) {
        let data = |piece, _| Message::Data {
            address,
            piece,
            is_poll: false,
        };
        if self.may_send_data() && !self.load_pieces(burst, MessageKind::Data, data) {
            return;
        }
        let has_room = burst.room_for(MessageKind::Poll).is_some();
        match burst.last_message() {
            Some(Message::Data {
                address: last,
                is_poll,
                ..
            }) if *last == address => *is_poll = true,
            _ if has_room => burst.push(Message::Poll(address)),
            _ => return,
        }
        self.is_poll_loaded = true;
    }

    /// Adds what is unsent in the window, and tells whether all of that fitted. `message` is told
    /// of a repeat.
    fn load_pieces(
        &mut self,
        burst: &mut BurstPlan,
        kind: MessageKind,
        message: impl Fn(Piece, bool) -> Message,
    ) -> bool {
        for (place, queued) in (0..).zip(self.datagrams.iter_mut().take(WINDOW)) {
            let number = self.first_number.wrapping_add(place);
            while queued.loaded != queued.unsent {
                let cut =
                    |room| Piece::cut(&queued.bytes, number, queued.unsent & !queued.loaded, room);
                let Some(piece) = burst.room_for(kind).and_then(cut) else {
                    return false;
                };
                queued.loaded |= piece.units();
                burst.push(message(piece, queued.was_spoilt));
            }
        }
        true
    }

    /// Ends the `burst` at hand.
    pub(super) fn conclude(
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
                queued.on_their_way.push((queued.loaded, burst.channel));
            }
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

    /// Takes the first `count` off the queue as done.
    fn finish(&mut self, count: usize, receipts: &mut Receipts) {
        let to = self.to();
        for queued in self.datagrams.drain(..count) {
            receipts.finish(queued.id, to, queued.bytes.len());
        }
        self.first_number = self.first_number.wrapping_add(count as u16);
    }

    /// Takes an acknowledgement from its station.
    pub(super) fn hear(
        &mut self,
        address: Address,
        report: &AckReport,
        channels: &mut Channels,
        receipts: &mut Receipts,
    ) {
        let is_ours = |call: &&mut Call| call.address.call == address.call && address.token != 0;
        let Some(call) = self.call.as_mut().filter(is_ours) else {
            return;
        };
        let sent = self.datagrams.iter().take_while(|it| it.was_sent).count();
        if call.address.token != address.token {
            call.address.token = address.token;
            call.note_progress();
            call.stop_waiting();
            // What it was sent before may have been delivered, so sending that again could double
            // it.
            let why = format!("station {} has restarted", call.address.to);
            return self.give_up(sent, &why, receipts);
        }
        let delivered = usize::from(report.delivered.wrapping_sub(self.first_number));
        if call.polled_on().is_some() && delivered <= sent {
            self.unload();
            let has_gained = self.take_report(report, delivered, channels);
            self.finish(delivered, receipts);
            self.resume(has_gained || delivered > 0);
        }
    }

    /// Marks what `report` lacks as unsent, and tells whether it has anything new. It begins after so
    /// many that were `delivered`.
    fn take_report(
        &mut self,
        report: &AckReport,
        delivered: usize,
        channels: &mut Channels,
    ) -> bool {
        let mut has_gained = false;
        let reported = self.datagrams.iter_mut().take(delivered + WINDOW);
        for (index, queued) in reported.enumerate() {
            let all = units_of(queued.bytes.len());
            let held = match index.checked_sub(delivered) {
                Some(place) if report.whole >> place & 1 == 0 => {
                    let part = report.parts.iter().find(|it| usize::from(it.0) == place);
                    part.map_or(0, |part| part.1 & all)
                }
                _ => all,
            };
            has_gained |= held & !queued.held != 0;
            queued.held |= held;
            queued.unsent = all & !queued.held;
            for (units, channel) in queued.on_their_way.drain(..) {
                channels.note_message(channel, units & queued.unsent == 0);
            }
        }
        has_gained
    }

    /// Goes on after an answer, which may have shown progress.
    fn resume(&mut self, is_progress: bool) {
        let Some(call) = &mut self.call else { return };
        let is_anything_missing = self.datagrams.iter().take(WINDOW).any(|it| it.unsent != 0);
        // If all has arrived and the far end's user is slow, the call is well, and the next poll
        // can wait.
        if is_progress || !is_anything_missing {
            call.note_progress();
        }
        if is_anything_missing || self.datagrams.is_empty() {
            call.stop_waiting();
        }
    }
}
