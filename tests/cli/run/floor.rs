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

/// A carrier on channel 0, an empty channel 1, and a receiver whose noise takes this `step`.
fn with_noise_step(step: &str) -> String {
    format!(
        "band = {{ channels = '868M,868.06M', width = '25k' }}\nradio.rate = '200k'\n\
         slot.length = '100ms'\npolicy = {{ name = 'random', players = 1 }}\n[sim]\nidle = 1\n\
         radio = 'usrp'\ncarriers = [{{ channel = 0, from = '5s', snr = 20 }}]\n\
         front_end = {{ bits = 16, noise_steps = [{{ from = '20s', {step} }}] }}"
    )
}

/// The share of the `events` of `channel` from `start_s` on that are not idle, but for those
/// in which the radio looked around.
fn busy_share_after(events: &[Value], channel: usize, start_s: f64) -> f64 {
    let late = events.iter().filter(|event| {
        event["channel"] == channel
            && number(event, "time") >= start_s
            && event["reason"] != "looking_around"
    });
    late.clone()
        .filter(|event| event["state"] != "idle")
        .count() as f64
        / late.count() as f64
}

#[test]
fn every_command_accepts_a_rise_of_a_radios_own_noise_within_seconds_and_says_so() {
    let dir = WorkDir::new();
    for rise_db in [2, 10] {
        dir.write("rise.toml", with_noise_step(&format!("by = {rise_db}")));
        dir.exits(0, "calibrate rise.toml --out floor.json --windows 40");
        for command in [
            "sense",
            "run",
            "sense --calibration floor.json",
            "run --calibration floor.json",
        ] {
            let output = dir.exits(0, &format!("{command} rise.toml --slots 800 --events -"));
            let events = output.json_lines();
            let [carrier, empty] = [0, 1].map(|channel| busy_share_after(&events, channel, 25.0));
            assert!(
                carrier == 1.0 && empty < 0.01,
                "{command}, {rise_db} dB: {carrier}, {empty}"
            );
            output.assert_logged("has risen by");
        }
    }
}

#[test]
fn a_radio_recovers_from_a_dip_within_seconds() {
    let dir = WorkDir::new();
    for (depth_db, end_s) in [
        (1.5, 20.5),
        (3.0, 30.0),
        (30.0, 20.002),
        (30.0, 25.0),
        (10.0, 220.0),
    ] {
        dir.write(
            "dip.toml",
            with_noise_step(&format!("until = '{end_s}s', by = -{depth_db}")),
        );
        for command in ["sense", "run"] {
            let events = dir.events(&format!(
                "{command} dip.toml --slots {:.0}",
                10.0 * (end_s + 60.0)
            ));
            let [carrier, empty] =
                [0, 1].map(|channel| busy_share_after(&events, channel, end_s + 5.0));
            assert!(
                carrier == 1.0 && empty < 0.01,
                "{command}, {depth_db} dB until {end_s}: {carrier}, {empty}"
            );
        }
    }
}

#[test]
fn a_link_delivers_after_its_noise_has_risen() {
    let dir = WorkDir::new();
    let rise = "link_snr = 20\nfront_end.noise_steps = [{ from = '0s', by = 6 }]";
    dir.write(
        "rise.toml",
        format!("[sim]\nradio = 'usrp'\nidle = 1\n{rise}"),
    );
    let output = dir.pipe("link rise.toml --slots 200", b"hello\n");
    assert_eq!(output.stdout, "hello\n", "{}", output.log);
    output.assert_logged("has risen by");
}

#[test]
fn clicks_do_not_silence_an_agent_and_are_reported() {
    let dir = WorkDir::new();
    for (radio, every, slots) in [("usrp", "100ms", 500), ("hackrf", "1s", 150)] {
        let band = format!("{TWO_CHANNELS}\n[sim]\nidle = 1\nradio = '{radio}'");
        let quiet = number(
            &dir.run_config(&band, &format!("--slots {slots}")),
            "reward",
        );
        let clicks =
            format!("front_end.clicks = {{ every = '{every}', length = '20us', by = 25 }}");
        dir.write("clicks.toml", format!("{band}\n{clicks}"));
        let output = dir.run(&format!("run clicks.toml --slots {slots} --json"));
        let reward = number(&output.json(), "reward");
        assert!(reward > 0.85 * quiet, "{radio}: {reward} of {quiet}");
        assert!(
            radio == "hackrf" || output.log.contains("clicks"),
            "{}",
            output.log
        );
    }
}

#[test]
fn a_rise_is_accepted_wherever_in_a_slot_it_begins_and_however_it_grows() {
    let dir = WorkDir::new();
    for (offset, stair) in [(30, 0), (50, 0), (70, 0), (90, 0), (0, 130), (50, 400)] {
        let at = |millis: u32| format!("'{}ms'", millis + offset);
        let dip = format!(
            "{{ from = {}, until = {}, by = -6 }}",
            at(10_000),
            at(12_000)
        );
        let stairs = [0, 1, 2].map(|n| format!("{{ from = {}, by = 2 }}", at(16_000 + n * stair)));
        let config = format!(
            "band = {{ channels = '868M,868.06M', width = '25k' }}\nradio.rate = '200k'\n\
             slot.length = '100ms'\nsim = {{ idle = [0, 1], snr = 20, front_end.noise_steps = [{dip}, {}] }}",
            stairs.join(", ")
        );
        dir.write("steps.toml", config);
        let output = dir.exits(0, "sense steps.toml --slots 1000 --events -");
        let [taken, empty] =
            [0, 1].map(|channel| busy_share_after(&output.json_lines(), channel, 77.0));
        assert!(
            taken == 1.0 && empty < 0.01,
            "{offset}, {stair}: {taken}, {empty}"
        );
        output.assert_logged("has risen by");
    }
}
