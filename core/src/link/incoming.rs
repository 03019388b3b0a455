//! What other stations send: their pieces, put together and kept for the user. All of it is
//! bounded.

use std::collections::{BTreeMap, VecDeque};

use rand::RngExt;

use super::{
    burst::BurstPlan,
    call::WINDOW,
    pieces::{PartialDatagram, Piece},
    status::{Peer, Received},
    wire::{AckReport, Address, FrameHeader, Message, MessageKind},
};
use crate::{policy::Random, units::Decibels};

/// Beyond this many stations, the one that has been silent for longest is forgotten.
const MOST_PEERS: usize = 64;
/// The datagrams that may wait for the user.
const INBOX: usize = 256;
/// A peer's SNR and frequency error are means over about this many frames.
const SMOOTHING: u64 = 8;

/// Bytes that have arrived.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Datagram {
    /// The station that sent them.
    pub from: u16,
    /// What it sent.
    pub bytes: Vec<u8>,
    /// The call in which they must be confirmed.
    token: Option<u32>,
}

/// How a frame was heard.
#[derive(Debug, Clone, Copy)]
pub(super) struct SignalQuality {
    pub snr: Decibels,
    pub ppm: f64,
}

#[derive(Default)]
struct RemoteStation {
    figures: Peer,
    /// The slot of its last frame.
    heard_in: u64,
    session: u16,
    /// The broadcast that is arriving, and the last that was whole.
    arriving: Option<(u16, PartialDatagram)>,
    last_whole: Option<u16>,
    call: Option<IncomingCall>,
}

/// The called station's side of a call.
struct IncomingCall {
    /// As acknowledgements have it.
    address: Address,
    /// The number of the first datagram that the user has not taken, and how many from there are in
    /// the inbox.
    delivered: u16,
    in_inbox: usize,
    /// The datagrams after those.
    arriving: VecDeque<PartialDatagram>,
    is_ack_due: bool,
    is_ack_loaded: bool,
}

impl IncomingCall {
    fn add(&mut self, piece: &Piece) {
        let place = usize::from(piece.number.wrapping_sub(self.delivered));
        if (self.in_inbox..WINDOW).contains(&place) {
            let index = place - self.in_inbox;
            self.arriving
                .resize_with(self.arriving.len().max(index + 1), PartialDatagram::default);
            self.arriving[index].add(piece);
        }
    }

    /// With as many parts as fit in `room` bytes.
    fn report(&self, room: usize) -> AckReport {
        let mut report = AckReport {
            delivered: self.delivered,
            whole: (0..self.in_inbox).map(|place| 1 << place).sum(),
            parts: Vec::new(),
        };
        for (place, partial) in (self.in_inbox as u8..).zip(&self.arriving) {
            if partial.is_whole() {
                report.whole |= 1 << place;
            } else if partial.held != 0 {
                report.parts.push((place, partial.held));
            }
        }
        report.parts.truncate(room / AckReport::PART_BYTES);
        report
    }
}

#[derive(Default)]
pub(super) struct Incoming {
    remotes: BTreeMap<u16, RemoteStation>,
    inbox: VecDeque<Datagram>,
    /// A station that is owed an acknowledgement of no call, and whether that is in the burst at hand.
    owed_word: Option<(u16, bool)>,
    pub counts: Received,
}

impl Incoming {
    /// Notes that a frame with `header` was heard in `slot`. Call it before giving the frame's
    /// message.
    pub(super) fn note(&mut self, header: FrameHeader, signal: SignalQuality, slot: u64) {
        if self.remotes.len() >= MOST_PEERS && !self.remotes.contains_key(&header.station) {
            self.forget_quietest();
        }
        let remote = self.remotes.entry(header.station).or_default();
        if std::mem::replace(&mut remote.session, header.session) != header.session {
            remote.arriving = None;
            remote.last_whole = None;
        }
        remote.heard_in = slot;
        let peer = &mut remote.figures;
        peer.station = header.station;
        peer.frames += 1;
        let weight = (peer.frames.min(SMOOTHING) as f64).recip();
        peer.snr_db += (signal.snr.0 - peer.snr_db) * weight;
        peer.ppm += (signal.ppm - peer.ppm) * weight;
    }

    fn forget_quietest(&mut self) {
        let quietest = self
            .remotes
            .iter()
            .min_by_key(|(_, remote)| remote.heard_in);
        if let Some((&station, _)) = quietest {
            self.remotes.remove(&station);
        }
    }

    pub(super) fn hear_broadcast(&mut self, from: u16, piece: &Piece, is_repeat: bool) {
        let Some(remote) = self.remotes.get_mut(&from) else {
            return;
        };
        let is_old = |last: u16| usize::from(last.wrapping_sub(piece.number)) < WINDOW;
        if is_repeat && remote.last_whole.is_some_and(is_old) {
            return;
        }
        remote
            .arriving
            .take_if(|(number, _)| *number != piece.number);
        let (_, partial) = remote
            .arriving
            .get_or_insert((piece.number, PartialDatagram::default()));
        partial.add(piece);
        let Some((number, whole)) = remote.arriving.take_if(|(_, partial)| partial.is_whole())
        else {
            return;
        };
        remote.last_whole = Some(number);
        if self.inbox.len() >= INBOX {
            self.counts.dropped += 1;
            return;
        }
        self.inbox.push_back(Datagram {
            from,
            bytes: whole.into_bytes(),
            token: None,
        });
    }

    /// Takes a message of a call to this station. A call that it does not know gets a new token,
    /// and only what bears that token is taken. So nothing that was meant for the station before a
    /// restart is delivered after it.
    pub(super) fn hear_call(
        &mut self,
        from: u16,
        address: Address,
        piece: Option<&Piece>,
        is_poll: bool,
        random: &mut Random,
    ) {
        let Some(remote) = self.remotes.get_mut(&from) else {
            return;
        };
        remote
            .call
            .take_if(|answer| answer.address.call != address.call);
        let answer = remote.call.get_or_insert_with(|| IncomingCall {
            address: Address {
                to: from,
                call: address.call,
                token: random.random_range(1..=u32::MAX),
            },
            delivered: 0,
            in_inbox: 0,
            arriving: VecDeque::new(),
            is_ack_due: false,
            is_ack_loaded: false,
        });
        let is_current = answer.address.token == address.token;
        answer.is_ack_due |= is_poll || !is_current;
        if let Some(piece) = piece.filter(|_| is_current) {
            answer.add(piece);
            self.fill_inbox();
        }
    }

    /// Moves the datagrams of calls that are next in order to the inbox, while it has room.
    fn fill_inbox(&mut self) {
        for answer in self
            .remotes
            .values_mut()
            .filter_map(|remote| remote.call.as_mut())
        {
            while self.inbox.len() < INBOX
                && answer
                    .arriving
                    .front()
                    .is_some_and(PartialDatagram::is_whole)
                && let Some(whole) = answer.arriving.pop_front()
            {
                answer.in_inbox += 1;
                self.inbox.push_back(Datagram {
                    from: answer.address.to,
                    bytes: whole.into_bytes(),
                    token: Some(answer.address.token),
                });
            }
        }
    }

    pub(super) fn waiting(&self) -> usize {
        self.inbox.len()
    }

    pub(super) fn pop(&mut self) -> Option<Datagram> {
        let datagram = self.inbox.pop_front();
        self.fill_inbox();
        datagram
    }

    /// The user has `datagram`, so it may be confirmed.
    pub(super) fn note_delivered(&mut self, datagram: &Datagram) {
        let bytes = datagram.bytes.len() as u64;
        self.counts.datagrams += 1;
        self.counts.bytes += bytes;
        let Some(remote) = self.remotes.get_mut(&datagram.from) else {
            return;
        };
        remote.figures.bytes += bytes;
        if let Some(answer) = remote
            .call
            .as_mut()
            .filter(|answer| Some(answer.address.token) == datagram.token)
        {
            answer.delivered = answer.delivered.wrapping_add(1);
            answer.in_inbox = answer.in_inbox.saturating_sub(1);
        }
    }

    pub(super) fn owe_word(&mut self, station: u16) {
        self.owed_word = Some((station, false));
    }

    pub(super) fn is_ack_due(&self) -> bool {
        self.owed_word.is_some()
            || self
                .remotes
                .values()
                .any(|remote| remote.call.as_ref().is_some_and(|answer| answer.is_ack_due))
    }

    /// Adds to `burst` the acknowledgements that are due, as far as it has room.
    pub(super) fn load(&mut self, burst: &mut BurstPlan) {
        if let Some((to, is_loaded)) = &mut self.owed_word {
            *is_loaded = burst.room_for(MessageKind::Ack).is_some();
            if *is_loaded {
                let address = Address {
                    to: *to,
                    call: 0,
                    token: 0,
                };
                burst.push(Message::Ack(address, AckReport::default()));
            }
        }
        for answer in self.answers() {
            let room = burst
                .room_for(MessageKind::Ack)
                .filter(|_| answer.is_ack_due);
            answer.is_ack_loaded = room.is_some();
            if let Some(room) = room {
                burst.push(Message::Ack(answer.address, answer.report(room)));
            }
        }
    }

    /// Ends the burst at hand, which may have been `sent`.
    pub(super) fn conclude(&mut self, sent: bool) {
        self.owed_word
            .take_if(|(_, is_loaded)| std::mem::take(is_loaded) && sent);
        for answer in self.answers() {
            if answer.is_ack_loaded && sent {
                answer.is_ack_due = false;
            }
            answer.is_ack_loaded = false;
        }
    }

    fn answers(&mut self) -> impl Iterator<Item = &mut IncomingCall> {
        self.remotes
            .values_mut()
            .filter_map(|remote| remote.call.as_mut())
    }

    /// The peers, in slot `now` of slots that last `slot_s`.
    pub(super) fn peers(&self, now: u64, slot_s: f64) -> Vec<Peer> {
        let figures = |remote: &RemoteStation| Peer {
            silent_s: (now - remote.heard_in) as f64 * slot_s,
            ..remote.figures
        };
        self.remotes.values().map(figures).collect()
    }
}
