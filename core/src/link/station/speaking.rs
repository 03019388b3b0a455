//! When a station sends, and on which channel.
//!
//! The policy chooses the channel. But an answer goes where its question was heard, since the asker has
//! left that channel free. What has been lost or tried in vain goes on each good channel in turn. And a station
//! that the policy leaves a poor channel lodges on a good one.

use rand::RngExt;

use super::{LONG_AGO, Station, loading::Loaded};
use crate::{
    agent::{PayloadFate, Wish},
    link::{
        call::longest_turn,
        queue::{Queue, SentBurst},
        turns::Turns,
    },
    radio::Duplex,
    units::{Span, Time},
};

/// A half-duplex station hears nothing while it sends, so it leaves the slot after a broadcast free with this
/// chance. So it does before a short one, or two that send at one pace might never hear each other.
const HALF_DUPLEX_LISTENS: f64 = 1.0 / 3.0;
/// A station is not done until this many slots after its last burst, so that one in the same
/// process has heard it.
const LINGERS_AFTER_BURST: u32 = 3;
/// A burst has been tried in vain once so many slots in a row had no room for it.
const BLOCKED_SLOTS: u32 = 3;
/// A caller that has not been heard for so many slots has lost its turn.
const TURN_PAUSE: u32 = 2;

/// What a station means to do in the slot at hand, and how the last ones went.
pub(super) struct Intent {
    /// Those whom it has something for, or last had. None stands for all who hear a broadcast.
    pub audience: Vec<Option<u16>>,
    is_short: bool,
    pub asks: bool,
    pub loaded: Loaded,
    /// When it last told the time.
    pub stamped: Time,
    has_just_sent: bool,
    /// None while it has nothing to send.
    turns: Option<Turns>,
    /// The slots that it has wanted since one had room for it and no other agent.
    blocked_slots: u32,
}

impl Default for Intent {
    fn default() -> Self {
        Self {
            audience: Vec::new(),
            is_short: false,
            asks: false,
            loaded: Loaded::default(),
            stamped: LONG_AGO,
            has_just_sent: false,
            turns: None,
            blocked_slots: 0,
        }
    }
}

impl Station {
    /// The queues that have something to send, in their turn.
    pub(super) fn ready(&self) -> impl Iterator<Item = &Queue> {
        let ready = (self.outgoing).ready(self.now, !self.asking.is_listening(self.now));
        ready.filter(|_| !self.identifying.is_signing_off)
    }

    /// Starts a slot `now`, for which the policy has `chosen` a channel, and tells whether and where the
    /// station would send in it.
    pub(in crate::link) fn begin_slot(&mut self, now: Time, chosen: usize) -> Wish {
        self.pass_time(now);
        self.outgoing.check_calls(now, self.setup.give_up);
        self.word.take_if(|word| word.until <= now);
        (self.called).take_if(|called| now - called.end >= self.setup.terms.slots(TURN_PAUSE));
        let has_something = self.find_audience();
        let audience = &self.intent.audience;
        (self.channels).begin_slot(now, |it| {
            audience.contains(&None) || audience.contains(&Some(it))
        });

        let backlog: usize = self.ready().map(Queue::backlog).sum();
        let worthwhile = self.setup.terms.worthwhile().samples(self.symbol_rate());
        self.intent.is_short = backlog == 0 || backlog < worthwhile;
        self.intent.asks = self.asking.is_due(now) && self.ready().any(|it| it.to().is_none());
        let is_paced = self.intent.is_short && !self.thrift.allows(now) && !self.owes_callsign();
        let stays_silent = self.chance_of_silence();
        self.intent.has_just_sent = false;
        if !(has_something || self.owes_callsign()) || is_paced {
            self.intent.turns = None;
            self.lodging.begin_slot(chosen);
            return Wish {
                sends: false,
                awaits_answer: self.outgoing.awaits_answer(now),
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
        Wish {
            sends,
            channel,
            awaits_answer: !sends && self.is_being_called(),
        }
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
        let broadcasts = self.ready().any(|it| it.to().is_none());
        let may_clash = broadcasts && (self.intent.has_just_sent || self.intent.is_short);
        let is_awaiting_turn = self.is_being_called() && !is_ack_due;
        match self.setup.terms.duplex {
            Duplex::ReceiveOnly => 1.0,
            _ if is_one_of_many && !has_data && !is_ack_due => {
                1.0 - (self.incoming.peer_count().max(1) as f64).recip()
            }
            // Even a full-duplex station hears less while it sends, so it interrupts only with much to say.
            duplex if is_awaiting_turn && (duplex == Duplex::Half || self.intent.is_short) => 1.0,
            // Whoever asked is listening now.
            Duplex::Half if may_clash && !is_ack_due && self.word.is_none() => HALF_DUPLEX_LISTENS,
            _ => 0.0,
        }
    }

    /// Whether another station is likely to send to this one in the slot at hand. None is given more than
    /// the longest turn.
    fn is_being_called(&self) -> bool {
        let terms = &self.setup.terms;
        let longest = terms.slots(longest_turn(terms) + TURN_PAUSE);
        self.called
            .as_ref()
            .is_some_and(|called| self.now - called.start < longest)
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
        let has_repeats = self.ready().any(|it| it.has_repeats(self.now));
        let has_failed = blocked_slots >= BLOCKED_SLOTS || has_repeats;
        let tries = polls.max(has_failed.into()) * u32::from(is_short);
        let tries = tries.max(self.asking.misses * u32::from(asks));
        let is_ack_due = self.incoming.due_answers().next().is_some();
        let asked_on =
            (self.polled_on.filter(|_| is_ack_due)).or(self.word.map(|word| word.channel));
        let is_answer = is_short && blocked_slots < BLOCKED_SLOTS;
        match asked_on.filter(|&channel| is_answer && self.channels.suits(channel, 0)) {
            None if tries > 0 => self.channels.next_in_turn(tries - 1),
            None if !is_short => {
                let lodged = (self.lodging).choose(chosen, &self.channels, &mut self.random);
                let failed = Some(lodged.unwrap_or(chosen))
                    .filter(|&it| has_repeats && it == self.channels.last_tried());
                failed
                    .and_then(|it| self.lodging.detour(it, &self.channels))
                    .or(lodged)
            }
            asked_on => asked_on,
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
        let loaded = std::mem::take(&mut self.intent.loaded);
        if loaded.has_frames && !has_met_agent {
            self.intent.blocked_slots = 0;
        }
        if matches!(fate, PayloadFate::Unsent | PayloadFate::Yielded) {
            return self.outgoing.unload();
        }
        let (now, terms, channel) = (self.now, self.setup.terms, loaded.channel);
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
        (self.identifying).note_burst(now, is_whole && loaded.has_callsign, loaded.has_more);
        if is_whole {
            self.note_news_sent(&loaded);
        }
    }

    fn note_news_sent(&mut self, loaded: &Loaded) {
        if loaded.has_stamp {
            self.intent.stamped = self.now;
        }
        if loaded.has_report {
            (self.word, self.twins) = (None, None);
        }
        if loaded.has_question {
            // Where nobody can answer, silence says nothing of a channel.
            if let Some(channel) = self
                .asking
                .unanswered_on
                .filter(|_| self.channels.has_reports())
            {
                self.channels.note_message(channel, false);
            }
            (self.asking).note_question(loaded.channel, self.now, &self.setup.terms);
        }
    }
}
