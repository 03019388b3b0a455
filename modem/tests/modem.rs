//! The modem from end to end, on a path with a radio's faults.

mod air;

use idlehop_modem::{MAX_PAYLOAD, ModemError, Modulation, Receiver, Transmitter, symbol_rate};
use idlehop_units::{Band, Decibels, Hertz, Span};
use num_complex::Complex32;
use proptest::{prelude::*, test_runner::RngSeed};
use rand::SeedableRng;
use rustfft::FftPlanner;

use crate::air::{
    Interferer, LINK_HEADER, RadioPath, Random, SEARCHED_PPM, add, energy, limit, random_bytes,
    receive, white_noise,
};

const LONGEST: usize = MAX_PAYLOAD - LINK_HEADER;

#[test]
fn it_meets_its_targets_with_each_fault() {
    for (bytes, eb_n0, bits_per_hertz) in [(64, 4.5, 0.5), (255, 3.2, 0.62)] {
        let clear = RadioPath {
            bytes,
            ..RadioPath::CLEAR
        };
        assert!(clear.bits_per_hertz() >= bits_per_hertz);
        for path in [
            clear,
            RadioPath {
                neighbours: Some(Decibels(20.0)),
                ..clear
            },
            RadioPath {
                echo: Some((Decibels(-6.0), Span::from_nanos(2000))),
                ..clear
            },
            RadioPath {
                linewidth: Hertz(10.0),
                ..clear
            },
        ] {
            assert!(path.loss(eb_n0, 100, 1) <= 0.01, "{path:?}");
        }
    }
}

#[test]
fn each_modulation_works_within_3_db_of_its_limit_and_not_below_it() {
    for &modulation in Modulation::LADDER {
        let is_spread = modulation.symbols(0) > 1000;
        let path = RadioPath {
            modulation,
            bytes: if is_spread { 64 } else { 255 },
            oversampling: 5.5,
            ..RadioPath::CLEAR
        };
        let limit = limit(modulation).0;
        assert!(
            (limit..limit + 3.0).contains(&modulation.least_snr().0),
            "{modulation}"
        );
        assert!(
            path.loss(path.eb_n0(limit + 3.0), 20, 1) <= 0.05,
            "{modulation}"
        );
        assert!(
            path.loss(path.eb_n0(limit - 0.5), 3, 1) == 1.0,
            "{modulation}"
        );
    }
}

#[test]
fn a_tone_a_chirp_or_impulses_lose_few_frames() {
    for interferer in [
        Interferer::Tone(Decibels(12.0)),
        Interferer::Lora(Decibels(20.0), 7),
        Interferer::Lora(Decibels(20.0), 10),
        Interferer::Impulses(Decibels(30.0), Span::from_nanos(10_000)),
    ] {
        let path = RadioPath {
            interferer: Some(interferer),
            ..RadioPath::CLEAR
        };
        assert!(path.loss(path.eb_n0(6.0), 50, 1) <= 0.02, "{interferer:?}");
    }
}

#[test]
fn two_tries_that_each_fail_decode_together() {
    let path = RadioPath {
        modulation: Modulation::Qam16,
        ..RadioPath::CLEAR
    };
    let below_limit = path.eb_n0(limit(path.modulation).0 - 0.3);
    let [first, second] = path.losses_with_repeat(below_limit, 20, 1);
    assert!(first > 0.8 && second < 0.11, "{first} and {second}");
}

#[test]
fn a_fast_fade_is_followed() {
    let path = RadioPath {
        bytes: 255,
        speed: Some(120.0),
        ..RadioPath::CLEAR
    };
    assert!(path.loss(path.eb_n0(15.0), 50, 1) <= 0.04);
}

#[test]
fn the_weakest_shortest_frames_are_found_after_long_noise_and_between_loud_packets() {
    let mut random = Random::seed_from_u64(1);
    let path = RadioPath::CLEAR;
    let mut receiver = path.receiver();
    receiver.push(&white_noise(2_000_000, 1.0, &mut random));
    let burst = path.burst(&[&[7; 13]], path.channel().center, 1.0);
    let gain =
        (Decibels(2.0).power() / path.oversampling * burst.len() as f64 / energy(&burst)).sqrt();
    let mut heard = 0;
    for _ in 0..100 {
        let mut samples = white_noise(30_007, 1.0, &mut random);
        add(&mut samples, &white_noise(15_000, 30.0, &mut random), 1.0);
        add(&mut samples[22_000..], &burst, gain as f32);
        heard += receiver.push(&samples).len();
    }
    assert!(heard >= 97, "{heard}");
}

#[test]
fn weak_frames_without_a_pause_are_not_taken_for_noise_after_a_few_were_missed() {
    let mut random = Random::seed_from_u64(1);
    let path = RadioPath {
        modulation: Modulation::Bpsk,
        ..RadioPath::CLEAR
    };
    let mut receiver = path.receiver();
    receiver.push(&white_noise(1_000_000, 1.0, &mut random));
    let burst = path.burst(&[&[7; 255]], path.channel().center, 1.0);
    let gain =
        (Decibels(-1.0).power() / path.oversampling * burst.len() as f64 / energy(&burst)).sqrt();
    let headless = burst[1500..].repeat(4);
    let sent = [headless, burst.repeat(10)].concat();
    let mut samples = white_noise(sent.len(), 1.0, &mut random);
    add(&mut samples, &sent, gain as f32);
    assert!(receive(&mut receiver, &samples).len() >= 9);
}

#[test]
fn it_does_no_better_than_theory_allows() {
    // No code of this length and rate loses under half of its blocks at 0 dB.
    assert!(RadioPath::CLEAR.loss(1.5, 100, 1) > 0.5);
}

#[test]
fn the_longest_frames_survive_carrier_and_clock_errors_that_differ() {
    for (modulation, width) in [
        (Modulation::Bpsk, 125e3),
        (Modulation::Qpsk, 500e3),
        (Modulation::Bpsk, 25e3),
        (Modulation::Spread4, 125e3),
    ] {
        let path = RadioPath {
            bytes: LONGEST,
            modulation,
            width: Hertz(width),
            oversampling: 10.3,
            ..RadioPath::CLEAR
        };
        assert!(path.loss(4.0, 20, 1) <= 0.05, "{path:?}");
    }
}

#[test]
fn a_frame_is_measured_truly() {
    let mut random = Random::seed_from_u64(1);
    let path = RadioPath::CLEAR;
    let rate = path.capture().width;
    for (snr, offset) in [(3.0, -41_234.0), (20.0, 777.0)] {
        let carrier = path.channel().center + Hertz(offset);
        let burst = path.burst(&[&[7; MAX_PAYLOAD]], carrier, 1.0);
        let noise = energy(&burst) / burst.len() as f64 / Decibels(snr).power() * path.oversampling;
        let mut samples = white_noise(5000 + burst.len(), noise, &mut random);
        add(&mut samples[5000..], &burst, 1.0);

        let [frame] = &receive(&mut path.receiver(), &samples)[..] else {
            panic!("not one frame")
        };
        let start = Span::of_samples(5000, rate)
            + Span::of_samples(Transmitter::RAMP, symbol_rate(path.width));
        assert!((frame.snr.0 - snr).abs() < 0.5, "{frame:?}");
        assert!((frame.frequency - carrier).0.abs() < 5.0, "{frame:?}");
        assert!(
            (frame.start - start).abs() < Span::from_nanos(1000),
            "{frame:?}"
        );
    }
}

#[test]
fn a_dc_spike_a_carrier_before_and_a_short_interferer_lose_nothing() {
    let mut random = Random::seed_from_u64(1);
    let path = RadioPath::CLEAR;
    let capture = Band::new(path.channel().center, path.capture().width);
    let mut transmitter = Transmitter::new(path.channel(), capture).unwrap();
    transmitter
        .push(&[0; MAX_PAYLOAD], Modulation::Qpsk)
        .unwrap();
    let mut samples = vec![Complex32::ZERO; 20_000 + transmitter.samples_left()];
    transmitter.fill(&mut samples[20_000..]);
    add(&mut samples, &vec![Complex32::ONE; 20_000], 0.02);
    samples.iter_mut().for_each(|sample| *sample += 2.0);
    // 3 ms, and 20 dB stronger in the channel.
    add(
        &mut samples[35_000..],
        &white_noise(3000, 200.0, &mut random),
        1.0,
    );
    samples.extend([Complex32::from(2.0); 10_000]);
    let mut receiver = Receiver::new(&[path.channel()], capture, SEARCHED_PPM).unwrap();
    assert_eq!(receive(&mut receiver, &samples).len(), 1);
}

#[test]
fn a_frame_is_heard_within_the_time_of_one_that_was_cut_short_or_is_weaker() {
    let path = RadioPath::CLEAR;
    let long = path.burst(&[&[1; MAX_PAYLOAD]], path.channel().center, 1.0);
    let short = path.burst(&[&[2; 64]], path.channel().center, 1.0);
    for start in (10_000..14_000).step_by(100) {
        let after_cut = [&long[..start], &[Complex32::ZERO; 1500], &short].concat();
        let mut on_top = long.clone();
        add(&mut on_top[start..], &short, 10.0);
        for samples in [after_cut, on_top] {
            let frames = receive(&mut path.receiver(), &samples);
            assert!(
                frames.iter().any(|frame| frame.payload == [2; 64]),
                "{start}"
            );
        }
    }
}

#[test]
fn frames_on_narrow_channels_whose_searches_overlap_come_once_each() {
    let capture = Band::new(Hertz(915e6), Hertz(250e3));
    let channels =
        [-25e3, 0.0, 25e3].map(|offset| Band::new(capture.center + Hertz(offset), Hertz(25e3)));
    let mut samples = vec![Complex32::ZERO; 10_000];
    for (number, channel) in (0..).zip(channels) {
        let mut transmitter = Transmitter::new(channel, capture).unwrap();
        transmitter.push(&[number; 40], Modulation::Qpsk).unwrap();
        let mut burst = vec![Complex32::ZERO; transmitter.samples_left()];
        transmitter.fill(&mut burst);
        add(&mut samples[100 * usize::from(number)..], &burst, 1.0);
    }
    let frames = receive(
        &mut Receiver::new(&channels, capture, SEARCHED_PPM).unwrap(),
        &samples,
    );
    let numbers: Vec<u8> = frames.iter().map(|frame| frame.payload[0]).collect();
    assert_eq!(numbers, [0, 1, 2]);
}

#[test]
fn a_burst_keeps_to_its_channel_and_within_full_scale_whatever_it_holds() {
    let cases = Modulation::LADDER
        .iter()
        .flat_map(|&it| [0, 0x55, 0xff].map(|byte| (it, byte)));
    for (modulation, byte) in cases {
        let path = RadioPath {
            modulation,
            ..RadioPath::CLEAR
        };
        let mut spectrum = path.burst(&[&[byte; MAX_PAYLOAD]], path.capture().center, 1.0);
        assert!(spectrum.iter().all(|sample| sample.norm() <= 1.0));
        let level = Decibels::from_power(energy(&spectrum) / spectrum.len() as f64 / 0.25);
        assert!(level.0.abs() < 1.0, "{modulation} of {byte}: {level}");
        let size = spectrum.len().next_power_of_two();
        spectrum.resize(size, Complex32::ZERO);
        FftPlanner::new()
            .plan_fft_forward(size)
            .process(&mut spectrum);
        let edge = (size as f64 / path.oversampling / 2.0) as usize;
        let outside =
            Decibels::from_power(energy(&spectrum[edge..size - edge]) / energy(&spectrum));
        assert!(outside.0 < -40.0, "{modulation}: {outside}");
    }
}

#[test]
fn noise_holds_no_frame() {
    let samples = white_noise(5_000_000, 1.0, &mut Random::seed_from_u64(1));
    assert_eq!(receive(&mut RadioPath::CLEAR.receiver(), &samples), []);
}

#[test]
fn what_it_cannot_do_is_named() {
    let capture = RadioPath::CLEAR.capture();
    let channel = RadioPath::CLEAR.channel();
    let refusal = |channels: &[Band], ppm| Receiver::new(channels, capture, ppm).err().unwrap();
    assert_eq!(refusal(&[], 50.0), ModemError::Channels);
    assert_eq!(refusal(&[channel], -1.0), ModemError::Ppm(-1.0));
    assert_eq!(
        refusal(&[Band::new(channel.center, Hertz(10e3))], 50.0),
        ModemError::Width(Hertz(10e3))
    );
    assert!(matches!(
        refusal(&[Band::new(Hertz(433e6), channel.width)], 50.0),
        ModemError::Outside(..)
    ));
    let too_long = Transmitter::new(channel, capture)
        .unwrap()
        .push(&[0; MAX_PAYLOAD + 1], Modulation::Qpsk);
    assert_eq!(too_long, Err(ModemError::Length(MAX_PAYLOAD + 1)));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 60,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_clean_burst_comes_whole_at_any_rate_level_and_size_of_read(
        lengths in prop::collection::vec(0..=MAX_PAYLOAD, 1..4),
        modulation in prop::sample::select(Modulation::LADDER),
        width in 25e3..500e3,
        oversampling in 5.5..20.0,
        lead in 0..6000usize,
        decades in -8.0..5.0f32,
        read in 1..20_000usize,
    ) {
        let path = RadioPath { modulation, width: Hertz(width), oversampling, ..RadioPath::CLEAR };
        let mut random = Random::seed_from_u64(lead as u64);
        let longest = modulation.capacity(10_000).unwrap();
        let payloads: Vec<Vec<u8>> =
            lengths.iter().map(|&length| random_bytes(length % (longest + 1), &mut random)).collect();
        let slices: Vec<&[u8]> = payloads.iter().map(Vec::as_slice).collect();
        let burst = path.burst(&slices, path.channel().center, 1.0);
        let mut samples = vec![Complex32::ZERO; lead + burst.len()];
        add(&mut samples[lead..], &burst, 10f32.powf(decades));

        let mut receiver = path.receiver();
        let mut frames: Vec<_> =
            samples.chunks(read).flat_map(|chunk| receiver.push(chunk)).collect();
        frames.extend(receiver.flush());
        let received: Vec<_> = frames.into_iter().map(|frame| frame.payload).collect();
        prop_assert_eq!(received, payloads);
    }

    #[test]
    fn a_damaged_burst_gives_its_payload_or_nothing_and_the_next_comes(
        damage in prop::collection::vec((0..8000usize, 1..3000usize, prop::num::f32::ANY), 1..5),
        kept in 0..9000usize,
    ) {
        let path = RadioPath::CLEAR;
        let burst = path.burst(&[&[7; 64]], path.channel().center, 1.0);
        let mut damaged = burst.clone();
        for (start, length, value) in damage {
            damaged.iter_mut().skip(start).take(length).for_each(|sample| *sample *= value);
        }
        damaged.truncate(kept);
        damaged.extend([Complex32::ZERO; 6000]);
        let mut receiver = path.receiver();
        let mut frames = receiver.push(&damaged);
        frames.extend(receive(&mut receiver, &burst));
        prop_assert!(!frames.is_empty() && frames.iter().all(|frame| frame.payload == [7; 64]));
    }
}
