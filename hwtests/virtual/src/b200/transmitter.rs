//! The FPGA's transmit chain. Whether and when a packet goes out is decided as soon as the host
//! submits it, so that other radios can hear it in time.

use std::collections::VecDeque;

use idlehop_units::{Hertz, Time};
use num_complex::Complex32;

use super::{
    FIFO_PACKETS,
    packet::{ChdrPacket, unpack_sample},
};
use crate::{radio::VirtualRadio, transmit_ring::RingSegment};

/// The air's record needs about this many samples at a time to measure a bandwidth.
const RECORDED_AT_ONCE: usize = 8000;

/// What the host is told of a burst.
#[derive(Clone, Copy)]
pub(super) enum BurstReport {
    Ended = 1,
    Underrun = 2,
    Late = 8,
}

/// How the chip and the FPGA are set.
#[derive(Clone, Copy)]
pub(super) struct TransmitRegisters {
    pub center: Hertz,
    pub oscillator: Hertz,
    pub rate: Hertz,
    /// Whether the chip sends what it is given.
    pub is_live: bool,
    /// Whether an error drops the rest of its burst, or one packet.
    pub drops_bursts: bool,
}

#[derive(Clone, Copy, Default)]
enum BurstState {
    #[default]
    Idle,
    /// Within a burst, of which this is the latest segment.
    Sending(RingSegment),
    /// Discarding the rest of a burst, after an error.
    Dropping,
}

/// Samples that went out and are not in the air's record yet.
struct Unrecorded {
    segment: RingSegment,
    oscillator: Hertz,
    samples: Vec<Complex32>,
}

#[derive(Default)]
pub(super) struct TransmitPath {
    state: BurstState,
    drops_bursts: bool,
    /// When each of the latest packets leaves the FIFO.
    departures: VecDeque<Time>,
    unrecorded: Option<Unrecorded>,
    pub reports: Vec<(Time, BurstReport)>,
}

impl TransmitPath {
    /// Takes a `packet` that is to start at `asked`, and tells when the FIFO has space for it.
    pub(super) fn take(
        &mut self,
        radio: &VirtualRadio,
        packet: &ChdrPacket,
        asked: Option<Time>,
        arrival: Time,
        settings: TransmitRegisters,
    ) -> Time {
        self.drops_bursts = settings.drops_bursts;
        self.advance(radio, arrival);
        let reached = arrival.max(self.busy_until());
        let segment = self.place(radio, packet, asked, reached, settings);
        self.state = match segment {
            Some(segment) if !packet.ends_burst => BurstState::Sending(segment),
            None if settings.drops_bursts && !packet.ends_burst => BurstState::Dropping,
            _ => BurstState::Idle,
        };
        if let Some(segment) = segment {
            if settings.is_live {
                self.radiate(radio, segment, packet, settings.oscillator);
            }
            if packet.ends_burst {
                self.record(radio);
                self.reports.push((segment.off(), BurstReport::Ended));
            }
        }
        self.departures
            .push_back(segment.map_or(reached, |segment| segment.off()));
        if self.departures.len() > FIFO_PACKETS
            && let Some(oldest_leaves) = self.departures.pop_front()
        {
            return oldest_leaves.max(arrival);
        }
        arrival
    }

    /// When a packet goes out, given when it `reached` the head of the FIFO. None if it is dropped.
    fn place(
        &mut self,
        radio: &VirtualRadio,
        packet: &ChdrPacket,
        asked: Option<Time>,
        reached: Time,
        settings: TransmitRegisters,
    ) -> Option<RingSegment> {
        let length = packet.payload.len();
        match (self.state, asked) {
            (BurstState::Dropping, _) => None,
            // Only a burst's first packet is held to its time.
            (BurstState::Sending(last), _) => Some(RingSegment {
                elapsed: last.elapsed + last.length,
                length,
                ..last
            }),
            (BurstState::Idle, Some(asked)) if asked < reached => {
                radio.note("late_packet");
                self.reports.push((reached, BurstReport::Late));
                None
            }
            (BurstState::Idle, _) => {
                radio.note(asked.map_or("untimed_burst", |_| "timed_burst"));
                let start = asked.unwrap_or(reached);
                Some(RingSegment::new(
                    start,
                    0,
                    length,
                    settings.center,
                    settings.rate,
                ))
            }
        }
    }

    /// When all that it was given has gone out.
    pub(super) fn busy_until(&self) -> Time {
        self.departures.back().copied().unwrap_or(Time::ZERO)
    }

    /// When it runs dry, unless it is given more.
    pub(super) fn next_underrun(&self) -> Option<Time> {
        matches!(self.state, BurstState::Sending(_)).then(|| self.busy_until())
    }

    pub(super) fn advance(&mut self, radio: &VirtualRadio, now: Time) {
        if let Some(dry) = self.next_underrun().filter(|&dry| dry < now) {
            self.state = if self.drops_bursts {
                BurstState::Dropping
            } else {
                BurstState::Idle
            };
            self.reports.push((dry, BurstReport::Underrun));
            self.record(radio);
        }
    }

    fn radiate(
        &mut self,
        radio: &VirtualRadio,
        segment: RingSegment,
        packet: &ChdrPacket,
        oscillator: Hertz,
    ) {
        let unrecorded = self.unrecorded.get_or_insert_with(|| Unrecorded {
            segment,
            oscillator,
            samples: Vec::new(),
        });
        let samples = &mut unrecorded.samples;
        samples.extend(packet.payload.iter().copied().map(unpack_sample));
        unrecorded.segment.length = samples.len();
        radio.radiate(segment, &samples[samples.len() - segment.length..]);
        if samples.len() >= RECORDED_AT_ONCE {
            self.record(radio);
        }
    }

    pub(super) fn record(&mut self, radio: &VirtualRadio) {
        if let Some(unrecorded) = self.unrecorded.take() {
            radio.record(
                unrecorded.segment,
                unrecorded.oscillator,
                &unrecorded.samples,
            );
        }
    }
}
