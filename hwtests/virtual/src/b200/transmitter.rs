//! The FPGA's transmit chain. A packet's fate is settled when the host submits it, so that other radios hear it in time.

use std::collections::VecDeque;

use idlehop_units::{Hertz, Time};
use num_complex::Complex32;

use super::{FIFO_PACKETS, packet::Packet};
use crate::{ether::Piece, radio::Radio};

/// The air's record needs about this many samples at a time to measure a bandwidth.
const RECORDED_AT_ONCE: usize = 8000;

/// What the host is told of a burst.
#[derive(Clone, Copy)]
pub(super) enum Report {
    Ended = 1,
    Underrun = 2,
    Late = 8,
}

/// How the chip and the FPGA are set.
#[derive(Clone, Copy)]
pub(super) struct Setting {
    pub center: Hertz,
    pub oscillator: Hertz,
    pub rate: Hertz,
    /// Whether the chip sends what it is given.
    pub is_live: bool,
    /// Whether an error drops the rest of its burst, or one packet.
    pub drops_bursts: bool,
}

#[derive(Clone, Copy, Default)]
enum State {
    #[default]
    Idle,
    /// With the last piece so far.
    Sending(Piece),
    Dropping,
}

#[derive(Default)]
pub(super) struct Transmitter {
    state: State,
    drops_bursts: bool,
    /// When each of the latest packets leaves the FIFO.
    departures: VecDeque<Time>,
    /// Samples that went out and are not in the air's record yet, and where the oscillator was.
    unrecorded: Option<(Piece, Hertz, Vec<Complex32>)>,
    pub reports: Vec<(Time, Report)>,
}

impl Transmitter {
    /// Takes a `packet` that is to start at `asked`, and tells when the FIFO has room for it.
    pub(super) fn take(
        &mut self,
        radio: &Radio,
        packet: &Packet,
        asked: Option<Time>,
        arrival: Time,
        setting: Setting,
    ) -> Time {
        self.drops_bursts = setting.drops_bursts;
        self.advance(radio, arrival);
        let reached = arrival.max(self.busy_until());
        let piece = self.place(radio, packet, asked, reached, setting);
        self.state = match piece {
            Some(piece) if !packet.ends_burst => State::Sending(piece),
            None if setting.drops_bursts && !packet.ends_burst => State::Dropping,
            _ => State::Idle,
        };
        if let Some(piece) = piece {
            if setting.is_live {
                self.radiate(radio, piece, packet, setting.oscillator);
            }
            if packet.ends_burst {
                self.record(radio);
                self.reports.push((piece.off(), Report::Ended));
            }
        }
        self.departures
            .push_back(piece.map_or(reached, |piece| piece.off()));
        let is_full = self.departures.len() > FIFO_PACKETS;
        let room_from = is_full.then(|| self.departures.pop_front()).flatten();
        room_from.unwrap_or(arrival).max(arrival)
    }

    /// Where on the air a packet goes that `reached` the head of the FIFO then. None if it is dropped.
    fn place(
        &mut self,
        radio: &Radio,
        packet: &Packet,
        asked: Option<Time>,
        reached: Time,
        setting: Setting,
    ) -> Option<Piece> {
        let length = packet.payload.len();
        match (self.state, asked) {
            (State::Dropping, _) => None,
            // Only a burst's first packet is held to its time.
            (State::Sending(last), _) => Some(Piece {
                elapsed: last.elapsed + last.length,
                length,
                ..last
            }),
            (State::Idle, Some(asked)) if asked < reached => {
                radio.note("late_packet");
                self.reports.push((reached, Report::Late));
                None
            }
            (State::Idle, _) => {
                radio.note(asked.map_or("untimed_burst", |_| "timed_burst"));
                let start = asked.unwrap_or(reached);
                Some(Piece::new(start, 0, length, setting.center, setting.rate))
            }
        }
    }

    /// When all that it was given has gone out.
    pub(super) fn busy_until(&self) -> Time {
        self.departures.back().copied().unwrap_or(Time::ZERO)
    }

    /// When it runs dry, unless it is given more.
    pub(super) fn next_underrun(&self) -> Option<Time> {
        matches!(self.state, State::Sending(_)).then(|| self.busy_until())
    }

    pub(super) fn advance(&mut self, radio: &Radio, now: Time) {
        if let Some(dry) = self.next_underrun().filter(|&dry| dry < now) {
            self.state = if self.drops_bursts {
                State::Dropping
            } else {
                State::Idle
            };
            self.reports.push((dry, Report::Underrun));
            self.record(radio);
        }
    }

    fn radiate(&mut self, radio: &Radio, piece: Piece, packet: &Packet, oscillator: Hertz) {
        let part = |half: u32| f32::from(half as i16) / 32767.0;
        let (whole, _, samples) = self
            .unrecorded
            .get_or_insert_with(|| (piece, oscillator, Vec::new()));
        let words = packet.payload.iter();
        samples.extend(words.map(|&word| Complex32::new(part(word >> 16), part(word))));
        whole.length = samples.len();
        radio.radiate(piece, &samples[samples.len() - piece.length..]);
        if samples.len() >= RECORDED_AT_ONCE {
            self.record(radio);
        }
    }

    pub(super) fn record(&mut self, radio: &Radio) {
        if let Some((piece, oscillator, samples)) = self.unrecorded.take() {
            radio.record(piece, oscillator, &samples);
        }
    }
}
