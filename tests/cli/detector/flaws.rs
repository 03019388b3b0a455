//! What a receiver makes of a strong signal, and clicks: none of it is traffic.

use idlehop::{Complex32, detect::Verdict};
use rand::RngExt;

use crate::{
    detector::{RATE, WIDTH, new_monitor, share_of, verdicts_of},
    support::{
        WorkDir, number,
        scene::{NOISE, SyntheticBand, ratio, signal},
    },
};

const SECOND: usize = RATE as usize;

/// A second of noise and these `users`, each a centre and an SNR. The first is on in the samples that
/// `is_on` names. It is all 20 dB down, so that 42 dB do not clip.
fn second_of(users: &[(f64, f64)], is_on: impl Fn(usize) -> bool) -> Vec<Complex32> {
    let mut scene = SyntheticBand::new(SECOND, 1);
    let mut samples = scene.noise();
    for (number, &(center, snr_db)) in users.iter().enumerate() {
        let user = scene.shaped(|f| signal(f, center, WIDTH, snr_db));
        for (index, (sample, added)) in samples.iter_mut().zip(user).enumerate() {
            *sample += added * f32::from(number > 0 || is_on(index));
        }
    }
    samples.iter().map(|sample| sample * 0.1).collect()
}

#[test]
fn an_image_is_taken_out_and_a_real_signal_there_is_not() {
    let imbalance = Complex32::from_polar(ratio(-28.0).sqrt() as f32, 1.0);
    for (stays, has_user) in [(true, false), (false, false), (true, true), (false, true)] {
        let users = [(0.2, 42.0), (-0.2, 6.0)];
        let mut samples = second_of(&users[..1 + usize::from(has_user)], |index| {
            stays || index / 48_111 % 2 == 1
        });
        samples
            .iter_mut()
            .for_each(|sample| *sample += imbalance * sample.conj());
        for slot_ms in [1, 2, 10] {
            let mut monitor = new_monitor(RATE, &[-0.2, 0.2], WIDTH, slot_ms);
            let busy = share_of(&verdicts_of(&mut monitor, &samples), 0, Verdict::Busy);
            for share in [busy, monitor.occupancy(0).unwrap()] {
                assert!(
                    (share - f64::from(has_user)).abs() < 0.02,
                    "{stays}, {has_user}, {slot_ms} ms: {share}"
                );
            }
        }
    }
}

#[test]
fn where_there_is_no_image_taking_it_out_leaves_the_noise_as_it_was() {
    let noise_db = |users: &str| {
        let config = format!(
            "band = {{ channels = '168.94M,169.06M', width = '25k' }}\nradio.rate = '200k'\n\
             slot.length = '200ms'\nsim = {{ idle = [1, {users}], snr = 30 }}"
        );
        let dir = WorkDir::new();
        dir.write("mirror.toml", config);
        let summary = dir.json("sense mirror.toml --center 169M --slots 200");
        number(&summary["channels"][0], "noise_dbfs")
    };
    let change = noise_db("0") - noise_db("1");
    assert!(change.abs() < 0.05, "{change} dB");
}

#[test]
fn two_strong_signals_make_no_other_channel_busy_even_when_they_clip() {
    let centers = [-0.15, -0.05, 0.05, 0.35, 0.2, -0.3];
    let mut samples = second_of(&[(0.2, 55.0), (-0.3, 50.0)], |index| index > SECOND / 3);
    let unclipped: Vec<_> = samples.iter().map(|sample| sample * 100.0).collect();
    for sample in &mut samples {
        *sample = Complex32::new(
            (sample.re * 2.0).clamp(-1.0, 1.0),
            (sample.im * 2.0).clamp(-1.0, 1.0),
        );
    }
    for (samples, clips) in [(unclipped, false), (samples, true)] {
        let mut monitor = new_monitor(RATE, &centers, WIDTH, 10);
        let slots = verdicts_of(&mut monitor, &samples);
        for empty in 0..4 {
            let unknown = share_of(&slots, empty, Verdict::Unknown("clipping"));
            assert!(
                share_of(&slots, empty, Verdict::Busy) <= 0.02,
                "{clips}, {empty}"
            );
            assert!(monitor.occupancy(empty).unwrap() < 0.02, "{clips}, {empty}");
            assert_eq!(unknown > 0.4, clips, "{empty}: {unknown}");
        }
        assert!(
            share_of(&slots, 4, Verdict::Busy) > 0.5 && share_of(&slots, 5, Verdict::Busy) == 1.0
        );
    }
}

#[test]
fn clicks_are_no_packets_but_a_short_packet_as_wide_as_the_capture_is() {
    for (micros, snr_db, packets) in [
        (1, 35.0, 0.0),
        (20, 20.0, 0.0),
        (20, 30.0, 0.0),
        (200, 20.0, 10.0),
    ] {
        let mut scene = SyntheticBand::new(2 * SECOND, 2);
        let mut samples = scene.noise();
        samples.iter_mut().for_each(|sample| *sample *= 0.1);
        for tenth in samples.chunks_mut(SECOND / 10).skip(1) {
            let start = scene.rng.random_range(0..SECOND / 11);
            for sample in &mut tenth[start..][..micros * SECOND / 1_000_000] {
                *sample =
                    sample.unscale(sample.norm()) * 0.1 * (NOISE * ratio(snr_db)).sqrt() as f32;
            }
        }
        let mut monitor = new_monitor(RATE, &[0.2], WIDTH, 10);
        verdicts_of(&mut monitor, &samples);
        let rate = monitor.advice().best().unwrap().packet_rate;
        assert!(
            (rate - packets).abs() < 1.0,
            "{micros} µs at {snr_db} dB: {rate}"
        );
    }
}

#[test]
fn pulses_that_clip_hard_do_not_pull_the_floor_down() {
    let mut samples = SyntheticBand::new(250_000, 3).noise();
    for (index, sample) in samples.iter_mut().enumerate() {
        let is_on = (62_500..187_500).contains(&index) && index % 360 < 220;
        let pulse = Complex32::cis((index % 1000) as f32 * 0.213 * std::f32::consts::TAU);
        let driven = *sample * 2.0 + pulse * 10.0 * f32::from(is_on);
        *sample = driven / driven.norm().max(1.0);
    }
    let slots = verdicts_of(&mut new_monitor(250e3, &[-0.28], 0.16, 2), &samples);
    for quiet in [&slots[..120], &slots[380..]] {
        assert!(share_of(quiet, 0, Verdict::Idle) > 0.98);
    }
}
