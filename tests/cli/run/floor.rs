//! What a radio learns of its own noise by tuning elsewhere, and from a calibration.

use serde_json::Value;

use super::{Desk, number};

const TWO_CHANNELS: &str = "band = { channels = '868M,868.3M', width = '100k' }\npolicy = { name = 'random', players = 1 }\nradio.rate = '1.6M'";

fn idle_share(summary: &Value, channel: usize) -> f64 {
    number(&summary["channels"][channel], "idle") / number(&summary["channels"][channel], "chosen")
}

#[test]
fn a_retune_tells_the_receivers_own_tone_from_one_on_the_air() {
    let desk = Desk::new();
    let center = number(
        &desk.json("check --channels 868M,868.3M --width 100k --rate 1.6M")["tunings"][0],
        "center_hz",
    );
    // Both are 9 dB above their channel's noise.
    let band = format!(
        "{TWO_CHANNELS}\n[sim]\nidle = 1\ncarriers = [{{ channel = 0, offset = '10k', snr = 9 }}]\n\
         front_end.spurs = [{{ offset = {}, level = -43 }}]",
        868.31e6 - center
    );
    let summary = desk.summary(&band, "--slots 400 --duplex receive-only");
    assert!(
        idle_share(&summary, 0) == 0.0 && idle_share(&summary, 1) > 0.98,
        "{summary}"
    );
    let (_, log) = desk.exits(0, "run run.toml --slots 100 --duplex receive-only");
    assert!(
        log.contains("868 MHz holds a steady tone") && log.contains("calibrate"),
        "{log}"
    );

    // The advice of the warning, followed both ways.
    let excused = desk.summary(&band, "--slots 400 --duplex receive-only --spur-limit 12");
    assert!(idle_share(&excused, 0) > 0.98, "{excused}");
    let (_, log) = desk.exits(0, "calibrate run.toml --out floor.json");
    assert_eq!(log.matches("does not look like noise").count(), 1, "{log}");
    let calibrated = desk.summary(
        &band,
        "--slots 400 --duplex receive-only --calibration floor.json",
    );
    assert!(
        idle_share(&calibrated, 0) > 0.98 && idle_share(&calibrated, 1) > 0.98,
        "{calibrated}"
    );
}

#[test]
fn calibrate_warns_of_a_signal_and_does_not_save_it_as_noise() {
    let desk = Desk::new();
    desk.write("quiet.toml", format!("{TWO_CHANNELS}\nsim.idle = 1"));
    assert_eq!(desk.exits(0, "calibrate quiet.toml --out floor.json").1, "");
    let band = format!("{TWO_CHANNELS}\nsim = {{ idle = [0, 1], snr = 4 }}");
    desk.write("busy.toml", &band);
    let (_, log) = desk.exits(0, "calibrate busy.toml --out floor.json");
    assert!(log.contains("868 MHz does not look like noise"), "{log}");
    let summary = desk.summary(&band, "--slots 400 --calibration floor.json");
    assert!(
        idle_share(&summary, 0) == 0.0 && idle_share(&summary, 1) > 0.98,
        "{summary}"
    );
}

#[test]
fn on_a_radio_a_rise_of_the_whole_capture_stays_busy_and_is_reported() {
    let desk = Desk::new();
    desk.write(
        "rise.toml",
        "band = { channels = '868M', width = '100k' }\nradio.rate = '100k'\npolicy.players = 1\n\
         sim = { idle = 1, snr = 3, change = [{ slot = 100, idle = 0 }] }",
    );
    let (printed, log) = desk.exits(0, "run rise.toml --slots 3000 --json");
    let summary: Value = serde_json::from_str(&printed).unwrap();
    assert!(
        number(&summary, "idle") <= 100.0 && number(&summary, "idle") > 95.0,
        "{summary}"
    );
    assert!(
        log.contains("whole capture") && log.contains("calibrate"),
        "{log}"
    );
}

#[test]
fn among_real_traffic_a_radio_looks_around_once_a_minute() {
    let band = format!("{TWO_CHANNELS}\nsim = {{ idle = 1, radio = 'hackrf' }}");
    let summary = Desk::new().summary(&band, "--slot 2s --slots 100 --duplex receive-only");
    assert_eq!(
        summary["reasons"],
        serde_json::json!({ "looking_around": 3 })
    );
}
