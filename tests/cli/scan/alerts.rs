//! A signal that appears, and a channel that turns bad.

use std::fs;

use serde_json::Value;

use super::{INTRUDER, band_of, bands};
use crate::support::{CommandOutput, WorkDir, array, json_lines, number};

#[test]
fn a_carrier_gives_a_start_and_an_end_to_the_log_and_to_a_command_with_no_shell() {
    for command in ["scan", "sense"] {
        let dir = WorkDir::new();
        dir.write("band.toml", INTRUDER);
        let line =
            format!("{command} band.toml --slot 5ms --slots 3000 --alerts log --name $(a);b");
        let output =
            CommandOutput::of(dir.command(&line).args(["--on-alert", "tee -a '$HOME; x'"]));
        output.assert_succeeded();
        output.assert_logged("alert 1: a new signal is at 868.4");
        assert_eq!(dir.read("$HOME; x"), dir.read("log"));
        let [start, end] = &json_lines(&dir.read("log"))[..] else {
            panic!("{}", dir.read("log"))
        };
        assert!(start["event"] == "start" && end["event"] == "end" && end["station"] == "$(a);b");
        assert!((band_of(start).center.0 - 868.4e6).abs() < 10e3, "{start}");
        assert_eq!(
            [
                number(start, "began"),
                number(end, "began"),
                number(end, "ended")
            ],
            [6.0, 6.0, 9.0]
        );
    }
}

#[test]
fn a_log_of_the_first_version_is_added_to_with_the_same_fields() {
    let (dir, old) = (
        WorkDir::new(),
        include_str!("../../fixtures/alerts-v1.jsonl"),
    );
    dir.write("band.toml", INTRUDER);
    dir.write("log", old);
    dir.exits(
        0,
        "scan band.toml --time 15s --alerts log --alert-record iq",
    );
    assert!(dir.read("log").starts_with(old));
    let lines = json_lines(&dir.read("log"));
    assert_eq!(lines.len(), 4);
    for (old, new) in lines[..2].iter().zip(&lines[2..]) {
        assert!(
            old.as_object()
                .unwrap()
                .keys()
                .all(|key| !new[key].is_null()),
            "{new}"
        );
    }
    dir.refuses("scan band.toml --alerts band.toml", "band.toml");
}

#[test]
fn a_sweep_tells_of_a_carrier_within_two_sweeps_wherever_it_is() {
    for (seed, channel) in [(1, 0), (2, 3), (3, 5), (4, 7)] {
        let dir = WorkDir::new();
        let carrier = format!("{{ channel = {channel}, from = '1s', snr = 10 }}");
        dir.write(
            "band.toml",
            format!("run.seed = {seed}\n[sim]\nidle = 1\ncarriers = [{carrier}]"),
        );
        let scan = |slots: f64| {
            dir.json(&format!(
                "scan band.toml --range 470M:490M --learn 500ms --slots {slots}"
            ))
        };
        let before = scan(240.0);
        assert_eq!(before["alerts"], Value::Array(Vec::new()));
        let slots_in_sweep = number(&before, "sweep_s") / number(&before, "slot_s");
        let after = scan((1.0 / number(&before, "slot_s") + 2.0 * slots_in_sweep).ceil());
        assert_eq!(array(&after["alerts"]).len(), 1, "{after}");
    }
}

#[test]
fn recordings_begin_before_their_alerts_and_the_oldest_make_room() {
    let dir = WorkDir::new();
    let carriers = "[{ channel = 1, from = '2s' }, { channel = 2, from = '4s' }, { channel = 3, from = '6s' }]";
    let band = INTRUDER.split("carriers").next().unwrap();
    let alerts =
        "[telemetry.alerts]\nlearn = '1s'\nrecord = 'iq'\nbefore = '200ms'\nrecord_limit = '8MB'";
    dir.write(
        "band.toml",
        format!("{band}carriers = {carriers}\n{alerts}"),
    );
    fs::create_dir(dir.path("iq")).unwrap();
    dir.write("iq/alert-notes.sigmf-meta", "the user's own");
    let summary = dir.json("scan band.toml --time 7s");
    let files = Vec::from_iter(
        array(&summary["alerts"])
            .iter()
            .map(|it| it["recording"].as_str().unwrap()),
    );
    assert_eq!(
        Vec::from_iter(files.iter().map(|it| dir.path(it).exists())),
        [false, true, true]
    );
    assert_eq!(dir.read("iq/alert-notes.sigmf-meta"), "the user's own");
    let sizes = fs::read_dir(dir.path("iq"))
        .unwrap()
        .map(|it| it.unwrap().metadata().unwrap().len());
    assert!(sizes.sum::<u64>() <= 8_000_000);

    let last = dir.json(&format!("scan {}", files[2]));
    let place = bands(&last["signals"])
        .iter()
        .position(|it| (it.center.0 - 868.6e6).abs() < 5e3);
    let first_heard = number(&last["signals"][place.unwrap()], "first_heard");
    assert!((first_heard - 0.2).abs() < 0.02, "{last}");
}

#[test]
fn a_channel_that_turns_bad_and_mends_is_one_alert() {
    let dir = WorkDir::new();
    let changes = "[{ slot = 9000, idle = [0.1, 0.6] }, { slot = 18000, idle = [0.98, 0.6] }]";
    dir.write("band.toml", format!("[band]\nchannels = 'A=868M,B=868.05M'\nwidth = '25k'\n[sim]\nidle = [0.98, 0.6]\nchange = {changes}"));
    let alerts = dir
        .exits(0, "sense band.toml --slots 36000 --alerts -")
        .json_lines();
    let [start, end] = &alerts[..] else {
        panic!("{alerts:?}")
    };
    assert!(
        start["kind"] == "bad_channel" && start["name"] == "A",
        "{start}"
    );
    assert!((90.0..150.0).contains(&number(start, "began")), "{start}");
    assert!(
        number(end, "ended") > 180.0 && end["stopped"].is_null(),
        "{end}"
    );
}

/// The alerts in so many `minutes` of packets, beacons, a carrier, spurs and clicks.
fn false_alerts(command: &str, minutes: u32, seed: u64) -> Vec<Value> {
    let dir = WorkDir::new();
    let band = "
        [band]
        channels = '868M:868.15M:30k'
        width = '25k'
        [sim]
        idle = [0.5, 0.97, 1, 0.8, 1, 1]
        snr = [30, 12, 15, 3, 15, 15]
        packet = '40ms'
        beacons = [{ channel = 2, period = '1.024s', length = '2ms' }]
        carriers = [{ channel = 4, offset = '3k' }]
        front_end = { bits = 8, image = -30, spurs = [{ offset = '80k', level = -50 }], clicks = { every = '700ms', length = '20us', by = 25 } }";
    dir.write("band.toml", format!("run.seed = {seed}\n{band}"));
    let line = format!(
        "{command} band.toml --slot 10ms --slots {} --alerts -",
        6000 * minutes
    );
    let mut alerts = dir.exits(0, &line).json_lines();
    alerts.retain(|alert| alert["event"] == "start");
    alerts
}

#[test]
fn steady_traffic_gives_no_alert() {
    for command in ["scan", "sense"] {
        assert_eq!(false_alerts(command, 5, 1), [] as [Value; 0]);
    }
}

#[test]
#[ignore = "takes minutes; `make soak` runs it"]
fn for_minutes_a_day_of_steady_traffic_gives_at_most_one_alert() {
    for (command, seed) in [("scan", 2), ("sense", 3)] {
        let alerts = false_alerts(command, 24 * 60, seed);
        println!("{command}: {} false alerts", alerts.len());
        assert!(alerts.len() <= 1, "{alerts:?}");
    }
}
