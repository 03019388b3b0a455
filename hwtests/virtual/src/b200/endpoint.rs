//! An endpoint towards the host, where the B200's packets meet the host's empty transfers.

use std::collections::VecDeque;

use idlehop_units::Time;

use super::packet::ChdrPacket;
use crate::libusb::{Transfer, UsbStatus};

#[derive(Default)]
pub(super) struct Endpoint {
    /// Both are in the order of the times from which they are ready.
    packets: VecDeque<(Time, ChdrPacket)>,
    transfers: VecDeque<(Time, Transfer)>,
}

impl Endpoint {
    pub(super) fn queue(&mut self, packet: ChdrPacket, ready: Time) {
        let place = self.packets.partition_point(|(other, _)| *other <= ready);
        self.packets.insert(place, (ready, packet));
    }

    /// Takes an empty transfer, and tells whether a packet was waiting for one.
    pub(super) fn offer(&mut self, transfer: Transfer, now: Time) -> bool {
        self.transfers.push_back((now, transfer));
        self.transfers.len() == 1 && !self.packets.is_empty()
    }

    pub(super) fn withdraw(&mut self, transfer: &Transfer) -> bool {
        let held = self.transfers.len();
        self.transfers.retain(|(_, other)| other != transfer);
        self.transfers.len() < held
    }

    pub(super) fn abandon(&mut self) -> impl Iterator<Item = Transfer> {
        self.transfers.drain(..).map(|(_, transfer)| transfer)
    }

    /// Packets that wait for the host.
    pub(super) fn backlog(&self) -> usize {
        self.packets.len()
    }

    /// When the next packet and its transfer are both ready.
    pub(super) fn next_delivery(&self) -> Option<Time> {
        let (packet_ready, _) = self.packets.front()?;
        let (transfer_ready, _) = self.transfers.front()?;
        Some(*packet_ready.max(transfer_ready))
    }

    pub(super) fn deliver_until(&mut self, time: Time) {
        while self.next_delivery().is_some_and(|due| due <= time)
            && let Some((_, packet)) = self.packets.pop_front()
            && let Some((_, mut transfer)) = self.transfers.pop_front()
        {
            let length = packet.write(transfer.buffer());
            transfer.finish(UsbStatus::Completed, length);
        }
    }
}
