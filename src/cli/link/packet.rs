//! What the link needs to know of an IP packet, and the probe by which it finds an address.
//!
//! A probe is a ping. Whichever host has the address, or routes to it, answers by itself, even if its
//! interface has been moved to another namespace.

use std::{
    hash::{DefaultHasher, Hash, Hasher},
    net::IpAddr,
};

use etherparse::{NetSlice, PacketBuilder, SlicedPacket, TransportSlice, icmpv4, icmpv6};

const PROBE_TEXT: &[u8] = b"idlehop?";
const PROBE_HOPS: u8 = 64;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Packet {
    pub source: IpAddr,
    pub destination: IpAddr,
    /// The same for the packets of one connection.
    pub flow: u64,
    pub kind: Kind,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Users,
    Probe,
    ProbeAnswer,
}

impl Packet {
    /// None if `bytes` are not IP.
    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let packet = SlicedPacket::from_ip(bytes).ok()?;
        let (source, destination, protocol): (IpAddr, IpAddr, _) = match packet.net? {
            NetSlice::Ipv4(ip) => (
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
                ip.payload().ip_number,
            ),
            NetSlice::Ipv6(ip) => (
                ip.header().source_addr().into(),
                ip.header().destination_addr().into(),
                ip.payload().ip_number,
            ),
            NetSlice::Arp(_) => return None,
        };
        let echo = |is_request| {
            if is_request {
                Kind::Probe
            } else {
                Kind::ProbeAnswer
            }
        };
        let (ports, kind) = match packet.transport {
            Some(TransportSlice::Tcp(tcp)) => {
                ([tcp.source_port(), tcp.destination_port()], Kind::Users)
            }
            Some(TransportSlice::Udp(udp)) => {
                ([udp.source_port(), udp.destination_port()], Kind::Users)
            }
            Some(TransportSlice::Icmpv4(icmp)) if icmp.payload() == PROBE_TEXT => {
                ([0; 2], echo(icmp.type_u8() == icmpv4::TYPE_ECHO_REQUEST))
            }
            Some(TransportSlice::Icmpv6(icmp)) if icmp.payload() == PROBE_TEXT => {
                ([0; 2], echo(icmp.type_u8() == icmpv6::TYPE_ECHO_REQUEST))
            }
            _ => ([0; 2], Kind::Users),
        };
        let mut hasher = DefaultHasher::new();
        (source, destination, protocol, ports).hash(&mut hasher);
        Some(Self {
            source,
            destination,
            flow: hasher.finish(),
            kind,
        })
    }

    pub(super) fn is_for_all(&self) -> bool {
        self.destination.is_multicast()
            || matches!(self.destination, IpAddr::V4(it) if it.is_broadcast())
    }

    /// A probe from its source to its destination.
    pub(super) fn probe(&self) -> Option<Vec<u8>> {
        let mut bytes = Vec::new();
        let written = match (self.source, self.destination) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                PacketBuilder::ipv4(from.octets(), to.octets(), PROBE_HOPS)
                    .icmpv4_echo_request(0, 0)
                    .write(&mut bytes, PROBE_TEXT)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                PacketBuilder::ipv6(from.octets(), to.octets(), PROBE_HOPS)
                    .icmpv6_echo_request(0, 0)
                    .write(&mut bytes, PROBE_TEXT)
            }
            _ => return None,
        };
        written.ok().map(|()| bytes)
    }
}
