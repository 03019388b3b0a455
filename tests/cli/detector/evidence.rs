//! Signals that never stop, or never stop for a whole window: none may be learned as noise.

use idlehop::{Complex32, detect::DetectorSettings, units::Decibels};
use rand::RngExt;

use crate::{
    detector::{
        SPACED, WIDTH, WINDOW, add_carrier, assert_accurate, busy_channels, default_detector,
        error_rates, learn_noise, new_detector,
    },
    support::scene::{NOISE, SyntheticBand, quantised, signal, signal_if, to_floats},
};

/// The centres of three channels: the one under test, its neighbour, and one across DC.
const CENTERS: [f64; 3] = [0.2, 0.2 + 1.5 * WIDTH, -0.2];

#[test]
fn a_carrier_from_the_first_sample_is_busy() {
    for (seed, snr_db) in (0..).zip([0.0, 3.0, 9.0, 12.0]) {
        for (window, offset) in [(1600, 0.0), (WINDOW, 0.011), (16_000, -0.025)] {
            let mut scene = SyntheticBand::new(window, seed);
            let detector = new_detector(&CENTERS, WIDTH, window, &DetectorSettings::default());
            let errors = error_rates(detector, 600, |_| {
                let mut samples = scene.noise();
                add_carrier(&mut scene, &mut samples, CENTERS[0] + offset, snr_db);
                (samples, vec![true, false, false])
            });
            assert!(
                errors.missed < 0.01 && errors.false_alarms < 0.005,
                "{snr_db} dB in {window}: {errors:?}"
            );
        }
    }
}

#[test]
fn a_spur_limit_excuses_tones_up_to_its_level() {
    let mut settings = DetectorSettings::default();
    settings.spur_limit = Decibels(12.0);
    let mut scene = SyntheticBand::new(WINDOW, 1);
    let detector = new_detector(&CENTERS, WIDTH, WINDOW, &settings);
    assert_accurate(error_rates(detector, 600, |_| {
        let mut samples = scene.noise();
        add_carrier(&mut scene, &mut samples, CENTERS[0] + 0.01, 9.0);
        add_carrier(&mut scene, &mut samples, CENTERS[2] + 0.01, 15.0);
        (samples, vec![false, false, true])
    }));
}

/// The share of `count` windows in which the first of [`CENTERS`] is called idle, after a signal of
/// `width` has started there for good. A width of 0 is a carrier. `snr_db` gives the level in each
/// window.
fn idle_after_arrival(width: f64, count: usize, snr_db: impl Fn(usize) -> f64) -> f64 {
    let mut scene = SyntheticBand::new(WINDOW, 2);
    let mut detector = default_detector(&CENTERS);
    learn_noise(&mut detector, &mut scene, 100);
    let mut idle = 0;
    for index in 0..count {
        let snr_db = snr_db(index);
        let mut samples = scene.shaped(|f| 1.0 + signal(f, CENTERS[0], width, snr_db));
        if width == 0.0 {
            add_carrier(&mut scene, &mut samples, CENTERS[0] + 0.007, snr_db);
        }
        idle += usize::from(!busy_channels(&mut detector, &samples)[0]);
    }
    idle as f64 / count as f64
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
    let mut scene = SyntheticBand::new(WINDOW, 3);
    let errors = error_rates(default_detector(&CENTERS), 1500, |index| {
        let snr_db = if index % 100 == 7 { 20.0 } else { 0.0 };
        let samples = scene.shaped(|f| 1.0 + signal(f, CENTERS[0], WIDTH, snr_db));
        (samples, vec![true, false, false])
    });
    assert!(
        errors.missed < 0.01 && errors.false_alarms < 0.005,
        "{errors:?}"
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
        let mut scene = SyntheticBand::new(WINDOW, 4);
        let errors = error_rates(default_detector(&CENTERS[..1]), 400, |_| {
            let samples = scene.shaped(|f| 1.0 + signal(f, center, width, snr_db));
            (samples, vec![true])
        });
        assert!(
            errors.missed < 0.01,
            "{width} wide at {snr_db} dB: {errors:?}"
        );
    }
}

#[test]
fn noise_inside_a_narrow_filter_is_idle() {
    let mut scene = SyntheticBand::new(WINDOW, 5);
    assert_accurate(error_rates(default_detector(&[0.1]), 400, |_| {
        let samples = scene.shaped(|f| 1e-6 + 1.0 / (1.0 + (f / 0.22).powi(40)));
        (samples, vec![false])
    }));
}

#[test]
fn noise_inside_a_narrow_filter_is_idle_though_rounding_to_8_bits_fills_the_rest() {
    let mut scene = SyntheticBand::new(WINDOW, 5);
    assert_accurate(error_rates(default_detector(&[0.1]), 400, |_| {
        let bytes = quantised(&scene.shaped(|f| 1.0 / (1.0 + (f / 0.22).powi(40))));
        (to_floats(&bytes, 128.0), vec![false])
    }));
}

#[test]
fn a_burst_that_presses_the_noise_down_in_all_but_the_first_window_is_busy() {
    let mut scene = SyntheticBand::new(WINDOW, 11);
    let errors = error_rates(default_detector(&CENTERS), 300, |index| {
        let on = index > 0 && index < 200;
        let floor = if on { 0.1 } else { 1.0 };
        let samples = scene.shaped(|f| floor + signal_if(on, f, CENTERS[0], WIDTH, 20.0));
        (samples, vec![on, false, false])
    });
    assert!(
        errors.missed == 0.0 && errors.false_alarms < 0.05,
        "{errors:?}"
    );
}

#[test]
fn traffic_3_db_up_and_wider_than_the_capture_is_found() {
    // Its period in windows, and for how many of them it is on.
    for (period, on_for) in [(2, 1), (10, 7), (10, 9), (100, 50), (700, 600)] {
        let mut scene = SyntheticBand::new(WINDOW, 6);
        let errors = error_rates(default_detector(&SPACED), 2100, |index| {
            let on = index % period >= period - on_for;
            (scene.shaped(|_| if on { 2.0 } else { 1.0 }), vec![on; 8])
        });
        assert!(
            errors.missed < 0.01 && errors.false_alarms < 0.005,
            "{on_for} of {period}: {errors:?}"
        );
    }
}

#[test]
fn a_pulse_in_every_window_is_busy() {
    // The pulse has smooth edges, and doubles the channel's energy.
    const PULSE: usize = WINDOW / 5;
    /// The samples at each end of the window that the pulse stays out of.
    const MARGIN: usize = 200;
    let mut scene = SyntheticBand::new(WINDOW, 7);
    let errors = error_rates(default_detector(&CENTERS), 600, |_| {
        let mut samples = scene.noise();
        let pulse = scene.shaped(|f| signal(f, CENTERS[0], 0.8 * WIDTH, 12.5));
        let start = scene.rng.random_range(MARGIN..WINDOW - MARGIN - PULSE);
        for step in 0..PULSE {
            let envelope = (std::f32::consts::PI * step as f32 / PULSE as f32).sin();
            samples[start + step] += pulse[step] * envelope;
        }
        (samples, vec![true, false, false])
    });
    assert!(
        errors.missed < 0.05 && errors.false_alarms < 0.005,
        "{errors:?}"
    );
}

#[test]
fn a_0_db_user_is_found_among_impulses() {
    // Two impulses come in a window on average, or 1,000 a second. Each has up to `strength` times
    // the noise's energy in a window.
    for strength in [0.1, 0.5, 2.0, 10.0] {
        let mut scene = SyntheticBand::new(WINDOW, 9);
        let errors = error_rates(default_detector(&CENTERS), 1500, |index| {
            let on = index % 4 == 3;
            let mut samples = scene.shaped(|f| 1.0 + signal_if(on, f, CENTERS[0], WIDTH, 0.0));
            for sample in &mut samples {
                if scene.rng.random_bool(2.0 / WINDOW as f64) {
                    let energy = strength * scene.rng.random::<f64>() * NOISE * WINDOW as f64;
                    sample.re += energy.sqrt() as f32;
                }
            }
            (samples, vec![on, false, false])
        });
        println!("impulses of {strength}: {errors:?}");
        assert!(errors.missed < 0.05, "impulses of {strength}: {errors:?}");
    }
}

#[test]
fn white_noise_is_idle_on_every_channel_in_the_shortest_windows() {
    const FALSE_ALARM_RATE: f64 = 0.003;
    let mut settings = DetectorSettings::default();
    settings.false_alarm = FALSE_ALARM_RATE;
    let mut failed = Vec::new();
    // The window's samples, and how many channels tile the capture.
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
        let mut detector = new_detector(&centers, f64::from(count).recip(), window, &settings);
        let mut scene = SyntheticBand::new(window, 10);
        let mut alarms = vec![0.0; centers.len()];
        for _ in 0..20_000 {
            let found = busy_channels(&mut detector, &scene.noise());
            for (share, is_busy) in alarms.iter_mut().zip(found) {
                *share += f64::from(is_busy) / 20_000.0;
            }
        }
        let worst = alarms.iter().copied().fold(0.0, f64::max) / FALSE_ALARM_RATE;
        println!(
            "{count} channels in {window} samples: mean {:.2}, at worst {worst:.2} times the rate",
            alarms.iter().sum::<f64>() / f64::from(count) / FALSE_ALARM_RATE
        );
        if worst > 2.0 {
            failed.push(window);
        }
    }
    assert!(failed.is_empty(), "in windows of {failed:?}");
}

#[test]
fn a_carrier_that_barely_stands_out_is_busy_all_the_time() {
    let mut scene = SyntheticBand::new(WINDOW / 2, 12);
    let detector = new_detector(&[0.2], WIDTH, WINDOW / 2, &DetectorSettings::default());
    let errors = error_rates(detector, 1000, |_| {
        let mut samples = scene.noise();
        add_carrier(&mut scene, &mut samples, 0.2, -1.5);
        (samples, vec![true])
    });
    assert!(errors.missed < 0.01, "{errors:?}");
}

#[test]
fn a_constant_envelope_is_busy_even_where_it_has_the_shape_of_a_passband() {
    let mut scene = SyntheticBand::new(WINDOW, 13);
    let detector = new_detector(&[0.0], 0.25, WINDOW, &DetectorSettings::default());
    let errors = error_rates(detector, 200, |_| {
        let mut phase = 0.0;
        let frequencies = scene.shaped(|f| signal(f, 0.0, 0.05, 0.0));
        let modulated = frequencies.iter().map(|frequency| {
            phase += 100.0 * frequency.re;
            Complex32::from_polar(0.5, phase)
        });
        (modulated.collect(), vec![true])
    });
    assert!(errors.missed < 0.01, "{errors:?}");
}
