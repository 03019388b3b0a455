//! The noise floor: its shapes, how it moves, and how it is stored.

use idlehop::detect::{DetectorSettings, Floors, Iq, Verdict};
use rand::RngExt;

use crate::{
    detector::{
        SPACED, WIDTH, WINDOW, assert_accurate, busy_channels, default_detector, error_rates,
        error_rates_in_traffic, learn_noise, new_detector, primary_users, tiled,
    },
    support::scene::{SyntheticBand, ratio, signal, signal_if},
};

#[test]
fn the_floor_may_slope_roll_off_or_rise_at_its_edge() {
    let shapes: [fn(f64) -> f64; 3] = [
        |f| ratio(10.0 * f),
        |f| 0.01 + 1.0 / (1.0 + (f / 0.4).powi(16)),
        |f| if f > 0.4375 { 2.0 } else { 1.0 },
    ];
    for shape in shapes {
        assert_accurate(error_rates_in_traffic(&tiled(), 0.0, 0.0, 400, |_, f| {
            shape(f)
        }));
        assert_accurate(error_rates_in_traffic(&SPACED, 0.5, 5.0, 400, |_, f| {
            shape(f)
        }));
    }
}

#[test]
fn slow_drift_is_followed() {
    for slope in [0.005, -0.005] {
        assert_accurate(error_rates_in_traffic(
            &SPACED,
            0.5,
            5.0,
            1500,
            |index, _| ratio(slope * index as f64),
        ));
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
        let errors = error_rates_in_traffic(&SPACED, 0.5, 10.0, 2016, |index, _| {
            if index < 400 { 1.0 } else { ratio(step) }
        });
        assert!(
            errors.missed <= 0.002 && errors.false_alarms <= busy_for / 2000.0,
            "{step} dB: {errors:?}"
        );
    }
}

#[test]
fn noise_that_wanders_raises_the_threshold() {
    let mut scene = SyntheticBand::new(WINDOW, 16);
    assert_accurate(error_rates(default_detector(&SPACED), 1500, |index| {
        // Skewed upwards, as impulses make it, and twice as wide as the noise's own scatter.
        let level = ratio(2.0 * scene.rng.random::<f64>().powi(2));
        let on = index % 2 == 0;
        let samples = scene.shaped(|f| level + signal_if(on, f, SPACED[2], WIDTH, 8.0));
        (samples, (0..8).map(|channel| on && channel == 2).collect())
    }));
}

#[test]
fn a_stored_floor_judges_the_first_window_of_any_length_and_outlasts_a_full_band() {
    let mut scene = SyntheticBand::new(WINDOW, 12);
    let mut measured = default_detector(&SPACED);
    assert_eq!(measured.floors(), None);
    learn_noise(&mut measured, &mut scene, 200);
    let stored = serde_json::to_string(&measured.floors().unwrap()).unwrap();
    let floors: Floors = serde_json::from_str(&stored).unwrap();

    let mut scene = SyntheticBand::new(5000, 13);
    let mut restored = new_detector(&SPACED, WIDTH, 5000, &DetectorSettings::default());
    restored.restore(&floors).unwrap();
    let first = scene.shaped(|f| 1.0 + signal(f, SPACED[0], WIDTH, 0.0));
    assert_eq!(
        busy_channels(&mut restored, &first)[..3],
        [true, false, false]
    );
    assert_accurate(error_rates(restored, 800, |index| {
        let jammed = index < 600;
        let level = if jammed { 10.0 } else { 1.0 };
        (scene.shaped(|_| level), vec![jammed; 8])
    }));
    let error = default_detector(&[0.2]).restore(&floors).unwrap_err();
    assert!(error.to_string().contains("lacks the channel"));
}

#[test]
fn the_first_stored_format_is_still_read() {
    let stored = r#"{"v": 1, "capture": {"center": 868e6, "width": 1.6e6},
        "channels": [{"band": {"center": 868.32e6, "width": 1e5},
            "noise_dbfs": -42.0, "wander_db": 0.1}]}"#;
    let mut detector = default_detector(&[0.2]);
    detector
        .restore(&serde_json::from_str(stored).unwrap())
        .unwrap();
    detector.push(Iq::Cf32(&SyntheticBand::new(WINDOW, 14).noise()));
    let reading = detector.decide()[0];
    assert!(
        reading.verdict == Verdict::Idle && (reading.noise.0 + 42.0).abs() < 0.01,
        "{reading:?}"
    );
    let newer = serde_json::from_str(&stored.replace(r#""v": 1"#, r#""v": 2"#)).unwrap();
    assert!(detector.restore(&newer).is_err());
}

#[test]
fn the_notch_of_a_receiver_that_cancels_its_offset_is_no_floor() {
    let notched = |_, f: f64| if f.abs() < 0.012 { 0.01 } else { 1.0 };
    assert_accurate(error_rates_in_traffic(&SPACED, 0.5, 5.0, 400, notched));
}

#[test]
fn noise_that_comes_back_from_a_dip_is_known_though_signals_hide_the_rest_of_the_capture() {
    let centers = tiled();
    let on = Vec::from_iter((0..centers.len()).map(|channel| channel % 4 != 1));
    let mut scene = SyntheticBand::new(WINDOW, 1);
    let mut detector = default_detector(&centers);
    let mut false_alarms = 0;
    for index in 0..2000 {
        let noise = if (200..400).contains(&index) {
            0.5
        } else {
            1.0
        };
        let signals = |f| f64::from(index >= 100) * primary_users(f, &centers, &on, 15.0);
        let busy = busy_channels(&mut detector, &scene.shaped(|f| noise + signals(f)));
        if index >= 1500 {
            assert!(busy.iter().zip(&on).all(|(busy, on)| busy >= on));
            false_alarms += busy.iter().zip(&on).filter(|(busy, on)| busy > on).count();
        }
    }
    assert!(false_alarms < 4 * 500 / 100, "{false_alarms}");
}
