//! The detector against theory, and against what real receivers and bands do.

use idlehop::{
    Complex32,
    detect::{Detector, DetectorSettings, Floors, Iq, Verdict},
    units::{Band, Decibels, Hertz},
};
use proptest::{prelude::*, test_runner::RngSeed};
use rand::RngExt;
use statrs::distribution::{ContinuousCDF, Gamma};

use crate::scene::{NOISE, Scene, quantised, ratio, signal};

pub const RATE: f64 = 1.6e6;
pub const WINDOW: usize = 3200;
/// 100 kHz, so that a window is worth 200 samples.
pub const WIDTH: f64 = 1.0 / 16.0;
/// 150 kHz apart.
pub const SPACED: [f64; 8] = [
    -0.328125, -0.234375, -0.140625, -0.046875, 0.046875, 0.140625, 0.234375, 0.328125,
];

pub fn tiled() -> Vec<f64> {
    (0..16)
        .map(|index| (f64::from(index) - 7.5) * WIDTH)
        .collect()
}

pub fn detector(
    centers: &[f64],
    width: f64,
    window: usize,
    settings: &DetectorSettings,
) -> Detector {
    let band =
        |center: f64, width: f64| Band::new(Hertz(868e6 + center * RATE), Hertz(width * RATE));
    let channels: Vec<_> = centers.iter().map(|&center| band(center, width)).collect();
    Detector::new(band(0.0, 1.0), &channels, window, settings).unwrap()
}

pub fn usual(centers: &[f64]) -> Detector {
    detector(centers, WIDTH, WINDOW, &DetectorSettings::default())
}

pub fn busy(detector: &mut Detector, samples: &[Complex32]) -> Vec<bool> {
    detector.push(Iq::Cf32(samples));
    detector
        .decide()
        .iter()
        .map(|reading| reading.verdict == Verdict::Busy)
        .collect()
}

/// Shares of the windows after the warm-up.
#[derive(Debug)]
pub struct Errors {
    pub missed: f64,
    pub false_alarms: f64,
}

/// Runs `count` windows, each of which comes with the channels that are truly busy in it.
pub fn errors(
    mut detector: Detector,
    count: usize,
    mut window: impl FnMut(usize) -> (Vec<Complex32>, Vec<bool>),
) -> Errors {
    let mut counts = [[0.0f64; 2]; 2];
    for index in 0..count {
        let (samples, truth) = window(index);
        let found = busy(&mut detector, &samples);
        for (found, truth) in found
            .into_iter()
            .zip(truth)
            .filter(|_| index >= Detector::WARM_UP)
        {
            counts[usize::from(truth)][usize::from(found != truth)] += 1.0;
        }
    }
    let [false_alarms, missed] = counts.map(|[right, wrong]| wrong / (right + wrong).max(1.0));
    Errors {
        missed,
        false_alarms,
    }
}

/// Primary users that each fill their channel with the chance `duty`, over a floor of `floor(window, frequency)`.
fn traffic(
    centers: &[f64],
    duty: f64,
    snr_db: f64,
    count: usize,
    floor: impl Fn(usize, f64) -> f64,
) -> Errors {
    let mut scene = Scene::new(WINDOW, 1);
    errors(usual(centers), count, |index| {
        let on: Vec<_> = centers
            .iter()
            .map(|_| scene.rng.random_bool(duty))
            .collect();
        let user = |f: f64, n: usize| {
            if on[n] {
                signal(f, centers[n], WIDTH, snr_db)
            } else {
                0.0
            }
        };
        (
            scene.shaped(|f| {
                floor(index, f) * (1.0 + (0..on.len()).map(|n| user(f, n)).sum::<f64>())
            }),
            on,
        )
    })
}

#[track_caller]
pub fn assert_sound(errors: Errors) {
    assert!(
        errors.missed <= 0.002 && errors.false_alarms <= 0.005,
        "{errors:?}"
    );
}

#[test]
fn false_alarms_keep_to_the_configured_rate() {
    for (centers, width, window, rate, count) in [
        (tiled(), WIDTH, WINDOW, 1e-3, 8000),
        (tiled(), WIDTH, 512, 1e-3, 16_000),
        (SPACED.to_vec(), WIDTH, WINDOW, 1e-2, 2000),
        (vec![0.0], 0.9, 1000, 5e-2, 6000),
    ] {
        let mut settings = DetectorSettings::default();
        settings.false_alarm = rate;
        let mut scene = Scene::new(window, 2);
        let found = errors(detector(&centers, width, window, &settings), count, |_| {
            (scene.noise(), vec![false; 16])
        });
        assert!(
            (0.4..1.5).contains(&(found.false_alarms / rate)),
            "{found:?} for {rate} in {window} samples"
        );
    }
}

#[test]
fn detection_is_within_a_decibel_of_the_ideal_energy_detector() {
    for (window, wanted) in [
        (1600, 0.9),
        (WINDOW, 0.5),
        (WINDOW, 0.9),
        (WINDOW, 0.99),
        (16_000, 0.9),
    ] {
        let energy = Gamma::new(window as f64 * WIDTH, 1.0).unwrap();
        let ideal_snr = energy.inverse_cdf(1.0 - 1e-3) / energy.inverse_cdf(1.0 - wanted) - 1.0;
        let snr_db = 10.0 * ideal_snr.log10() + 1.0;
        let mut scene = Scene::new(window, 3);
        // A young floor is given the benefit of the doubt, so the history is filled first.
        let mut detector = detector(&SPACED, WIDTH, window, &DetectorSettings::default());
        (0..256).for_each(|_| drop(busy(&mut detector, &scene.noise())));
        let found = errors(detector, 1500, |_| {
            let on = SPACED.map(|_| scene.rng.random_bool(0.2));
            let density = |f: f64| {
                (0..8)
                    .filter(|&n| on[n])
                    .map(|n| signal(f, SPACED[n], WIDTH, snr_db))
                    .sum::<f64>()
            };
            (scene.shaped(|f| 1.0 + density(f)), on.to_vec())
        });
        assert!(
            1.0 - found.missed >= wanted,
            "{found:?} at {snr_db:.1} dB in {window} samples"
        );
    }
}

#[test]
fn traffic_of_any_duty_and_strength_is_not_learned_as_noise() {
    for duty in [0.5, 0.95, 1.0] {
        for snr_db in [5.0, 20.0, 40.0] {
            assert_sound(traffic(&SPACED, duty, snr_db, 600, |_, _| 1.0));
        }
    }
}

#[test]
fn channels_that_tile_the_capture_may_nearly_all_be_busy() {
    for duty in [0.5, 0.8] {
        assert_sound(traffic(&tiled(), duty, 15.0, 600, |_, _| 1.0));
    }
    let mut scene = Scene::new(WINDOW, 19);
    assert_sound(errors(usual(&tiled()), 3000, |_| {
        let samples = scene.shaped(|f| 1.0 + ratio(15.0) - signal(f, tiled()[6], WIDTH, 15.0));
        (samples, (0..16).map(|channel| channel != 6).collect())
    }));
}

#[test]
fn a_burst_may_press_the_rest_of_the_capture_down() {
    let mut scene = Scene::new(WINDOW, 20);
    let found = errors(usual(&[0.2]), 1000, |index| {
        let on = index % 100 >= 60;
        (
            scene.shaped(|f| {
                if on {
                    0.1 + signal(f, 0.2, WIDTH, 20.0)
                } else {
                    1.0
                }
            }),
            vec![on],
        )
    });
    assert_sound(found);
}

#[test]
fn a_strong_neighbour_neither_alarms_nor_hides_a_weak_user() {
    for (spacing, duty) in [(1.0, 0.5), (1.0, 1.0), (1.5, 1.0)] {
        let centers = [0.1, 0.1 + spacing * WIDTH];
        let mut scene = Scene::new(WINDOW, 4);
        assert_sound(errors(usual(&centers), 1000, |_| {
            let on = [scene.rng.random_bool(duty), scene.rng.random_bool(0.3)];
            let user = |f: f64, n: usize, snr_db: f64| {
                if on[n] {
                    signal(f, centers[n], WIDTH, snr_db)
                } else {
                    0.0
                }
            };
            (
                scene.shaped(|f| 1.0 + user(f, 0, 40.0) + user(f, 1, 5.0)),
                on.to_vec(),
            )
        }));
    }
}

#[test]
fn the_floor_may_slope_roll_off_or_rise_at_its_edge() {
    let shapes: [fn(f64) -> f64; 3] = [
        |f| ratio(10.0 * f),
        |f| 0.01 + 1.0 / (1.0 + (f / 0.4).powi(16)),
        |f| if f > 0.4375 { 2.0 } else { 1.0 },
    ];
    for shape in shapes {
        assert_sound(traffic(&tiled(), 0.0, 0.0, 400, |_, f| shape(f)));
        assert_sound(traffic(&SPACED, 0.5, 5.0, 400, |_, f| shape(f)));
    }
}

#[test]
fn slow_drift_is_followed() {
    for slope in [0.005, -0.005] {
        assert_sound(traffic(&SPACED, 0.5, 5.0, 1500, |index, _| {
            ratio(slope * index as f64)
        }));
    }
}

#[test]
fn a_step_of_gain_hides_nobody_and_a_rise_is_busy_for_a_thousand_windows() {
    // The step in dB, and the most windows for which idle channels may be busy.
    for (step, busy_for) in [
        (0.5, 10.0),
        (3.0, 1040.0),
        (20.0, 1040.0),
        (-3.0, 10.0),
        (-20.0, 10.0),
    ] {
        let found = traffic(&SPACED, 0.5, 10.0, 2016, |index, _| {
            if index < 400 { 1.0 } else { ratio(step) }
        });
        assert!(
            found.missed <= 0.002 && found.false_alarms <= busy_for / 2000.0,
            "{step} dB: {found:?}"
        );
    }
}

#[test]
fn a_wide_signal_that_comes_and_stays_remains_busy() {
    let mut scene = Scene::new(WINDOW, 5);
    assert_sound(errors(usual(&SPACED), 1200, |index| {
        let density = |f: f64| {
            if index >= 300 {
                signal(f, 0.0, 0.75, 15.0)
            } else {
                0.0
            }
        };
        (scene.shaped(|f| 1.0 + density(f)), vec![index >= 300; 8])
    }));
}

#[test]
fn a_wide_channel_is_judged_through_long_bursts_and_rare_pauses_on_a_domed_floor() {
    let schedules: [fn(usize) -> bool; 3] = [
        |_| false,
        |index| (100..700).contains(&index),
        |index| index % 64 > 1,
    ];
    for on in schedules {
        let mut scene = Scene::new(WINDOW, 17);
        assert_sound(errors(
            detector(&[0.0], 0.5, WINDOW, &DetectorSettings::default()),
            1500,
            |index| {
                let density = |f: f64| {
                    if on(index) {
                        signal(f, 0.0, 0.45, 12.0)
                    } else {
                        0.0
                    }
                };
                (
                    scene.shaped(|f| ratio(-24.0 * f * f) + density(f)),
                    vec![on(index)],
                )
            },
        ));
    }
}

#[test]
fn traffic_wider_than_the_capture_is_not_taken_for_gain() {
    let mut scene = Scene::new(WINDOW, 15);
    let found = errors(usual(&SPACED), 2000, |index| {
        let on = index >= 300 && index % 100 >= 5;
        (scene.shaped(|_| if on { 10.0 } else { 1.0 }), vec![on; 8])
    });
    assert!(
        found.missed < 0.002 && found.false_alarms < 0.005,
        "{found:?}"
    );
}

#[test]
fn noise_that_wanders_raises_the_threshold() {
    let mut scene = Scene::new(WINDOW, 16);
    assert_sound(errors(usual(&SPACED), 1500, |index| {
        // Skewed upwards, as impulses make it, and twice as wide as the noise's own scatter.
        let level = ratio(2.0 * scene.rng.random::<f64>().powi(2));
        let on = index % 2 == 0;
        let density = |f: f64| {
            if on {
                signal(f, SPACED[2], WIDTH, 8.0)
            } else {
                0.0
            }
        };
        (
            scene.shaped(|f| level + density(f)),
            (0..8).map(|channel| on && channel == 2).collect(),
        )
    }));
}

#[test]
fn a_dc_spike_and_a_faint_spur_are_not_users_but_a_carrier_is() {
    let centers = [0.0, 0.2, -0.2];
    let mut scene = Scene::new(WINDOW, 6);
    assert_sound(errors(usual(&centers), 1000, |index| {
        let on = index > 300 && index % 3 == 0;
        let mut samples = scene.shaped(|f| {
            1.0 + if on {
                signal(f, 0.0, WIDTH, 5.0) + signal(f, 0.2, WIDTH, 8.0)
            } else {
                0.0
            }
        });
        for (frequency, snr_db) in [(0.0, 40.0), (0.2113, -8.0), (-0.1931, 20.0)] {
            scene.add_tone(&mut samples, frequency, NOISE * WIDTH * ratio(snr_db));
        }
        (samples, vec![on, on, true])
    }));
}

#[test]
fn a_short_burst_counts_wherever_it_falls() {
    const BURST: usize = 32;
    let mut scene = Scene::new(WINDOW + 70, 7);
    let mut detector = detector(&[0.2], WIDTH, WINDOW + 70, &DetectorSettings::default());
    (0..100).for_each(|_| drop(busy(&mut detector, &scene.noise())));
    for start in (0..=WINDOW + 70 - BURST)
        .step_by(9)
        .chain([WINDOW + 70 - BURST])
    {
        busy(&mut detector, &scene.noise());
        let mut samples = scene.noise();
        scene.add_tone(
            &mut samples[start..start + BURST],
            0.2,
            NOISE * WIDTH * ratio(23.0),
        );
        assert_eq!(
            busy(&mut detector, &samples),
            [true],
            "a burst at sample {start}"
        );
    }
}

#[test]
fn learning_and_deciding_allocate_nothing() {
    let (mut scene, mut detector) = (Scene::new(WINDOW, 21), usual(&SPACED));
    for index in 0..400 {
        let samples = scene.shaped(
            |f| if index > 300 { 9.0 } else { 1.0 } + signal(f, SPACED[index % 8], WIDTH, 30.0),
        );
        let counted = allocation_counter::measure(|| {
            detector.push(Iq::Cf32(&samples));
            detector.decide();
        });
        assert_eq!(counted.count_total, 0);
    }
}

#[test]
fn levels_are_in_dbfs() {
    let mut scene = Scene::new(WINDOW, 8);
    let mut detector = usual(&[0.2]);
    (0..100).for_each(|_| drop(busy(&mut detector, &scene.noise())));
    for offset in 0..20 {
        let mut samples = scene.noise();
        scene.add_tone(&mut samples, 0.2 + f64::from(offset) * 5e-4, 1.0);
        detector.push(Iq::Cf32(&samples));
        let reading = detector.decide()[0];
        assert!(reading.power.0.abs() < 0.05, "{reading:?}");
        assert!(
            (reading.noise.0 - 10.0 * (NOISE * WIDTH).log10()).abs() < 0.2,
            "{reading:?}"
        );
    }
}

#[test]
fn a_margin_raises_the_threshold_by_as_much() {
    let [plain, raised] = [0.0, 2.0].map(|margin| {
        let mut settings = DetectorSettings::default();
        settings.margin = Decibels(margin);
        let (mut scene, mut detector) = (
            Scene::new(WINDOW, 9),
            detector(&[0.2], WIDTH, WINDOW, &settings),
        );
        (0..30).for_each(|_| drop(busy(&mut detector, &scene.noise())));
        detector.push(Iq::Cf32(&scene.noise()));
        detector.decide()[0].threshold
    });
    assert!(((raised - plain).0 - 2.0).abs() < 0.01);
}

#[test]
fn windows_that_cannot_be_judged_are_unknown_and_teach_nothing() {
    let mut scene = Scene::new(WINDOW, 10);
    let (mut clean, mut abused) = (usual(&[0.2]), usual(&[0.2]));
    for index in 0..100 {
        let mut bad = scene.noise();
        let reason = match index % 5 {
            0 => {
                bad.fill(Complex32::new(0.1, 0.0));
                "no_signal"
            }
            1 => {
                bad.truncate(WINDOW / 2);
                "short_window"
            }
            kind => {
                bad[index * (WINDOW - 1) / 99].im = [f32::NAN, f32::NEG_INFINITY, 1e30][kind - 2];
                "bad_samples"
            }
        };
        abused.push(Iq::Cf32(&bad));
        assert_eq!(abused.decide()[0].verdict, Verdict::Unknown(reason));
        abused.push(Iq::Cf32(&bad[..777]));
        abused.discard();

        let good = scene.noise();
        clean.push(Iq::Cf32(&good));
        good.chunks(index + 1)
            .for_each(|chunk| abused.push(Iq::Cf32(chunk)));
        let reading = clean.decide()[0];
        assert_eq!(abused.decide()[0], reading);
        assert_eq!(
            reading.verdict == Verdict::Unknown("floor_not_learned"),
            index + 1 < Detector::WARM_UP
        );
    }
}

#[test]
fn clipping_and_too_little_gain_are_noticed() {
    let mut scene = Scene::new(WINDOW, 11);
    for (gain_db, expected) in [
        (-18.0, (false, true)),
        (0.0, (false, false)),
        (26.0, (true, false)),
    ] {
        let bytes = quantised(&scene.shaped(|_| ratio(gain_db)));
        let floats: Vec<_> = bytes
            .iter()
            .map(|&[i, q]| Complex32::new(i.into(), q.into()) / 127.0)
            .collect();
        for samples in [Iq::Cs8(&bytes), Iq::Cf32(&floats)] {
            let mut detector = usual(&[0.2]);
            detector.push(samples);
            detector.decide();
            assert_eq!(
                (detector.front_end().clipping, detector.front_end().low_gain),
                expected,
                "at {gain_db} dB"
            );
        }
    }
    let mut detector = usual(&[0.2]);
    busy(&mut detector, &scene.shaped(|_| 1e-4));
    assert!(
        !detector.front_end().low_gain,
        "a fine converter needs little gain"
    );
}

#[test]
fn a_stored_floor_judges_the_first_window_of_any_length_and_outlasts_a_full_band() {
    let mut scene = Scene::new(WINDOW, 12);
    let mut measured = usual(&SPACED);
    assert_eq!(measured.floors(), None);
    (0..200).for_each(|_| drop(busy(&mut measured, &scene.noise())));
    let floors: Floors =
        serde_json::from_str(&serde_json::to_string(&measured.floors().unwrap()).unwrap()).unwrap();

    let mut scene = Scene::new(5000, 13);
    let mut restored = detector(&SPACED, WIDTH, 5000, &DetectorSettings::default());
    restored.restore(&floors).unwrap();
    assert_eq!(
        busy(
            &mut restored,
            &scene.shaped(|f| 1.0 + signal(f, SPACED[0], WIDTH, 0.0))
        )[..3],
        [true, false, false]
    );
    assert_sound(errors(restored, 800, |index| {
        let jammed = index < 600;
        (
            scene.shaped(|_| if jammed { 10.0 } else { 1.0 }),
            vec![jammed; 8],
        )
    }));
    assert!(
        usual(&[0.2])
            .restore(&floors)
            .unwrap_err()
            .to_string()
            .contains("lacks the channel")
    );
}

#[test]
fn the_first_stored_format_is_still_read() {
    let stored = r#"{"v": 1, "capture": {"center": 868e6, "width": 1.6e6},
        "channels": [{"band": {"center": 868.32e6, "width": 1e5}, "noise_dbfs": -42.0, "wander_db": 0.1}]}"#;
    let mut detector = usual(&[0.2]);
    detector
        .restore(&serde_json::from_str(stored).unwrap())
        .unwrap();
    detector.push(Iq::Cf32(&Scene::new(WINDOW, 14).noise()));
    let reading = detector.decide()[0];
    assert!(
        reading.verdict == Verdict::Idle && (reading.noise.0 + 42.0).abs() < 0.01,
        "{reading:?}"
    );
    assert!(
        detector
            .restore(&serde_json::from_str(&stored.replace(r#""v": 1"#, r#""v": 2"#)).unwrap())
            .is_err()
    );
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_channels_and_any_levels_give_finite_readings_that_agree_with_their_verdicts(
        channels in prop::collection::vec((0.0..=1.0, prop_oneof![0.01..0.1, 0.1..1.0, Just(1.0)]), 1..5),
        window in 30..600usize,
        runs in prop::collection::vec((-300.0..150.0, -300.0..150.0, -0.5..0.5, 1..50), 1..8),
    ) {
        let band = |(place, width): (f64, f64)| Band::new(Hertz((place - 0.5) * (1.0 - width)), Hertz(width));
        let channels: Vec<_> = channels.into_iter().map(band).collect();
        let Ok(mut detector) = Detector::new(band((0.5, 1.0)), &channels, window, &DetectorSettings::default()) else {
            return Ok(());
        };
        let mut scene = Scene::new(window, 18);
        for (noise_db, tone_db, frequency, count) in runs {
            let mut samples = scene.shaped(|_| ratio(noise_db));
            scene.add_tone(&mut samples, frequency, ratio(tone_db));
            for _ in 0..count {
                detector.push(Iq::Cf32(&samples));
                for reading in detector.decide() {
                    prop_assert!((reading.power.0 + reading.noise.0 + reading.threshold.0).is_finite(), "{reading:?}");
                    match reading.verdict {
                        Verdict::Idle => prop_assert!(reading.power <= reading.threshold, "{reading:?}"),
                        Verdict::Busy => prop_assert!(reading.power >= reading.threshold, "{reading:?}"),
                        Verdict::Unknown(_) => {}
                    }
                }
            }
        }
    }
}
