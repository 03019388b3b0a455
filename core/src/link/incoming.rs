//! What other stations send: their pieces, put together and kept for the user. All of it is
//! bounded.

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
};

use idlehop_modem::Modulation;

use super::{
    Callsign,
    answer::Answer,
    burst::BurstPlan,
    call::WINDOW,
    pieces::{PartialDatagram, Piece},
    status::{Peer, Received},
    wire::{Address, FrameHeader},
};
use crate::{
    policy::Random,
    units::{Decibels, Time},
};

/// Beyond this many stations, the one that has been silent for longest is forgotten.
pub(super) const MOST_PEERS: usize = 64;
/// The same for the sessions of one number. It has several after a restart, or if stations share it.
const MOST_SESSIONS: usize = 4;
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
    /// This station's number, or None for a broadcast.
    pub to: Option<u16>,
    /// What it sent.
    pub bytes: Vec<u8>,
    snr_tenths: i16,
    /// The call in which they must be confirmed.
    token: Option<u32>,
}

impl Datagram {
    /// The SNR of the latest frame from its sender as it became whole, in the channel's width.
    pub fn snr_db(&self) -> f64 {
        f64::from(self.snr_tenths) / 10.0
    }
}

/// How a frame was heard.
#[derive(Debug, Clone)]
pub(super) struct Reception {
    pub channel: usize,
    pub during: Range<Time>,
    pub snr: Decibels,
    pub ppm: f64,
    pub modulation: Modulation,
    /// Whether it was made some time ago, and may have been first sent on another channel.
    pub is_repeat: bool,
}

/// One run of a station, from its start.
#[derive(Default)]
struct Session {
    id: u16,
    snr: Decibels,
    /// The broadcast that is arriving, and the last that was whole.
    arriving: Option<(u16, PartialDatagram)>,
    last_whole: Option<u16>,
    answer: Option<Answer>,
}

#[derive(Default)]
pub(super) struct Remote {
    pub figures: Peer,
    /// That of its slots, once it has told.
    pub layout: Option<u8>,
    pub callsign: Option<Callsign>,
    /// That of its latest frame.
    pub modulation: Modulation,
    heard: Time,
    /// The one that was heard last comes last.
    sessions: Vec<Session>,
}

pub(super) struct Incoming {
    own: u16,
    remotes: BTreeMap<u16, Remote>,
    inbox: VecDeque<Datagram>,
    pub counts: Received,
}

/// Forgets the one of the `peers` that was `heard` longest ago, if `station` would be one too many.
pub(super) fn make_room<T>(peers: &mut BTreeMap<u16, T>, station: u16, heard: impl Fn(&T) -> Time) {
    if peers.len() >= MOST_PEERS && !peers.contains_key(&station) {
        let quietest = peers.iter().min_by_key(|(_, peer)| heard(peer));
        let quietest = quietest.map(|(&station, _)| station);
        peers.retain(|&station, _| Some(station) != quietest);
    }
}

impl Incoming {
    /// For the station with this `number`.
    pub(super) fn new(number: u16) -> Self {
        Self {
            own: number,
            remotes: BTreeMap::new(),
            inbox: VecDeque::new(),
            counts: Received::default(),
        }
    }

    /// Notes a frame with `header`, before its messages. True if it shows that two stations have its
    /// number, since a session has come back after another.
    pub(super) fn note(&mut self, header: FrameHeader, reception: &Reception) -> bool {
        make_room(&mut self.remotes, header.station, |remote| remote.heard);
        let remote = self.remotes.entry(header.station).or_default();
        remote.heard = reception.during.end;
        remote.modulation = reception.modulation;
        let peer = &mut remote.figures;
        peer.station = header.station;
        peer.frames += 1;
        let weight = (peer.frames.min(SMOOTHING) as f64).recip();
        peer.snr_db += (reception.snr.0 - peer.snr_db) * weight;
        peer.ppm += (reception.ppm - peer.ppm) * weight;

        let sessions = &mut remote.sessions;
        let place = sessions.iter().position(|it| it.id == header.session);
        let has_come_back = place.is_some_and(|place| place + 1 < sessions.len());
        let session = Session {
            id: header.session,
            snr: reception.snr,
            ..place.map(|it| sessions.remove(it)).unwrap_or_default()
        };
        sessions.drain(..sessions.len().saturating_sub(MOST_SESSIONS - 1));
        sessions.push(session);
        has_come_back
    }

    pub(super) fn remote(&mut self, station: u16) -> Option<&mut Remote> {
        self.remotes.get_mut(&station)
    }

    pub(super) fn peer_count(&self) -> usize {
        self.remotes.len()
    }

    /// That of the frame that was last noted `from` a station.
    fn session(&mut self, from: u16) -> Option<&mut Session> {
        self.remote(from)?.sessions.last_mut()
    }

    pub(super) fn hear_broadcast(&mut self, from: u16, piece: &Piece, is_repeat: bool) {
        let Some(session) = self.session(from) else {
            return;
        };
        let is_old = |last: u16| usize::from(last.wrapping_sub(piece.number)) < WINDOW;
        if is_repeat && session.last_whole.is_some_and(is_old) {
            return;
        }
        let arriving = &mut session.arriving;
        arriving.take_if(|(number, _)| *number != piece.number);
        let (_, partial) = arriving.get_or_insert((piece.number, PartialDatagram::default()));
        partial.add(piece);
        let Some((number, whole)) = arriving.take_if(|(_, partial)| partial.is_whole()) else {
            return;
        };
        session.last_whole = Some(number);
        let datagram = Datagram {
            from,
            to: None,
            bytes: whole.into_bytes(),
            snr_tenths: tenths(session.snr),
            token: None,
        };
        match self.inbox.len() < INBOX {
            true => self.inbox.push_back(datagram),
            false => self.counts.dropped += 1,
        }
    }

    /// Takes a message of a call to this station, from a frame with `header`.
    pub(super) fn hear_call(
        &mut self,
        header: FrameHeader,
        address: Address,
        piece: Option<&Piece>,
        is_poll: bool,
        random: &mut Random,
    ) {
        let Some(Session { answer, snr, .. }) = self.session(header.station) else {
            return;
        };
        answer.take_if(|answer| answer.address.call != address.call);
        let new = || Answer::new(header.station, address.call, header.version, random);
        (answer.get_or_insert_with(new)).hear(address.token, piece, is_poll, *snr);
        self.fill_inbox();
    }

    /// Takes a `piece` of a repeat `from` a station. It is old, so it starts no call and asks for nothing.
    pub(super) fn hear_repeat(&mut self, from: u16, address: Address, piece: &Piece) {
        let own = Address {
            to: from,
            ..address
        };
        let answer = self
            .session(from)
            .and_then(|session| session.answer.as_mut());
        answer
            .filter(|it| it.address == own)
            .into_iter()
            .for_each(|it| it.add(piece));
        self.fill_inbox();
    }

    /// Moves the datagrams of calls that are next in order to the inbox, while it has room.
    fn fill_inbox(&mut self) {
        for (answer, snr) in answers(&mut self.remotes) {
            while self.inbox.len() < INBOX
                && let Some(bytes) = answer.take_whole()
            {
                self.inbox.push_back(Datagram {
                    from: answer.address.to,
                    to: Some(self.own),
                    bytes,
                    snr_tenths: tenths(snr),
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
        let Some(remote) = self.remote(datagram.from) else {
            return;
        };
        remote.figures.bytes += bytes;
        let mut answers = remote.sessions.iter_mut().flat_map(|it| &mut it.answer);
        if let Some(answer) = answers.find(|it| Some(it.address.token) == datagram.token) {
            answer.note_delivered();
        }
    }

    pub(super) fn due_answers(&self) -> impl Iterator<Item = &Answer> {
        let sessions = self.remotes.values().flat_map(|remote| &remote.sessions);
        (sessions.flat_map(|session| &session.answer)).filter(|answer| answer.is_due)
    }

    /// Adds to `burst` the acknowledgements that are due, as far as it has room.
    pub(super) fn load(&mut self, burst: &mut BurstPlan) {
        answers(&mut self.remotes).for_each(|(answer, _)| answer.load(burst));
    }

    /// Ends the burst at hand, which may have gone out whole.
    pub(super) fn conclude(&mut self, is_whole: bool) {
        answers(&mut self.remotes).for_each(|(answer, _)| answer.conclude(is_whole));
    }

    pub(super) fn peers(&self, now: Time) -> Vec<Peer> {
        let figures = |remote: &Remote| Peer {
            silent_s: (now - remote.heard).duration().as_millis() as f64 / 1e3,
            ..remote.figures
        };
        self.remotes.values().map(figures).collect()
    }
}

/// Each with the SNR of its caller.
fn answers(remotes: &mut BTreeMap<u16, Remote>) -> impl Iterator<Item = (&mut Answer, Decibels)> {
    let sessions = remotes.values_mut().flat_map(|remote| &mut remote.sessions);
    sessions.filter_map(|session| Some((session.answer.as_mut()?, session.snr)))
}

fn tenths(level: Decibels) -> i16 {
    (10.0 * level.0).round() as i16
}
