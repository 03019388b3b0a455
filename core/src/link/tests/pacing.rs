//! Rates, repeats, turns, waiting times and call signs.

use super::*;

const BURST: usize = 6000;

/// Plays a slot in which nothing is lost but to a weak signal, or to a station's own sending. Gives the
/// frames of each.
fn clear_slot(a: &mut TestStation, b: &mut TestStation) -> [Vec<SealedFrame>; 2] {
    let sent = [&*a, &*b].map(|station| station.slot(BURST, PayloadFate::Sent));
    match sent.each_ref().map(Vec::is_empty) {
        [false, true] => b.hear(&sent[0]),
        [true, false] => a.hear(&sent[1]),
        _ => {}
    }
    sent
}

/// The bytes that each of two stations gets in so many `slots`, from those of them that `send` all they can.
fn saturate(pair: &mut [TestStation; 2], send: [bool; 2], slots: usize) -> [usize; 2] {
    let mut bytes = [0; 2];
    for _ in 0..slots {
        for (side, station) in pair.iter().enumerate() {
            while send[side] && !station.port.is_full() {
                station.port.send(&[0; 1000]).unwrap();
            }
            bytes[side] += station.taken().concat().len();
        }
        let [a, b] = pair;
        clear_slot(a, b);
    }
    bytes
}

fn pair(seed: u64, prepare: impl Fn(StationSetup) -> StationSetup) -> [TestStation; 2] {
    [0, 1].map(|it| TestStation::new(prepare(setup(it, Some(1 - it), 2 * seed + u64::from(it)))))
}

#[test]
fn the_rate_follows_a_path_that_falls_by_30_db_and_rises_again() {
    let mut pair = pair(1, |it| it);
    for (snr, slots, name) in [
        (24.0, 20, "256qam"),
        (-6.0, 80, "spread-8"),
        (9.0, 600, "16qam"),
    ] {
        pair.iter_mut().for_each(|it| it.snr = Decibels(snr));
        saturate(&mut pair, [true, false], slots);
        assert!(saturate(&mut pair, [true, false], 150)[1] > 0);
        let status = pair[0].port.status();
        assert_eq!(
            (status.peers[0].modulation, status.unconfirmed),
            (Some(name), 0)
        );
    }
}

#[test]
fn two_that_are_deaf_while_they_send_take_turns() {
    for seed in 0..10 {
        let [_, alone] = saturate(&mut pair(seed, |it| it), [true, false], 500);
        let [back, there] = saturate(&mut pair(seed, |it| it), [true, true], 500);
        assert!(
            back.min(there) as f64 > 0.4 * alone as f64,
            "{back} and {there} of {alone}"
        );
    }
}

#[test]
fn a_lost_frame_goes_again_as_it_was_and_is_taken_once_even_with_a_key() {
    let [mut a, mut b] = pair(1, |it| keyed(it, SECRET, true));
    a.port.send(b"opening").unwrap();
    (0..10).for_each(|_| drop((clear_slot(&mut a, &mut b), b.taken())));
    a.port.send(&[7; 1000]).unwrap();
    let mut frames = a.slot(BURST, PayloadFate::Sent);
    let lost = frames.remove(frames.len() - 2);
    b.hear(&frames);
    a.hear(&b.slot(BURST, PayloadFate::Sent));

    let again = a.slot(BURST, PayloadFate::Sent);
    let repeat = again.iter().find(|frame| frame.is_repeat).unwrap();
    assert!(repeat.bytes == lost.bytes && repeat.symbols() > lost.symbols());
    b.hear(&again);
    assert_eq!(b.taken(), [[7; 1000]]);
    a.hear(&b.slot(BURST, PayloadFate::Sent));
    b.hear(std::slice::from_ref(repeat));
    assert!(b.taken().is_empty() && b.slot(BURST, PayloadFate::Sent).is_empty());
    let status = a.port.status();
    assert_eq!(
        [status.sent, status.second_tries, status.third_tries],
        [2, 1, 0]
    );
    assert_eq!(b.port.status().replayed_frames, 0);
}

#[test]
fn a_caller_that_never_polls_holds_a_station_silent_only_for_the_longest_turn() {
    let [mut a, mut b] = pair(1, |it| it);
    (0..20).for_each(|_| drop(a.port.send(&[0; 1000])));
    let mut bursts = (0..3).map(|_| clear_slot(&mut a, &mut b));
    let [unpolled, _] = bursts.nth(2).unwrap();
    b.port.send(b"my turn").unwrap();
    let silent = (0..100).take_while(|_| {
        b.hear(&unpolled);
        b.slot(BURST, PayloadFate::Sent).is_empty()
    });
    assert!((15..25).contains(&silent.count()));
}

#[test]
fn small_packets_pass_other_flows_and_a_queue_is_bounded_by_time() {
    let [mut a, mut b] = pair(1, |it| it);
    let send = |bytes: &[u8], flow| a.port.send_within(SLOT * 10.0, Some(1), bytes, Some(flow));
    let taken = (0..100).take_while(|_| send(&[1; 1500], 1).is_ok()).count();
    // Eleven slots of QPSK are 110,000 symbols, and 1,500 bytes take 12,900.
    assert_eq!(taken, 9);
    assert!(
        send(b"after its own", 1).is_err() && send(b"ping", 2).is_ok() && send(b"key", 3).is_ok()
    );
    let arrived = Vec::from_iter((0..40).flat_map(|_| (clear_slot(&mut a, &mut b), b.taken()).1));
    assert_eq!(
        (&arrived[..2], arrived.len()),
        (&[b"ping".to_vec(), b"key".to_vec()][..], 11)
    );
}

#[test]
fn a_call_sign_goes_in_the_clear_at_first_within_each_ten_minutes_and_at_the_end() {
    let callsign = "n0call-7".parse().ok();
    let station = TestStation::new(StationSetup {
        callsign,
        ..keyed(setup(0, None, 1), SECRET, true)
    });
    let has_callsign = |frame: &SealedFrame| frame.bytes.windows(8).any(|it| it == b"N0CALL-7");
    let mut identified = Vec::new();
    for slot in 0..30_000 {
        // It is busy for twenty minutes, silent for twenty, and then sends once more.
        if slot % 100 == 0 && (slot < 12_000 || slot == 29_000) {
            station.port.send(b"hello").unwrap();
        }
        assert!(slot != 29_900 || station.port.sign_off());
        let frames = station.slot(BURST, PayloadFate::Sent);
        identified.extend(frames.iter().any(has_callsign).then_some((slot + 50) / 100));
    }
    assert_eq!(identified, [0, 54, 108, 162, 290, 299]);
    assert!(!station.port.sign_off());
}
