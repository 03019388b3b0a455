//! What became of each datagram that the user offered.

use std::{collections::VecDeque, ops::RangeInclusive};

use serde::Serialize;
use tracing::warn;

use super::status::Sent;

/// Beyond this many receipts that the user has not asked for, the oldest are dropped. It is more than
/// can be queued.
const MOST_RECEIPTS: usize = 16_384;
/// Beyond this many runs of unconfirmed datagrams, the oldest are joined.
const MOST_RUNS: usize = 4096;

/// How a datagram's way ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Fate {
    /// It was broadcast. Nobody tells whether it arrived.
    Sent,
    /// The far end's user has it.
    Confirmed,
    /// It was given up. It may or may not have arrived.
    Unconfirmed,
    /// It was not taken, and nothing of it was sent.
    Refused,
}

/// One datagram's fate.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Receipt {
    /// The number that [`Port::send`](super::Port::send) gave it.
    pub datagram: u64,
    /// The station that it was for. None for a broadcast.
    pub to: Option<u16>,
    /// What became of it.
    pub fate: Fate,
}

#[derive(Default)]
pub(super) struct Receipts {
    pub waiting: VecDeque<Receipt>,
    pub unconfirmed: VecDeque<RangeInclusive<u64>>,
    pub counts: Sent,
}

impl Receipts {
    /// Notes that a datagram of so many `bytes` has gone.
    pub(super) fn finish(&mut self, datagram: u64, to: Option<u16>, bytes: usize) {
        self.counts.datagrams += 1;
        self.counts.bytes += bytes as u64;
        self.add(datagram, to, to.map_or(Fate::Sent, |_| Fate::Confirmed));
    }

    pub(super) fn refuse(&mut self, datagram: u64, to: Option<u16>) {
        self.counts.refused += 1;
        self.add(datagram, to, Fate::Refused);
    }

    pub(super) fn give_up(&mut self, datagrams: &[u64], to: Option<u16>, why: &str) {
        self.counts.unconfirmed += datagrams.len() as u64;
        for run in datagrams.chunk_by(|a, b| a + 1 == *b) {
            let (first, last) = (run[0], run[run.len() - 1]);
            match run {
                [only] => warn!("datagram {only} is unconfirmed: {why}"),
                _ => warn!("datagrams {first} to {last} are unconfirmed: {why}"),
            }
            self.unconfirmed.push_back(first..=last);
            (first..=last).for_each(|datagram| self.add(datagram, to, Fate::Unconfirmed));
        }
        while self.unconfirmed.len() > MOST_RUNS {
            let [a, b] = [&self.unconfirmed[0], &self.unconfirmed[1]];
            self.unconfirmed[1] = *a.start().min(b.start())..=*a.end().max(b.end());
            self.unconfirmed.pop_front();
        }
    }

    fn add(&mut self, datagram: u64, to: Option<u16>, fate: Fate) {
        if self.waiting.len() >= MOST_RECEIPTS {
            self.waiting.pop_front();
        }
        self.waiting.push_back(Receipt { datagram, to, fate });
    }
}
