use idlehop_sim::Air;

use super::*;
use crate::units::{Band, Hertz};

const fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

const SLOT: Span = ms(400);

fn air(scenario: &str, seed: u64) -> Air {
    Air::new(
        &toml::from_str(scenario).unwrap(),
        &[Band::new(Hertz(868e6), Hertz(1e5))],
        SLOT,
        seed,
    )
    .unwrap()
}

fn unheard() -> Traffic {
    Traffic::new(SLOT, ms(50)).among_agents(ms(1), ms(3))
}

fn loud_if(is_on: bool) -> LookReading {
    LookReading::of(if is_on {
        LookLevel::Loud
    } else {
        LookLevel::Quiet
    })
}

/// Lets `traffic` hear the first `heard_ms` of each of `slots`.
fn listen(traffic: &mut Traffic, air: &Air, slots: Range<u64>, heard_ms: i64) {
    for start in slots.map(|slot| Time::of_slot(slot, SLOT)) {
        traffic.age(start);
        for look in (0..heard_ms).map(|first| start + ms(first)..start + ms(first + 1)) {
            let busy = air.packets(0, look.clone()).next().is_some();
            traffic.hear(look, loud_if(busy));
        }
    }
}

#[test]
fn a_fifth_of_each_slot_gives_the_rate_of_packets_of_any_length() {
    // Lengths from one to two slots may be counted twice, which errs towards silence.
    for (length, idle, most) in [
        ("3ms", 0.98, 1.1),
        ("100ms", 0.9, 1.1),
        ("500ms", 0.8, 1.6),
        ("3s", 0.7, 1.1),
    ] {
        let scenario = format!("packet = '{length}'\nidle = {idle}");
        let ratio = |seed: u64| {
            let air = air(&scenario, seed);
            let mut traffic = unheard();
            listen(&mut traffic, &air, 0..600, 80);
            traffic.rate() / air.arrival_rate(0, 0)
        };
        let mean = (0..30).map(ratio).sum::<f64>() / 30.0;
        assert!(
            (0.9..most).contains(&mean),
            "{mean} times the rate of {length} packets"
        );
    }
}

#[test]
fn nothing_is_safe_until_a_second_has_been_heard_and_then_only_as_the_evidence_grows() {
    let air = air("idle = 1", 1);
    let mut traffic = unheard();
    listen(&mut traffic, &air, 0..2, 400);
    assert_eq!(traffic.safe_exposure(Time::ZERO, 0.1), None);
    listen(&mut traffic, &air, 2..3, 400);
    // Half a packet in 1.2 s.
    assert!((traffic.safe_exposure(Time::ZERO, 0.1).unwrap() - ms(240)).abs() < ms(2));
    traffic.age(Time::ZERO + MEMORY);
    assert_eq!(traffic.safe_exposure(Time::ZERO, 0.1), None);
}

#[test]
fn a_burst_stops_short_of_a_beacon_that_keeps_step_with_the_slot() {
    let beacon = air(
        "idle = 1\nbeacons = [{ channel = 0, period = '2s', length = '2ms', delay = '130ms' }]",
        1,
    );
    let mut traffic = unheard();
    listen(&mut traffic, &beacon, 0..100, 400);
    let safe_from = |millis| traffic.safe_exposure(Time::ZERO + ms(millis), 0.1).unwrap();
    assert_eq!(safe_from(100), ms(25));
    assert!(safe_from(150) > ms(180));
}

#[test]
fn traffic_that_grows_is_noticed_within_two_seconds_of_listening() {
    let mut traffic = unheard();
    listen(&mut traffic, &air("idle = 1", 1), 0..600, 400);
    listen(
        &mut traffic,
        &air("idle = 0.97\npacket = '3ms'", 1),
        600..605,
        400,
    );
    assert!(traffic.rate() > 2.0, "{}", traffic.rate());
}

/// What is learned from 50 slots with an agent's burst in each. `is_in_step` tells of each slot's
/// signature.
fn after_bursts(is_in_step: impl Fn(u64) -> bool) -> Traffic {
    let mut traffic = unheard();
    for slot in 0..50 {
        let start = Time::of_slot(slot, SLOT);
        for first in 0..400 {
            let look = start + ms(first)..start + ms(first + 1);
            // A sliver of a first chip, a gap, and then the chip in which the signature is found.
            if first == 102 {
                traffic.hear_signature(look.clone(), is_in_step(slot));
            }
            let on = matches!(first, 100 | 102 | 105..300);
            traffic.hear(look, loud_if(on));
        }
    }
    traffic
}

#[test]
fn an_agents_bursts_are_no_packets() {
    let traffic = after_bursts(|_| true);
    assert!(traffic.is_known() && traffic.rate() == 0.0);
}

#[test]
fn a_strangers_bursts_are_packets_even_when_they_fall_in_step() {
    let traffic = after_bursts(|slot| slot >= 3);
    assert!(traffic.has_stranger());
    assert_eq!(traffic.rate(), after_bursts(|_| false).rate());
    assert!(traffic.rate() > 2.0, "{}", traffic.rate());
}

#[test]
fn a_stranger_that_has_left_is_forgotten_and_a_primary_user_is_not() {
    let look = Span::from_millis(1);
    for is_stranger in [true, false] {
        let mut traffic = Traffic::new(SLOT, ms(50)).among_agents(look, look);
        // Twenty seconds of bursts, and then four of silence.
        for millisecond in 0..24_000 {
            let start = Time::ZERO + Span::from_millis(millisecond);
            if millisecond % 400 == 0 {
                traffic.age(start);
            }
            let is_on = millisecond < 20_000 && millisecond % 80 >= 25;
            traffic.hear(start..start + look, loud_if(is_on));
            if is_stranger && is_on && millisecond % 80 == 26 {
                traffic.hear_signature(start..start + look, false);
            }
        }
        assert!(traffic.is_known() && !traffic.has_stranger());
        assert_eq!(traffic.rate() < 1.0, is_stranger, "{}", traffic.rate());
    }
}

#[test]
fn an_agent_whose_clock_has_been_set_is_a_stranger_no_more() {
    let mut traffic = unheard();
    let mut strange_slots = Vec::new();
    for slot in 0..100 {
        let start = Time::of_slot(slot, SLOT);
        traffic.age(start);
        strange_slots.extend(traffic.has_stranger().then_some(slot));
        // With the wrong clock, two signatures in three fall in step by chance.
        traffic.hear_signature(start..start + ms(1), slot >= 60 || slot % 3 != 2);
    }
    assert_eq!(strange_slots, Vec::from_iter(12..70));
}

#[test]
fn the_head_of_a_frame_excuses_faint_packets_alone() {
    let rate_with = |signal| {
        let mut traffic = unheard();
        for start in (0..50).map(|slot| Time::of_slot(slot, SLOT)) {
            traffic.age(start);
            for first in 0..100 {
                let reading = LookReading {
                    signal: Some(signal),
                    ..loud_if(first > 20 && first % 4 == 0)
                };
                traffic.hear(start + ms(first)..start + ms(first + 1), reading);
            }
            traffic.excuse_up_to(0.0, start + ms(20)..start + SLOT);
        }
        traffic.rate()
    };
    assert!(rate_with(0.8) < 1e-6 && rate_with(3.0) > 200.0);
}
