//! Occupancy is the share of time, however long the slots are.

use rand::RngExt;
use rand_distr::Exp1;

use crate::{
    detector::{new_monitor, verdicts_of},
    support::scene::{SyntheticBand, signal},
};

/// The most by which the occupancy is wrong, in slots of 2 to 100 ms, for packets of this length and
/// SNR that take this `share` of the time.
fn worst_error(width_hz: f64, packet_ms: f64, snr_db: f64, share: f64) -> f64 {
    let rate = 8.0 * width_hz;
    let mut scene = SyntheticBand::new(4 * rate as usize, packet_ms as u64);
    let mut samples = scene.noise();
    let user = scene.shaped(|f| signal(f, 0.2, 0.11, snr_db));
    let packet = (packet_ms * rate / 1e3) as usize;
    let (mut at, mut busy) = (0, 0);
    while at < samples.len() {
        at += (scene.rng.sample::<f64, _>(Exp1) * packet as f64 * (1.0 - share) / share) as usize;
        for index in at..samples.len().min(at + packet) {
            samples[index] += user[index];
            busy += 1;
        }
        at += packet;
    }
    samples.iter_mut().for_each(|sample| *sample *= 0.1);
    let errors = [2, 10, 100].map(|slot_ms| {
        let mut monitor = new_monitor(rate, &[0.2, -0.2], 0.125, slot_ms);
        verdicts_of(&mut monitor, &samples);
        assert!(monitor.occupancy(1).unwrap() < 0.02);
        monitor.occupancy(0).unwrap() - f64::from(busy) / samples.len() as f64
    });
    println!("{width_hz} Hz, {packet_ms} ms, {snr_db} dB, {share}: {errors:.3?}");
    errors.into_iter().map(f64::abs).fold(0.0, f64::max)
}

#[test]
fn occupancy_is_the_share_of_time_within_two_points() {
    // Each width, with the most of the time that packets of 2 ms may take in it.
    for (width_hz, most) in [(125e3, 0.5), (25e3, 0.2), (12.5e3, 0.1)] {
        for (packet_ms, share) in [(2.0, 0.05), (2.0, most), (20.0, 0.05), (20.0, 0.7)] {
            for snr_db in [10.0, 30.0] {
                assert!(worst_error(width_hz, packet_ms, snr_db, share) < 0.02);
            }
        }
    }
}

#[test]
fn faint_packets_in_most_windows_do_not_pass_for_wandering_noise() {
    assert!(worst_error(125e3, 2.0, 6.0, 0.5) < 0.02);
}
