//! A strong neighbour that covers part of a channel, and one that keeps away.

use idlehop::detect::DetectorSettings;

use crate::{
    detector::{error_rates, new_detector},
    support::scene::{SyntheticBand, signal_if},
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
