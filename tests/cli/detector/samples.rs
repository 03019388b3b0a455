//! Whatever samples come, the detector names what is wrong with them, and allocates nothing.

use idlehop::{
    Complex32,
    detect::{Detector, DetectorSettings, Iq, Verdict},
    units::{Band, Hertz},
};
use proptest::{prelude::*, test_runner::RngSeed};

use crate::{
    detector::{SPACED, WIDTH, WINDOW, busy_channels, default_detector},
    support::scene::{SyntheticBand, quantised, ratio, signal, to_floats},
};
#[test]
fn learning_and_deciding_allocate_nothing() {
    let mut scene = SyntheticBand::new(WINDOW, 21);
    let mut detector = default_detector(&SPACED);
    for index in 0..400 {
        let floor = if index > 300 { 9.0 } else { 1.0 };
        let samples = scene.shaped(|f| floor + signal(f, SPACED[index % 8], WIDTH, 30.0));
        let counted = allocation_counter::measure(|| {
            detector.push(Iq::Cf32(&samples));
            detector.decide();
        });
        assert_eq!(counted.count_total, 0);
    }
}

#[test]
fn windows_that_cannot_be_judged_are_unknown_and_teach_nothing() {
    let mut scene = SyntheticBand::new(WINDOW, 10);
    // Both get the same good windows. One also gets bad ones, and gets the good ones in pieces.
    let mut clean = default_detector(&[0.2]);
    let mut abused = default_detector(&[0.2]);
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
                // Over the test, the bad sample moves from the window's start to its end.
                let position = index * (WINDOW - 1) / 99;
                bad[position].im = [f32::NAN, f32::NEG_INFINITY, 1e30][kind - 2];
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
    let mut scene = SyntheticBand::new(WINDOW, 11);
    for (gain_db, clipping, low_gain) in [
        (-18.0, false, true),
        (0.0, false, false),
        (26.0, true, false),
    ] {
        let bytes = quantised(&scene.shaped(|_| ratio(gain_db)));
        let floats = to_floats(&bytes, 127.0);
        for samples in [Iq::Cs8(&bytes), Iq::Cf32(&floats)] {
            let mut detector = default_detector(&[0.2]);
            detector.push(samples);
            detector.decide();
            let front_end = detector.front_end();
            assert_eq!(
                (front_end.clipping, front_end.low_gain),
                (clipping, low_gain),
                "at {gain_db} dB"
            );
        }
    }
    let mut detector = default_detector(&[0.2]);
    busy_channels(&mut detector, &scene.shaped(|_| 1e-4));
    assert!(
        !detector.front_end().low_gain,
        "a fine converter needs little gain"
    );
}

/// A band within a capture that is 1 Hz wide. `place` is 0 at the capture's low edge, and 1 at its
/// high edge.
fn placed_band((place, width): (f64, f64)) -> Band {
    Band::new(Hertz((place - 0.5) * (1.0 - width)), Hertz(width))
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_channels_and_any_levels_give_finite_readings_that_agree_with_their_verdicts(
        channels in prop::collection::vec(
            (0.0..=1.0, prop_oneof![0.01..0.1, 0.1..1.0, Just(1.0)]),
            1..5,
        ),
        window in 30..600usize,
        runs in prop::collection::vec((-300.0..150.0, -300.0..150.0, -0.5..0.5, 1..50), 1..8),
    ) {
        let capture = placed_band((0.5, 1.0));
        let channels: Vec<_> = channels.into_iter().map(placed_band).collect();
        let settings = DetectorSettings::default();
        let Ok(mut detector) = Detector::new(capture, &channels, window, &settings) else {
            return Ok(());
        };
        let mut scene = SyntheticBand::new(window, 18);
        for (noise_db, tone_db, frequency, count) in runs {
            let mut samples = scene.shaped(|_| ratio(noise_db));
            scene.add_tone(&mut samples, frequency, ratio(tone_db));
            for _ in 0..count {
                detector.push(Iq::Cf32(&samples));
                for reading in detector.decide() {
                    let sum = reading.power.0 + reading.noise.0 + reading.threshold.0;
                    let verdict_agrees = match reading.verdict {
                        Verdict::Idle => reading.power <= reading.threshold,
                        Verdict::Busy => reading.power >= reading.threshold,
                        Verdict::Unknown(_) => true,
                    };
                    prop_assert!(sum.is_finite() && verdict_agrees, "{reading:?}");
                }
            }
        }
    }
}
