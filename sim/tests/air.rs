//! The air against theory.

use idlehop_sim::{Air, Each, Primaries, Receiver, Scenario};
use idlehop_units::{Band, Decibels, Hertz, Span, Time};
use num_complex::Complex32;
use rustfft::FftPlanner;

const RATE: Hertz = Hertz(1e6);
const CENTER: Hertz = Hertz(868e6);
const CHANNEL: Band = Band {
    center: Hertz(868.2e6),
    width: Hertz(100e3),
};
const SLOT: Span = Span::from_millis(10);

fn air(idle: f64, adjust: impl FnOnce(&mut Scenario)) -> Air {
    let mut scenario = Scenario::default();
    scenario.idle = Some(Each(vec![idle]));
    adjust(&mut scenario);
    Air::new(&scenario, &[CHANNEL], SLOT, 7).unwrap()
}

fn heard(air: &Air, seed: u64) -> Vec<Complex32> {
    let mut receiver = Receiver::new(&Scenario::default().front_end, RATE, seed);
    let mut iq = vec![Complex32::ZERO; 500_000];
    receiver.tune(CENTER);
    receiver.hear(air, Time::ZERO, &mut iq);
    receiver.digitise(&mut iq);
    iq
}

/// The power from `low` to `high` above the centre.
fn power(iq: &[Complex32], low: f64, high: f64) -> f64 {
    let mut bins = iq.to_vec();
    FftPlanner::new()
        .plan_fft_forward(iq.len())
        .process(&mut bins);
    let bin = |hertz: f64| (hertz / RATE.0 * iq.len() as f64) as usize;
    bins[bin(low)..bin(high)]
        .iter()
        .map(|bin| f64::from(bin.norm_sqr()))
        .sum::<f64>()
        / (iq.len() as f64).powi(2)
}

#[test]
fn traffic_has_its_idle_share_and_its_memory() {
    for persistence in [0.0, 0.8] {
        let air = air(0.3, |scenario| {
            scenario.persistence = Each(vec![persistence])
        });
        let idle: Vec<f64> = (0..200_000)
            .map(|slot| f64::from(!air.is_busy(0, 90_000_000_000 + slot)))
            .collect();
        let mean = idle.iter().sum::<f64>() / idle.len() as f64;
        let together =
            idle.windows(2).map(|pair| pair[0] * pair[1]).sum::<f64>() / idle.len() as f64;
        assert!((mean - 0.3).abs() < 0.01, "{mean}");
        let correlation = (together - mean * mean) / (mean * (1.0 - mean));
        assert!((correlation - persistence).abs() < 0.01);
    }
}

#[test]
fn fading_is_exponential() {
    let air = air(1.0, |_| {});
    let above_mean = (0..100_000)
        .filter(|&slot| air.quality(0, slot) > air.mean_quality(0))
        .count();
    assert!((above_mean as f64 / 1e5 - (-1f64).exp()).abs() < 0.005);
}

#[test]
fn a_primary_user_arrives_at_its_snr() {
    let noise = power(&heard(&air(1.0, |_| {}), 1), 150e3, 250e3);
    let busy = air(0.0, |scenario| scenario.snr = Each(vec![Decibels(6.0)]));
    let both = power(&heard(&busy, 1), 150e3, 250e3);
    assert!(
        (Decibels::from_power(noise).0 + 50.0).abs() < 0.1,
        "a tenth of -40 dBFS"
    );
    assert!((Decibels::from_power(both / noise - 1.0).0 - 6.0).abs() < 0.2);
}

/// The primary users without noise, rendered `chunk` samples at a time.
fn rendered(air: &Air, chunk: usize) -> Vec<Complex32> {
    let mut primaries = Primaries::new(RATE);
    let mut iq = vec![Complex32::ZERO; 200_000];
    for (index, part) in iq.chunks_mut(chunk).enumerate() {
        let start = Time::ZERO + Span::of_samples(index * chunk, RATE);
        primaries.add(air, CENTER, 1.0, start, part);
    }
    iq
}

#[test]
fn a_primary_user_stays_in_its_channel_however_it_is_cut() {
    let air = air(0.5, |_| {});
    let whole = rendered(&air, 200_000);
    let cut = rendered(&air, 777);
    assert!(whole.iter().zip(&cut).all(|(a, b)| (a - b).norm() < 1e-3));
    assert!(power(&whole, 250e3, 350e3) < 1e-4 * power(&whole, 150e3, 250e3));
}

#[test]
fn the_seed_decides_the_samples() {
    let air = air(0.5, |_| {});
    assert_eq!(heard(&air, 1), heard(&air, 1));
    assert_ne!(heard(&air, 1), heard(&air, 2));
}

#[test]
fn impossible_scenarios_are_named() {
    for (idle, message) in [
        (vec![1.5], "sim.idle holds 1.5"),
        (vec![0.5, 0.5], "2 values for 1 channels"),
    ] {
        let mut scenario = Scenario::default();
        scenario.idle = Some(Each(idle));
        let refusal = Air::new(&scenario, &[CHANNEL], SLOT, 0).unwrap_err();
        assert!(refusal.to_string().contains(message));
    }
}

fn packets(idle: f64, length: Span) -> Air {
    air(idle, |scenario| scenario.packet = Some(Each(vec![length])))
}

/// A Unix time, at which floats no longer count samples.
const TODAY: Time = Time::from_nanos(1_800_000_000_123_456_789);

#[test]
fn packets_have_their_length_and_exponential_gaps_that_give_the_idle_share() {
    let length = Span::from_millis(3);
    for idle in [0.01, 0.3, 0.98] {
        let air = packets(idle, length);
        let mean_gap = length * (idle / (1.0 - idle));
        let watched = (length + mean_gap) * 50_000.0;
        let sent: Vec<_> = air
            .packets(0, TODAY..TODAY + watched)
            .map(|packet| packet.during)
            .collect();
        assert!(
            sent.iter()
                .all(|packet| packet.end - packet.start == length)
        );
        let busy = length * sent.len() as f64 / watched;
        assert!((busy / (1.0 - idle) - 1.0).abs() < 0.02, "{busy} at {idle}");
        assert!((air.arrival_rate(0, 0) * mean_gap.as_secs() - 1.0).abs() < 1e-4);

        let gaps: Vec<f64> = sent
            .windows(2)
            .map(|pair| (pair[1].start - pair[0].end) / mean_gap)
            .collect();
        for limit in [0.0, 0.2, 1.0, 3.0] {
            let beyond =
                gaps.iter().filter(|&&gap| gap >= limit).count() as f64 / gaps.len() as f64;
            assert!(
                (beyond - f64::exp(-limit)).abs() < 0.01,
                "{beyond} beyond {limit} at {idle}"
            );
        }
    }
    assert_eq!(
        packets(1.0, length).packets(0, Time::ZERO..TODAY).count(),
        0
    );
    assert!((0..2000).all(|slot| packets(0.0, length).is_busy(0, slot)));
}

#[test]
fn a_run_may_begin_in_the_middle_of_a_packet() {
    let mut scenario = Scenario::default();
    scenario.idle = Some(Each(vec![0.3]));
    scenario.packet = Some(Each(vec![Span::from_millis(5000)]));
    let airs = (0..4000).map(|seed| Air::new(&scenario, &[CHANNEL], SLOT, seed).unwrap());
    let share = airs.filter(|air| air.is_busy(0, 0)).count() as f64 / 4000.0;
    assert!((share - 0.7).abs() < 0.025, "{share}");
}

fn scenario(text: &str) -> Result<Air, String> {
    let scenario = toml::from_str(text).map_err(|error| error.to_string())?;
    Air::new(&scenario, &[CHANNEL], SLOT, 7).map_err(|error| error.to_string())
}

/// When each packet of the scenario in `text` starts, in milliseconds, up to `until_ms`.
fn starts(text: &str, until_ms: i64) -> Vec<i64> {
    let air = scenario(text).unwrap();
    let packets = air.packets(0, Time::ZERO..Time::ZERO + Span::from_millis(until_ms));
    packets
        .map(|packet| packet.during.start.as_nanos() / 1_000_000)
        .collect()
}

#[test]
fn beacons_carriers_and_changes_keep_their_times() {
    let beacon =
        "idle = 1\nbeacons = [{ channel = 0, period = '100ms', length = '20ms', delay = '90ms' }]";
    assert_eq!(starts(beacon, 290), [-10, 90, 190]);
    assert!((scenario(beacon).unwrap().idle_share(0, 0) - 0.8).abs() < 1e-9);

    let carrier =
        scenario("idle = 1\ncarriers = [{ channel = 0, from = '25ms', until = '50ms' }]").unwrap();
    assert_eq!(
        [1, 2, 4, 5].map(|slot| carrier.is_busy(0, slot)),
        [false, true, true, false]
    );

    let changed = starts(
        "idle = 1\npacket = '1ms'\nchange = [{ slot = 10, idle = 0.5 }, { slot = 20, idle = 1 }]",
        900,
    );
    assert!(changed.len() > 30 && changed.iter().all(|start| (100..200).contains(start)));
}

#[test]
fn traffic_that_cannot_be_played_is_refused_with_its_mend() {
    for (text, mend) in [
        ("packet = '0s'", "10us or more"),
        ("packet = ['1ms', '2ms']", "one for each channel"),
        (
            "packet = '1ms'\npersistence = 0.5",
            "drop sim.burst and sim.persistence",
        ),
        (
            "beacons = [{ channel = 1, period = '1s', length = '1ms' }]",
            "from 0",
        ),
        (
            "beacons = [{ channel = 0, period = '1ms', length = '1s' }]",
            "up to its period",
        ),
        (
            "carriers = [{ channel = 0, offset = '60k' }]",
            "within 50 kHz",
        ),
        (
            "carriers = [{ channel = 0, from = '2s', until = '1s' }]",
            "later `until`",
        ),
    ] {
        let refusal = scenario(text).unwrap_err();
        assert!(refusal.contains(mend), "{refusal}");
    }
}

#[test]
fn two_readers_get_the_same_samples_however_they_cut_them() {
    let air =
        scenario("idle = 0.5\npacket = '700us'\ncarriers = [{ channel = 0, offset = '12.3k' }]")
            .unwrap();
    let mut receiver = Receiver::new(&Scenario::default().front_end, RATE, 1);
    receiver.tune(CENTER);
    let mut whole = vec![Complex32::ZERO; 20_000];
    let mut pieces = whole.clone();
    receiver.hear(&air, TODAY, &mut whole);
    for (index, piece) in pieces.chunks_mut(777).enumerate().rev() {
        receiver.hear(&air, TODAY + Span::of_samples(777 * index, RATE), piece);
    }
    assert!(
        whole
            .iter()
            .zip(&pieces)
            .all(|(a, b)| (a - b).norm() < 1e-5)
    );
}

#[test]
fn a_capture_holds_the_part_of_a_primary_user_that_is_inside_it() {
    // It fills 85 kHz at 15 dB over the noise in 100 kHz.
    let air = air(0.0, |_| {});
    for (rate, offset, share) in [
        (100e3, 2e3, 1.0),
        (1e6, 500e3, 0.5),
        (42.5e3, 0.0, 0.5),
        (1e6, 545e3, 0.0),
    ] {
        let mut iq = vec![Complex32::ZERO; 100_000];
        Primaries::new(Hertz(rate)).add(
            &air,
            CHANNEL.center + Hertz(offset),
            rate / 100e3,
            Time::ZERO,
            &mut iq,
        );
        let power = iq
            .iter()
            .map(|sample| f64::from(sample.norm_sqr()))
            .sum::<f64>()
            / iq.len() as f64;
        assert!(
            (power / Decibels(15.0).power() - share).abs() < 0.04,
            "{power} at {rate}"
        );
    }
}

#[test]
fn each_observer_has_its_own_gain() {
    let scenario: Scenario =
        toml::from_str("idle = 0\nsnr = 15\nobserver_gain = [0, [-20]]").unwrap();
    let air = Air::new(&scenario, &[CHANNEL], SLOT, 7).unwrap();
    let views = air.views(&scenario, 2).unwrap();
    let snrs: Vec<f64> = views
        .iter()
        .map(|view| view.packets(0, Time::ZERO..TODAY).next().unwrap().snr.0)
        .collect();
    assert_eq!(snrs, [15.0, -5.0]);
    let refusal = air.views(&scenario, 3).unwrap_err();
    assert!(refusal.to_string().contains("one for each agent"));
}

#[test]
fn each_observer_can_have_its_own_traffic() {
    let scenario: Scenario = toml::from_str("observer_idle = [0, [1]]").unwrap();
    let air = Air::new(&scenario, &[CHANNEL], SLOT, 7).unwrap();
    let views = air.views(&scenario, 2).unwrap();
    let first_second = Time::ZERO..Time::ZERO + Span::from_millis(1000);
    let has_packets = |view: &Air| view.packets(0, first_second.clone()).next().is_some();
    assert!(has_packets(&views[0]) && !has_packets(&views[1]));
}

#[test]
fn a_radio_has_its_own_crystal_unless_one_is_given() {
    let ppm = |text| toml::from_str::<Scenario>(text).unwrap().front_end.ppm;
    let texts = [
        "",
        "radio = 'usrp'",
        "radio = 'hackrf'\nfront_end.bits = 8",
        "radio = 'hackrf'\nfront_end.ppm = 2",
        "front_end.ppm = 50",
    ];
    assert_eq!(texts.map(ppm), [2.0, 2.0, 20.0, 2.0, 50.0]);
}
