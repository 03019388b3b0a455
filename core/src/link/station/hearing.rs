//! What a station makes of other stations' frames.

use tracing::{info, warn};

use super::{LONG_AGO, Station, Word};
use crate::{
    agent::{KinFrame, KinSign},
    first_time::FirstTime,
    link::{
        air_clock::Agreement,
        asking::ANSWER_SLOTS,
        incoming::Reception,
        pieces::Piece,
        wire::{Address, FrameHeader, Message, Stamp, Version},
    },
    units::{Span, Time},
};

/// A station is not done until this many slots after a poll, since its answer may be lost.
const LINGERS_AFTER_POLL: u32 = 24;
/// A wrong time or counter draws a word at most this often, so that replayed frames cannot use up a
/// duty cycle.
const CORRECTS_EVERY: Span = Span::from_millis(5000);
/// What a frame covers to a look, in channel widths.
const FRAME_WIDTHS: f64 = 1.1;
const MOST_KIN_FRAMES: usize = 256;

/// What a station has said, so that it does not say it too often.
pub(super) struct Told {
    corrected: Time,
    of_own_number: FirstTime,
    of_twins: FirstTime,
    of_first_version: FirstTime,
}

impl Default for Told {
    fn default() -> Self {
        Self {
            corrected: LONG_AGO,
            of_own_number: FirstTime::default(),
            of_twins: FirstTime::default(),
            of_first_version: FirstTime::default(),
        }
    }
}

impl Station {
    /// Takes the `messages` of another station's frame.
    pub(in crate::link) fn hear(
        &mut self,
        header: FrameHeader,
        messages: &[Message],
        reception: &Reception,
    ) {
        let from = header.station;
        self.lodging.note_taken(reception.channel);
        if self.incoming.note(header, reception) {
            self.twins = Some(from);
            if self.told.of_twins.is_now() {
                warn!("two stations have the number {from}: give each its own --station");
            }
        }
        if from == self.setup.number {
            self.note_own_number_shared();
        }
        if header.version == Version::First
            && self.can_send()
            && self.told.of_first_version.is_now()
        {
            warn!(
                "station {from} is of an earlier release. What it sends is received and confirmed, but it \
                 cannot receive this station's datagrams or keep its time: upgrade it"
            );
        }
        for message in messages {
            match message {
                _ if !reception.is_repeat => self.hear_message(header, message, reception),
                Message::Data { address, piece, .. } if address.to == self.setup.number => {
                    self.incoming.hear_repeat(from, *address, piece);
                    self.note_called(false, reception);
                }
                _ => {}
            }
        }
        let own_layout = self.setup.terms.timing.map(|timing| timing.layout);
        let layout = self.incoming.remote(from).and_then(|remote| remote.layout);
        if layout.is_some() && layout == own_layout {
            self.note_decoded_kin(reception);
        }
    }

    /// Takes what a slot showed of `channel`, and the packets that arrive there in an idle second.
    pub(in crate::link) fn observe(&mut self, channel: usize, is_busy: bool, rate: f64) {
        self.channels.observe(channel, is_busy, rate);
        if is_busy {
            self.lodging.note_busy(channel);
        }
    }

    /// Notes a frame on its own channel, and on each that it reached into.
    fn note_decoded_kin(&mut self, reception: &Reception) {
        let sent = self.setup.channels[reception.channel].center * (1.0 + reception.ppm * 1e-6);
        for channel in 0..self.setup.channels.len() {
            let band = self.setup.channels[channel];
            let apart = (sent - band.center) / band.width;
            let shared = (FRAME_WIDTHS + 1.0) / 2.0 - apart.abs();
            let heard_as = match channel == reception.channel {
                true => KinSign::Decoded,
                false if shared > 0.0 => KinSign::Spill((shared * reception.snr.power()) as f32),
                false => continue,
            };
            self.note_kin(KinFrame {
                channel,
                during: reception.during.clone(),
                heard_as,
            });
        }
    }

    pub(in crate::link) fn note_kin(&mut self, frame: KinFrame) {
        if self.kin_frames.len() < MOST_KIN_FRAMES {
            self.kin_frames.push_back(frame);
        }
    }

    fn hear_message(&mut self, header: FrameHeader, message: &Message, reception: &Reception) {
        let from = header.station;
        match message {
            Message::Broadcast { piece, is_repeat } => {
                self.incoming.hear_broadcast(from, piece, *is_repeat);
            }
            Message::Data {
                address,
                piece,
                is_poll,
            } => self.hear_call(header, *address, Some(piece), *is_poll, reception),
            Message::Poll(address) => self.hear_call(header, *address, None, true, reception),
            Message::Ack(address, report) if address.to == self.setup.number => {
                if let Some(remote) = self.incoming.remote(from) {
                    remote.figures.far_snr_db = Some(report.snr().0);
                }
                (self.outgoing).hear(
                    from,
                    *address,
                    report,
                    &mut self.channels,
                    &self.setup.terms,
                );
            }
            Message::Ask => {
                self.word.get_or_insert(Word {
                    to: from,
                    channel: reception.channel,
                    until: reception.during.start + self.setup.terms.slot * ANSWER_SLOTS.into(),
                    is_owed_by_all: true,
                });
            }
            Message::Channels(notes) => {
                self.channels.hear(from, notes, self.now);
                if let Some(channel) = self.asking.note_answer(self.now, &self.setup.terms) {
                    self.channels.note_message(channel, true);
                }
            }
            Message::Stamp(stamp) => self.hear_stamp(from, stamp, reception),
            Message::Twins(number) if *number == self.setup.number => self.note_own_number_shared(),
            Message::Callsign(callsign) => {
                let remote = self.incoming.remote(from);
                if remote.is_some_and(|it| {
                    it.callsign.replace(callsign.clone()).as_ref() != Some(callsign)
                }) {
                    info!("station {from} is {callsign}");
                }
            }
            Message::Ack(..) | Message::Twins(_) => {}
        }
    }

    fn hear_call(
        &mut self,
        header: FrameHeader,
        address: Address,
        piece: Option<&Piece>,
        is_poll: bool,
        reception: &Reception,
    ) {
        if address.to == self.setup.number {
            (self.incoming).hear_call(header, address, piece, is_poll, &mut self.random);
            self.polled_on = Some(reception.channel);
            self.stay_for(LINGERS_AFTER_POLL);
            self.note_called(is_poll, reception);
            if piece.is_some() {
                self.outgoing.share_with(header.station);
            }
        }
    }

    /// A caller's turn goes on until it polls.
    fn note_called(&mut self, is_poll: bool, reception: &Reception) {
        let heard = reception.during.end;
        let began = self.called.as_ref().map_or(heard, |called| called.start);
        self.called = (!is_poll).then_some(began..heard);
    }

    fn hear_stamp(&mut self, from: u16, stamp: &Stamp, reception: &Reception) {
        if let Some(remote) = self.incoming.remote(from) {
            remote.layout = Some(stamp.layout);
        }
        let Some(clock) = &mut self.clock else { return };
        let agreement = clock.hear(stamp, reception.during.start);
        if agreement != Agreement::InStep {
            self.channels.forget_busy(reception.channel);
        }
        if agreement == Agreement::MustFollow {
            self.correct(from, reception.channel);
        }
    }

    /// Owes a word to a `station` that was heard on `channel` with a wrong time or an old counter. Any
    /// frame from this one lets it catch up.
    pub(in crate::link) fn correct(&mut self, station: u16, channel: usize) {
        if self.now - self.told.corrected >= CORRECTS_EVERY {
            self.told.corrected = self.now;
            self.word = Some(Word {
                to: station,
                channel,
                until: self.now + CORRECTS_EVERY + self.setup.terms.short_burst_gap(),
                is_owed_by_all: false,
            });
        }
    }

    /// A station that only receives shares nothing by having another's number.
    fn note_own_number_shared(&mut self) {
        if !self.can_send() {
            return;
        }
        self.found_shared = self.now;
        if self.told.of_own_number.is_now() {
            warn!(
                "another station has this one's number, {}. Broadcasts still arrive, but a datagram for \
                 that number may go to either: give each its own --station",
                self.setup.number
            );
        }
    }
}
