//! Stations that exchange frames directly, over an air that loses bursts.

use std::collections::BTreeSet;

use idlehop_modem::{MAX_PAYLOAD, Modulation};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};

use super::{
    incoming::SignalQuality,
    wire::{FrameHeader, Message},
    *,
};
use crate::{
    agent::Fate,
    policy::Random,
    radio::Duplex,
    stored::Counters,
    units::{Band, Decibels, Hertz, Span},
};

const CHANNEL: Band = Band {
    center: Hertz(868.2e6),
    width: Hertz(125e3),
};
const SECRET: &str = "correct horse battery staple";

fn setup(number: u16, to: Option<u16>, seed: u64) -> StationSetup {
    StationSetup {
        number,
        to,
        modulation: Modulation::Qpsk,
        key: None,
        encrypt: false,
        duplex: Duplex::Half,
        slot: Span::from_millis(100),
        give_up: Span::from_millis(60_000),
        seed,
    }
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
}

impl TestStation {
    fn new(setup: StationSetup) -> Self {
        let port = Port::new(Station::new(setup, 0));
        let decoder =
            Decoder::new(port.clone(), &[CHANNEL], CHANNEL, 0.0, Counters::default()).unwrap();
        Self { port, decoder }
    }

    /// Plays a slot with room for so many `symbols`, and gives the frames that it sends.
    fn slot(&self, symbols: usize, fate: Fate) -> Vec<Vec<u8>> {
        let mut station = self.port.hold();
        let frames = if station.begin_slot() {
            station.load(CHANNEL, symbols)
        } else {
            Vec::new()
        };
        assert!(
            frames
                .iter()
                .map(|frame| Modulation::Qpsk.symbols(frame.len()))
                .sum::<usize>()
                <= symbols
        );
        station.conclude(if frames.is_empty() {
            Fate::Unsent
        } else {
            fate
        });
        frames
    }

    /// The frames of a broadcast.
    fn say(&self, datagram: &[u8]) -> Vec<Vec<u8>> {
        self.port.send(datagram).unwrap();
        (0..20).flat_map(|_| self.slot(5000, Fate::Sent)).collect()
    }

    fn hear(&mut self, frames: &[Vec<u8>]) {
        let signal = SignalQuality {
            snr: Decibels(10.0),
            ppm: 0.0,
        };
        frames
            .iter()
            .for_each(|frame| self.decoder.take(frame, |_| signal));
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
fn lossy_slot(station: &TestStation, lost: f64, random: &mut Random) -> Option<Vec<Vec<u8>>> {
    let fate = if random.random_bool(0.05) {
        Fate::Spoilt
    } else {
        Fate::Sent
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

/// Sends `count` datagrams with 30% of bursts lost. The receiver is killed once, and the sender
/// stopped once. Returns how many were unconfirmed, and how many of those never arrived.
fn send_through_losses_and_restarts(
    count: u32,
    seed: u64,
    prepare: impl Fn(StationSetup) -> StationSetup,
) -> (usize, usize) {
    let mut random = Random::seed_from_u64(seed);
    let mut sender = TestStation::new(prepare(setup(0, Some(1), random.random())));
    let mut receiver = TestStation::new(prepare(setup(1, None, random.random())));
    let mut receiver_dies_at = Some(random.random_range(count / 4..count / 2));
    let mut sender_stops_at = Some(random.random_range(count / 2..count * 3 / 4));
    let mut arrived = Vec::new();
    let mut told = BTreeSet::new();
    // The first index of the present sender, which numbers its datagrams from 1.
    let mut first = 0;
    let mut next = 0;

    while next < count || sender.port.status().queued > 0 {
        while next < count && !sender.port.is_full() {
            sender.port.send(&numbered(next)).unwrap();
            next += 1;
        }
        exchange(&mut sender, &mut receiver, 0.3, &mut random);
        // Its user is slow, so that it dies with datagrams that are whole but not delivered.
        if random.random_bool(0.3) {
            arrived.extend(receiver.taken().iter().map(|datagram| index_of(datagram)));
        }
        if receiver_dies_at
            .take_if(|at| arrived.last() >= Some(at))
            .is_some()
        {
            (0..3).for_each(|_| exchange(&mut sender, &mut receiver, 0.3, &mut random));
            receiver = TestStation::new(prepare(setup(1, None, random.random())));
        }
        let stops = sender_stops_at
            .take_if(|at| arrived.last() >= Some(at))
            .is_some();
        if stops {
            sender.port.stop();
        }
        told.extend(
            sender
                .port
                .unconfirmed()
                .into_iter()
                .flatten()
                .map(|id| first + id as u32 - 1),
        );
        if stops {
            sender = TestStation::new(prepare(setup(0, Some(1), random.random())));
            first = next;
        }
    }

    assert!(
        arrived.is_sorted_by(|a, b| a < b),
        "doubled or out of order"
    );
    let missing: Vec<u32> = (0..count)
        .filter(|index| arrived.binary_search(index).is_err())
        .collect();
    assert!(
        missing.iter().all(|index| told.contains(index)),
        "silently lost"
    );
    // Only what was on its way at a restart may be given up: a window, and then a queue.
    assert!(
        (1..=64 + 128).contains(&told.len()),
        "{} unconfirmed",
        told.len()
    );
    (told.len(), missing.len())
}

#[test]
fn of_ten_thousand_datagrams_none_is_silently_lost_doubled_or_out_of_order() {
    let (unconfirmed, missing) = send_through_losses_and_restarts(10_000, 1, |setup| setup);
    println!(
        "10,000 datagrams, 30% of bursts lost, two restarts: {unconfirmed} unconfirmed, of which \
         {missing} never came"
    );
}

#[test]
fn that_holds_wherever_the_restarts_fall_and_with_a_key() {
    let key = Key::derive(SECRET, "the test").ok();
    for seed in 0..60 {
        let key = key.clone().filter(|_| seed % 2 == 1);
        send_through_losses_and_restarts(1000, seed, |setup| StationSetup {
            key: key.clone(),
            encrypt: seed % 4 == 1,
            ..setup
        });
    }
}

#[test]
fn two_stations_call_each_other_at_once_beyond_the_wrap_of_their_numbers() {
    const COUNT: u32 = 70_000;
    let mut random = Random::seed_from_u64(1);
    let mut a = TestStation::new(setup(0, Some(1), 1));
    let mut b = TestStation::new(setup(1, Some(0), 2));
    let mut sent = [0; 2];
    let mut heard = [0u32; 2];
    while heard != [COUNT; 2] {
        for (side, end) in [&a, &b].into_iter().enumerate() {
            while sent[side] < COUNT && !end.port.is_full() {
                end.port.send(&sent[side].to_be_bytes()).unwrap();
                sent[side] += 1;
            }
            for datagram in end.taken() {
                assert_eq!(datagram, heard[side].to_be_bytes());
                heard[side] += 1;
            }
            assert!(end.port.unconfirmed().is_empty());
        }
        exchange(&mut a, &mut b, 0.1, &mut random);
    }
}

#[test]
fn a_reader_that_stalls_holds_the_sender_back_and_loses_nothing() {
    let mut random = Random::seed_from_u64(1);
    let mut sender = TestStation::new(setup(0, Some(1), 1));
    let mut receiver = TestStation::new(setup(1, None, 2));
    (0..100).for_each(|index| drop(sender.port.send(&numbered(index))));
    // Five times as long as it takes to give up on a station that is silent.
    (0..3000).for_each(|_| exchange(&mut sender, &mut receiver, 0.1, &mut random));
    assert_eq!(sender.port.status().queued, 100);

    let mut arrived = Vec::new();
    for _ in 0..500 {
        arrived.extend(receiver.taken());
        exchange(&mut sender, &mut receiver, 0.1, &mut random);
    }
    assert_eq!(arrived, (0..100).map(numbered).collect::<Vec<_>>());
    assert_eq!(sender.port.status().sent, 100);
}

#[test]
fn a_call_that_nobody_answers_is_given_up_in_time() {
    let sender = TestStation::new(setup(0, Some(1), 1));
    sender.port.send(b"one").unwrap();
    sender.port.send(&[0; MAX_DATAGRAM + 1]).unwrap_err();
    sender.port.send(b"three").unwrap();
    let slots = (1..1000)
        .find(|_| sender.slot(5000, Fate::Sent).is_empty() && sender.port.status().queued == 0);
    assert!((600..640).contains(&slots.unwrap()));
    assert_eq!(sender.port.unconfirmed(), [1..=1, 3..=3]);
}

#[test]
fn a_broadcast_in_a_spoilt_burst_is_sent_again_and_heard_once() {
    let sender = TestStation::new(setup(0, None, 1));
    let mut receiver = TestStation::new(setup(1, None, 2));
    let mut random = Random::seed_from_u64(1);
    (0..100).for_each(|index| drop(sender.port.send(&numbered(index))));
    while sender.port.status().queued > 0 {
        let fate = if random.random_bool(0.4) {
            Fate::Spoilt
        } else {
            Fate::Sent
        };
        let mut frames = sender.slot(random.random_range(500..6000), fate);
        // A spoilt burst is cut short anywhere, or is heard whole after all.
        frames.truncate(if fate == Fate::Spoilt {
            random.random_range(0..=frames.len())
        } else {
            usize::MAX
        });
        receiver.hear(&frames);
    }
    let arrived: Vec<u32> = receiver
        .taken()
        .iter()
        .map(|datagram| index_of(datagram))
        .collect();
    assert_eq!(arrived, (0..100).collect::<Vec<_>>());
}

#[test]
fn a_key_refuses_replays_changes_and_strangers() {
    for encrypt in [false, true] {
        let mut receiver = TestStation::new(keyed(setup(1, None, 1), SECRET, false));
        let frames =
            TestStation::new(keyed(setup(0, None, 2), SECRET, encrypt)).say(b"attack at dawn");
        assert_eq!(frames[0].windows(6).any(|part| part == b"attack"), !encrypt);
        for bit in 0..8 * frames[0].len() {
            let mut changed = frames[0].clone();
            changed[bit / 8] ^= 1 << (bit % 8);
            receiver.hear(&[changed]);
        }
        receiver.hear(&TestStation::new(setup(0, None, 3)).say(b"no key"));
        receiver.hear(
            &TestStation::new(keyed(setup(0, None, 4), "another secret, as long", encrypt))
                .say(b"wrong key"),
        );
        assert!(receiver.taken().is_empty() && receiver.port.status().peers.is_empty());

        receiver.hear(&frames);
        receiver
            .hear(&TestStation::new(keyed(setup(0, None, 5), SECRET, encrypt)).say(b"restarted"));
        receiver.hear(&frames);
        assert_eq!(receiver.taken(), [&b"attack at dawn"[..], b"restarted"]);
        assert_eq!(receiver.port.status().replayed_frames, 1);

        let mut without_key = TestStation::new(setup(2, None, 6));
        without_key.hear(&frames);
        assert_eq!(without_key.taken().is_empty(), encrypt);
    }
}

#[test]
fn a_sender_whose_counter_has_fallen_years_behind_catches_up() {
    let mut random = Random::seed_from_u64(1);
    let mut receiver = TestStation::new(keyed(setup(1, None, 1), SECRET, false));
    let misdated = TestStation::new(keyed(setup(0, None, 2), SECRET, false));
    misdated.port.hold().counter.pass(u64::MAX >> 12);
    let old = misdated.say(b"from the year 2112");
    receiver.hear(&old);

    let mut sender = TestStation::new(keyed(setup(0, Some(1), 3), SECRET, false));
    sender.port.send(b"from today").unwrap();
    (0..300).for_each(|_| exchange(&mut sender, &mut receiver, 0.0, &mut random));
    assert_eq!(
        receiver.taken(),
        [&b"from the year 2112"[..], b"from today"]
    );

    // A replay in every slot draws one answer in a hundred, and delivers nothing.
    let answers = (0..1000).filter(|_| {
        receiver.hear(&old);
        !receiver.slot(5000, Fate::Sent).is_empty()
    });
    assert_eq!((answers.count(), receiver.taken().len()), (10, 0));
}

#[test]
fn a_flood_of_strangers_fills_nothing_beyond_its_bounds() {
    let mut receiver = TestStation::new(setup(1, None, 1));
    for number in 2..2000 {
        receiver.hear(&TestStation::new(setup(number, None, 2)).say(&[0; MAX_DATAGRAM]));
    }
    let status = receiver.port.status();
    assert_eq!(
        (status.peers.len(), receiver.taken().len(), status.dropped),
        (64, 256, 1998 - 256)
    );
}

/// Frames of a call in both directions, and of a broadcast.
fn real_frames(a: &mut TestStation, b: &mut TestStation) -> Vec<Vec<u8>> {
    let mut all = TestStation::new(setup(2, None, 3)).say(&numbered(8));
    for index in 0..12 {
        a.port.send(&numbered(index)).unwrap();
        b.port.send(&numbered(index)).unwrap();
        let frames = a.slot(1500, Fate::Sent);
        b.hear(&frames);
        let answers = b.slot(1500, Fate::Sent);
        a.hear(&answers);
        all.extend(frames.into_iter().chain(answers));
    }
    all
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn damaged_frames_in_the_middle_of_a_call_never_panic(
        damage in prop::collection::vec((any::<prop::sample::Index>(), 0..40usize, any::<u8>(), 0..2 * MAX_PAYLOAD), 200),
    ) {
        let mut a = TestStation::new(setup(0, Some(1), 1));
        let mut b = TestStation::new(setup(1, Some(0), 2));
        let frames = real_frames(&mut a, &mut b);
        for (which, place, byte, length) in damage {
            let mut frame = which.get(&frames).clone();
            frame.get_mut(place).into_iter().for_each(|old| *old = byte);
            if length < MAX_PAYLOAD {
                frame.resize(length, byte);
            }
            for end in [&mut a, &mut b] {
                end.hear(std::slice::from_ref(&frame));
                end.slot(1500, Fate::Sent);
                prop_assert!(end.taken().iter().all(|datagram| datagram.len() <= MAX_DATAGRAM));
            }
        }
    }

    #[test]
    fn whatever_is_read_as_a_message_is_written_the_same(
        frames in prop::collection::vec((0x10..0x20u8, prop::collection::vec(any::<u8>(), 0..80)), 100),
    ) {
        for (first, rest) in frames {
            let frame = [&[first], &rest[..]].concat();
            let Some(header) = FrameHeader::read(&frame) else { continue };
            let Some(message) = Message::read(header.kind, &frame[FrameHeader::BYTES..]) else { continue };
            prop_assert_eq!([header.write(), message.write()].concat(), frame);
        }
    }
}
