//! A station's queues: one for each peer, and one for broadcasts. They take turns in its bursts.

use std::collections::BTreeMap;

use idlehop_modem::Modulation;
use rand::RngExt;

use super::{
    burst::BurstPlan,
    call::WINDOW,
    channels::Channels,
    queue::{Flow, Queue, SentBurst, SentFrame, SlotAtHand},
    receipts::Receipts,
    terms::Terms,
    wire::{AckReport, Address, Message},
};
use crate::{
    policy::Random,
    units::{Span, Time},
};

/// The datagrams in a queue that is full to a user who has only that one.
pub(super) const CAPACITY: usize = 2 * WINDOW;
/// A user who names destinations is held back only by longer queues, since others may wait behind.
const MOST_IN_QUEUE: usize = 1024;
const MOST_IN_ALL: usize = 4096;
const MOST_QUEUES: usize = 256;

/// Whether a queue takes another datagram.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Room {
    Now,
    Later,
    /// Waiting for it would hold up the others.
    Never(&'static str),
}

#[derive(Default)]
pub(super) struct Outgoing {
    queues: BTreeMap<Option<u16>, Queue>,
    /// The queue that had the last word in a burst, and the one that has it in the burst at hand.
    served: Option<u16>,
    last_loaded: Option<Option<u16>>,
    pub receipts: Receipts,
    /// The user's choice, if any.
    modulation: Option<Modulation>,
}

impl Outgoing {
    pub(super) fn new(modulation: Option<Modulation>) -> Self {
        Self {
            modulation,
            ..Self::default()
        }
    }

    pub(super) fn queue(&self, to: Option<u16>) -> Option<&Queue> {
        self.queues.get(&to)
    }

    /// Makes the turns short in the call to a `station` that has something to send too.
    pub(super) fn share_with(&mut self, station: u16) {
        self.queues
            .get_mut(&Some(station))
            .into_iter()
            .for_each(Queue::share);
    }

    pub(super) fn len(&self) -> usize {
        self.queues.values().map(Queue::len).sum()
    }

    pub(super) fn len_for(&self, to: Option<u16>) -> usize {
        self.queues.get(&to).map_or(0, Queue::len)
    }

    pub(super) fn room_for(&self, to: Option<u16>) -> Room {
        let (own, is_all_full) = (self.len_for(to), self.len() >= MOST_IN_ALL);
        let in_use = self.queues.values().filter(|queue| queue.len() > 0);
        let is_stalled = self.queues.get(&to).is_some_and(Queue::is_stalled);
        match own {
            0 if in_use.count() >= MOST_QUEUES => Room::Never("too many stations have a queue"),
            // The longest queues must not shut out a short one.
            _ if own < MOST_IN_QUEUE && (!is_all_full || own < MOST_IN_ALL / MOST_QUEUES) => {
                Room::Now
            }
            _ if is_stalled => Room::Never("its station does not answer, and has a full queue"),
            _ => Room::Later,
        }
    }

    pub(super) fn push(
        &mut self,
        to: Option<u16>,
        id: u64,
        bytes: Vec<u8>,
        flow: Flow,
        random: &mut Random,
    ) {
        if self.queues.len() >= MOST_QUEUES && !self.queues.contains_key(&to) {
            self.queues.retain(|_, queue| queue.len() > 0);
        }
        let queue = self.queues.entry(to);
        (queue.or_insert_with(|| Queue::new(to, random.random(), self.modulation)))
            .push(id, bytes, flow);
    }

    /// The queues that have something to send `now`, in their turn. Broadcasts are left out unless it
    /// `may_broadcast`.
    pub(super) fn ready(&self, now: Time, may_broadcast: bool) -> impl Iterator<Item = &Queue> {
        let later = self
            .queues
            .range(self.served..)
            .filter(|(to, _)| **to != self.served);
        let queues = later.chain(self.queues.range(..=self.served));
        let queues = queues.map(|(_, queue)| queue);
        queues.filter(move |queue| queue.is_ready(now) && (may_broadcast || queue.to().is_some()))
    }

    pub(super) fn awaits_answer(&self, now: Time) -> bool {
        self.queues.values().any(|queue| queue.awaits_answer(now))
    }

    /// Gives up the queues whose calls have come to nothing for `patience`.
    pub(super) fn check_calls(&mut self, now: Time, patience: Span) {
        for queue in self.queues.values_mut() {
            queue.check_call(now, patience, &mut self.receipts);
        }
    }

    pub(super) fn give_up_all(&mut self, why: &str) {
        for queue in self.queues.values_mut() {
            queue.give_up(queue.len(), why, &mut self.receipts);
        }
    }

    pub(super) fn unload(&mut self) {
        self.queues.values_mut().for_each(Queue::unload);
        self.last_loaded = None;
    }

    /// Adds to `burst` what it has room for, of the queues for these `destinations`.
    pub(super) fn load(
        &mut self,
        burst: &mut BurstPlan,
        destinations: &[Option<u16>],
        slot: &SlotAtHand,
    ) {
        for to in destinations {
            if self
                .queues
                .get_mut(to)
                .is_some_and(|queue| queue.load(burst, slot))
            {
                self.last_loaded = Some(*to);
            }
        }
    }

    /// Tells each call that has data among these `messages` of the frame that was made of them `now`.
    pub(super) fn note_frame(&mut self, messages: &[Message], bytes: &[u8], now: Time) {
        let data = Vec::from_iter(messages.iter().filter_map(|message| match message {
            Message::Data { address, piece, .. } => {
                Some((address.to, (piece.number, piece.units())))
            }
            _ => None,
        }));
        for own in data.chunk_by(|a, b| a.0 == b.0) {
            self.queues.entry(Some(own[0].0)).and_modify(|queue| {
                queue.note_frame(SentFrame {
                    bytes: bytes.to_vec(),
                    pieces: own.iter().map(|it| it.1).collect(),
                    made: now,
                });
            });
        }
    }

    /// Ends the `burst` at hand.
    pub(super) fn conclude(
        &mut self,
        burst: &SentBurst,
        channels: &mut Channels,
        random: &mut Random,
    ) {
        self.served = self.last_loaded.take().unwrap_or(self.served);
        for queue in self.queues.values_mut() {
            queue.conclude(burst, channels, &mut self.receipts, random);
        }
    }

    /// Takes an acknowledgement `from` a station.
    pub(super) fn hear(
        &mut self,
        from: u16,
        address: Address,
        report: &AckReport,
        channels: &mut Channels,
        terms: &Terms,
    ) {
        if let Some(queue) = self.queues.get_mut(&Some(from)) {
            queue.hear(address, report, channels, &mut self.receipts, terms);
        }
    }
}
