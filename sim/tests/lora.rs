//! Primary users that are LoRa, against a receiver made from its definition.

use std::{collections::HashSet, f64::consts::PI};

use idlehop_sim::{Air, Primaries, Scenario, ScenarioError};
use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex32;
use rustfft::FftPlanner;

const RATE: Hertz = Hertz(1e6);
const CHANNEL: Band = Band {
    center: Hertz(868.1e6),
    width: Hertz(125e3),
};
const SAMPLES_PER_CHIP: usize = 8;
const SLOT: Span = Span::from_millis(500);
/// The start of a slot in 2027.
const TODAY: Time = Time::from_nanos(1_800_000_000_000_000_000);
/// Each kind of traffic.
const TRAFFIC: [&str; 3] = [
    "idle = 0",
    "idle = 0.9\npacket = '500ms'",
    "idle = 1\nbeacons = [{ channel = 0, period = '2s', length = '500ms' }]",
];

fn air(scenario: &str, seed: u64) -> Result<Air, ScenarioError> {
    let scenario: Scenario = toml::from_str(scenario).unwrap();
    Air::new(&scenario, &[CHANNEL], SLOT, seed)
}

/// The air's next packet from `center`, rendered `chunk` samples at a time. The noise in the channel
/// would have a power of one.
fn next_packet(air: &Air, center: Hertz, chunk: usize) -> Vec<Complex32> {
    let mut packets = air.packets(0, TODAY..TODAY + SLOT * 1000.0);
    let start = packets.next().unwrap().during.start;
    let mut primaries = Primaries::new(RATE);
    let mut iq = vec![Complex32::ZERO; SLOT.samples(RATE)];
    for (index, part) in iq.chunks_mut(chunk).enumerate() {
        let at = start + Span::of_samples(index * chunk, RATE);
        primaries.add(air, center, RATE / CHANNEL.width, at, part);
    }
    iq
}

fn level(iq: &[Complex32]) -> f64 {
    let energy: f64 = iq.iter().map(|sample| f64::from(sample.norm_sqr())).sum();
    Decibels::from_power(energy / iq.len() as f64).0
}

/// Each whole symbol's value, and the share of its energy that this explains.
fn demodulate(iq: &[Complex32], spreading_factor: u32) -> Vec<(usize, f32)> {
    let chips = 1 << spreading_factor;
    let fft = FftPlanner::new().plan_fft_forward(chips);
    let downchirp = |chip: usize| {
        let chip = chip as f64;
        Complex32::cis((PI * (chip - chip * chip / chips as f64).rem_euclid(2.0)) as f32)
    };
    let symbol = |samples: &[Complex32]| {
        let mut bins: Vec<Complex32> = (0..chips)
            .map(|chip| samples[chip * SAMPLES_PER_CHIP] * downchirp(chip))
            .collect();
        fft.process(&mut bins);
        let powers = bins.iter().map(Complex32::norm_sqr);
        let total: f32 = powers.clone().sum();
        let (value, peak) = powers
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .unwrap();
        (value, peak / total)
    };
    iq.chunks_exact(chips * SAMPLES_PER_CHIP)
        .map(symbol)
        .collect()
}

#[test]
fn every_kind_of_traffic_sends_random_symbols_at_its_snr() {
    for traffic in TRAFFIC {
        for factor in 7..=12 {
            let air = air(
                &format!("{traffic}\nsnr = -20\nspreading_factor = {factor}"),
                1,
            );
            let iq = next_packet(&air.unwrap(), CHANNEL.center, 100_000);
            assert!((level(&iq) + 20.0).abs() < 0.01, "{traffic}, SF{factor}");
            // The first symbol has the ramp.
            let symbols = &demodulate(&iq, factor)[1..];
            assert!(symbols.iter().all(|&(_, share)| share > 0.99));
            let values: HashSet<usize> = symbols.iter().map(|&(value, _)| value).collect();
            assert!(values.len() > symbols.len().min(1 << factor) / 2);
        }
    }
}

#[test]
fn chirps_depend_on_seed_and_time_alone() {
    let packet = |seed, chunk| {
        let air = air("idle = 0\nsnr = 0\nspreading_factor = 9", seed).unwrap();
        next_packet(&air, Hertz(868e6), chunk)
    };
    let agree =
        |a: &[Complex32], b: &[Complex32]| a.iter().zip(b).all(|(a, b)| (a - b).norm() < 1e-4);
    assert!(agree(&packet(1, 500_000), &packet(1, 777)));
    assert!(!agree(&packet(1, 500_000), &packet(2, 500_000)));
}

#[test]
fn chirps_fill_their_channel_and_little_else() {
    let air = air("idle = 0\nspreading_factor = 9", 1).unwrap();
    let mut bins = next_packet(&air, CHANNEL.center - Hertz(200e3), 100_000);
    FftPlanner::new()
        .plan_fft_forward(bins.len())
        .process(&mut bins);
    let bin = |kilohertz: usize| kilohertz * bins.len() / 1000;
    let density = |low, high| level(&bins[bin(low)..bin(high)]);
    let middle = density(190, 210);
    assert!((density(142, 162) - middle).abs() < 0.5);
    assert!((density(238, 258) - middle).abs() < 0.5);
    assert!(density(338, 462) < middle - 40.0);
}

#[test]
fn what_lies_outside_the_capture_is_cut_off() {
    let air = air("idle = 0\nsnr = 0\nspreading_factor = 7", 1).unwrap();
    for side in [-0.5, 0.5] {
        let half = next_packet(&air, CHANNEL.center + RATE * side, 100_000);
        assert!((level(&half) + 3.01).abs() < 0.05);
    }
}

#[test]
fn zero_is_the_waveform_like_noise() {
    let packet = |scenario| next_packet(&air(scenario, 1).unwrap(), CHANNEL.center, 100_000);
    let zero = packet("idle = 0\nspreading_factor = 0");
    assert!(zero == packet("idle = 0"));
    assert!(demodulate(&zero, 7).iter().all(|&(_, share)| share < 0.2));
}

#[test]
fn impossible_spreading_factors_are_named() {
    for (value, mend) in [
        ("6", "use 7 to 12"),
        ("13", "use 7 to 12"),
        ("-1", "use 7 to 12"),
        ("[7, 8]", "give one value, or one for each channel"),
    ] {
        let error = air(&format!("spreading_factor = {value}"), 1)
            .unwrap_err()
            .to_string();
        assert!(
            error.contains("sim.spreading_factor") && error.contains(mend),
            "{error}"
        );
    }
}
