//! What arrives, and what its sender is told.

use super::*;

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
    station.hear_bytes(&[&header(2)[..], &address, &[0; 4]].concat());
    let [SealedFrame { bytes: ack, .. }] =
        station.slot(5000, PayloadFate::Sent).try_into().unwrap();
    assert_eq!(
        (ack[0], &ack[6..12], ack.len()),
        (0x1c, &[0, 7, 0xde, 0xad, 0xbe, 0xef][..], 26)
    );

    // The last piece of datagram 0, with a poll.
    station.hear_bytes(
        &[
            &header(1)[..],
            &address,
            &ack[12..16],
            &[0, 0, 0xc0],
            b"hello",
        ]
        .concat(),
    );
    assert_eq!(station.taken(), [b"hello"]);
    let [SealedFrame { bytes: ack, .. }] =
        station.slot(5000, PayloadFate::Sent).try_into().unwrap();
    assert_eq!(ack[16..], [0, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
}
