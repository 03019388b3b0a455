//! The datagrams for one destination, and what is still to be sent of each.

use std::collections::{BTreeSet, VecDeque};

use idlehop_modem::Modulation;

use super::{
    burst::{BurstPlan, SealedFrame, least_data_bytes},
    call::{Call, WINDOW},
    channels::Channels,
    pace::Pace,
    pieces::{Piece, UNIT, Units, units_of},
    receipts::Receipts,
    sent_frames::{SentFrame, SentFrames},
    terms::Terms,
    wire::{AckReport, Address, Message, MessageKind, record},
};
use crate::{
    policy::Random,
    units::{Decibels, Span, Time},
};

/// A datagram of up to so many bytes is *small*: a ping, a keystroke or TCP's acknowledgement.
const SMALL: usize = 256;

/// Names datagrams that must stay in order among themselves. A small one passes the large ones of other
/// flows that wait. One with no flow passes none, and none passes it.
pub type Flow = Option<u64>;

/// A slot for which a burst is being loaded.
pub(super) struct SlotAtHand<'a> {
    pub now: Time,
    pub terms: &'a Terms,
    /// The room in its burst.
    pub symbols: usize,
}

/// A burst that has been on the air.
pub(super) struct SentBurst<'a> {
    pub channel: usize,
    pub is_whole: bool,
    /// The start of its slot.
    pub now: Time,
    pub terms: &'a Terms,
}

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

    /// Whether the burst of this `slot` would end its turn. It does where the window would leave the next
    /// under half full.
    pub(super) fn is_turn_ending(&self, slot: &SlotAtHand) -> bool {
        let is_window_ending = self.len() > WINDOW && 2 * self.backlog() < 3 * slot.symbols;
        (self.call.as_ref())
            .is_some_and(|call| is_window_ending || call.is_turn_ending(slot.now, slot.terms))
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

    /// Adds to `burst` what it has room for, and tells whether that was anything.
    pub(super) fn load(&mut self, burst: &mut BurstPlan, slot: &SlotAtHand) -> bool {
        burst.set_modulation(self.modulation(), least_data_bytes());
        let address = self.call.as_ref().map(|call| call.address);
        let mut has_more = false;
        if self.may_send_data() {
            self.load_repeats(burst, slot.now);
            has_more = !self.load_pieces(burst, address);
        }
        if let Some(address) = address.filter(|_| !has_more || self.is_turn_ending(slot)) {
            self.is_poll_loaded = burst.mark_poll(address) || self.load_poll(burst, address);
        }
        self.is_poll_loaded || self.datagrams.iter().any(|queued| queued.loaded != 0)
    }

    /// False if there is no room.
    fn load_poll(&self, burst: &mut BurstPlan, address: Address) -> bool {
        let poll = Message::Poll(address);
        burst.set_modulation(self.poll_modulation(), record(&poll, None).len());
        burst
            .room_for(MessageKind::Poll)
            .map(|_| burst.push(poll))
            .is_some()
    }

    /// That of a poll by itself.
    pub(super) fn poll_modulation(&self) -> Modulation {
        self.pace.for_poll(self.unanswered_polls())
    }

    fn load_repeats(&mut self, burst: &mut BurstPlan, now: Time) {
        for frame in Vec::from_iter(self.frames.repeatable(now).cloned()) {
            let repeat = SealedFrame {
                bytes: frame.bytes.clone(),
                modulation: self.pace.for_repeat(),
                is_repeat: true,
            };
            // One that has no room at that modulation may go at the first try's.
            let as_before = SealedFrame {
                modulation: self.modulation(),
                ..repeat.clone()
            };
            if burst.push_sealed(repeat) || burst.push_sealed(as_before) {
                for &(number, units) in &frame.pieces {
                    self.datagrams[usize::from(number.wrapping_sub(self.first_number))].loaded |=
                        units;
                }
                self.frames.loaded.push(frame);
            }
        }
    }

    /// Notes a new frame of the burst at hand that has some of its pieces.
    pub(super) fn note_frame(&mut self, frame: SentFrame) {
        self.frames.loaded.push(frame);
    }

    /// Adds what is unsent in the window, for an `address` or as broadcasts, and tells whether all of that
    /// fitted.
    fn load_pieces(&mut self, burst: &mut BurstPlan, address: Option<Address>) -> bool {
        for (place, queued) in (0..).zip(self.datagrams.iter_mut().take(WINDOW)) {
            let number = self.first_number.wrapping_add(place);
            while queued.loaded != queued.unsent {
                let cut =
                    |room| Piece::cut(&queued.bytes, number, queued.unsent & !queued.loaded, room);
                let Some(piece) = burst.room_for_piece(address).and_then(cut) else {
                    return false;
                };
                queued.loaded |= piece.units();
                burst.push(match address {
                    Some(address) => Message::Data {
                        address,
                        piece,
                        is_poll: false,
                    },
                    None => Message::Broadcast {
                        piece,
                        is_repeat: queued.was_spoilt,
                    },
                });
            }
        }
        true
    }

    /// Ends the `burst` at hand.
    pub(super) fn conclude(
        &mut self,
        burst: &SentBurst,
        channels: &mut Channels,
        receipts: &mut Receipts,
        random: &mut Random,
    ) {
        for queued in self.datagrams.iter_mut().filter(|it| it.loaded != 0) {
            queued.was_sent = true;
            queued.was_spoilt |= !burst.is_whole;
            if burst.is_whole {
                queued.unsent &= !queued.loaded;
            }
            self.call
                .iter_mut()
                .for_each(|call| call.note_data(burst.now));
        }
        if burst.is_whole {
            let (datagrams, first) = (&self.datagrams, self.first_number);
            (self.frames).conclude(burst.channel, |frame| is_missing(frame, datagrams, first));
        }
        match &mut self.call {
            Some(call) if self.is_poll_loaded && burst.is_whole => {
                // A poll whose answer said only that the far end's user is slow was no loss.
                if let Some(channel) = call.polled_on().filter(|_| call.polls > 0) {
                    channels.note_message(channel, false);
                }
                call.note_poll(burst.channel, burst.now, burst.terms, random);
            }
            Some(_) => {}
            None => {
                let sent = self.datagrams.iter().take_while(|it| it.unsent == 0);
                self.finish(sent.count(), receipts);
            }
        }
        self.unload();
    }

    /// Takes the first `count` off the queue as done.
    fn finish(&mut self, count: usize, receipts: &mut Receipts) {
        let to = self.to();
        for queued in self.datagrams.drain(..count) {
            receipts.finish(queued.id, to, queued.bytes.len());
        }
        self.first_number = self.first_number.wrapping_add(count as u16);
    }

    /// Takes an acknowledgement from its station.
    pub(super) fn hear(
        &mut self,
        address: Address,
        report: &AckReport,
        channels: &mut Channels,
        receipts: &mut Receipts,
        terms: &Terms,
    ) {
        let is_ours = |call: &&mut Call| call.address.call == address.call && address.token != 0;
        let Some(call) = self.call.as_mut().filter(is_ours) else {
            return;
        };
        let sent = self.datagrams.iter().take_while(|it| it.was_sent).count();
        if call.address.token != address.token {
            call.address.token = address.token;
            call.note_progress();
            call.stop_waiting();
            self.pace.hear(report.snr(), 0, 0);
            // What it was sent before may have been delivered, so sending that again could double
            // it.
            let why = format!("station {} has restarted", call.address.to);
            return self.give_up(sent, &why, receipts);
        }
        let delivered = usize::from(report.delivered.wrapping_sub(self.first_number));
        if call.polled_on().is_some() && delivered <= sent {
            self.unload();
            let has_gained = self.take_report(report, delivered);
            self.settle_frames(report.snr(), channels, receipts, terms);
            self.finish(delivered, receipts);
            self.resume(has_gained || delivered > 0);
        }
    }

    /// Marks what `report` lacks as unsent, and tells whether it has anything new. It begins after so
    /// many that were `delivered`.
    fn take_report(&mut self, report: &AckReport, delivered: usize) -> bool {
        let mut has_gained = false;
        let reported = self.datagrams.iter_mut().take(delivered + WINDOW);
        for (index, queued) in reported.enumerate() {
            let all = units_of(queued.bytes.len());
            let held = match index.checked_sub(delivered) {
                Some(place) if report.whole >> place & 1 == 0 => {
                    let part = report.parts.iter().find(|it| usize::from(it.0) == place);
                    part.map_or(0, |part| part.1 & all)
                }
                _ => all,
            };
            has_gained |= held & !queued.held != 0;
            queued.held |= held;
            queued.unsent = all & !queued.held;
        }
        has_gained
    }

    /// Learns from the fate of each frame since the last answer, once its report is taken.
    fn settle_frames(
        &mut self,
        snr: Decibels,
        channels: &mut Channels,
        receipts: &mut Receipts,
        terms: &Terms,
    ) {
        let (mut arrived, mut lost, mut harmed) = (0, 0, BTreeSet::new());
        for (frame, channel) in std::mem::take(&mut self.frames.on_their_way) {
            let is_lost = is_missing(&frame, &self.datagrams, self.first_number);
            channels.note_message(channel, !is_lost);
            *(if is_lost { &mut lost } else { &mut arrived }) += 1;
            if is_lost {
                harmed.extend(
                    frame
                        .pieces
                        .iter()
                        .map(|piece| piece.0.wrapping_sub(self.first_number)),
                );
                self.frames.lost.push(frame);
            }
        }
        (self.frames.lost).retain(|frame| is_missing(frame, &self.datagrams, self.first_number));
        for place in harmed {
            let losses = &mut self.datagrams[usize::from(place)].losses;
            *losses += 1;
            receipts.counts.second_tries += u64::from(*losses == 1);
            receipts.counts.third_tries += u64::from(*losses == 2);
        }
        self.pace.hear(snr, arrived, lost);
        match &mut self.call {
            Some(call) if lost == 0 => call.lengthen_turn(terms),
            _ => self.share(),
        }
    }

    /// Goes on after an answer, which may have shown progress.
    fn resume(&mut self, is_progress: bool) {
        let Some(call) = &mut self.call else { return };
        let is_anything_missing = self.datagrams.iter().take(WINDOW).any(|it| it.unsent != 0);
        // If all has arrived and the far end's user is slow, the call is well, and the next poll
        // can wait.
        if is_progress || !is_anything_missing {
            call.note_progress();
        }
        if is_anything_missing || self.datagrams.is_empty() {
            call.stop_waiting();
        }
    }
}

/// Whether all of `frame` has yet to be sent, of `datagrams` whose `first` has this number.
fn is_missing(frame: &SentFrame, datagrams: &VecDeque<Queued>, first: u16) -> bool {
    frame.pieces.iter().all(|&(number, units)| {
        let queued = datagrams.get(number.wrapping_sub(first).into());
        queued.is_some_and(|queued| queued.unsent & units == units)
    })
}
