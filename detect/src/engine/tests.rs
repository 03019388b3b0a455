//! The looks that an agent takes before it sends.

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use rustfft::FftPlanner;

use super::*;
use crate::{Complex32, LookLevel};

const RATE: Hertz = Hertz(1e6);
/// The channels' centres and their width, as shares of the rate.
const CENTERS: [f64; 4] = [-0.3, -0.15, 0.137, 0.3];
const WIDTH: f64 = 0.1;

/// An engine that has learned its floor.
struct Bench {
    engine: Engine,
    rng: Xoshiro256PlusPlus,
    look: usize,
    fft: FftPlanner<f32>,
}

impl Bench {
    fn new(look: usize, false_alarm: f64) -> Self {
        let band = |center: f64, width: f64| Band::new(Hertz(868e6) + RATE * center, RATE * width);
        let window = Span::from_millis(5);
        let plan = Plan {
            tunings: &[Tuning {
                capture: band(0.0, 1.0),
                channels: vec![0, 1, 2, 3],
            }],
            channels: &CENTERS.map(|center| band(center, WIDTH)),
            slot: window,
            window,
            listening: Listening::BeforeBursts {
                look: Span::of_samples(look, RATE),
            },
            packet: window,
        };
        let settings = DetectorSettings {
            false_alarm,
            ..DetectorSettings::default()
        };
        let mut bench = Self {
            engine: Engine::new(&plan, &settings).unwrap(),
            rng: Xoshiro256PlusPlus::seed_from_u64(1),
            look,
            fft: FftPlanner::new(),
        };
        for _ in 0..600 {
            let samples = bench.samples(window.samples(RATE), |_| 1.0);
            bench.engine.push(0, None, Iq::Cf32(&samples));
            bench.engine.judge(0, Time::ZERO..Time::ZERO + window, None);
        }
        bench
    }

    /// Gaussian samples whose density at each frequency is `shape` times that of the noise.
    fn samples(&mut self, count: usize, shape: impl Fn(f64) -> f32) -> Vec<Complex32> {
        let size = (count + 1).next_power_of_two();
        let mut bins = Vec::from_iter((0..size).map(|bin| {
            let density = shape((bin as f64 / size as f64 + 0.5).fract() - 0.5);
            let value = Complex32::new(
                self.rng.sample(StandardNormal),
                self.rng.sample(StandardNormal),
            );
            value * 0.001 * (density / size as f32).sqrt()
        }));
        self.fft.plan_fft_inverse(size).process(&mut bins);
        bins.truncate(count);
        bins
    }

    /// For each channel, the share of so many `looks` at this `shape` that would stop a burst.
    fn stops(&mut self, looks: usize, shape: impl Fn(f64) -> f32) -> [f64; 4] {
        let mut shares = [0.0; 4];
        for _ in 0..looks {
            let samples = self.samples(self.look, &shape);
            let readings = (self.engine).look(0, Time::ZERO..Time::ZERO, Iq::Cf32(&samples), false);
            for (share, reading) in shares.iter_mut().zip(readings.unwrap()) {
                *share += f64::from(reading.level != LookLevel::Quiet) / looks as f64;
            }
        }
        shares
    }
}

#[test]
fn a_look_at_noise_is_a_false_alarm_at_a_tenth_of_the_detectors_rate() {
    for look in [300, 1000] {
        for false_alarm in [0.1, 0.01] {
            let stops = Bench::new(look, false_alarm).stops(20_000, |_| 1.0);
            let ratio = stops.iter().sum::<f64>() / 4.0 / (false_alarm / 10.0);
            assert!(
                (0.5..1.5).contains(&ratio),
                "{ratio} times the rate in {look} samples"
            );
        }
    }
}

#[test]
fn a_millisecond_finds_a_signal_as_strong_as_the_noise() {
    let stops = Bench::new(1000, 1e-3).stops(2000, |_| 2.0);
    assert!(stops.iter().sum::<f64>() / 4.0 > 0.98, "{stops:?}");
}

#[test]
fn a_look_finds_a_neighbour_over_a_tenth_of_its_channel_and_none_that_keeps_away() {
    // The shortest look in slotted traffic, the shortest among real traffic, and a usual one.
    for look in [300, 640, 1000] {
        let mut bench = Bench::new(look, 1e-3);
        for (place, side) in (0..4).flat_map(|place| [(place, -1.0), (place, 1.0)]) {
            let [covering, away] = [0.1, -0.25].map(|covered| {
                let center = CENTERS[place] + side * WIDTH * (1.0 - covered);
                let shape = |at: f64| {
                    if (at - center).abs() < WIDTH / 2.0 {
                        1001.0
                    } else {
                        1.0
                    }
                };
                bench.stops(500, shape)[place]
            });
            assert!(
                covering >= 0.99 && away < 0.01,
                "{look}, {place}, {side}: {covering}, {away}"
            );
        }
    }
}
