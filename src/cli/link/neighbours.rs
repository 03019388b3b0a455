//! Which station has each IP address.
//!
//! An address belongs to the station that was last heard sending from it. A packet for one that is not
//! known waits while it is probed for, and is broadcast if nobody answers. Both beliefs age.

use std::{collections::HashMap, net::IpAddr};

use idlehop_core::units::{Span, Time};

use super::packet::{Kind, Packet};

/// An address is sought again after so many times the time for an answer: sooner if it had no owner.
const OWNED_FOR: f64 = 600.0;
const UNOWNED_FOR: f64 = 30.0;
const PROBES: u32 = 4;
/// Beyond these, the oldest address is forgotten, a new search is not begun, and a packet does not wait.
const MOST_ADDRESSES: usize = 1024;
const MOST_SEARCHES: usize = 16;
const MOST_WAITING: usize = 32;

/// A packet, and the station that it goes to. None is a broadcast.
pub(super) type Routed = (Option<u16>, Vec<u8>);

struct Search {
    probe: Vec<u8>,
    probes: u32,
    next: Time,
    waiting: Vec<Vec<u8>>,
}

pub(super) struct Neighbours {
    /// How long a peer may take to answer.
    answer_time: Span,
    /// The owner of each address, if it has one, and when that was found.
    owners: HashMap<IpAddr, (Option<u16>, Time)>,
    searches: HashMap<IpAddr, Search>,
}

impl Neighbours {
    pub(super) fn new(answer_time: Span) -> Self {
        Self {
            answer_time,
            owners: HashMap::new(),
            searches: HashMap::new(),
        }
    }

    /// Takes a `packet` from the host, and gives it back with its station unless it must wait.
    pub(super) fn route(&mut self, packet: &Packet, bytes: &[u8], now: Time) -> Option<Routed> {
        // A host that forwards packets hands back the probes that are not for it.
        if packet.kind == Kind::Probe {
            return None;
        }
        let known = self.owners.get(&packet.destination).copied();
        let life = |owner: Option<u16>| self.answer_time * owner.map_or(UNOWNED_FOR, |_| OWNED_FOR);
        let is_fresh = known.is_some_and(|(owner, found)| now - found < life(owner));
        if !is_fresh && !packet.is_for_all() && self.searches.len() < MOST_SEARCHES {
            self.searches.entry(packet.destination).or_insert(Search {
                probe: packet.probe()?,
                probes: 0,
                next: now,
                waiting: Vec::new(),
            });
        }
        match self.searches.get_mut(&packet.destination) {
            Some(search) if known.is_none() && search.waiting.len() < MOST_WAITING => {
                search.waiting.push(bytes.into());
                None
            }
            _ => Some((known.and_then(|it| it.0), bytes.into())),
        }
    }

    /// Notes a `packet` that came `from` a station, and gives those that waited for its source.
    pub(super) fn hear(&mut self, packet: &Packet, from: u16, now: Time) -> Vec<Routed> {
        let is_owned = !packet.source.is_unspecified() && !packet.source.is_multicast();
        if is_owned {
            self.settle(packet.source, Some(from), now)
        } else {
            Vec::new()
        }
    }

    /// Forgets the addresses of a `station` that does not answer.
    pub(super) fn forget(&mut self, station: u16) {
        self.owners.retain(|_, (owner, _)| *owner != Some(station));
    }

    /// The probes that are due `now`, and the packets whose search has failed.
    pub(super) fn due(&mut self, now: Time) -> Vec<Routed> {
        let (mut routed, mut failed) = (Vec::new(), Vec::new());
        for (&address, search) in self.searches.iter_mut().filter(|it| it.1.next <= now) {
            (search.probes, search.next) = (search.probes + 1, now + self.answer_time);
            match search.probes {
                ..=PROBES => routed.push((None, search.probe.clone())),
                _ => failed.push(address),
            }
        }
        for address in failed {
            routed.extend(self.settle(address, None, now));
        }
        routed
    }

    fn settle(&mut self, address: IpAddr, owner: Option<u16>, now: Time) -> Vec<Routed> {
        self.owners.insert(address, (owner, now));
        if self.owners.len() > MOST_ADDRESSES {
            let oldest = self.owners.iter().min_by_key(|it| it.1.1).map(|it| *it.0);
            self.owners.retain(|&address, _| Some(address) != oldest);
        }
        let waiting = self.searches.remove(&address).map(|search| search.waiting);
        waiting
            .into_iter()
            .flatten()
            .map(|bytes| (owner, bytes))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const ANSWER_TIME: Span = Span::from_millis(1000);

    fn udp(from: u8, to: u8, is_v6: bool) -> (Packet, Vec<u8>) {
        let ip = match is_v6 {
            true => PacketBuilder::ipv6([from; 16], [to; 16], 64),
            false => PacketBuilder::ipv4([10, 0, 0, from], [10, 0, 0, to], 64),
        };
        let mut bytes = Vec::new();
        ip.udp(1000, 2000).write(&mut bytes, b"hello").unwrap();
        (Packet::read(&bytes).unwrap(), bytes)
    }

    fn at(seconds: u32) -> Time {
        Time::ZERO + ANSWER_TIME * f64::from(seconds)
    }

    #[test]
    fn a_packet_waits_for_the_answer_to_a_probe_and_an_old_owner_is_used_while_it_is_sought() {
        for is_v6 in [false, true] {
            let (mut neighbours, (there, bytes)) = (Neighbours::new(ANSWER_TIME), udp(1, 2, is_v6));
            assert_eq!(neighbours.route(&there, &bytes, at(0)), None);
            let [(None, probe)] = &neighbours.due(at(0))[..] else {
                panic!("no probe")
            };
            let read = Packet::read(probe).unwrap();
            assert_eq!(
                (read.kind, read.destination),
                (Kind::Probe, there.destination)
            );
            assert_eq!(neighbours.route(&read, probe, at(0)), None);

            let sent = (Some(7), bytes.clone());
            assert_eq!(
                neighbours.hear(&udp(2, 1, is_v6).0, 7, at(1)),
                std::slice::from_ref(&sent)
            );
            for (second, probes) in [(2, 0), (700, 1)] {
                assert_eq!(
                    neighbours.route(&there, &bytes, at(second)),
                    Some(sent.clone())
                );
                assert_eq!(neighbours.due(at(second)).len(), probes);
            }
            neighbours.forget(7);
            assert_eq!(neighbours.route(&there, &bytes, at(701)), None);
        }
    }

    #[test]
    fn an_address_that_nobody_answers_for_is_broadcast_to_and_sought_again_later() {
        let (mut neighbours, (packet, bytes)) = (Neighbours::new(ANSWER_TIME), udp(1, 255, false));
        neighbours.route(&packet, &bytes, at(0));
        let sent = Vec::from_iter((0..10).flat_map(|second| neighbours.due(at(second))));
        assert_eq!((sent.len(), &sent[4]), (5, &(None, bytes.clone())));
        for (second, probes) in [(11, 0), (40, 1)] {
            assert_eq!(
                neighbours.route(&packet, &bytes, at(second)),
                Some((None, bytes.clone()))
            );
            assert_eq!(neighbours.due(at(second)).len(), probes);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 20, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn damaged_packets_never_panic_and_fill_nothing_beyond_its_bounds(
            damage in prop::collection::vec((0..53usize, any::<[u8; 2]>(), any::<bool>()), 6000),
        ) {
            let mut neighbours = Neighbours::new(ANSWER_TIME);
            for (place, new, is_v6) in damage {
                let mut bytes = udp(1, 2, is_v6).1;
                bytes.iter_mut().skip(place).zip(new).for_each(|(old, new)| *old = new);
                let Some(packet) = Packet::read(&bytes) else { continue };
                neighbours.route(&packet, &bytes, at(0));
                neighbours.hear(&packet, 7, at(0));
            }
            prop_assert!(neighbours.owners.len() <= MOST_ADDRESSES && neighbours.searches.len() <= MOST_SEARCHES);
        }
    }
}
