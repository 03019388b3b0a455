//! Signals that never stop, or never stop for a whole window: none may be learned as noise.

use idlehop::{Complex32, detect::DetectorSettings, units::Decibels};
use rand::RngExt;

use crate::{
    detector::{SPACED, WIDTH, WINDOW, assert_sound, busy, detector, errors, usual},
    scene::{NOISE, Scene, quantised, ratio, signal},
};

/// A channel off DC, between two idle ones.
const THREE: [f64; 3] = [0.2, 0.2 + 1.5 * WIDTH, -0.2];

fn add_carrier(scene: &mut Scene, samples: &mut [Complex32], frequency: f64, snr_db: f64) {
    scene.add_tone(samples, frequency, NOISE * WIDTH * ratio(snr_db));
}

#[test]
fn a_carrier_from_the_first_sample_is_busy() {
    for (seed, snr_db) in (0..).zip([0.0, 3.0, 9.0, 12.0]) {
        for (window, offset) in [(1600, 0.0), (WINDOW, 0.011), (16_000, -0.025)] {
            let mut scene = Scene::new(window, seed);
            let detector = detector(&THREE, WIDTH, window, &DetectorSettings::default());
            let found = errors(detector, 600, |_| {
                let mut samples = scene.noise();
                add_carrier(&mut scene, &mut samples, THREE[0] + offset, snr_db);
                (samples, vec![true, false, false])
            });
            assert!(
                found.missed < 0.01 && found.false_alarms < 0.005,
                "{snr_db} dB in {window}: {found:?}"
            );
        }
    }
}

#[test]
fn a_spur_limit_excuses_tones_up_to_its_level() {
    let mut settings = DetectorSettings::default();
    settings.spur_limit = Decibels(12.0);
    let mut scene = Scene::new(WINDOW, 1);
    assert_sound(errors(
        detector(&THREE, WIDTH, WINDOW, &settings),
        600,
        |_| {
            let mut samples = scene.noise();
            add_carrier(&mut scene, &mut samples, THREE[0] + 0.01, 9.0);
            add_carrier(&mut scene, &mut samples, THREE[2] + 0.01, 15.0);
            (samples, vec![false, false, true])
        },
    ));
}

/// The share of `count` windows in which the first of [`THREE`] is idle, after a signal of `width` has come to stay.
/// A width of 0 is a carrier, and `snr_db` gives the level in each window.
fn idle_after_arrival(width: f64, count: usize, snr_db: impl Fn(usize) -> f64) -> f64 {
    let mut scene = Scene::new(WINDOW, 2);
    let mut detector = usual(&THREE);
    (0..100).for_each(|_| drop(busy(&mut detector, &scene.noise())));
    let is_idle = |index: &usize| {
        let snr_db = snr_db(*index);
        let mut samples = scene.shaped(|f| 1.0 + signal(f, THREE[0], width, snr_db));
        if width == 0.0 {
            add_carrier(&mut scene, &mut samples, THREE[0] + 0.007, snr_db);
        }
        !busy(&mut detector, &samples)[0]
    };
    (0..count).filter(is_idle).count() as f64 / count as f64
}

fn a_signal_that_stays_is_busy_for(count: usize) {
    type Level = fn(usize) -> f64;
    let levels: [(&str, Level); 5] = [
        ("0 dB", |_| 0.0),
        ("30 dB", |_| 30.0),
        (
            "with bursts",
            |index| if index % 100 == 7 { 20.0 } else { 0.0 },
        ),
        ("fading quickly", |index| 3.0 * (index as f64 / 7.0).sin()),
        ("fading slowly", |index| 3.0 * (index as f64 / 400.0).sin()),
    ];
    for width in [0.0, WIDTH, 0.4] {
        for (name, snr_db) in levels {
            let idle = idle_after_arrival(width, count, snr_db);
            println!("width {width}, {name}: idle in {:.3}%", 100.0 * idle);
            assert!(idle < 0.01, "width {width}, {name}: {idle}");
        }
    }
}

#[test]
fn a_signal_that_stays_is_busy() {
    a_signal_that_stays_is_busy_for(3000);
}

#[test]
#[ignore = "takes minutes"]
fn for_minutes_a_signal_that_stays_is_busy_for_100_000_windows() {
    a_signal_that_stays_is_busy_for(100_000);
}

#[test]
fn a_steady_signal_from_the_start_is_busy_though_bursts_come_on_top() {
    let mut scene = Scene::new(WINDOW, 3);
    let found = errors(usual(&THREE), 1500, |index| {
        let snr_db = if index % 100 == 7 { 20.0 } else { 0.0 };
        (
            scene.shaped(|f| 1.0 + signal(f, THREE[0], WIDTH, snr_db)),
            vec![true, false, false],
        )
    });
    assert!(
        found.missed < 0.01 && found.false_alarms < 0.005,
        "{found:?}"
    );
}

#[test]
fn a_wide_signal_from_the_start_is_busy() {
    for (center, width, snr_db) in [
        (0.2, 0.3, 3.0),
        (0.1, 0.4, 6.0),
        (0.0, 0.5, 30.0),
        (0.0, 0.75, 15.0),
        (0.3, 0.4, 10.0),
    ] {
        let mut scene = Scene::new(WINDOW, 4);
        let found = errors(usual(&THREE[..1]), 400, |_| {
            (
                scene.shaped(|f| 1.0 + signal(f, center, width, snr_db)),
                vec![true],
            )
        });
        assert!(
            found.missed < 0.01,
            "{width} wide at {snr_db} dB: {found:?}"
        );
    }
}

#[test]
fn noise_inside_a_narrow_filter_is_idle() {
    let mut scene = Scene::new(WINDOW, 5);
    assert_sound(errors(usual(&[0.1]), 400, |_| {
        (
            scene.shaped(|f| 1e-6 + 1.0 / (1.0 + (f / 0.22).powi(40))),
            vec![false],
        )
    }));
}

#[test]
fn noise_inside_a_narrow_filter_is_idle_though_rounding_to_8_bits_fills_the_rest() {
    let mut scene = Scene::new(WINDOW, 5);
    assert_sound(errors(usual(&[0.1]), 400, |_| {
        let bytes = quantised(&scene.shaped(|f| 1.0 / (1.0 + (f / 0.22).powi(40))));
        let samples = bytes
            .iter()
            .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 128.0);
        (samples.collect(), vec![false])
    }));
}

#[test]
fn a_burst_that_presses_the_noise_down_in_all_but_the_first_window_is_busy() {
    let mut scene = Scene::new(WINDOW, 11);
    let found = errors(usual(&THREE), 300, |index| {
        let on = index > 0 && index < 200;
        let pressed = |f: f64| 0.1 + signal(f, THREE[0], WIDTH, 20.0);
        (
            scene.shaped(|f| if on { pressed(f) } else { 1.0 }),
            vec![on, false, false],
        )
    });
    assert!(
        found.missed == 0.0 && found.false_alarms < 0.05,
        "{found:?}"
    );
}

#[test]
fn traffic_3_db_up_and_wider_than_the_capture_is_found() {
    // Its period in windows, and for how many of them it is on.
    for (period, on_for) in [(2, 1), (10, 7), (10, 9), (100, 50), (700, 600)] {
        let mut scene = Scene::new(WINDOW, 6);
        let found = errors(usual(&SPACED), 2100, |index| {
            let on = index % period >= period - on_for;
            (scene.shaped(|_| if on { 2.0 } else { 1.0 }), vec![on; 8])
        });
        assert!(
            found.missed < 0.01 && found.false_alarms < 0.005,
            "{on_for} of {period}: {found:?}"
        );
    }
}

#[test]
fn a_pulse_in_every_window_is_busy() {
    let mut scene = Scene::new(WINDOW, 7);
    let found = errors(usual(&THREE), 600, |_| {
        let mut samples = scene.noise();
        // A fifth of the window, with smooth edges, which doubles the channel's energy.
        let pulse = scene.shaped(|f| signal(f, THREE[0], 0.8 * WIDTH, 12.5));
        let start = scene.rng.random_range(200..WINDOW - 840);
        for step in 0..640 {
            samples[start + step] +=
                pulse[step] * (std::f32::consts::PI * step as f32 / 640.0).sin();
        }
        (samples, vec![true, false, false])
    });
    assert!(
        found.missed < 0.05 && found.false_alarms < 0.005,
        "{found:?}"
    );
}

#[test]
fn a_signal_with_a_constant_envelope_is_busy_though_it_fills_the_capture() {
    let mut scene = Scene::new(WINDOW, 8);
    let found = errors(
        detector(&[0.0], 1.0, WINDOW, &DetectorSettings::default()),
        300,
        |_| {
            let mut samples = scene.noise();
            samples.iter_mut().for_each(|sample| {
                *sample += Complex32::from_polar(0.3, scene.rng.random_range(-3.2..3.2))
            });
            (samples, vec![true])
        },
    );
    assert!(found.missed < 0.01, "{found:?}");
}

#[test]
fn a_0_db_user_is_found_among_impulses() {
    // Two in each window, which is 1,000 a second. Each has up to this many times the noise's energy in a window.
    for strength in [0.1, 0.5, 2.0, 10.0] {
        let mut scene = Scene::new(WINDOW, 9);
        let found = errors(usual(&THREE), 1500, |index| {
            let on = index % 4 == 3;
            let mut samples = scene.shaped(|f| {
                1.0 + if on {
                    signal(f, THREE[0], WIDTH, 0.0)
                } else {
                    0.0
                }
            });
            for sample in &mut samples {
                if scene.rng.random_bool(2.0 / WINDOW as f64) {
                    sample.re += (strength * scene.rng.random::<f64>() * NOISE * WINDOW as f64)
                        .sqrt() as f32;
                }
            }
            (samples, vec![on, false, false])
        });
        println!("impulses of {strength}: {found:?}");
        assert!(found.missed < 0.05, "impulses of {strength}: {found:?}");
    }
}

#[test]
fn white_noise_is_idle_on_every_channel_in_the_shortest_windows() {
    const RATE: f64 = 0.003;
    let mut settings = DetectorSettings::default();
    settings.false_alarm = RATE;
    // The window's samples, and how many channels tile the capture.
    let mut failed = Vec::new();
    for (window, count) in [
        (33, 1),
        (40, 4),
        (66, 16),
        (130, 16),
        (250, 20),
        (300, 64),
        (1024, 82),
        (2400, 192),
    ] {
        let centers: Vec<f64> = (0..count)
            .map(|index| (f64::from(index) + 0.5) / f64::from(count) - 0.5)
            .collect();
        let mut detector = detector(&centers, f64::from(count).recip(), window, &settings);
        let mut scene = Scene::new(window, 10);
        let mut alarms = vec![0.0; centers.len()];
        for _ in 0..20_000 {
            let found = busy(&mut detector, &scene.noise());
            alarms
                .iter_mut()
                .zip(found)
                .for_each(|(sum, busy)| *sum += f64::from(busy) / 20_000.0);
        }
        let worst = alarms.iter().copied().fold(0.0, f64::max) / RATE;
        println!(
            "{count} channels in {window} samples: mean {:.2}, at worst {worst:.2} times the rate",
            alarms.iter().sum::<f64>() / f64::from(count) / RATE
        );
        failed.extend((worst > 2.0).then_some(window));
    }
    assert!(failed.is_empty(), "in windows of {failed:?}");
}
