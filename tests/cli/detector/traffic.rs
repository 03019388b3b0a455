//! Primary users of every duty, strength and width are found, and their neighbours stay idle.

use idlehop::detect::DetectorSettings;
use rand::RngExt;

use crate::{
    detector::{
        SPACED, WIDTH, WINDOW, add_carrier, assert_accurate, default_detector, error_rates,
        error_rates_in_traffic, new_detector, tiled,
    },
    support::scene::{SyntheticBand, ratio, signal, signal_if},
};

#[test]
fn traffic_of_any_duty_and_strength_is_not_learned_as_noise() {
    for duty in [0.5, 0.95, 1.0] {
        for snr_db in [5.0, 20.0, 40.0] {
            assert_accurate(error_rates_in_traffic(
                &SPACED,
                duty,
                snr_db,
                600,
                |_, _| 1.0,
            ));
        }
    }
}

#[test]
fn channels_that_tile_the_capture_may_nearly_all_be_busy() {
    for duty in [0.5, 0.8] {
        assert_accurate(error_rates_in_traffic(&tiled(), duty, 15.0, 600, |_, _| {
            1.0
        }));
    }
    let mut scene = SyntheticBand::new(WINDOW, 19);
    assert_accurate(error_rates(default_detector(&tiled()), 3000, |_| {
        let samples = scene.shaped(|f| 1.0 + ratio(15.0) - signal(f, tiled()[6], WIDTH, 15.0));
        (samples, (0..16).map(|channel| channel != 6).collect())
    }));
}

#[test]
fn a_burst_may_press_the_rest_of_the_capture_down() {
    let mut scene = SyntheticBand::new(WINDOW, 20);
    let errors = error_rates(default_detector(&[0.2]), 1000, |index| {
        let on = index % 100 >= 60;
        // An AGC or a limiter lowers the noise by 10 dB while the burst lasts.
        let floor = if on { 0.1 } else { 1.0 };
        let samples = scene.shaped(|f| floor + signal_if(on, f, 0.2, WIDTH, 20.0));
        (samples, vec![on])
    });
    assert_accurate(errors);
}

#[test]
fn a_strong_neighbour_neither_alarms_nor_hides_a_weak_user() {
    for (spacing, duty) in [(1.0, 0.5), (1.0, 1.0), (1.5, 1.0)] {
        let centers = [0.1, 0.1 + spacing * WIDTH];
        let mut scene = SyntheticBand::new(WINDOW, 4);
        assert_accurate(error_rates(default_detector(&centers), 1000, |_| {
            let on = [scene.rng.random_bool(duty), scene.rng.random_bool(0.3)];
            let samples = scene.shaped(|f| {
                let strong = signal_if(on[0], f, centers[0], WIDTH, 40.0);
                let weak = signal_if(on[1], f, centers[1], WIDTH, 5.0);
                1.0 + strong + weak
            });
            (samples, on.to_vec())
        }));
    }
}

#[test]
fn a_wide_signal_that_comes_and_stays_remains_busy() {
    let mut scene = SyntheticBand::new(WINDOW, 5);
    assert_accurate(error_rates(default_detector(&SPACED), 1200, |index| {
        let on = index >= 300;
        let samples = scene.shaped(|f| 1.0 + signal_if(on, f, 0.0, 0.75, 15.0));
        (samples, vec![on; 8])
    }));
}

#[test]
fn a_wide_channel_is_judged_through_long_bursts_and_rare_pauses_on_a_domed_floor() {
    let schedules: [fn(usize) -> bool; 3] = [
        |_| false,
        |index| (100..700).contains(&index),
        |index| index % 64 > 1,
    ];
    for is_on in schedules {
        let mut scene = SyntheticBand::new(WINDOW, 17);
        let detector = new_detector(&[0.0], 0.5, WINDOW, &DetectorSettings::default());
        assert_accurate(error_rates(detector, 1500, |index| {
            let on = is_on(index);
            let samples =
                scene.shaped(|f| ratio(-24.0 * f * f) + signal_if(on, f, 0.0, 0.45, 12.0));
            (samples, vec![on])
        }));
    }
}

#[test]
fn traffic_wider_than_the_capture_is_not_taken_for_gain() {
    let mut scene = SyntheticBand::new(WINDOW, 15);
    let errors = error_rates(default_detector(&SPACED), 2000, |index| {
        let on = index >= 300 && index % 100 >= 5;
        (scene.shaped(|_| if on { 10.0 } else { 1.0 }), vec![on; 8])
    });
    assert!(
        errors.missed < 0.002 && errors.false_alarms < 0.005,
        "{errors:?}"
    );
}

#[test]
fn a_dc_spike_and_a_faint_spur_are_not_users_but_a_carrier_is() {
    let centers = [0.0, 0.2, -0.2];
    let mut scene = SyntheticBand::new(WINDOW, 6);
    assert_accurate(error_rates(default_detector(&centers), 1000, |index| {
        let on = index > 300 && index % 3 == 0;
        let mut samples = scene.shaped(|f| {
            1.0 + (signal_if(on, f, 0.0, WIDTH, 5.0) + signal_if(on, f, 0.2, WIDTH, 8.0))
        });
        // The DC spike, the faint spur and the carrier.
        for (frequency, snr_db) in [(0.0, 40.0), (0.2113, -8.0), (-0.1931, 20.0)] {
            add_carrier(&mut scene, &mut samples, frequency, snr_db);
        }
        (samples, vec![on, on, true])
    }));
}
