//! Stations that exchange frames directly, over an air that loses bursts.

use std::{cell::Cell, collections::BTreeSet};

use idlehop_modem::{MAX_PAYLOAD, Modulation};
use proptest::prelude::*;
use rand::{RngExt, SeedableRng};

use super::{incoming::Reception, wire::FrameHeader, *};
use crate::{
    agent::{PayloadFate, Wish},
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
        modulation: Modulation::Qpsk,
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
        }
    }

    /// Plays a slot with room for so many `symbols`, and gives the frames that it sends.
    fn slot(&self, symbols: usize, fate: PayloadFate) -> Vec<Vec<u8>> {
        let mut station = self.port.hold();
        self.now.set(self.now.get() + SLOT);
        let frames = if station.begin_slot(self.now.get()) != Wish::Silence {
            station.load(0, self.now.get(), symbols)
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
    fn say(&self, datagram: &[u8]) -> Vec<Vec<u8>> {
        self.port.send(datagram).unwrap();
        (0..20)
            .flat_map(|_| self.slot(5000, PayloadFate::Sent))
            .collect()
    }

    fn hear(&mut self, frames: &[Vec<u8>]) {
        let reception = Reception {
            channel: 0,
            during: self.now.get()..self.now.get(),
            snr: Decibels(10.0),
            ppm: 0.0,
        };
        frames
            .iter()
            .for_each(|frame| self.decoder.take(frame, |_, _| reception.clone()));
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
    let slots = (1..1000).find(|_| {
        sender.slot(5000, PayloadFate::Sent).is_empty() && sender.port.status().queued == 0
    });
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
            PayloadFate::Spoilt
        } else {
            PayloadFate::Sent
        };
        let mut frames = sender.slot(random.random_range(500..6000), fate);
        // A spoilt burst is cut short anywhere, or is heard whole after all.
        frames.truncate(if fate == PayloadFate::Spoilt {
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

    // A replay in every slot draws one answer in fifty, and delivers nothing.
    let answers = (0..1000).filter(|_| {
        receiver.hear(&old);
        !receiver.slot(5000, PayloadFate::Sent).is_empty()
    });
    assert_eq!((answers.count(), receiver.taken().len()), (20, 0));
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

#[test]
fn a_peer_that_is_gone_holds_up_nobody_and_each_datagram_has_one_fate() {
    let mut random = Random::seed_from_u64(1);
    let mut sender = TestStation::new(setup(0, None, 1));
    let mut receiver = TestStation::new(setup(1, None, 2));
    let mut arrived = Vec::new();
    let mut receipts = Vec::new();
    for round in 0..1500 {
        if round < 400 {
            // Without a deadline, a wait for the station that is gone would hang the test.
            assert!((0..3).all(|_| {
                let waits = sender.port.hold().outgoing.room_for(Some(9)) == outgoing::Room::Later;
                waits || (sender.port.send_to(Some(9), b"anybody?"), true).1
            }));
            sender.port.send_to(Some(1), &numbered(round)).unwrap();
        }
        exchange(&mut sender, &mut receiver, 0.1, &mut random);
        arrived.extend(receiver.taken().iter().map(|datagram| index_of(datagram)));
        receipts.extend(sender.port.receipts());
        if round == 500 {
            assert!(arrived.iter().copied().eq(0..400));
        }
    }
    let count = |to, fate| {
        receipts
            .iter()
            .filter(|it| (it.to, it.fate) == (Some(to), fate))
            .count()
    };
    let counts = [
        count(1, Fate::Confirmed),
        count(9, Fate::Unconfirmed),
        count(9, Fate::Refused),
    ];
    assert_eq!(counts, [400, 1024, 1200 - 1024]);
    assert!(
        BTreeSet::from_iter(receipts.iter().map(|it| it.datagram))
            .into_iter()
            .eq(1..=1600)
    );
}

#[test]
fn one_burst_acknowledges_twenty_peers() {
    let mut collector = TestStation::new(setup(0, None, 1));
    let mut sensors =
        Vec::from_iter((1..=20).map(|it| TestStation::new(setup(it, Some(0), it.into()))));
    sensors.iter().for_each(|it| drop(it.port.send(b"reading")));
    // The first round gives each its token.
    for _ in 0..2 {
        for sensor in &sensors {
            let mut slots = (0..100).map(|_| sensor.slot(5000, PayloadFate::Sent));
            collector.hear(&slots.find(|frames| !frames.is_empty()).unwrap());
        }
        collector.taken();
        let burst = collector.slot(5000, PayloadFate::Sent);
        assert_eq!(burst.len(), 1);
        sensors.iter_mut().for_each(|sensor| sensor.hear(&burst));
    }
    for status in sensors.iter().map(|sensor| sensor.port.status()) {
        assert_eq!((status.sent, status.peers[0].far_snr_db), (1, Some(10.0)));
    }
}

#[test]
fn two_stations_with_one_number_are_both_heard_and_find_out_from_a_third() {
    for secret in [None, Some(SECRET)] {
        let start = |number, seed| {
            let plain = setup(number, None, seed);
            TestStation::new(secret.map_or(plain.clone(), |secret| keyed(plain, secret, false)))
        };
        let (mut twins, mut receiver) = ([start(0, 1), start(0, 2)], start(1, 3));
        for (twin, byte) in twins.iter().zip([b'a', b'b']) {
            (0..30).for_each(|_| drop(twin.port.send(&[byte; MAX_DATAGRAM])));
        }
        for slot in 0..400 {
            // The second's frames are sealed later, and after the first slots they arrive earlier.
            let mut bursts = twins
                .each_ref()
                .map(|twin| twin.slot(3000, PayloadFate::Sent));
            bursts.rotate_left(usize::from(slot > 20));
            bursts.iter().for_each(|frames| receiver.hear(frames));
            let answer = receiver.slot(3000, PayloadFate::Sent);
            twins.iter_mut().for_each(|twin| twin.hear(&answer));
        }
        let heard = receiver.taken();
        let count = |byte| {
            heard
                .iter()
                .filter(|it| **it == [byte; MAX_DATAGRAM])
                .count()
        };
        assert_eq!([count(b'a'), count(b'b'), heard.len()], [30, 30, 60]);
        assert!(twins.iter().all(|twin| twin.port.status().number_is_shared));
        assert!(!receiver.port.status().number_is_shared);
    }
}

#[test]
fn a_call_of_the_first_version_is_answered_in_that_version_alone() {
    let mut station = TestStation::new(timed(setup(1, None, 1), Span::ZERO));
    let header = |kind: u8| {
        [
            0x10 | kind << 2,
            wire::channel_mark(CHANNEL),
            0,
            7,
            0xab,
            0xcd,
        ]
    };
    let address = [0, 1, 0xde, 0xad, 0xbe, 0xef];
    station.hear(&[[&header(2)[..], &address, &[0; 4]].concat()]);
    let [ack] = station.slot(5000, PayloadFate::Sent).try_into().unwrap();
    assert_eq!(
        (ack[0], &ack[6..12], ack.len()),
        (0x1c, &[0, 7, 0xde, 0xad, 0xbe, 0xef][..], 26)
    );

    // The last piece of datagram 0, with a poll.
    station.hear(&[[
        &header(1)[..],
        &address,
        &ack[12..16],
        &[0, 0, 0xc0],
        b"hello",
    ]
    .concat()]);
    assert_eq!(station.taken(), [b"hello"]);
    let [ack] = station.slot(5000, PayloadFate::Sent).try_into().unwrap();
    assert_eq!(ack[16..], [0, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
}

#[test]
fn with_a_key_only_its_frames_move_the_time() {
    let year = Span::from_millis(365 * 86_400_000);
    let start = |number, lead| timed(setup(number, None, number.into()), lead);
    let mut station = TestStation::new(keyed(start(5, year), SECRET, false));
    station.hear(&TestStation::new(start(0, year * 2.0)).say(b"no key")[..1]);
    station.hear(
        &TestStation::new(keyed(
            start(0, year * 2.0),
            "another secret, as long",
            false,
        ))
        .say(b"wrong")[..1],
    );
    assert_eq!(
        (station.lead(), station.port.status().leader),
        (year, Some(5))
    );
    station.hear(&TestStation::new(keyed(start(1, year * 3.0), SECRET, false)).say(b"right")[..1]);
    assert!((station.lead() - year * 3.0).abs() < SLOT * 3.0);
    assert_eq!(station.port.status().leader, Some(1));
}

/// Frames of a call in both directions, and of a broadcast.
fn real_frames(a: &mut TestStation, b: &mut TestStation) -> Vec<Vec<u8>> {
    let mut all = TestStation::new(setup(2, None, 3)).say(&numbered(8));
    for index in 0..12 {
        a.port.send(&numbered(index)).unwrap();
        b.port.send(&numbered(index)).unwrap();
        let frames = a.slot(1500, PayloadFate::Sent);
        b.hear(&frames);
        let answers = b.slot(1500, PayloadFate::Sent);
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
                end.slot(1500, PayloadFate::Sent);
                prop_assert!(end.taken().iter().all(|datagram| datagram.len() <= MAX_DATAGRAM));
            }
        }
    }

    #[test]
    fn whatever_is_read_is_written_so_that_it_reads_the_same(
        frames in prop::collection::vec((0x10..0x30u8, records()), 50),
    ) {
        for (first, rest) in frames {
            let Some(header) = FrameHeader::read(&[first, 1, 2, 3, 4, 5]) else { continue };
            prop_assert_eq!(header.write(), [first, 1, 2, 3, 4, 5]);
            let Some(messages) = header.messages(&rest) else { continue };
            prop_assert_eq!(header.messages(&header.version.write(&messages)), Some(messages));
        }
    }

}

proptest! {
    #![proptest_config(crate::seeded(60))]

    #[test]
    fn no_records_panic_a_station_silence_it_or_move_its_slots_often(
        frames in prop::collection::vec((0..70u16, records()), 100),
    ) {
        let mut station = TestStation::new(timed(setup(1, None, 1), Span::ZERO));
        let mut steps = 0;
        for (from, records) in frames {
            let [high, low] = from.to_be_bytes();
            let lead = station.lead();
            station.port.hold().channels.observe(0, false, 0.0);
            station.hear(&[[&[0x20, wire::channel_mark(CHANNEL), high, low, 0, 0][..], &records].concat()]);
            station.slot(1500, PayloadFate::Sent);
            steps += u32::from((station.lead() - lead).abs() > SLOT);
            let far = station.port.hold().channels.far_ends().next().unwrap();
            prop_assert!(far.safe_exposure(0.0, 0.1) >= Span::from_millis(15), "{far:?}");
        }
        prop_assert!(steps <= 5 && station.port.status().peers.len() <= 64);
    }
}

/// Records of any kind, whose lengths are mostly right.
fn records() -> impl Strategy<Value = Vec<u8>> {
    let [high, low] = wire::channel_name(CHANNEL).to_be_bytes();
    let byte = prop_oneof![Just(0), Just(1), Just(high), Just(low), any::<u8>()];
    let body = prop::collection::vec(byte, 0..40);
    let record = (0..10u8, body, prop::bool::weighted(0.02)).prop_map(|(kind, body, is_cut)| {
        [&[kind << 3, body.len() as u8 + u8::from(is_cut)], &body[..]].concat()
    });
    let report =
        any::<[u8; 2]>().prop_map(move |[busy, rate]| vec![5 << 3, 6, 0, 3, high, low, busy, rate]);
    prop::collection::vec(prop_oneof![4 => record, 1 => report], 0..3)
        .prop_map(|records| records.concat())
}
