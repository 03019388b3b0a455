//! The FPGA's receive chain: packets of samples, for as long as the host takes them.

use idlehop_units::Time;
use num_complex::Complex32;

use super::{
    FIFO_PACKETS, USB_DELAY,
    clock::TickCounter,
    endpoint::Endpoint,
    packet::{ChdrPacket, join, pack_sample},
};
use crate::{InjectedFault, radio::VirtualRadio};

// The error codes that UHD knows.
const LATE_COMMAND: u32 = 2;
const OVERFLOW: u32 = 8;

/// How the host has set the stream up.
#[derive(Clone, Copy)]
pub(super) struct Framing {
    pub stream: u32,
    pub samples: usize,
    /// Ticks for each sample.
    pub decimation: u64,
}

impl Framing {
    fn ticks_per_packet(self) -> u64 {
        self.samples as u64 * self.decimation
    }
}

#[derive(Default)]
pub(super) struct ReceivePath {
    /// While it runs: the tick of the next sample.
    next: Option<(u64, Framing)>,
    sequence: u32,
    captured: Vec<Complex32>,
}

impl ReceivePath {
    /// Starts at `tick`, on a command that came at `time`.
    pub(super) fn start(
        &mut self,
        tick: u64,
        time: Time,
        framing: Framing,
        clock: &TickCounter,
        endpoint: &mut Endpoint,
    ) {
        let is_late = tick < clock.tick_at(time);
        self.next = (!is_late).then_some((tick, framing));
        if is_late {
            endpoint.queue(self.error(LATE_COMMAND, tick, framing), time);
        }
    }

    pub(super) fn stop(&mut self) {
        self.next = None;
    }

    /// Keeps the stream in step with a clock that has jumped by so many `ticks`.
    pub(super) fn jump(&mut self, ticks: u64) {
        if let Some((tick, _)) = &mut self.next {
            *tick += ticks;
        }
    }

    /// When the next packet is whole and at the host.
    pub(super) fn next_packet(&self, clock: &TickCounter) -> Option<Time> {
        let (tick, framing) = self.next?;
        Some(clock.time_of(tick + framing.ticks_per_packet()) + USB_DELAY)
    }

    /// Makes the packets that are due by `now`.
    pub(super) fn advance(
        &mut self,
        radio: &VirtualRadio,
        now: Time,
        fault: Option<InjectedFault>,
        clock: &TickCounter,
        endpoint: &mut Endpoint,
    ) {
        while let Some(due) = self.next_packet(clock).filter(|&due| due <= now)
            && let Some((tick, framing)) = self.next.take()
        {
            endpoint.deliver_until(due);
            if endpoint.backlog() >= FIFO_PACKETS {
                radio.note("overflow");
                endpoint.queue(self.error(OVERFLOW, tick, framing), due);
                break;
            }
            if !matches!(fault, Some(InjectedFault::Stall | InjectedFault::Wedge)) {
                self.captured.resize(framing.samples, Complex32::ZERO);
                radio.capture(clock.time_of(tick), &mut self.captured);
                endpoint.queue(self.packet(tick, framing), due);
            }
            self.sequence = self.sequence.wrapping_add(1);
            self.next = Some((tick + framing.ticks_per_packet(), framing));
        }
        endpoint.deliver_until(now);
    }

    fn packet(&self, tick: u64, framing: Framing) -> ChdrPacket {
        ChdrPacket {
            is_context: false,
            ends_burst: false,
            sequence: self.sequence,
            stream: framing.stream,
            tick: Some(tick),
            payload: self.captured.iter().map(pack_sample).collect(),
        }
    }

    fn error(&self, code: u32, tick: u64, framing: Framing) -> ChdrPacket {
        ChdrPacket::report(framing.stream, self.sequence, tick, join(code, 0))
    }
}
