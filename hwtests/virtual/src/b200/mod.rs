//! A USRP B200 as its USB endpoints show it, so that the real UHD drives it.
//!
//! Everything is given the time at which it would happen in the hardware. So a late run of the
//! simulating thread causes no overflow or underrun by itself. The delays and the depth of the
//! buffers are assumptions.

mod ad9361;
mod clock;
mod endpoint;
mod fpga;
mod fx3;
mod gpsdo;
mod packet;
mod receiver;
mod registers;
mod transmitter;

use idlehop_units::{Span, Time};

use self::{endpoint::Endpoint, fpga::Fpga, fx3::Fx3, packet::ChdrPacket};
use crate::{
    InjectedFault,
    libusb::{Transfer, UsbStatus},
    radio::VirtualRadio,
    usb_thread::hang_other_threads,
};

// USB endpoint addresses. Any other is the one for answers and reports.
const DATA_OUT: u8 = 0x02;
const CONTROL_OUT: u8 = 0x04;
const DATA_IN: u8 = 0x86;

/// A packet's time between the host and the FPGA, either way.
const USB_DELAY: Span = Span::from_nanos(50_000);
/// Packets of samples that the B200 can hold, each way.
const FIFO_PACKETS: usize = 14;
/// How long [`InjectedFault::SlowBus`] holds samples up.
const HELD_UP: Span = Span::from_millis(25);
/// Faults are in files, which are too slow to read for every packet.
const FAULT_POLL: Span = Span::from_millis(5);

pub(crate) struct B200 {
    radio: VirtualRadio,
    fx3: Fx3,
    fpga: Fpga,
    /// Transfers of the host's packets, each with the time at which the FPGA accepts it.
    outgoing: Vec<(Time, Transfer)>,
    /// The fault in force, as of `fault_read`.
    fault: Option<InjectedFault>,
    fault_read: Time,
}

impl B200 {
    pub(crate) fn new(radio: VirtualRadio) -> Self {
        Self {
            fx3: Fx3::default(),
            fpga: Fpga::new(&radio),
            outgoing: Vec::new(),
            fault: None,
            fault_read: Time::ZERO,
            radio,
        }
    }

    pub(crate) fn is_plugged_in(&self) -> bool {
        self.fault != Some(InjectedFault::Unplugged)
    }

    pub(crate) fn answer_request(&mut self, request: u8, index: u16, data: &mut [u8]) {
        self.fx3
            .answer(request, index, data, &self.radio.spec.serial);
    }

    /// Takes a transfer, and tells whether [`Self::advance`] may now have more to do.
    pub(crate) fn submit(&mut self, mut transfer: Transfer) -> bool {
        let now = self.radio.medium.now();
        let taken = match transfer.endpoint() {
            CONTROL_OUT => {
                let command = ChdrPacket::parse(transfer.buffer());
                self.fpga.execute(&self.radio, &command, now + USB_DELAY);
                now
            }
            DATA_OUT => {
                let is_held_up = self.fault == Some(InjectedFault::SlowBus);
                let arrival = now + if is_held_up { HELD_UP } else { USB_DELAY };
                let samples = ChdrPacket::parse(transfer.buffer());
                self.fpga.send(&self.radio, &samples, arrival)
            }
            DATA_IN => return self.fpga.samples.offer(transfer, now),
            _ => return self.fpga.messages.offer(transfer, now),
        };
        self.outgoing.push((taken, transfer));
        true
    }

    /// Takes `transfer` back unfinished. False if it is not here.
    pub(crate) fn withdraw(&mut self, transfer: &Transfer) -> bool {
        let held = self.outgoing.len();
        self.outgoing.retain(|(_, other)| other != transfer);
        self.outgoing.len() < held
            || self.fpga.samples.withdraw(transfer)
            || self.fpga.messages.withdraw(transfer)
    }

    /// Does all that was due by now, and tells when more will be.
    pub(crate) fn advance(&mut self) -> Option<Time> {
        let now = self.radio.medium.now();
        if now - self.fault_read > FAULT_POLL {
            self.fault_read = now;
            self.take_fault();
        }
        if !self.is_plugged_in() {
            self.fail_transfers();
            return None;
        }
        for (_, mut transfer) in self.outgoing.extract_if(.., |(taken, _)| *taken <= now) {
            let length = transfer.buffer().len();
            transfer.finish(UsbStatus::Completed, length);
        }
        let next_taken = self.outgoing.iter().map(|(taken, _)| *taken);
        next_taken
            .chain(self.fpga.advance(&self.radio, now, self.fault))
            .min()
    }

    fn take_fault(&mut self) {
        self.fault = self.radio.fault();
        match self.fault {
            Some(InjectedFault::Overflow) if self.radio.take(InjectedFault::Overflow) => {
                hang_other_threads()
            }
            Some(InjectedFault::ClockStep) if self.radio.take(InjectedFault::ClockStep) => {
                self.fpga.step_clock()
            }
            _ => {}
        }
    }

    fn fail_transfers(&mut self) {
        let outgoing = self.outgoing.drain(..).map(|(_, transfer)| transfer);
        let incoming = [&mut self.fpga.samples, &mut self.fpga.messages];
        for transfer in outgoing.chain(incoming.into_iter().flat_map(Endpoint::abandon)) {
            transfer.finish(UsbStatus::NoDevice, 0);
        }
    }
}

impl Drop for B200 {
    fn drop(&mut self) {
        self.fpga.power_down(&self.radio);
    }
}
