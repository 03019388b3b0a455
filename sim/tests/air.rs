//! The air against theory.

use idlehop_sim::{Air, Each, Primaries, Receiver, Scenario};
use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex32;
use rustfft::FftPlanner;

const RATE: Hertz = Hertz(1e6);
const CENTER: Hertz = Hertz(868e6);
const CHANNEL: Band = Band {
    center: Hertz(868.2e6),
    width: Hertz(100e3),
};
const SLOT: Span = Span::from_millis(10);

fn air(idle: f64, adjust: impl FnOnce(&mut Scenario)) -> Air {
    let mut scenario = Scenario::default();
    scenario.idle = Some(Each(vec![idle]));
    adjust(&mut scenario);
    Air::new(&scenario, &[CHANNEL], SLOT, 7).unwrap()
}

fn heard(air: &Air, seed: u64) -> Vec<Complex32> {
    let mut receiver = Receiver::new(&Scenario::default().front_end, RATE, seed);
    let mut iq = vec![Complex32::ZERO; 500_000];
    receiver.tune(CENTER);
    receiver.hear(air, Time::ZERO, &mut iq);
    receiver.digitise(&mut iq);
    iq
}

/// The power from `low` to `high` above the centre.
fn power(iq: &[Complex32], low: f64, high: f64) -> f64 {
    let mut bins = iq.to_vec();
    FftPlanner::new()
        .plan_fft_forward(iq.len())
        .process(&mut bins);
    let bin = |hertz: f64| (hertz / RATE.0 * iq.len() as f64) as usize;
    bins[bin(low)..bin(high)]
        .iter()
        .map(|bin| f64::from(bin.norm_sqr()))
        .sum::<f64>()
        / (iq.len() as f64).powi(2)
}

#[test]
fn traffic_has_its_idle_share_and_its_memory() {
    for persistence in [0.0, 0.8] {
        let air = air(0.3, |scenario| {
            scenario.persistence = Each(vec![persistence])
        });
        let idle: Vec<f64> = (0..200_000)
            .map(|slot| f64::from(!air.is_busy(0, 90_000_000_000 + slot)))
            .collect();
        let mean = idle.iter().sum::<f64>() / idle.len() as f64;
        let together =
            idle.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() / idle.len() as f64;
        assert!((mean - 0.3).abs() < 0.01, "{mean}");
        assert!(((together - mean * mean) / (mean * (1.0 - mean)) - persistence).abs() < 0.01);
    }
}

#[test]
fn fading_is_exponential() {
    let air = air(1.0, |_| {});
    let above_mean = (0..100_000)
        .filter(|&slot| air.quality(0, slot) > air.mean_quality(0))
        .count();
    assert!((above_mean as f64 / 1e5 - (-1f64).exp()).abs() < 0.005);
}

#[test]
fn a_primary_user_arrives_at_its_snr() {
    let noise = power(&heard(&air(1.0, |_| {}), 1), 150e3, 250e3);
    let both = power(
        &heard(
            &air(0.0, |scenario| scenario.snr = Each(vec![Decibels(6.0)])),
            1,
        ),
        150e3,
        250e3,
    );
    assert!(
        (Decibels::from_power(noise).0 + 50.0).abs() < 0.1,
        "a tenth of -40 dBFS"
    );
    assert!((Decibels::from_power(both / noise - 1.0).0 - 6.0).abs() < 0.2);
}

#[test]
fn a_primary_user_stays_in_its_channel_however_it_is_cut() {
    let air = air(0.5, |_| {});
    let render = |chunk: usize| {
        let (mut primaries, mut iq) = (Primaries::new(RATE), vec![Complex32::ZERO; 200_000]);
        for (index, part) in iq.chunks_mut(chunk).enumerate() {
            primaries.add(
                &air,
                CENTER,
                1.0,
                Time::ZERO + Span::of_samples(index * chunk, RATE),
                part,
            );
        }
        iq
    };
    let (whole, cut) = (render(200_000), render(777));
    assert!(whole.iter().zip(&cut).all(|(a, b)| (a - b).norm() < 1e-3));
    assert!(power(&whole, 250e3, 350e3) < 1e-4 * power(&whole, 150e3, 250e3));
}

#[test]
fn the_seed_decides_the_samples() {
    let air = air(0.5, |_| {});
    assert_eq!(heard(&air, 1), heard(&air, 1));
    assert_ne!(heard(&air, 1), heard(&air, 2));
}

#[test]
fn impossible_scenarios_are_named() {
    let mut scenario = Scenario::default();
    scenario.idle = Some(Each(vec![1.5]));
    assert!(
        Air::new(&scenario, &[CHANNEL], SLOT, 0)
            .unwrap_err()
            .to_string()
            .contains("sim.idle holds 1.5")
    );
    scenario.idle = Some(Each(vec![0.5, 0.5]));
    assert!(
        Air::new(&scenario, &[CHANNEL], SLOT, 0)
            .unwrap_err()
            .to_string()
            .contains("2 values for 1 channels")
    );
}
