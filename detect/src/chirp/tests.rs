//! The finder against theory, LoRa made from its definition, and all that is not LoRa.

use idlehop_units::{Band, Hertz, Span, Time};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::RngExt;
use rustfft::FftPlanner;

use super::{
    ChirpFinder,
    dechirp::Dechirper,
    signals::{BANDWIDTH, Bench, Impostor, Lora},
};
use crate::{Complex32, Iq};

const FALSE_ALARM: f64 = 5e-4;
const SLOT: Span = Span::from_millis(80);

fn ms(millis: i64) -> Span {
    Span::from_millis(millis)
}

fn count(trials: usize, mut trial: impl FnMut() -> bool) -> usize {
    (0..trials).filter(|_| trial()).count()
}

/// A Poisson count's mean and three deviations.
fn at_most(chance: f64, trials: usize) -> usize {
    let mean = chance * trials as f64;
    (mean + 3.0 * mean.sqrt()).ceil() as usize
}

#[test]
fn scores_of_noise_have_gumbels_tail() {
    const TRIALS: usize = 10_000;
    let mut bench = Bench::tuned(BANDWIDTH, Hertz(0.0), BANDWIDTH, FALSE_ALARM, 1);
    let mut dechirper = Dechirper::new(&mut FftPlanner::new(), 1.0);
    for (factor, chips) in [(7, 128), (9, 512), (9, 384), (9, 256), (11, 300)] {
        let high = count(TRIALS, || {
            let block = bench.noise(Span::of_samples(chips, BANDWIDTH));
            dechirper.scores(&block, factor)[0] > 3.0
        });
        let ratio = high as f64 / TRIALS as f64 / (1.0 - (-(-3_f64).exp()).exp());
        assert!((0.7..1.2).contains(&ratio), "SF{factor}, {chips}: {ratio}");
    }
}

#[test]
fn packets_at_a_gateways_limit_are_found_in_a_slot() {
    for factor in 7..=12 {
        let (trials, target) = if factor < 12 {
            (150, 0.95)
        } else {
            (400, 0.85)
        };
        for after_noise in [false, true] {
            let mut bench = Bench::new(FALSE_ALARM, 1);
            let found = count(trials, || {
                bench.restart();
                if after_noise {
                    let length = bench.rng.random_range(40..73);
                    bench.hear_noise(ms(length));
                }
                bench.hear_packet(Lora::at_limit(factor), SLOT)
            });
            println!("SF{factor}, after noise: {after_noise}: {found} of {trials}");
            assert!(
                found as f64 >= target * trials as f64,
                "SF{factor}: {found}"
            );
        }
    }
}

#[test]
fn noise_spoils_no_more_slots_than_configured() {
    for (false_alarm, slots) in [(0.05, 600), (0.005, 1500)] {
        for (heard, gap) in [(80, 0), (30, 50), (10, 90)] {
            let mut bench = Bench::tuned(BANDWIDTH, Hertz(0.0), BANDWIDTH, false_alarm, 1);
            let alarms = count(slots, || {
                bench.wait(ms(gap));
                let noise = bench.noise(ms(heard));
                bench.looks(&noise).contains(&true)
            });
            assert!(
                alarms <= at_most(false_alarm, slots),
                "{heard} ms: {alarms}"
            );
        }
    }
}

#[test]
fn every_rate_width_and_sweep_is_searched() {
    for (rate, offset, width, bandwidth) in [
        (125e3, 0.0, 125e3, 125e3),
        (250.1e3, 0.0, 125e3, 125e3),
        (1e6, 301e3, 100e3, 62.5e3),
        (1.024e6, -300e3, 200e3, 125e3),
        (1_234_567.0, 0.0, 250e3, 250e3),
        (2e6, -700e3, 1e6, 500e3),
        (2.4e6, 700e3, 125e3, 125e3),
        (8e6, -3.1e6, 125e3, 125e3),
        (20e6, 9e6, 125e3, 125e3),
    ] {
        let mut bench = Bench::tuned(Hertz(rate), Hertz(offset), Hertz(width), FALSE_ALARM, 1);
        for (factor, inverted) in [(7, true), (12, false), (12, true)] {
            let lora = Lora {
                bandwidth: Hertz(bandwidth),
                offset: Hertz(offset),
                inverted,
                ..Lora::at(factor, 13.0 - 2.5 * f64::from(factor))
            };
            bench.restart();
            let length = SLOT * (BANDWIDTH / lora.bandwidth);
            assert!(bench.hear_packet(lora, length), "{rate}, SF{factor}");
        }
    }
    assert!(super::holds_lora(Hertz(62.5e3)) && !super::holds_lora(Hertz(25e3)));
}

#[test]
fn each_place_has_its_own_verdict() {
    let mut bench = Bench::tuned(Hertz(1e6), Hertz(0.0), BANDWIDTH, FALSE_ALARM, 1);
    let channels = [
        (0.0, 25e3),
        (-3e5, 250e3),
        (0.0, 125e3),
        (2e5, 125e3),
        (1.2e6, 125e3),
    ]
    .map(|(center, width)| Band::new(Hertz(center), Hertz(width)));
    bench.finder = ChirpFinder::new(Band::new(Hertz(0.0), bench.rate), &channels, FALSE_ALARM);
    let offset = Hertz(2e5);
    bench.hear_packet(
        Lora {
            offset,
            ..Lora::at(9, 0.0)
        },
        SLOT,
    );
    let heard: Vec<usize> = (0..6).filter(|&place| bench.finder.hears(place)).collect();
    assert_eq!(heard, [3]);
}

#[test]
fn a_strong_packet_is_found_and_let_go_promptly() {
    // A frame, and the rounding to whole looks.
    let delay = ms(3);
    let mut bench = Bench::new(FALSE_ALARM, 1);
    for factor in 7..=12 {
        let lora = Lora::at(factor, 20.0);
        bench.hear_noise(ms(50));
        assert!(bench.hear_packet(lora, lora.symbol() + delay), "SF{factor}");
        let rest = bench.packet(lora, ms(200));
        assert!(!bench.looks(&rest).contains(&false), "SF{factor}");
        assert!(!bench.hear_noise(lora.symbol() * 2.5 + delay), "SF{factor}");
    }
}

#[test]
fn a_faint_packet_is_let_go_in_about_a_slot() {
    let mut bench = Bench::new(FALSE_ALARM, 1);
    for factor in 7..=12 {
        let held = count(40, || {
            bench.restart();
            bench.hear_packet(Lora::at_limit(factor), ms(150));
            bench.hear_noise(SLOT)
        });
        assert!(held <= 8, "SF{factor}: {held}");
    }
}

#[test]
fn stretches_shorter_than_a_symbol_add_up() {
    let mut bench = Bench::new(FALSE_ALARM, 1);
    let mut found_in = |stretches| {
        count(100, || {
            bench.restart();
            for _ in 0..stretches {
                bench.wait(ms(90));
                bench.hear_packet(Lora::at_limit(11), ms(10));
            }
            bench.finder.hears(0)
        })
    };
    assert!(found_in(1) < 20);
    assert!(found_in(12) > 80);
}

#[test]
fn a_belief_outlasts_a_gap_but_not_a_packets_life_or_a_step_back() {
    for (step, is_kept) in [(400, true), (4000, true), (6000, false), (-60_000, false)] {
        let mut bench = Bench::new(FALSE_ALARM, 1);
        assert!(bench.hear_packet(Lora::at(10, 0.0), SLOT));
        assert!(bench.hear(&[Complex32::new(f32::NAN, 1e30); 5000]));
        bench.wait(ms(step));
        assert_eq!(bench.hear_noise(ms(2)), is_kept, "{step} ms");
        assert!(!bench.hear_noise(ms(30)));
    }
}

#[test]
fn chunks_and_repeats_change_nothing() {
    let beliefs = |chunk: usize, repeated: usize| {
        let mut bench = Bench::new(FALSE_ALARM, 1);
        let samples = [bench.noise(SLOT), bench.packet(Lora::at(11, -12.0), SLOT)].concat();
        for start in (0..samples.len()).step_by(chunk) {
            let part = start.saturating_sub(repeated)..samples.len().min(start + chunk);
            let at = bench.now + Span::of_samples(part.start, bench.rate);
            bench.finder.push(at, Iq::Cf32(&samples[part]));
        }
        assert!(bench.finder.hears(0));
        Vec::from_iter(bench.finder.channel(0).unwrap().beliefs())
    };
    for (chunk, repeated) in [(1, 0), (777, 0), (250, 3000)] {
        assert_eq!(beliefs(chunk, repeated), beliefs(1 << 20, 0));
    }
}

#[test]
fn nothing_else_passes_for_lora() {
    const SLOTS: usize = 50;
    let false_alarm = 0.005;
    for impostor in Impostor::ALL {
        let mut bench = Bench::new(false_alarm, 1);
        let mut alarms = 0;
        for (level, gap) in [(10.0, 0), (40.0, 0), (40.0, 90)] {
            alarms += count(SLOTS, || {
                let mut samples = bench.noise(SLOT);
                bench.disturb(&mut samples, impostor, level);
                let stretches = samples.chunks(ms(10).samples(bench.rate));
                stretches.fold(false, |heard, stretch| {
                    bench.wait(ms(gap));
                    heard | bench.looks(stretch).contains(&true)
                })
            });
        }
        assert!(
            alarms <= at_most(false_alarm, 3 * SLOTS),
            "{impostor:?}: {alarms}"
        );
    }
}

#[test]
fn a_strong_neighbour_is_not_heard() {
    let mut bench = Bench::tuned(Hertz(1e6), Hertz(2e5), BANDWIDTH, FALSE_ALARM, 1);
    for factor in 7..=12 {
        let alarms = count(10, || {
            let samples = bench.packet(Lora::at(factor, 40.0), SLOT);
            bench.looks(&samples).contains(&true)
        });
        assert_eq!(alarms, 0, "SF{factor}");
    }
}

#[test]
fn a_strong_tone_does_not_hide_a_faint_packet() {
    let mut bench = Bench::new(FALSE_ALARM, 1);
    let found = count(50, || {
        bench.restart();
        let mut samples = bench.packet(Lora::at_limit(10), SLOT);
        bench.disturb(&mut samples, Impostor::Tone, 20.0);
        bench.hear(&samples)
    });
    assert!(found >= 45, "{found}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::with_cases(100) })]

    #[test]
    fn no_input_makes_it_panic(
        rate in 50e3..3e6,
        offset in -2e6..2e6,
        pushes in prop::collection::vec(
            (prop_oneof![Just(0), -9_000_000..9_000_000_i64, any::<i64>()], 0..20_000_usize, any::<u32>()),
            0..10,
        ),
    ) {
        let mut bench = Bench::tuned(Hertz(rate), Hertz(offset), BANDWIDTH, 0.5, 1);
        bench.now = Time::ZERO;
        for (step, length, bits) in pushes {
            let mut samples = bench.noise(Span::of_samples(length, bench.rate));
            samples.iter_mut().for_each(|sample| *sample *= f32::from_bits(bits));
            bench.wait(Span::from_nanos(step));
            bench.hear(&samples);
        }
    }
}
