//! One end of the link. It knows nothing of samples or threads, and counts time in slots.

use idlehop_modem::Modulation;
use rand::{RngExt, SeedableRng};

use super::{
    Key, StationStatus,
    burst::BurstPlan,
    incoming::{Incoming, SignalQuality},
    key::FrameCounter,
    outgoing::Outgoing,
    pieces::{MAX_DATAGRAM, UNIT},
    wire::{FrameHeader, Message, MessageKind, Protection, channel_mark},
};
use crate::{
    Result,
    agent::Fate,
    error::invalid,
    policy::Random,
    radio::Duplex,
    units::{Band, Span},
};

/// A half-duplex station leaves this share of slots free, since it hears nothing while it sends.
const HALF_DUPLEX_LISTENS: f64 = 0.25;
/// After a burst is spoilt, each slot is left free with this chance, so that two stations on one
/// channel take turns.
const BACKS_OFF: f64 = 0.5;
/// A station is not done until this many slots after its last burst, so that one in the same
/// process has heard it.
const LINGERS_AFTER_BURST: u64 = 2;
/// Nor until this many after a poll, since its answer may be lost.
const LINGERS_AFTER_POLL: u64 = 24;

/// Replayed frames draw an answer at most this often, so that they cannot use up a duty cycle.
const TELLS_EVERY: Span = Span::from_millis(10_000);

/// What is fixed about a station.
#[derive(Clone)]
pub(crate) struct StationSetup {
    pub number: u16,
    /// None to broadcast.
    pub to: Option<u16>,
    pub modulation: Modulation,
    pub key: Option<Key>,
    pub encrypt: bool,
    pub duplex: Duplex,
    pub slot: Span,
    /// How long a call may come to nothing.
    pub give_up: Span,
    pub seed: u64,
}

pub(crate) struct Station {
    pub(super) setup: StationSetup,
    pub(super) session: u16,
    pub(super) counter: FrameCounter,
    pub(super) outgoing: Outgoing,
    pub(super) incoming: Incoming,
    /// The datagrams that the user has offered.
    offered: u64,
    slot: u64,
    busy_until: u64,
    was_spoilt: bool,
    /// No station is told of its counter before this slot.
    tells_from: u64,
    random: Random,
}

impl Station {
    /// `saved_counter` is the highest that is known to have been used with its key.
    pub(crate) fn new(setup: StationSetup, saved_counter: u64) -> Self {
        let mut counter = FrameCounter::default();
        counter.pass(saved_counter);
        let mut random = Random::seed_from_u64(setup.seed);
        Self {
            session: random.random(),
            counter,
            outgoing: Outgoing::new(setup.to, &mut random),
            incoming: Incoming::default(),
            offered: 0,
            slot: 0,
            busy_until: 0,
            was_spoilt: false,
            tells_from: 0,
            random,
            setup,
        }
    }

    /// The symbols of the shortest burst in which it can make progress.
    pub(super) fn fewest_symbols(&self) -> usize {
        let bytes = self.overhead() + MessageKind::Data.fixed_bytes() + UNIT;
        self.setup.modulation.symbols(bytes)
    }

    /// Queues the user's next datagram, and gives its number. One that is refused uses up a number
    /// too.
    pub(super) fn offer(&mut self, datagram: Result<&[u8], &str>) -> Result<u64> {
        self.offered += 1;
        let problem = match datagram {
            _ if !self.can_send() => "transmitting is off",
            Ok(bytes) if bytes.len() > MAX_DATAGRAM => {
                &format!("it is longer than {MAX_DATAGRAM} bytes")
            }
            Ok(bytes) => {
                self.outgoing.push(self.offered, bytes.to_vec());
                return Ok(self.offered);
            }
            Err(problem) => problem,
        };
        self.outgoing.counts.refused += 1;
        Err(invalid!("datagram {} is refused: {problem}", self.offered))
    }

    /// Starts a slot, and tells whether the station would send in it.
    pub(super) fn begin_slot(&mut self) -> bool {
        self.slot += 1;
        let patience = (self.setup.give_up / self.setup.slot).ceil() as u64;
        self.outgoing
            .check_call(self.slot, patience, &mut self.random);
        let is_ack_due = self.incoming.is_ack_due();
        let stays_silent = match self.setup.duplex {
            Duplex::ReceiveOnly => 1.0,
            _ if self.was_spoilt => BACKS_OFF,
            // Whoever polled is listening now.
            Duplex::Half if !is_ack_due => HALF_DUPLEX_LISTENS,
            _ => 0.0,
        };
        (is_ack_due || self.outgoing.has_something(self.slot))
            && !self.random.random_bool(stays_silent)
    }

    /// The frames of a burst of at most so many `symbols` on `channel`. It takes the place of any
    /// burst before it.
    pub(super) fn load(&mut self, channel: Band, symbols: usize) -> Vec<Vec<u8>> {
        let mut burst = BurstPlan::new(symbols, self.setup.modulation, self.overhead());
        self.incoming.load(&mut burst);
        self.outgoing.unload();
        if self.outgoing.has_something(self.slot) {
            self.outgoing.load(&mut burst);
        }
        burst
            .messages
            .iter()
            .map(|message| self.frame(channel, message))
            .collect()
    }

    /// Takes the `fate` of the burst that was loaded last.
    pub(super) fn conclude(&mut self, fate: Fate) {
        self.incoming.conclude(fate == Fate::Sent);
        self.outgoing.conclude(fate, self.slot, &mut self.random);
        if fate != Fate::Unsent {
            self.was_spoilt = fate == Fate::Spoilt;
            self.busy_until = self.busy_until.max(self.slot + LINGERS_AFTER_BURST);
        }
    }

    /// Takes another station's `message`.
    pub(super) fn hear(&mut self, header: FrameHeader, message: &Message, signal: SignalQuality) {
        let from = header.station;
        self.incoming.note(header, signal, self.slot);
        let (address, piece, is_poll) = match message {
            Message::Broadcast { piece, is_repeat } => {
                return self.incoming.hear_broadcast(from, piece, *is_repeat);
            }
            Message::Ack(address, report) if address.to == self.setup.number => {
                return self.outgoing.hear(from, *address, report);
            }
            Message::Ack(..) => return,
            Message::Data {
                address,
                piece,
                is_poll,
            } => (*address, Some(piece), *is_poll),
            Message::Poll(address) => (*address, None, true),
        };
        if address.to == self.setup.number {
            self.incoming
                .hear_call(from, address, piece, is_poll, &mut self.random);
            self.busy_until = self.slot + LINGERS_AFTER_POLL;
        }
    }

    /// Notes that a frame from `station` had an old counter. If it is no replay, any frame from this
    /// station lets that one catch up.
    pub(super) fn hear_old_counter(&mut self, station: u16) {
        if self.slot >= self.tells_from && station != self.setup.number {
            self.tells_from = self.slot + (TELLS_EVERY / self.setup.slot) as u64;
            self.incoming.owe_word(station);
        }
    }

    pub(super) fn can_send(&self) -> bool {
        self.setup.duplex != Duplex::ReceiveOnly
    }

    /// Whether nothing is queued, and nobody is likely to be waiting for an answer.
    pub(super) fn is_done(&self) -> bool {
        self.outgoing.len() == 0 && self.slot >= self.busy_until
    }

    pub(super) fn status(&self) -> StationStatus {
        let sent = self.outgoing.counts;
        let received = self.incoming.counts;
        StationStatus {
            station: self.setup.number,
            queued: self.outgoing.len() as u64,
            sent: sent.datagrams,
            sent_bytes: sent.bytes,
            unconfirmed: sent.unconfirmed,
            refused: sent.refused,
            delivered: received.datagrams,
            delivered_bytes: received.bytes,
            dropped: received.dropped,
            rejected_frames: received.rejected_frames,
            replayed_frames: received.replayed_frames,
            overruns: received.overruns,
            peers: self.incoming.peers(self.slot, self.setup.slot.as_secs()),
        }
    }

    /// The bytes in a frame besides its message.
    fn overhead(&self) -> usize {
        FrameHeader::BYTES + self.setup.key.as_ref().map_or(0, |_| Key::OVERHEAD)
    }

    fn frame(&mut self, channel: Band, message: &Message) -> Vec<u8> {
        let header = FrameHeader {
            kind: message.kind(),
            protection: match self.setup.key {
                None => Protection::None,
                Some(_) if self.setup.encrypt => Protection::Encrypted,
                Some(_) => Protection::Authenticated,
            },
            channel_mark: channel_mark(channel),
            station: self.setup.number,
            session: self.session,
        };
        match &self.setup.key {
            Some(key) => key.seal(header, self.counter.next(), &message.write()),
            None => [header.write(), message.write()].concat(),
        }
    }
}
