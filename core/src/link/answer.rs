//! The called station's side of a call.

use std::collections::VecDeque;

use rand::RngExt;

use super::{
    burst::BurstPlan,
    call::WINDOW,
    pieces::{PartialDatagram, Piece},
    wire::{AckReport, Address, Message, MessageKind, Version},
};
use crate::{policy::Random, units::Decibels};

/// Frames are measured to about a quarter of a dB, so their SNR is averaged with this weight. A greater
/// step than this is a change of the path, and is taken at once.
const SNR_WEIGHT: f64 = 0.25;
const SNR_STEP: Decibels = Decibels(1.5);

pub(super) struct Answer {
    /// As acknowledgements have it.
    pub address: Address,
    /// That which the caller speaks.
    pub version: Version,
    /// The number of the first datagram that the user has not taken, and how many from there are in
    /// the inbox.
    delivered: u16,
    in_inbox: usize,
    /// The datagrams after those.
    arriving: VecDeque<PartialDatagram>,
    /// How well the caller is heard.
    snr: Option<Decibels>,
    pub is_due: bool,
    is_loaded: bool,
    /// Whether the caller was last told that the user has yet to take some.
    caller_waits: bool,
}

impl Answer {
    /// To a `call` that is new, `from` a station. It gets a new token, and only what bears that token
    /// is taken. So nothing that was meant for this station before a restart is delivered after it.
    pub(super) fn new(from: u16, call: u32, version: Version, random: &mut Random) -> Self {
        Self {
            address: Address {
                to: from,
                call,
                token: random.random_range(1..=u32::MAX),
            },
            version,
            delivered: 0,
            in_inbox: 0,
            arriving: VecDeque::new(),
            snr: None,
            is_due: false,
            is_loaded: false,
            caller_waits: false,
        }
    }

    /// Takes a message that bears a `token`, and came at `snr`.
    pub(super) fn hear(&mut self, token: u32, piece: Option<&Piece>, is_poll: bool, snr: Decibels) {
        let is_current = self.address.token == token;
        self.is_due |= is_poll || !is_current;
        self.caller_waits = false;
        let before = self
            .snr
            .filter(|before| (snr.0 - before.0).abs() < SNR_STEP.0);
        self.snr = Some(before.map_or(snr, |before| {
            Decibels(before.0 + (snr.0 - before.0) * SNR_WEIGHT)
        }));
        piece
            .filter(|_| is_current)
            .into_iter()
            .for_each(|piece| self.add(piece));
    }

    /// Takes a piece that bears its token.
    pub(super) fn add(&mut self, piece: &Piece) {
        let place = usize::from(piece.number.wrapping_sub(self.delivered));
        if (self.in_inbox..WINDOW).contains(&place) {
            let index = place - self.in_inbox;
            (self.arriving)
                .resize_with(self.arriving.len().max(index + 1), PartialDatagram::default);
            self.arriving[index].add(piece);
        }
    }

    /// The next datagram in order, for the inbox, if it is whole.
    pub(super) fn take_whole(&mut self) -> Option<Vec<u8>> {
        self.arriving.front().filter(|first| first.is_whole())?;
        self.in_inbox += 1;
        self.arriving.pop_front().map(PartialDatagram::into_bytes)
    }

    pub(super) fn note_delivered(&mut self) {
        self.delivered = self.delivered.wrapping_add(1);
        self.in_inbox = self.in_inbox.saturating_sub(1);
        self.is_due |= self.caller_waits && self.in_inbox == 0;
    }

    /// Adds an acknowledgement to `burst`, if one is due and fits.
    pub(super) fn load(&mut self, burst: &mut BurstPlan) {
        let room = self
            .is_due
            .then(|| burst.room_in(self.version, MessageKind::Ack));
        self.is_loaded = room.flatten().is_some();
        if let Some(room) = room.flatten() {
            burst.push_in(self.version, Message::Ack(self.address, self.report(room)));
            self.caller_waits = self.in_inbox > 0;
        }
    }

    /// Ends the burst at hand, which may have gone out whole.
    pub(super) fn conclude(&mut self, is_whole: bool) {
        let is_outdated = self.caller_waits && self.in_inbox == 0;
        self.is_due &= !(std::mem::take(&mut self.is_loaded) && is_whole) || is_outdated;
    }

    /// With as many parts as fit in `room` bytes.
    fn report(&self, room: usize) -> AckReport {
        let mut report = AckReport {
            delivered: self.delivered,
            whole: (0..self.in_inbox).map(|place| 1 << place).sum(),
            ..AckReport::of_snr(self.snr.unwrap_or_default())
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
