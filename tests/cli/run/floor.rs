//! What a radio learns of its own noise by tuning elsewhere, and from a calibration.

use serde_json::{Value, json};

use crate::support::{WorkDir, number};

const TWO_CHANNELS: &str = "band = { channels = '868M,868.3M', width = '100k' }\npolicy = { name \
                            = 'random', players = 1 }\nradio.rate = '1.6M'";

/// The share of the slots on `channel` in which the agent found it idle.
fn idle_share(summary: &Value, channel: usize) -> f64 {
    let counts = &summary["channels"][channel];
    number(counts, "idle") / number(counts, "chosen")
}

#[test]
fn a_retune_tells_the_receivers_own_tone_from_one_on_the_air() {
    let dir = WorkDir::new();
    let checked = dir.json("check --channels 868M,868.3M --width 100k --rate 1.6M");
    let spur_offset = 868.31e6 - number(&checked["tunings"][0], "center_hz");
    // The carrier on channel 0 and the spur on channel 1 are both 9 dB above their channel's noise.
    let band = format!(
        "{TWO_CHANNELS}\n[sim]\nidle = 1\ncarriers = [{{ channel = 0, offset = '10k', snr = 9 \
         }}]\nfront_end.spurs = [{{ offset = {spur_offset}, level = -43 }}]"
    );
    let summary = dir.run_config(&band, "--slots 400 --duplex receive-only");
    assert!(
        idle_share(&summary, 0) == 0.0 && idle_share(&summary, 1) > 0.98,
        "{summary}"
    );
    let log = dir
        .exits(0, "run run.toml --slots 100 --duplex receive-only")
        .log;
    assert!(
        log.contains("868 MHz holds a steady tone") && log.contains("calibrate"),
        "{log}"
    );

    // The advice of the warning, followed both ways.
    let excused = dir.run_config(&band, "--slots 400 --duplex receive-only --spur-limit 12");
    assert!(idle_share(&excused, 0) > 0.98, "{excused}");
    let log = dir.exits(0, "calibrate run.toml --out floor.json").log;
    assert_eq!(log.matches("does not look like noise").count(), 1, "{log}");
    let calibrated = dir.run_config(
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
    let dir = WorkDir::new();
    dir.write("quiet.toml", format!("{TWO_CHANNELS}\nsim.idle = 1"));
    assert_eq!(
        dir.exits(0, "calibrate quiet.toml --out floor.json").log,
        ""
    );
    let band = format!("{TWO_CHANNELS}\nsim = {{ idle = [0, 1], snr = 4 }}");
    dir.write("busy.toml", &band);
    let log = dir.exits(0, "calibrate busy.toml --out floor.json").log;
    assert!(log.contains("868 MHz does not look like noise"), "{log}");
    let summary = dir.run_config(&band, "--slots 400 --calibration floor.json");
    assert!(
        idle_share(&summary, 0) == 0.0 && idle_share(&summary, 1) > 0.98,
        "{summary}"
    );
}

#[test]
fn on_a_radio_a_rise_of_the_whole_capture_stays_busy_and_is_reported() {
    let dir = WorkDir::new();
    dir.write(
        "rise.toml",
        "band = { channels = '868M', width = '100k' }\nradio.rate = '100k'\npolicy.players = \
         1\nsim = { idle = 1, snr = 3, change = [{ slot = 100, idle = 0 }] }",
    );
    let output = dir.run("run rise.toml --slots 3000 --json");
    let summary = output.json();
    let idle = number(&summary, "idle");
    assert!(idle > 95.0 && idle <= 100.0, "{summary}");
    output.assert_logged("whole capture");
    output.assert_logged("calibrate");
}

#[test]
fn among_real_traffic_a_radio_looks_around_once_a_minute() {
    let band = format!("{TWO_CHANNELS}\nsim = {{ idle = 1, radio = 'hackrf' }}");
    let summary = WorkDir::new().run_config(&band, "--slot 2s --slots 100 --duplex receive-only");
    assert_eq!(summary["reasons"], json!({ "looking_around": 3 }));
}
