//! Paths across a field, against theory.

use idlehop_sim::{Air, Scenario};
use idlehop_units::{Band, Hertz, Span, Time};

fn views(text: &str, seed: u64) -> Vec<Air> {
    let scenario: Scenario = toml::from_str(text).unwrap();
    let channels = [868e6, 869e6].map(|center| Band::new(Hertz(center), Hertz(125e3)));
    let air = Air::new(&scenario, &channels, Span::from_millis(10), seed).unwrap();
    air.views(&scenario, scenario.stations.len()).unwrap()
}

const PAIR: &str = "link_snr = 20\nstations = [{ at = [0, 0] }, { at = [6000, 8000] }]";

#[test]
fn a_path_loses_by_its_distance_and_its_shadow_alike_in_both_directions() {
    let snrs = Vec::from_iter((0..2000).map(|seed| {
        let views = views(
            &format!("{PAIR}\npaths = {{ exponent = 3.5, shadowing = 6 }}"),
            seed,
        );
        let [there, back] = [0, 1].map(|end| views[end].snr_of(1 - end, Time::ZERO).unwrap().0);
        assert_eq!(there, back);
        there
    }));
    let mean = snrs.iter().sum::<f64>() / 2000.0;
    let deviation = (snrs.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 2000.0).sqrt();
    assert!(
        (mean + 15.0).abs() < 0.5 && (deviation - 6.0).abs() < 0.4,
        "{mean}, {deviation}"
    );
}

#[test]
fn without_a_direct_signal_fading_is_rayleighs_and_each_channels_own() {
    let text = format!("{PAIR}\npaths = {{ exponent = 0, rice = -100, doppler = 40 }}");
    let (mut power, mut deep, mut both_deep) = (0.0, 0.0, 0.0);
    for seed in 0..100 {
        let view = &views(&text, seed)[0];
        for time in (0..200).map(|step| Time::ZERO + Span::from_millis(37 * step)) {
            let gain = |center| {
                view.path_from(1, Hertz(center), time)
                    .unwrap()
                    .gain_at(time)
            };
            let [a, b] = [868e6, 869e6].map(|center| gain(center).power());
            power += a / 20_000.0;
            deep += f64::from(a < 0.1) / 20_000.0;
            both_deep += f64::from(a.max(b) < 0.1) / 20_000.0;
        }
    }
    let theory = 1.0 - (-0.1_f64).exp();
    assert!(
        (power - 1.0).abs() < 0.05 && (deep - theory).abs() < 0.01,
        "{power}, {deep}"
    );
    assert!((both_deep - theory * theory).abs() < 0.003, "{both_deep}");
}

#[test]
fn a_user_is_heard_near_itself_and_harmed_near_its_receiver() {
    let views = views(
        "stations = [{ at = [0, 0] }, { at = [3000, 0] }, { at = [9000, 0], until = '5s' }]
         users = [{ channel = 1, at = [-300, 0], receiver = [2500, 0], snr = 10, idle = 0.75, packet = '20ms' }]",
        1,
    );
    let minutes = Time::ZERO..Time::ZERO + Span::from_millis(600_000);
    for (view, expected) in views
        .iter()
        .zip([(false, true), (true, true), (true, false)])
    {
        let packets = Vec::from_iter(view.packets(1, minutes.clone()));
        assert!(
            (7200..7800).contains(&packets.len()) && view.packets(0, minutes.clone()).count() == 0
        );
        assert_eq!(
            (packets[0].is_hidden(), view.would_harm(&packets[0])),
            expected
        );
    }
    assert!(
        views[0].snr_of(2, minutes.start).is_some() && views[0].snr_of(2, minutes.end).is_none()
    );
}
