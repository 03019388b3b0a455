//! The users of a simulated field's stations, who send what its scenario says.

use idlehop_sim::{Flow, Scenario};
use rand::{RngExt, SeedableRng};

use crate::{
    MAX_DATAGRAM, Result,
    error::require,
    link::Port,
    policy::{Random, derive_seed},
    units::{Span, Time},
};

/// Sets these draws apart from the others that come from the run's seed.
const SEED_STREAM: u64 = u64::MAX - 2;

struct Source {
    port: Port,
    flow: Flow,
    next: Time,
    sent: u64,
}

impl Source {
    fn send_due(&mut self, now: Time) {
        while self.next <= now && !self.port.is_full_for(self.flow.to) {
            self.sent += 1;
            self.next = self.next + self.flow.every.unwrap_or_default();
            let mut text = format!("{} ", self.sent).into_bytes();
            text.resize(self.flow.bytes, b'.');
            if self.port.send_to(self.flow.to, &text).is_err() {
                return;
            }
        }
    }
}

pub(super) struct Flows(Vec<Source>);

impl Flows {
    /// Each flow's first datagram comes at a random time within its period.
    pub(super) fn new(scenario: &Scenario, ports: &[Port], seed: u64) -> Result<Self> {
        let mut random = Random::seed_from_u64(derive_seed(seed, SEED_STREAM));
        let mut sources = Vec::new();
        for (station, port) in scenario.stations.iter().zip(ports) {
            for &flow in &station.sends {
                let number = port.status().station;
                require!(
                    flow.bytes <= MAX_DATAGRAM,
                    "station {number} cannot send datagrams of {} bytes: give up to {MAX_DATAGRAM}",
                    flow.bytes
                );
                require!(
                    flow.to != Some(number),
                    "station {number} sends to its own number: give another `to`"
                );
                sources.push(Source {
                    port: port.clone(),
                    flow,
                    next: Time::ZERO + flow.every.unwrap_or(Span::ZERO) * random.random(),
                    sent: 0,
                });
            }
        }
        Ok(Self(sources))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether one of them is the user of `port`.
    pub(super) fn uses(&self, port: &Port) -> bool {
        self.0.iter().any(|source| source.port.is_same(port))
    }

    pub(super) fn send_due(&mut self, now: Time) {
        self.0.iter_mut().for_each(|source| source.send_due(now));
    }
}
