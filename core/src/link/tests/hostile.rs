//! Keys, floods and damaged frames.

use super::*;

#[test]
fn a_key_refuses_replays_changes_and_strangers() {
    for encrypt in [false, true] {
        let mut receiver = TestStation::new(keyed(setup(1, None, 1), SECRET, false));
        let frames =
            TestStation::new(keyed(setup(0, None, 2), SECRET, encrypt)).say(b"attack at dawn");
        assert_eq!(
            frames[0].bytes.windows(6).any(|part| part == b"attack"),
            !encrypt
        );
        for bit in 0..8 * frames[0].bytes.len() {
            let mut changed = frames[0].clone();
            changed.bytes[bit / 8] ^= 1 << (bit % 8);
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
fn real_frames(a: &mut TestStation, b: &mut TestStation) -> Vec<SealedFrame> {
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
            frame.is_repeat = byte % 4 == 0;
            frame.bytes.get_mut(place).into_iter().for_each(|old| *old = byte);
            if length < MAX_PAYLOAD {
                frame.bytes.resize(length, byte);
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
            let (spare_bits, written) = header.version.write(&messages);
            prop_assert_eq!(FrameHeader { spare_bits, ..header }.messages(&written), Some(messages));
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
            station.hear_bytes(&[&[0x20, wire::channel_mark(CHANNEL), high, low, 0, 0][..], &records].concat());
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
    let record = (0..12u8, body, prop::bool::weighted(0.02)).prop_map(|(kind, body, is_cut)| {
        [&[kind << 3, body.len() as u8 + u8::from(is_cut)], &body[..]].concat()
    });
    let report =
        any::<[u8; 2]>().prop_map(move |[busy, rate]| vec![5 << 3, 6, 0, 3, high, low, busy, rate]);
    prop::collection::vec(prop_oneof![4 => record, 1 => report], 0..3)
        .prop_map(|records| records.concat())
}
