//! Stations that exchange frames directly, over an air that loses bursts.

mod delivery;
mod hostile;
mod pacing;

use std::{cell::Cell, collections::BTreeSet};

use idlehop_modem::{MAX_PAYLOAD, Modulation};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};

use super::{burst::SealedFrame, incoming::Reception, wire::FrameHeader, *};
use crate::{
    agent::PayloadFate,
    policy::Random,
    radio::Duplex,
    stored::Counters,
    units::{Band, Decibels, Hertz, Span, Time},
};

const CHANNEL: Band = Band {
    center: Hertz(868.2e6),
    width: Hertz(125e3),
};
const SLOT: Span = Span::from_millis(100);
const SECRET: &str = "correct horse battery staple";

fn setup(number: u16, to: Option<u16>, seed: u64) -> StationSetup {
    StationSetup {
        number,
        to,
        modulation: None,
        callsign: None,
        key: None,
        encrypt: false,
        channels: vec![CHANNEL],
        terms: Terms::free(Duplex::Half, SLOT),
        give_up: Span::from_millis(60_000),
        seed,
    }
}

/// One that keeps its own time, from a date with this `date_lead`, and a limit on its harm.
fn timed(setup: StationSetup, date_lead: Span) -> StationSetup {
    let timing = Timing {
        rank: Rank::Plain,
        date_lead,
        clock_error: Span::from_millis(2),
        lateness: Span::ZERO,
        doubt: Span::from_nanos(250_000),
        layout: 1,
    };
    let terms = Terms {
        max_hit_chance: 0.1,
        least_exposure: Span::from_millis(15),
        timing: Some(timing),
        ..setup.terms
    };
    StationSetup { terms, ..setup }
}

fn keyed(setup: StationSetup, secret: &str, encrypt: bool) -> StationSetup {
    let key = Some(Key::derive(secret, "the test").unwrap());
    StationSetup {
        key,
        encrypt,
        ..setup
    }
}

struct TestStation {
    port: Port,
    decoder: Decoder,
    now: Cell<Time>,
    snr: Decibels,
}

impl TestStation {
    fn new(setup: StationSetup) -> Self {
        let port = Port::new(Station::new(setup, 0));
        let decoder =
            Decoder::new(port.clone(), &[CHANNEL], CHANNEL, 0.0, Counters::default()).unwrap();
        Self {
            port,
            decoder,
            now: Cell::default(),
            snr: Decibels(10.0),
        }
    }

    /// Plays a slot with room for so many `symbols`, and gives the frames that it sends.
    fn slot(&self, symbols: usize, fate: PayloadFate) -> Vec<SealedFrame> {
        let mut station = self.port.hold();
        self.now.set(self.now.get() + SLOT);
        let frames = if station.begin_slot(self.now.get(), 0).sends {
            station.load(0, self.now.get(), symbols)
        } else {
            Vec::new()
        };
        assert!(frames.iter().map(SealedFrame::symbols).sum::<usize>() <= symbols);
        let fate = if frames.is_empty() {
            PayloadFate::Unsent
        } else {
            fate
        };
        station.conclude(fate, Span::ZERO);
        frames
    }

    /// How far its slots' time is ahead of the monotonic time.
    fn lead(&self) -> Span {
        let mut station = self.port.hold();
        let date_lead = station.setup.terms.timing.unwrap().date_lead;
        station.slot_lead(self.now.get(), date_lead)
    }

    /// The frames of a broadcast.
    fn say(&self, datagram: &[u8]) -> Vec<SealedFrame> {
        self.port.send(datagram).unwrap();
        (0..20)
            .flat_map(|_| self.slot(5000, PayloadFate::Sent))
            .collect()
    }

    /// Hears those of `frames` that its SNR is enough for.
    fn hear(&mut self, frames: &[SealedFrame]) {
        for frame in frames
            .iter()
            .filter(|it| it.modulation.least_snr() < self.snr)
        {
            let reception = Reception {
                channel: 0,
                during: self.now.get()..self.now.get() + SLOT * 0.75,
                snr: self.snr,
                ppm: 0.0,
                modulation: frame.modulation,
                is_repeat: frame.is_repeat,
            };
            self.decoder.take(&frame.bytes, |_, _| reception.clone());
        }
    }

    fn hear_bytes(&mut self, bytes: &[u8]) {
        self.hear(&[SealedFrame {
            bytes: bytes.into(),
            modulation: Modulation::Qpsk,
            is_repeat: false,
        }]);
    }

    fn taken(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.port.try_receive())
            .map(|datagram| datagram.bytes)
            .collect()
    }
}

/// Plays a slot between two stations, each of which is deaf while it sends. Bursts vary in length,
/// and so many are lost.
fn exchange(a: &mut TestStation, b: &mut TestStation, lost: f64, random: &mut Random) {
    match [&*a, &*b].map(|station| lossy_slot(station, lost, random)) {
        [Some(frames), None] => b.hear(&frames),
        [None, Some(frames)] => a.hear(&frames),
        _ => {}
    }
}

/// Plays one station's slot, and gives the frames that get through. None if it sent nothing.
fn lossy_slot(station: &TestStation, lost: f64, random: &mut Random) -> Option<Vec<SealedFrame>> {
    let fate = if random.random_bool(0.05) {
        PayloadFate::Spoilt
    } else {
        PayloadFate::Sent
    };
    let mut frames = station.slot(random.random_range(800..6000), fate);
    let has_sent = !frames.is_empty();
    let is_lost = random.random_bool(lost);
    frames.retain(|_| !is_lost && random.random_bool(0.97));
    has_sent.then_some(frames)
}

/// The datagram with this `index`, which begins with it.
fn numbered(index: u32) -> Vec<u8> {
    let mut random = Random::seed_from_u64(index.into());
    let longest = if index.is_multiple_of(8) {
        MAX_DATAGRAM - 4
    } else {
        100
    };
    let length = random.random_range(0..=longest);
    index
        .to_be_bytes()
        .into_iter()
        .chain((0..length).map(|_| random.random()))
        .collect()
}

fn index_of(datagram: &[u8]) -> u32 {
    let index = u32::from_be_bytes(datagram[..4].try_into().unwrap());
    assert_eq!(datagram, numbered(index));
    index
}
