//! The program at one end of a link, and the truth of what has arrived.

use std::sync::Mutex;

use idlehop::{
    Port,
    radio::locked,
    units::{Span, Time},
};

use crate::{life::Life, scheduler::now};

const SENDS_EVERY: Span = Span::from_millis(1500);
const MOST_DATAGRAMS: usize = 4096;

/// For each station and each of its datagrams, when the far end's user got it.
pub struct Arrivals([Mutex<Vec<Option<Time>>>; 2]);

impl Arrivals {
    pub fn new() -> Self {
        Self([(); 2].map(|()| Mutex::new(vec![None; MOST_DATAGRAMS])))
    }

    /// How many datagrams came `from` a station `during` a time.
    pub fn count(&self, from: usize, during: &std::ops::Range<Time>) -> usize {
        let times = locked(&self.0[from]);
        times
            .iter()
            .flatten()
            .filter(|time| during.contains(time))
            .count()
    }
}

/// It starts with its number, from which the rest follows.
fn datagram(number: usize) -> Vec<u8> {
    let rest = (0..number * 37 % 60).map(|place| (place * number) as u8);
    (number as u16)
        .to_be_bytes()
        .into_iter()
        .chain(rest)
        .collect()
}

#[derive(Default)]
pub struct User {
    /// The datagrams that it has sent, and those of them that went to earlier processes.
    sent: usize,
    sent_before: usize,
    /// Those whose fate it has been told.
    settled: usize,
    next_send: Time,
    pub confirmed: u64,
}

impl User {
    pub fn begin_process(&mut self) {
        (self.sent_before, self.settled) = (self.sent, self.sent);
    }

    pub fn send(&mut self, port: &Port) {
        if now() >= self.next_send && !port.is_full() && port.send(&datagram(self.sent)).is_ok() {
            self.sent += 1;
            self.next_send = now() + SENDS_EVERY;
        }
    }

    pub fn receive(port: &Port, station: usize, life: &Life) {
        while let Some(heard) = port.try_receive() {
            let number = heard
                .bytes
                .first_chunk()
                .map(|it| u16::from_be_bytes(*it).into());
            let number = number.filter(|&number| heard.bytes == datagram(number));
            let number: usize = number.expect("a datagram has arrived altered");
            let before = locked(&life.arrivals.0[1 - station])[number].replace(now());
            assert!(before.is_none(), "datagram {number} came twice");
            life.note(&[now().as_nanos(), number as i64]);
        }
    }

    /// Holds what the `station` has confirmed against what has arrived.
    pub fn check_confirmed(&mut self, port: &Port, station: usize, life: &Life) {
        let (status, given_up) = (port.status(), port.unconfirmed());
        let settled = self.sent_before + (status.sent + status.unconfirmed) as usize;
        for number in std::mem::replace(&mut self.settled, settled)..settled {
            let id = (number - self.sent_before + 1) as u64;
            if !given_up.iter().any(|ids| ids.contains(&id)) {
                let arrived = locked(&life.arrivals.0[station])[number];
                assert!(
                    arrived.is_some(),
                    "datagram {number} is confirmed, and never came"
                );
                self.confirmed += 1;
            }
        }
    }
}
