//! What goes in a station's burst: its call sign, its answers, its news, and then its queues.

use idlehop_modem::Modulation;

use super::Station;
use crate::{
    link::{
        Key,
        burst::{BurstPart, BurstPlan, SealedFrame, least_data_bytes},
        pace::{USUAL, slower},
        queue::{Queue, SlotAtHand},
        wire::{ChannelNote, FrameHeader, Message, MessageKind, Protection, Version, channel_mark},
    },
    units::{Span, Time},
};

/// Bursts of data tell the time this often. All others do.
const STAMPS_EVERY: Span = Span::from_millis(1000);
/// A report has notes on up to so many channels.
const MOST_NOTES: usize = 16;

/// What the burst at hand has.
#[derive(Default)]
pub(super) struct Loaded {
    pub channel: usize,
    pub has_frames: bool,
    /// Its call sign, and anything else.
    pub has_callsign: bool,
    pub has_more: bool,
    pub has_question: bool,
    pub has_stamp: bool,
    pub has_report: bool,
}

impl Station {
    /// The symbols of the shortest burst in which it can make progress.
    pub(in crate::link) fn fewest_symbols(&self) -> usize {
        self.usual_modulation()
            .symbols(self.overhead() + least_data_bytes())
    }

    /// That of what is not data.
    fn usual_modulation(&self) -> Modulation {
        slower(self.setup.modulation.unwrap_or(USUAL), USUAL)
    }

    /// The bytes in a frame besides its messages.
    fn overhead(&self) -> usize {
        FrameHeader::BYTES + self.setup.key.as_ref().map_or(0, |_| Key::OVERHEAD)
    }

    /// The frames of a burst of at most so many `symbols` on `channel`, whose first is `at` that time.
    /// It takes the place of any burst before it.
    pub(in crate::link) fn load(
        &mut self,
        channel: usize,
        at: Time,
        symbols: usize,
    ) -> Vec<SealedFrame> {
        let terms = self.setup.terms;
        let slot = SlotAtHand {
            now: self.now,
            terms: &terms,
            symbols,
        };
        let mut burst =
            BurstPlan::new(self.room(&slot, at), self.setup.modulation, self.overhead());
        let destinations = Vec::from_iter(self.ready().map(Queue::to));
        self.intent.loaded = Loaded {
            channel,
            ..Loaded::default()
        };
        self.outgoing.unload();
        // Nothing goes without a call sign that is due.
        if !self.load_callsign(&mut burst) {
            return Vec::new();
        }
        if !self.identifying.is_signing_off {
            let ack_bytes =
                MessageKind::Ack.fixed_bytes(Version::Second) + Version::Second.overhead();
            burst.set_modulation(self.news_modulation(), ack_bytes);
            self.incoming.load(&mut burst);
            self.load_news(&mut burst, at, !destinations.is_empty());
            self.outgoing.load(&mut burst, &destinations, &slot);
        }
        let frames = self.seal_all(burst, at);
        let loaded = &mut self.intent.loaded;
        loaded.has_frames = !frames.is_empty();
        loaded.has_more = frames.len() > usize::from(loaded.has_callsign);
        frames
    }

    /// The symbols of a burst from the time `at`: fewer than its `slot` allows if it ends a turn. Its poll is then heard in
    /// time to be answered in the next slot.
    fn room(&self, slot: &SlotAtHand, at: Time) -> usize {
        let SlotAtHand { terms, symbols, .. } = *slot;
        let in_time =
            (self.now + terms.slot - terms.hearing_delay - at).samples(self.symbol_rate());
        // A slow frame may need all of the burst.
        let gains = |queue: &Queue| {
            let least = queue
                .modulation()
                .symbols(self.overhead() + least_data_bytes());
            queue.is_turn_ending(slot) && in_time >= 2 * least
        };
        if self.ready().any(gains) {
            symbols.min(in_time)
        } else {
            symbols
        }
    }

    /// False if it is due, and has no room.
    fn load_callsign(&mut self, burst: &mut BurstPlan) -> bool {
        let due = (self.setup.callsign.clone()).filter(|_| self.identifying.is_due(self.now));
        let Some(callsign) = due else { return true };
        self.intent.loaded.has_callsign = burst.push_sealed(SealedFrame {
            bytes: self.seal(Version::Second, &[Message::Callsign(callsign)], false),
            modulation: self.usual_modulation(),
            is_repeat: false,
        });
        self.intent.loaded.has_callsign
    }

    /// That of answers and news. It is no faster than what has been heard from those whom they are for, nor
    /// than a poll that is all it has to send.
    fn news_modulation(&mut self) -> Modulation {
        let is_alone = self.intent.audience.len() == 1;
        let polls = self
            .ready()
            .filter(|_| is_alone)
            .map(Queue::poll_modulation);
        let polls = polls.fold(self.usual_modulation(), slower);
        let audience = self.intent.audience.iter().flatten();
        let heard = audience.filter_map(|&station| Some(self.incoming.remote(station)?.modulation));
        heard.fold(polls, slower)
    }

    /// Adds what it has to say of its time and its channels, but leaves room to make progress if it
    /// `has_data`. A burst that only answers the first version has none of that.
    fn load_news(&mut self, burst: &mut BurstPlan, at: Time, has_data: bool) {
        let is_answer =
            |part: &BurstPart| matches!(part, BurstPart::New(it) if it.version == Version::Second);
        let polls = self.ready().any(|queue| queue.backlog() == 0);
        let reports = burst.parts.iter().any(is_answer) || polls || self.word.is_some();
        let is_stamp_due = reports || has_data && self.now - self.intent.stamped >= STAMPS_EVERY;
        let kept = least_data_bytes() * usize::from(has_data);
        let room = |burst: &BurstPlan, kind| burst.room_for(kind)?.checked_sub(kept);
        let mut add = |message: Option<Message>| {
            let message = message.filter(|message| room(burst, message.kind()).is_some());
            message.map(|message| burst.push(message)).is_some()
        };
        let (asks, loaded) = (self.intent.asks, &mut self.intent.loaded);
        let clock = self.clock.as_ref().filter(|_| is_stamp_due || asks);
        loaded.has_stamp = add(clock.map(|clock| Message::Stamp(clock.stamp(at))));
        loaded.has_question = add(asks.then_some(Message::Ask));
        add(self.twins.filter(|_| reports).map(Message::Twins));
        let room = room(burst, MessageKind::Channels).filter(|_| reports);
        loaded.has_report = room.is_some();
        if let Some(room) = room {
            let notes = self
                .channels
                .notes((room / ChannelNote::BYTES).min(MOST_NOTES));
            burst.push(Message::Channels(notes));
        }
    }

    /// The frames of `burst`, whose first symbol is at the time `start`.
    fn seal_all(&mut self, burst: BurstPlan, mut start: Time) -> Vec<SealedFrame> {
        let mut frames = Vec::new();
        for part in burst.parts {
            let frame = match part {
                BurstPart::Sealed(frame) => frame,
                BurstPart::New(mut planned) => {
                    for message in &mut planned.messages {
                        if let (Message::Stamp(stamp), Some(clock)) = (message, &self.clock) {
                            *stamp = clock.stamp(start);
                        }
                    }
                    let bytes = self.seal(planned.version, &planned.messages, self.setup.encrypt);
                    self.outgoing
                        .note_frame(&planned.messages, &bytes, self.now);
                    SealedFrame {
                        bytes,
                        modulation: planned.modulation,
                        is_repeat: false,
                    }
                }
            };
            start = start + Span::of_samples(frame.symbols(), self.symbol_rate());
            frames.push(frame);
        }
        frames
    }

    fn seal(&mut self, version: Version, messages: &[Message], encrypts: bool) -> Vec<u8> {
        let (spare_bits, body) = version.write(messages);
        let header = FrameHeader {
            version,
            spare_bits,
            protection: match self.setup.key {
                None => Protection::None,
                Some(_) if encrypts => Protection::Encrypted,
                Some(_) => Protection::Authenticated,
            },
            channel_mark: channel_mark(self.setup.channels[self.intent.loaded.channel]),
            station: self.setup.number,
            session: self.session,
        };
        match &self.setup.key {
            Some(key) => key.seal(header, self.counter.next(), &body),
            None => [header.write(), body].concat(),
        }
    }
}
