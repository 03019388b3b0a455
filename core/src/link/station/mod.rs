//! One end of the link. It knows nothing of samples or threads, and is told the time.
//!
//! `hearing` takes other stations' frames. `speaking` decides when to send, and `loading` what.

mod hearing;
mod loading;
mod speaking;

use std::{collections::VecDeque, ops::Range};

use idlehop_modem::{Modulation, symbol_rate};
use rand::{RngExt, SeedableRng};

use self::{hearing::Told, speaking::Intent};
use super::{
    Callsign, Flow, Key, Peer, StationStatus,
    air_clock::AirClock,
    asking::Asking,
    callsign::Identifying,
    channels::Channels,
    incoming::Incoming,
    key::FrameCounter,
    lodging::Lodging,
    outgoing::{CAPACITY, Outgoing, Room},
    pieces::MAX_DATAGRAM,
    terms::{Terms, Thrift},
};
use crate::{
    Result,
    agent::KinFrame,
    error::invalid,
    policy::Random,
    radio::Duplex,
    units::{Band, Hertz, Span, Time},
};

/// Before any time that a station is told.
const LONG_AGO: Time = Time::from_nanos(i64::MIN / 2);
/// Its number counts as shared for this long after the last sign of that.
const SHARED_FOR: Span = Span::from_millis(600_000);

/// What is fixed about a station.
#[derive(Clone)]
pub(crate) struct StationSetup {
    pub number: u16,
    /// Where datagrams go that name no station. None to broadcast.
    pub to: Option<u16>,
    pub channels: Vec<Band>,
    /// None where the station chooses.
    pub modulation: Option<Modulation>,
    pub callsign: Option<Callsign>,
    pub key: Option<Key>,
    pub encrypt: bool,
    pub terms: Terms,
    /// How long a call may come to nothing.
    pub give_up: Span,
    pub seed: u64,
}

/// A burst that is owed though there is nothing to acknowledge.
#[derive(Clone, Copy)]
struct Word {
    to: u16,
    /// The channel on which its cause was heard.
    channel: usize,
    until: Time,
    /// Whether all who heard that cause owe it.
    is_owed_by_all: bool,
}

pub(crate) struct Station {
    pub(super) setup: StationSetup,
    pub(super) session: u16,
    pub(super) counter: FrameCounter,
    pub(super) outgoing: Outgoing,
    pub(super) incoming: Incoming,
    pub(super) channels: Channels,
    /// The latest frames from stations that have its own slot layout, or may have.
    pub(super) kin_frames: VecDeque<KinFrame>,
    clock: Option<AirClock>,
    asking: Asking,
    identifying: Identifying,
    thrift: Thrift,
    intent: Intent,
    lodging: Lodging,
    told: Told,
    word: Option<Word>,
    /// The channel of the latest poll, until it has been answered there.
    polled_on: Option<usize>,
    /// While another station's turn at calling this one goes on: when that was first and last heard.
    called: Option<Range<Time>>,
    /// A number that two others have, and when its own was last found to be another's.
    twins: Option<u16>,
    found_shared: Time,
    /// The datagrams that the user has offered.
    offered: u64,
    now: Time,
    busy_until: Time,
    random: Random,
}

impl Station {
    /// `saved_counter` is the highest that is known to have been used with its key.
    pub(crate) fn new(setup: StationSetup, saved_counter: u64) -> Self {
        let mut counter = FrameCounter::default();
        counter.pass(saved_counter);
        let mut random = Random::seed_from_u64(setup.seed);
        let session = random.random();
        Self {
            session,
            counter,
            outgoing: Outgoing::new(setup.modulation),
            incoming: Incoming::new(setup.number),
            channels: Channels::new(&setup.channels, setup.terms),
            kin_frames: VecDeque::new(),
            clock: (setup.terms.timing).map(|timing| AirClock::new(setup.number, session, timing)),
            asking: Asking::default(),
            identifying: Identifying::default(),
            called: None,
            thrift: Thrift::default(),
            intent: Intent::default(),
            lodging: Lodging::new(setup.channels.len()),
            told: Told::default(),
            word: None,
            polled_on: None,
            twins: None,
            found_shared: LONG_AGO,
            offered: 0,
            now: Time::ZERO,
            busy_until: LONG_AGO,
            random,
            setup,
        }
    }

    /// Queues the user's next datagram, and gives its number. One that is refused uses up a number
    /// too.
    pub(super) fn offer(
        &mut self,
        to: Option<u16>,
        datagram: Result<&[u8], &str>,
        flow: Flow,
    ) -> Result<u64> {
        self.offered += 1;
        let problem = match (datagram, self.outgoing.room_for(to)) {
            _ if !self.can_send() => "transmitting is off",
            (Err(problem), _) | (_, Room::Never(problem)) => problem,
            _ if to == Some(self.setup.number) => "it is for this station's own number",
            (Ok(bytes), _) if bytes.len() > MAX_DATAGRAM => {
                &format!("it is longer than {MAX_DATAGRAM} bytes")
            }
            (Ok(bytes), _) => {
                (self.outgoing).push(to, self.offered, bytes.to_vec(), flow, &mut self.random);
                return Ok(self.offered);
            }
        };
        self.outgoing.receipts.refuse(self.offered, to);
        Err(invalid!("datagram {} is refused: {problem}", self.offered))
    }

    /// Whether the queue for `to` is full, to a user who has only that one.
    pub(super) fn is_full(&self, to: Option<u16>) -> bool {
        self.outgoing.len_for(to) >= CAPACITY
    }

    /// About how long a new datagram for `to`, of this `length` and `flow`, would wait on idle channels.
    /// What one burst holds does not count, since less would waste airtime.
    pub(super) fn wait_for(&self, to: Option<u16>, length: usize, flow: Flow) -> Span {
        let symbols =
            (self.outgoing.queue(to)).map_or(0, |queue| queue.symbols_before(length, flow));
        let terms = &self.setup.terms;
        terms.time_to_send(Span::of_samples(symbols, self.symbol_rate()) - terms.full_payload)
    }

    fn symbol_rate(&self) -> Hertz {
        symbol_rate(self.setup.channels[0].width)
    }

    /// From now on it sends only its call sign, and this tells whether that is still owed.
    pub(super) fn sign_off(&mut self) -> bool {
        self.identifying.is_signing_off = true;
        self.owes_callsign()
    }

    fn owes_callsign(&self) -> bool {
        self.setup.callsign.is_some() && self.identifying.is_owed(self.now)
    }

    pub(super) fn now(&self) -> Time {
        self.now
    }

    pub(super) fn pass_time(&mut self, now: Time) {
        self.now = now;
    }

    /// How far the time of its slots is ahead of the monotonic `time`, where the date has this lead.
    pub(super) fn slot_lead(&mut self, time: Time, date_lead: Span) -> Span {
        self.clock.as_mut().map_or(date_lead, |clock| {
            clock.follow_host(time, date_lead);
            clock.lead(time)
        })
    }

    pub(super) fn can_send(&self) -> bool {
        self.setup.terms.duplex != Duplex::ReceiveOnly
    }

    /// Whether nothing is queued, and nobody is likely to be waiting for an answer.
    pub(super) fn is_done(&self) -> bool {
        self.outgoing.len() == 0 && self.now >= self.busy_until
    }

    fn stay_for(&mut self, slots: u32) {
        self.busy_until = (self.busy_until).max(self.now + self.setup.terms.slots(slots));
    }

    pub(super) fn status(&self) -> StationStatus {
        let sent = self.outgoing.receipts.counts;
        let received = self.incoming.counts;
        let clock = self.clock.as_ref();
        let with_modulation = |peer: Peer| Peer {
            modulation: (self.outgoing.queue(Some(peer.station))).map(|it| it.modulation().name()),
            ..peer
        };
        StationStatus {
            station: self.setup.number,
            queued: self.outgoing.len() as u64,
            sent: sent.datagrams,
            sent_bytes: sent.bytes,
            unconfirmed: sent.unconfirmed,
            refused: sent.refused,
            second_tries: sent.second_tries,
            third_tries: sent.third_tries,
            delivered: received.datagrams,
            delivered_bytes: received.bytes,
            dropped: received.dropped,
            rejected_frames: received.rejected_frames,
            replayed_frames: received.replayed_frames,
            overruns: received.overruns,
            leader: clock.and_then(AirClock::leader),
            ahead_of_date_s: clock.map_or(0.0, |clock| clock.lead_over_date(self.now).as_secs()),
            number_is_shared: self.now - self.found_shared < SHARED_FOR,
            peers: self
                .incoming
                .peers(self.now)
                .into_iter()
                .map(with_modulation)
                .collect(),
        }
    }
}
