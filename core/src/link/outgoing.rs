//! A station's queue: what is still to be sent, and what became of the rest.

use std::{collections::VecDeque, ops::RangeInclusive};

use tracing::warn;

use super::{
    burst::BurstPlan,
    call::{Call, WINDOW},
    pieces::{Piece, Units, units_of},
    status::Sent,
    wire::{AckReport, Address, Message, MessageKind},
};
use crate::{agent::Fate, policy::Random};

/// A full queue pushes back.
const CAPACITY: usize = 2 * WINDOW;
/// Beyond this many runs of unconfirmed datagrams that the user has not asked for, the oldest are
/// joined.
const MOST_RUNS: usize = 4096;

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
}

pub(super) struct Outgoing {
    queue: VecDeque<Queued>,
    /// The number on the air of the queue's first.
    first_number: u16,
    /// None for a station that broadcasts.
    call: Option<Call>,
    is_poll_loaded: bool,
    unconfirmed: VecDeque<RangeInclusive<u64>>,
    pub counts: Sent,
}

impl Outgoing {
    pub(super) fn new(to: Option<u16>, random: &mut Random) -> Self {
        Self {
            queue: VecDeque::new(),
            first_number: 0,
            call: to.map(|to| Call::new(to, random)),
            is_poll_loaded: false,
            unconfirmed: VecDeque::new(),
            counts: Sent::default(),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn is_full(&self) -> bool {
        self.queue.len() >= CAPACITY
    }

    pub(super) fn push(&mut self, id: u64, bytes: Vec<u8>) {
        self.queue.push_back(Queued {
            id,
            unsent: units_of(bytes.len()),
            bytes,
            was_sent: false,
            was_spoilt: false,
            held: 0,
            loaded: 0,
        });
    }

    pub(super) fn take_unconfirmed(&mut self) -> Vec<RangeInclusive<u64>> {
        self.unconfirmed.drain(..).collect()
    }

    pub(super) fn has_something(&self, slot: u64) -> bool {
        !self.queue.is_empty() && self.call.as_ref().is_none_or(|call| !call.is_waiting(slot))
    }

    /// Gives up all that is queued, if the call has come to nothing for `patience` slots.
    pub(super) fn check_call(&mut self, slot: u64, patience: u64, random: &mut Random) {
        let Some(call) = self
            .call
            .as_mut()
            .filter(|call| call.has_failed(slot, patience))
        else {
            return;
        };
        let to = call.address.to;
        let why = if call.is_answered() {
            "has stopped answering, or hears too little"
        } else {
            "does not answer"
        };
        *call = Call::new(to, random);
        self.give_up(self.queue.len(), &format!("station {to} {why}"));
    }

    /// Takes the first `count` off the queue as unconfirmed, and starts the numbers again.
    pub(super) fn give_up(&mut self, count: usize, why: &str) {
        self.first_number = 0;
        self.unload();
        let ids: Vec<u64> = self.queue.drain(..count).map(|queued| queued.id).collect();
        self.counts.unconfirmed += ids.len() as u64;
        for run in ids.chunk_by(|a, b| a + 1 == *b) {
            match run {
                [only] => warn!("datagram {only} is unconfirmed: {why}"),
                _ => warn!(
                    "datagrams {} to {} are unconfirmed: {why}",
                    run[0],
                    run[run.len() - 1]
                ),
            }
            self.unconfirmed.push_back(run[0]..=run[run.len() - 1]);
        }
        while self.unconfirmed.len() > MOST_RUNS {
            self.unconfirmed[1] = *self.unconfirmed[0].start()..=*self.unconfirmed[1].end();
            self.unconfirmed.pop_front();
        }
    }

    pub(super) fn unload(&mut self) {
        self.queue.iter_mut().for_each(|queued| queued.loaded = 0);
        self.is_poll_loaded = false;
    }

    /// Adds to `burst` what it has room for.
    pub(super) fn load(&mut self, burst: &mut BurstPlan) {
        let Some(call) = &self.call else {
            self.load_pieces(burst, MessageKind::Broadcast, |piece, is_repeat| {
                Message::Broadcast { piece, is_repeat }
            });
            return;
        };
        let address = call.address;
        let data = |piece, _| Message::Data {
            address,
            piece,
            is_poll: false,
        };
        if call.is_answered()
            && !call.has_polled()
            && !self.load_pieces(burst, MessageKind::Data, data)
        {
            return;
        }
        let has_room = burst.room_for(MessageKind::Poll).is_some();
        match burst.messages.last_mut() {
            Some(Message::Data { is_poll, .. }) => *is_poll = true,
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
        for (place, queued) in (0..).zip(self.queue.iter_mut().take(WINDOW)) {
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

    /// Takes the `fate` of the burst at hand.
    pub(super) fn conclude(&mut self, fate: Fate, slot: u64, random: &mut Random) {
        for queued in self.queue.iter_mut().filter(|queued| queued.loaded != 0) {
            match fate {
                Fate::Sent => queued.unsent &= !queued.loaded,
                Fate::Spoilt => queued.was_spoilt = true,
                Fate::Unsent => continue,
            }
            queued.was_sent = true;
        }
        match &mut self.call {
            Some(call) if self.is_poll_loaded && fate == Fate::Sent => call.note_poll(slot, random),
            Some(_) => {}
            None => self.finish(
                self.queue
                    .iter()
                    .take_while(|queued| queued.unsent == 0)
                    .count(),
            ),
        }
        self.unload();
    }

    /// Takes the first `count` off the queue as done.
    fn finish(&mut self, count: usize) {
        for queued in self.queue.drain(..count) {
            self.counts.datagrams += 1;
            self.counts.bytes += queued.bytes.len() as u64;
        }
        self.first_number = self.first_number.wrapping_add(count as u16);
    }

    /// Takes an acknowledgement `from` a station.
    pub(super) fn hear(&mut self, from: u16, address: Address, report: &AckReport) {
        let is_ours =
            |call: &&mut Call| call.address.to == from && call.address.call == address.call;
        let Some(call) = self
            .call
            .as_mut()
            .filter(is_ours)
            .filter(|_| address.token != 0)
        else {
            return;
        };
        let sent = self
            .queue
            .iter()
            .take_while(|queued| queued.was_sent)
            .count();
        if call.address.token != address.token {
            call.address.token = address.token;
            call.note_progress();
            call.stop_waiting();
            // What it was sent before may have been delivered, so sending that again could double
            // it.
            return self.give_up(sent, &format!("station {from} has restarted"));
        }
        let delivered = usize::from(report.delivered.wrapping_sub(self.first_number));
        if call.has_polled() && delivered <= sent {
            self.finish(delivered);
            self.take_report(report, delivered > 0);
        }
    }

    /// Marks what `report` lacks as unsent. The queue begins where the report does.
    fn take_report(&mut self, report: &AckReport, mut is_progress: bool) {
        self.unload();
        let mut is_anything_missing = false;
        for (place, queued) in (0..).zip(self.queue.iter_mut().take(WINDOW)) {
            let all = units_of(queued.bytes.len());
            let part = report.parts.iter().find(|part| part.0 == place);
            let held = match report.whole >> place & 1 {
                1 => all,
                _ => part.map_or(0, |part| part.1 & all),
            };
            is_progress |= held & !queued.held != 0;
            queued.held |= held;
            queued.unsent = all & !queued.held;
            is_anything_missing |= queued.unsent != 0;
        }
        let Some(call) = &mut self.call else { return };
        // If all has arrived and the far end's user is slow, the call is well, and the next poll
        // can wait.
        if is_progress || !is_anything_missing {
            call.note_progress();
        }
        if is_anything_missing || self.queue.is_empty() {
            call.stop_waiting();
        }
    }
}
