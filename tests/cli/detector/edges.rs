//! A strong neighbour that covers part of a channel, and one that keeps away.

use std::f64::consts::PI;

use idlehop::detect::DetectorSettings;

use crate::{
    detector::{ErrorRates, RATE, error_rates, new_detector},
    support::scene::{SyntheticBand, ratio, signal_if},
};

const WIDTH: f64 = 0.125;

/// The share of windows in which a channel at `center` is busy, while a 30 dB neighbour on one `side`
/// covers this share of it. The neighbour starts in window `from`.
fn busy_share(window: usize, center: f64, side: f64, covered: f64, from: usize) -> f64 {
    let mut scene = SyntheticBand::new(window, window as u64);
    let neighbour = center + side * WIDTH * (1.0 - covered);
    let detector = new_detector(&[center], WIDTH, window, &DetectorSettings::default());
    let errors = error_rates(detector, from + 400, |index| {
        let on = index >= from;
        (
            scene.shaped(|f| 1.0 + signal_if(on, f, neighbour, WIDTH, 30.0)),
            vec![on],
        )
    });
    1.0 - errors.missed
}

#[test]
fn a_neighbour_over_a_tenth_of_a_channel_makes_it_busy_and_one_a_quarter_away_does_not() {
    // The windows hold 25 to 500 periods of the channel's width.
    for window in [200, 250, 500, 1000, 4000] {
        for (center, side) in [0.2, 0.213, -0.177]
            .into_iter()
            .flat_map(|at| [(at, -1.0), (at, 1.0)])
        {
            for from in [0, 100] {
                let [covering, away] =
                    [0.1, -0.25].map(|covered| busy_share(window, center, side, covered, from));
                assert!(
                    covering >= 0.99 && away < 0.02,
                    "{window}, {center}, {side}, {from}: {covering}, {away}"
                );
            }
        }
    }
}

/// The errors on a channel whose user sends at 10 dB in every fifth window, while a neighbour of
/// `snr_db` sends in every second, and phase noise spreads it as the lab's RTL-SDR does.
fn errors_in_skirt(snr_db: f64) -> ErrorRates {
    const WINDOW: usize = 8000;
    // A hundred kHz, 150 kHz apart. The phase noise is 35 dB down, and flat up to 60 kHz.
    let [width, spacing, corner] = [100e3, 150e3, 60e3].map(|hertz| hertz / RATE);
    let (center, neighbour) = (0.2, 0.2 + spacing);
    let skirt = |f: f64| {
        ratio(snr_db - 35.0) * width * corner / PI / (corner.powi(2) + (f - neighbour).powi(2))
    };
    let mut scene = SyntheticBand::new(WINDOW, 1);
    let detector = new_detector(&[center], width, WINDOW, &DetectorSettings::default());
    error_rates(detector, 1016, |index| {
        let (is_used, is_beside) = (index % 5 == 0, index % 2 == 0);
        let density = |f| {
            let beside = signal_if(true, f, neighbour, 0.85 * width, snr_db) + skirt(f);
            1.0 + signal_if(is_used, f, center, width, 10.0) + beside * f64::from(is_beside)
        };
        (scene.shaped(density), vec![is_used])
    })
}

#[test]
fn phase_noise_makes_a_channel_busy_only_while_it_is_audible_and_hides_nothing() {
    let [faint, audible] = [30.0, 48.0].map(errors_in_skirt);
    assert!(faint.missed == 0.0 && audible.missed == 0.0);
    assert!(faint.false_alarms < 0.01, "{faint:?}");
    assert!((audible.false_alarms - 0.5).abs() < 0.01, "{audible:?}");
}
