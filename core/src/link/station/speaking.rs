//! When a station sends, on which channel, and what goes in its burst.
//!
//! The policy chooses the channel. But an answer goes where its question was heard, since the asker has
//! left that channel free. What has been tried in vain goes on each good channel in turn. And a station
//! that the policy leaves a poor channel lodges on a good one.

use idlehop_modem::symbol_rate;
use rand::RngExt;

use super::{LONG_AGO, Station};
use crate::{
    agent::{PayloadFate, Wish},
    link::{
        Key,
        burst::{BurstPlan, PlannedFrame},
        pieces::UNIT,
        queue::{Queue, SentBurst},
        turns::Turns,
        wire::{ChannelNote, FrameHeader, Message, MessageKind, Protection, Version, channel_mark},
    },
    radio::Duplex,
    units::{Span, Time},
};

/// A half-duplex station hears nothing while it sends, so it leaves the slot after a burst free with this
/// chance. So it does before a short broadcast, or two that send at one pace might never hear each other.
const HALF_DUPLEX_LISTENS: f64 = 1.0 / 3.0;
/// A station is not done until this many slots after its last burst, so that one in the same
/// process has heard it.
const LINGERS_AFTER_BURST: u32 = 3;
/// A burst has been tried in vain once so many slots in a row had no room for it.
const BLOCKED_SLOTS: u32 = 3;
/// Bursts of data tell the time this often. All others do.
const STAMPS_EVERY: Span = Span::from_millis(1000);
/// A report has notes on up to so many channels.
const MOST_NOTES: usize = 16;

/// What a station means to do in the slot at hand, and how the last ones went.
pub(super) struct Intent {
    /// Those whom it has something for, or last had. None stands for all who hear a broadcast.
    audience: Vec<Option<u16>>,
    is_short: bool,
    asks: bool,
    /// The channel of the burst that is loaded, and whether it has a question, a stamp and a report.
    channel: usize,
    has_question: bool,
    has_stamp: bool,
    has_report: bool,
    stamped: Time,
    has_just_sent: bool,
    /// None while it has nothing to send.
    turns: Option<Turns>,
    /// The slots that it has wanted since one had room for it and no other agent.
    blocked_slots: u32,
    had_room: bool,
}

impl Default for Intent {
    fn default() -> Self {
        Self {
            audience: Vec::new(),
            is_short: false,
            asks: false,
            channel: 0,
            has_question: false,
            has_stamp: false,
            has_report: false,
            stamped: LONG_AGO,
            has_just_sent: false,
            turns: None,
            blocked_slots: 0,
            had_room: false,
        }
    }
}

impl Station {
    /// The symbols of the shortest burst in which it can make progress.
    pub(in crate::link) fn fewest_symbols(&self) -> usize {
        (self.setup.modulation).symbols(self.overhead() + Self::least_data_bytes())
    }

    fn least_data_bytes() -> usize {
        Version::Second.overhead() + MessageKind::Data.fixed_bytes(Version::Second) + UNIT
    }

    /// The bytes in a frame besides its messages.
    fn overhead(&self) -> usize {
        FrameHeader::BYTES + self.setup.key.as_ref().map_or(0, |_| Key::OVERHEAD)
    }

    fn ready(&self) -> impl Iterator<Item = &Queue> {
        (self.outgoing).ready(self.now, !self.asking.is_listening(self.now))
    }

    /// Starts a slot `now`, for which the policy has `chosen` a channel, and tells whether and where the
    /// station would send in it.
    pub(in crate::link) fn begin_slot(&mut self, now: Time, chosen: usize) -> Wish {
        self.pass_time(now);
        self.outgoing.check_calls(now, self.setup.give_up);
        self.word.take_if(|word| word.until <= now);
        let has_something = self.find_audience();
        let audience = &self.intent.audience;
        (self.channels).begin_slot(now, |it| {
            audience.contains(&None) || audience.contains(&Some(it))
        });

        let backlog: usize = self.ready().map(Queue::backlog).sum();
        let symbols = self
            .setup
            .terms
            .worthwhile()
            .samples(symbol_rate(self.setup.channels[0].width));
        self.intent.is_short = backlog == 0 || self.setup.modulation.symbols(backlog) < symbols;
        self.intent.asks = self.asking.is_due(now) && self.ready().any(|it| it.to().is_none());
        let is_paced = self.intent.is_short && !self.thrift.allows(now);
        let stays_silent = self.chance_of_silence();
        self.intent.has_just_sent = false;
        if !has_something || is_paced {
            self.intent.turns = None;
            self.lodging.begin_slot(chosen);
            return Wish {
                sends: false,
                channel: chosen,
            };
        }
        let own_choice = self.setup.terms.may_choose.then(|| self.own_choice(chosen));
        let channel = own_choice.flatten().unwrap_or(chosen);
        self.lodging.begin_slot(channel);
        let turns = self.intent.turns.get_or_insert_default();
        turns.begin_slot(channel, &mut self.random);
        let sends = !turns.is_waiting() && !self.random.random_bool(stays_silent);
        self.intent.blocked_slots = self.intent.blocked_slots.saturating_add(sends.into());
        Wish { sends, channel }
    }

    /// False if it has nothing for anybody. The last audience then stays.
    fn find_audience(&mut self) -> bool {
        let answered = self.incoming.due_answers().map(|answer| answer.address.to);
        let answered = answered.chain(self.word.map(|word| word.to)).map(Some);
        let audience = Vec::from_iter(self.ready().map(Queue::to).chain(answered));
        let has_something = !audience.is_empty();
        if has_something {
            self.intent.audience = audience;
        }
        has_something
    }

    fn chance_of_silence(&self) -> f64 {
        let has_data = self.ready().next().is_some();
        let is_ack_due = self.incoming.due_answers().next().is_some();
        let is_one_of_many = self.word.is_some_and(|word| word.is_owed_by_all);
        let is_short_broadcast = self.intent.is_short && self.ready().any(|it| it.to().is_none());
        let may_clash = self.intent.has_just_sent || is_short_broadcast;
        match self.setup.terms.duplex {
            Duplex::ReceiveOnly => 1.0,
            _ if is_one_of_many && !has_data && !is_ack_due => {
                1.0 - (self.incoming.peer_count().max(1) as f64).recip()
            }
            // Whoever asked is listening now.
            Duplex::Half if may_clash && !is_ack_due && self.word.is_none() => HALF_DUPLEX_LISTENS,
            _ => 0.0,
        }
    }

    /// The channel to take in place of the one that the policy has `chosen`, if any.
    fn own_choice(&mut self, chosen: usize) -> Option<usize> {
        let Intent {
            is_short,
            asks,
            blocked_slots,
            ..
        } = self.intent;
        let polls = self.ready().map(Queue::unanswered_polls).max().unwrap_or(0);
        let tries = polls.max(u32::from(blocked_slots >= BLOCKED_SLOTS)) * u32::from(is_short);
        let tries = tries.max(self.asking.misses * u32::from(asks));
        let is_ack_due = self.incoming.due_answers().next().is_some();
        let asked_on =
            (self.polled_on.filter(|_| is_ack_due)).or(self.word.map(|word| word.channel));
        let is_answer = is_short && blocked_slots < BLOCKED_SLOTS;
        match asked_on.filter(|&channel| is_answer && self.channels.suits(channel, 0)) {
            None if tries > 0 => self.channels.next_in_turn(tries - 1),
            None if !is_short => (self.lodging).choose(chosen, &self.channels, &mut self.random),
            asked_on => asked_on,
        }
    }

    /// The frames of a burst of at most so many `symbols` on `channel`, whose first is `at` that time.
    /// It takes the place of any burst before it.
    pub(in crate::link) fn load(
        &mut self,
        channel: usize,
        at: Time,
        symbols: usize,
    ) -> Vec<Vec<u8>> {
        let mut burst = BurstPlan::new(symbols, self.setup.modulation, self.overhead());
        let destinations = Vec::from_iter(self.ready().map(Queue::to));
        self.intent.channel = channel;
        self.incoming.load(&mut burst);
        self.load_news(&mut burst, at, !destinations.is_empty());
        self.outgoing.unload();
        self.outgoing.load(&mut burst, &destinations);

        let mut start = at;
        let rate = symbol_rate(self.setup.channels[channel].width);
        let mut frames = Vec::new();
        for mut frame in burst.frames {
            for message in &mut frame.messages {
                if let (Message::Stamp(stamp), Some(clock)) = (message, &self.clock) {
                    *stamp = clock.stamp(start);
                }
            }
            start = start + Span::of_samples(self.setup.modulation.symbols(frame.bytes), rate);
            frames.push(self.seal(channel, &frame));
        }
        self.intent.had_room = !frames.is_empty();
        frames
    }

    /// Adds what it has to say of its time and its channels, but leaves room to make progress if it
    /// `has_data`. A burst that only answers the first version has none of that.
    fn load_news(&mut self, burst: &mut BurstPlan, at: Time, has_data: bool) {
        let answers = burst
            .frames
            .iter()
            .any(|frame| frame.version == Version::Second);
        let polls = self.ready().any(|queue| queue.backlog() == 0);
        let reports = answers || polls || self.word.is_some();
        let is_stamp_due = reports || has_data && self.now - self.intent.stamped >= STAMPS_EVERY;
        let kept = Self::least_data_bytes() * usize::from(has_data);
        let room = |burst: &BurstPlan, kind| burst.room_for(kind)?.checked_sub(kept);
        let mut add = |message: Option<Message>| {
            let message = message.filter(|message| room(burst, message.kind()).is_some());
            message.map(|message| burst.push(message)).is_some()
        };
        let clock = self
            .clock
            .as_ref()
            .filter(|_| is_stamp_due || self.intent.asks);
        self.intent.has_stamp = add(clock.map(|clock| Message::Stamp(clock.stamp(at))));
        self.intent.has_question = add(self.intent.asks.then_some(Message::Ask));
        add(self.twins.filter(|_| reports).map(Message::Twins));
        let room = room(burst, MessageKind::Channels).filter(|_| reports);
        self.intent.has_report = room.is_some();
        if let Some(room) = room {
            let notes = self
                .channels
                .notes((room / ChannelNote::BYTES).min(MOST_NOTES));
            burst.push(Message::Channels(notes));
        }
    }

    fn seal(&mut self, channel: usize, frame: &PlannedFrame) -> Vec<u8> {
        let header = FrameHeader {
            version: frame.version,
            spare_bits: match frame.version {
                Version::First => frame.messages[0].kind() as u8,
                Version::Second => 0,
            },
            protection: match self.setup.key {
                None => Protection::None,
                Some(_) if self.setup.encrypt => Protection::Encrypted,
                Some(_) => Protection::Authenticated,
            },
            channel_mark: channel_mark(self.setup.channels[channel]),
            station: self.setup.number,
            session: self.session,
        };
        let messages = frame.version.write(&frame.messages);
        match &self.setup.key {
            Some(key) => key.seal(header, self.counter.next(), &messages),
            None => [header.write(), messages].concat(),
        }
    }

    /// Takes the `fate` of the burst that was loaded last, and the slot's `airtime`.
    pub(in crate::link) fn conclude(&mut self, fate: PayloadFate, airtime: Span) {
        let is_whole = fate == PayloadFate::Sent;
        self.incoming.conclude(is_whole);
        let has_met_agent = matches!(fate, PayloadFate::Spoilt | PayloadFate::Yielded);
        if let Some(turns) = &mut self.intent.turns {
            turns.conclude(fate, &mut self.random);
            if has_met_agent {
                self.lodging.note_taken(turns.channel);
            }
        }
        if std::mem::take(&mut self.intent.had_room) && !has_met_agent {
            self.intent.blocked_slots = 0;
        }
        if matches!(fate, PayloadFate::Unsent | PayloadFate::Yielded) {
            return self.outgoing.unload();
        }
        let (now, terms, channel) = (self.now, self.setup.terms, self.intent.channel);
        let burst = SentBurst {
            channel,
            is_whole,
            now,
            terms: &terms,
        };
        (self.outgoing).conclude(&burst, &mut self.channels, &mut self.random);
        self.channels.note_try(channel);
        if self.intent.is_short {
            self.thrift.spend(now, airtime, &terms, &mut self.random);
        }
        self.intent.has_just_sent = true;
        self.polled_on = None;
        self.stay_for(LINGERS_AFTER_BURST);
        if is_whole {
            self.note_news_sent();
        }
    }

    fn note_news_sent(&mut self) {
        if self.intent.has_stamp {
            self.intent.stamped = self.now;
        }
        if self.intent.has_report {
            (self.word, self.twins) = (None, None);
        }
        if self.intent.has_question {
            // Where nobody can answer, silence says nothing of a channel.
            if let Some(channel) = self
                .asking
                .unanswered_on
                .filter(|_| self.channels.has_reports())
            {
                self.channels.note_message(channel, false);
            }
            (self.asking).note_question(self.intent.channel, self.now, &self.setup.terms);
        }
    }
}
