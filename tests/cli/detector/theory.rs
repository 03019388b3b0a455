//! The detector's false alarms, sensitivity and levels, against what theory gives.

use idlehop::{
    detect::{DetectorSettings, Iq},
    units::Decibels,
};
use rand::RngExt;
use statrs::distribution::{ContinuousCDF, Gamma};

use crate::{
    detector::{
        SPACED, WIDTH, WINDOW, add_carrier, busy_channels, default_detector, error_rates,
        learn_noise, new_detector, primary_users, tiled,
    },
    support::scene::{NOISE, SyntheticBand},
};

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
        let mut scene = SyntheticBand::new(window, 2);
        let errors = error_rates(
            new_detector(&centers, width, window, &settings),
            count,
            |_| (scene.noise(), vec![false; 16]),
        );
        assert!(
            (0.4..1.5).contains(&(errors.false_alarms / rate)),
            "{errors:?} for {rate} in {window} samples"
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
        // The energy of N independent samples of Gaussian noise or signal has a gamma distribution.
        let energy = Gamma::new(window as f64 * WIDTH, 1.0).unwrap();
        let ideal_snr = energy.inverse_cdf(1.0 - 1e-3) / energy.inverse_cdf(1.0 - wanted) - 1.0;
        let snr_db = 10.0 * ideal_snr.log10() + 1.0;
        let mut scene = SyntheticBand::new(window, 3);
        // The threshold is higher while the floor rests on few windows, so the detector's history
        // of 256 windows is filled first.
        let mut detector = new_detector(&SPACED, WIDTH, window, &DetectorSettings::default());
        learn_noise(&mut detector, &mut scene, 256);
        let errors = error_rates(detector, 1500, |_| {
            let on = SPACED.map(|_| scene.rng.random_bool(0.2));
            let samples = scene.shaped(|f| 1.0 + primary_users(f, &SPACED, &on, snr_db));
            (samples, on.to_vec())
        });
        assert!(
            1.0 - errors.missed >= wanted,
            "{errors:?} at {snr_db:.1} dB in {window} samples"
        );
    }
}

#[test]
fn a_short_burst_counts_wherever_it_falls() {
    const BURST: usize = 32;
    const LENGTH: usize = WINDOW + 70;
    const LAST_START: usize = LENGTH - BURST;
    let mut scene = SyntheticBand::new(LENGTH, 7);
    let mut detector = new_detector(&[0.2], WIDTH, LENGTH, &DetectorSettings::default());
    learn_noise(&mut detector, &mut scene, 100);
    for start in (0..=LAST_START).step_by(9).chain([LAST_START]) {
        learn_noise(&mut detector, &mut scene, 1);
        let mut samples = scene.noise();
        add_carrier(&mut scene, &mut samples[start..start + BURST], 0.2, 23.0);
        assert_eq!(
            busy_channels(&mut detector, &samples),
            [true],
            "a burst at sample {start}"
        );
    }
}

#[test]
fn levels_are_in_dbfs() {
    let mut scene = SyntheticBand::new(WINDOW, 8);
    let mut detector = default_detector(&[0.2]);
    learn_noise(&mut detector, &mut scene, 100);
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
        let mut scene = SyntheticBand::new(WINDOW, 9);
        let mut detector = new_detector(&[0.2], WIDTH, WINDOW, &settings);
        learn_noise(&mut detector, &mut scene, 30);
        detector.push(Iq::Cf32(&scene.noise()));
        detector.decide()[0].threshold
    });
    assert!(((raised - plain).0 - 2.0).abs() < 0.01);
}
