//! The duty cycle in the sim. The lab follows a radio's account from one run to the next.

use serde_json::Value;

use super::{Desk, ONE_CHANNEL, number};

#[test]
fn one_percent_is_spread_over_its_window_and_never_exceeded() {
    let desk = Desk::new();
    for (window, slots_in_window) in [("1h", 9000), ("100s", 250)] {
        desk.write(
            "paced.toml",
            format!(
                "{ONE_CHANNEL}\ntransmit = {{ duty_cycle = 0.01, duty_window = '{window}' }}\n\
                 sim = {{ radio = 'hackrf', idle = 0.9, packet = '2s' }}"
            ),
        );
        let events = desk.events("run paced.toml --slots 1000");
        let airtime: Vec<f64> = events
            .iter()
            .map(|event| event["airtime_s"].as_f64().unwrap_or(0.0))
            .collect();
        let share = |slots: &[f64]| slots.iter().sum::<f64>() / (0.4 * slots.len() as f64);
        let fullest = airtime
            .windows(slots_in_window.min(airtime.len()))
            .map(share)
            .fold(0.0, f64::max);
        assert!(
            fullest <= 0.01 && share(&airtime) > 0.006,
            "{window}: {fullest}"
        );
        let longest_silence = events
            .split(|event| event["reward"] == 1.0)
            .map(<[Value]>::len)
            .max()
            .unwrap();
        assert!(
            0.4 * longest_silence as f64 <= 60.0,
            "{window}: {longest_silence} slots"
        );
    }
}

#[test]
fn no_signature_goes_out_without_airtime_for_its_payload() {
    let band = format!(
        "{ONE_CHANNEL}\ntransmit = {{ duty_cycle = 0.01, duty_window = '1s' }}\nsim.idle = 1"
    );
    let summary = Desk::new().summary(&band, "--slots 5000");
    let figure = |key: &str| number(&summary, key);
    assert!(figure("reward") > 50.0, "{summary}");
    assert_eq!(
        figure("transmitted"),
        figure("reward") + figure("false_collisions")
    );
}

#[test]
fn a_slot_that_is_sat_out_does_not_teach_that_the_channel_is_ones_own() {
    let desk = Desk::new();
    for policy in ["tdfs", "tdfs-seated", "mctopm"] {
        let flags = format!("--means 0.9,0.8,0.7,0.2,0.1 --slots 4000 --policy {policy}");
        let summary = desk.summary("transmit.duty_cycle = 0.01", &flags);
        let shared = number(&summary, "collisions") / 12_000.0;

        assert!(shared < 0.15, "{policy}: {summary}");
    }
}
