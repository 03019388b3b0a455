//! The datagrams for one destination, and what is still to be sent of each.

mod answers;
mod loading;
mod sent_frames;

use std::collections::VecDeque;

use idlehop_modem::Modulation;

use self::sent_frames::SentFrames;
pub(super) use self::{
    loading::{SentBurst, SlotAtHand},
    sent_frames::{REPEATS_TAKEN, SentFrame},
};
use super::{
    call::{Call, WINDOW},
    pace::Pace,
    pieces::{UNIT, Units, units_of},
    receipts::Receipts,
};
use crate::units::{Span, Time};

/// A datagram of up to so many bytes is *small*: a ping, a keystroke or TCP's acknowledgement.
const SMALL: usize = 256;

/// Names datagrams that must stay in order among themselves. A small one passes the large ones of other
/// flows that wait. One with no flow passes none, and none passes it.
pub type Flow = Option<u64>;

struct Queued {
    /// What its user knows it by.
    id: u64,
    bytes: Vec<u8>,
    flow: Flow,
    unsent: Units,
    /// Some of it has been on the air, so it may have arrived.
    was_sent: bool,
    was_spoilt: bool,
    /// The units that the far end last said it had.
    held: Units,
    /// Its units in the burst at hand.
    loaded: Units,
    /// How many answers have shown that some of it was lost.
    losses: u32,
}

pub(super) struct Queue {
    datagrams: VecDeque<Queued>,
    /// The number on the air of the first.
    first_number: u16,
    /// None for broadcasts.
    call: Option<Call>,
    pace: Pace,
    frames: SentFrames,
    is_poll_loaded: bool,
}

impl Queue {
    /// Its first call has this `number`, and the user may have `fixed` its modulation.
    pub(super) fn new(to: Option<u16>, number: u16, fixed: Option<Modulation>) -> Self {
        Self {
            pace: Pace::new(fixed),
            frames: SentFrames::default(),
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

    pub(super) fn modulation(&self) -> Modulation {
        self.pace.for_data()
    }

    pub(super) fn push(&mut self, id: u64, bytes: Vec<u8>, flow: Flow) {
        let place = self.place_for(bytes.len(), flow);
        let queued = Queued {
            id,
            flow,
            unsent: units_of(bytes.len()),
            bytes,
            was_sent: false,
            was_spoilt: false,
            held: 0,
            loaded: 0,
            losses: 0,
        };
        self.datagrams.insert(place, queued);
    }

    /// That of a new datagram of this `length` and `flow`. Those that have been loaded have their numbers.
    fn place_for(&self, length: usize, flow: Flow) -> usize {
        let is_passed = |it: &&Queued| {
            let are_apart = it.flow.zip(flow).is_some_and(|(own, new)| own != new);
            are_apart && length <= SMALL && it.bytes.len() > SMALL && !it.was_sent && it.loaded == 0
        };
        self.len() - self.datagrams.iter().rev().take_while(is_passed).count()
    }

    /// About how many symbols must go before a new datagram of this `length` and `flow`.
    pub(super) fn symbols_before(&self, length: usize, flow: Flow) -> usize {
        self.unsent_symbols(self.place_for(length, flow))
    }

    /// Those of the first `count` datagrams.
    fn unsent_symbols(&self, count: usize) -> usize {
        let units = self
            .datagrams
            .iter()
            .take(count)
            .map(|it| it.unsent.count_ones());
        match units.sum::<u32>() as usize * UNIT {
            0 => 0,
            bytes => self.modulation().symbols(bytes),
        }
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

    /// About how many symbols of data it could send at once.
    pub(super) fn backlog(&self) -> usize {
        self.unsent_symbols(WINDOW * usize::from(self.may_send_data()))
    }

    /// Whether its next burst opens with a frame that was lost.
    pub(super) fn has_repeats(&self, now: Time) -> bool {
        self.frames.repeatable(now).next().is_some()
    }

    pub(super) fn awaits_answer(&self, now: Time) -> bool {
        self.len() > 0 && !self.is_ready(now)
    }

    /// Its station has something to send too.
    pub(super) fn share(&mut self) {
        self.call.iter_mut().for_each(Call::shorten_turn);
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
        self.frames = SentFrames::default();
        self.unload();
        let ids = Vec::from_iter(self.datagrams.drain(..count).map(|queued| queued.id));
        receipts.give_up(&ids, self.to(), why);
    }

    pub(super) fn unload(&mut self) {
        let window = self.datagrams.iter_mut().take(WINDOW);
        window.for_each(|queued| queued.loaded = 0);
        self.frames.loaded.clear();
        self.is_poll_loaded = false;
    }

    /// Takes the first `count` off the queue as done.
    fn finish(&mut self, count: usize, receipts: &mut Receipts) {
        let to = self.to();
        for queued in self.datagrams.drain(..count) {
            receipts.finish(queued.id, to, queued.bytes.len());
        }
        self.first_number = self.first_number.wrapping_add(count as u16);
    }
}

/// Whether all of `frame` has yet to be sent, of `datagrams` whose `first` has this number.
fn is_missing(frame: &SentFrame, datagrams: &VecDeque<Queued>, first: u16) -> bool {
    frame.pieces.iter().all(|&(number, units)| {
        let queued = datagrams.get(number.wrapping_sub(first).into());
        queued.is_some_and(|queued| queued.unsent & units == units)
    })
}
