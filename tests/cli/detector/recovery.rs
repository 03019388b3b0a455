//! A floor that was wrong is mended, and a signal that keeps pausing is not taken for it.

use idlehop::{
    Complex32,
    detect::{Iq, Verdict},
    units::{Span, Time},
};
use rand::RngExt;

use crate::{
    detector::{new_monitor, share_of},
    support::scene::{SyntheticBand, ratio},
};

/// A low rate lets minutes pass quickly.
const RATE: usize = 64_000;
const CENTERS: [f64; 3] = [-0.3, -0.1, 0.2];

/// Each slot's verdicts over so many `seconds` of noise, whose level in dB is given for each
/// millisecond.
fn listen(slot_ms: i64, seconds: i64, level_db: impl Fn(i64) -> f64) -> Vec<Vec<Verdict>> {
    let mut scene = SyntheticBand::new(1 << 20, slot_ms as u64);
    let noise = scene.noise();
    let mut monitor = new_monitor(RATE as f64, &CENTERS, 0.125, slot_ms);
    let mut slots = Vec::new();
    let mut samples = vec![Complex32::ZERO; RATE];
    for second in 0..seconds {
        let fresh = &noise[scene.rng.random_range(0..noise.len() - RATE)..];
        let each = samples
            .chunks_mut(RATE / 1000)
            .zip(fresh.chunks(RATE / 1000));
        for ((out, fresh), millisecond) in each.zip(1000 * second..) {
            let gain = ratio(level_db(millisecond) / 2.0) as f32;
            out.iter_mut()
                .zip(fresh)
                .for_each(|(out, fresh)| *out = fresh * gain);
        }
        let at = Time::ZERO + Span::from_millis(1000 * second);
        monitor.push(at, Iq::Cf32(&samples), |_, readings| {
            slots.push(readings.iter().map(|reading| reading.verdict).collect());
        });
    }
    slots
}

/// The share of `slots` in which a channel was not idle, over all channels.
fn lost_share(slots: &[Vec<Verdict>]) -> f64 {
    let idle = (0..CENTERS.len()).map(|channel| share_of(slots, channel, Verdict::Idle));
    1.0 - idle.sum::<f64>() / CENTERS.len() as f64
}

#[test]
fn a_minute_after_any_dip_empty_channels_are_idle() {
    for slot_ms in [10, 100, 1000] {
        for depth_db in [1.5, 3.0, 30.0] {
            let longest_ms = if depth_db == 3.0 { 600_000 } else { 60_000 };
            for (start_ms, length_ms) in [(500, 30), (20_000, 2), (20_000, 500), (5000, longest_ms)]
            {
                let dip = start_ms..start_ms + length_ms;
                let after_ms = dip.end + 60_000;
                let slots = listen(slot_ms, (after_ms + 150 * slot_ms.max(100)) / 1000, |ms| {
                    if dip.contains(&ms) { -depth_db } else { 0.0 }
                });
                let lost = lost_share(&slots[(after_ms / slot_ms) as usize..]);
                assert!(
                    lost < 0.01,
                    "{depth_db} dB during {dip:?}, in slots of {slot_ms} ms: {lost}"
                );
            }
        }
    }
}

#[test]
fn a_floor_that_has_held_is_not_disproved_by_a_moment_and_nothing_is_idle_meanwhile() {
    let slots = listen(10, 620, |ms| if ms / 500 == 1200 { -20.0 } else { 0.0 });
    assert_eq!(
        share_of(&slots[60_000..60_050], 0, Verdict::Unknown("noise_dip")),
        1.0
    );
    assert!(lost_share(&slots[60_050..]) < 0.005);
}

#[test]
fn three_dips_of_2_ms_in_a_minute_change_nothing() {
    for slot_ms in [1, 2, 10] {
        let slots = listen(slot_ms, 60, |ms| {
            if matches!(ms % 17_000, 9003..9005) {
                -20.0
            } else {
                0.0
            }
        });
        assert!(
            lost_share(&slots) < 0.005,
            "{slot_ms} ms: {}",
            lost_share(&slots)
        );
    }
}

#[test]
fn a_signal_that_fills_the_capture_stays_busy_for_as_long_as_it_keeps_pausing() {
    for (period_ms, pause_ms) in [(1000, 20), (10_000, 50), (30_000, 500)] {
        for from_ms in [0, 5000] {
            let is_on = |ms: i64| ms >= from_ms && ms % period_ms < period_ms - pause_ms;
            let slots = listen(10, 200, |ms| if is_on(ms) { 6.0 } else { 0.0 });
            let on = (slots.into_iter().zip((0..).step_by(10)))
                .filter(|&(_, ms)| ms > 60_000 && is_on(ms));
            let lost = lost_share(&Vec::from_iter(on.map(|(slot, _)| slot)));
            assert!(
                lost > 0.999,
                "{pause_ms} ms in {period_ms} from {from_ms}: {lost}"
            );
        }
    }
}
