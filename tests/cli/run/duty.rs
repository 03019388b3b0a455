//! The duty cycle in the sim. The lab follows a radio's account from one run to the next.

use serde_json::Value;

use crate::{
    run::ONE_CHANNEL,
    support::{WorkDir, number},
};

/// The slot that the sim gives a HackRF, in seconds.
const HACKRF_SLOT_S: f64 = 0.4;

/// The share of the time on the air, given the seconds of airtime in each of some slots.
fn duty_cycle(airtime: &[f64]) -> f64 {
    airtime.iter().sum::<f64>() / (HACKRF_SLOT_S * airtime.len() as f64)
}

#[test]
fn one_percent_is_spread_over_its_window_and_never_exceeded() {
    let dir = WorkDir::new();
    for (window, slots_in_window) in [("1h", 9000), ("100s", 250)] {
        let config = format!(
            "{ONE_CHANNEL}\ntransmit = {{ duty_cycle = 0.01, duty_window = '{window}' }}\nsim = \
             {{ radio = 'hackrf', idle = 0.9, packet = '2s' }}"
        );
        dir.write("paced.toml", config);
        let events = dir.events("run paced.toml --slots 1000");
        let airtime: Vec<f64> = events
            .iter()
            .map(|event| event["airtime_s"].as_f64().unwrap_or(0.0))
            .collect();
        let fullest = airtime
            .windows(slots_in_window.min(airtime.len()))
            .map(duty_cycle)
            .fold(0.0, f64::max);
        assert!(
            fullest <= 0.01 && duty_cycle(&airtime) > 0.006,
            "{window}: {fullest}"
        );

        let silences = events.split(|event| event["reward"] == 1.0);
        let longest = silences.map(<[Value]>::len).max().unwrap();
        assert!(
            HACKRF_SLOT_S * longest as f64 <= 60.0,
            "{window}: {longest} slots"
        );
    }
}

#[test]
fn no_signature_goes_out_without_airtime_for_its_payload() {
    let band = format!(
        "{ONE_CHANNEL}\ntransmit = {{ duty_cycle = 0.01, duty_window = '1s' }}\nsim.idle = 1"
    );
    let summary = WorkDir::new().run_config(&band, "--slots 5000");
    let reward = number(&summary, "reward");
    assert!(reward > 50.0, "{summary}");
    assert_eq!(
        number(&summary, "transmitted"),
        reward + number(&summary, "false_collisions")
    );
}

#[test]
fn a_slot_that_is_sat_out_does_not_teach_that_the_channel_is_ones_own() {
    let dir = WorkDir::new();
    for policy in ["tdfs", "tdfs-seated", "mctopm"] {
        let flags = format!("--means 0.9,0.8,0.7,0.2,0.1 --slots 4000 --policy {policy}");
        let summary = dir.run_config("transmit.duty_cycle = 0.01", &flags);
        // Three agents each have 4,000 slots.
        let collided = number(&summary, "collisions") / 12_000.0;
        assert!(collided < 0.15, "{policy}: {summary}");
    }
}
