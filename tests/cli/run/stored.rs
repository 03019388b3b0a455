//! Saved state and calibrations.

use std::{fs, process::Stdio, thread, time::Duration};

use serde_json::Value;

use super::{Desk, number, project};

/// What the first agent's state holds of each channel: its frequency in MHz and its samples.
fn samples(desk: &Desk, file: &str) -> Vec<(f64, f64)> {
    let state: Value = serde_json::from_str(&desk.read(file)).unwrap();
    let channels = state["agents"][0]["channels"].as_array().unwrap();
    channels
        .iter()
        .map(|channel| (number(channel, "freq_hz") / 1e6, number(channel, "samples")))
        .collect()
}

#[test]
fn state_resumes_and_follows_channels_by_frequency() {
    let desk = Desk::new();
    let run = |rest: &str| {
        desk.json(&format!(
            "run --state kept/state.json --players 1 --width 100k {rest}"
        ))
    };
    assert_eq!(
        run("--channels 868M,868.2M,868.4M --means 0.1,0.9,0.2 --slots 300")["resumed"],
        false
    );
    let before = samples(&desk, "kept/state.json");

    let second = run("--channels 868.2M,868M --means 0.9,0.1 --slots 10");
    assert_eq!(
        (&second["resumed"], &second["channels"][0]["chosen"]),
        (&true.into(), &10.into())
    );
    assert_eq!(
        samples(&desk, "kept/state.json"),
        [before[0], (868.2, before[1].1 + 10.0), before[2]]
    );
}

#[test]
fn state_survives_a_kill() {
    let desk = Desk::new();
    let mut agent = desk
        .command("run --realtime --state state.json")
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let learned = || {
        desk.path("state.json").exists()
            && samples(&desk, "state.json")
                .iter()
                .any(|&(_, count)| count > 0.0)
    };
    let saved = (0..1200).any(|_| (thread::sleep(Duration::from_millis(50)), learned()).1);
    agent.kill().unwrap();
    agent.wait().unwrap();
    assert!(saved && learned());
    assert_eq!(
        desk.json("run --slots 1 --state state.json")["resumed"],
        true
    );
}

#[test]
fn a_damaged_or_newer_state_is_kept_and_reported() {
    let good = fs::read_to_string(project("tests/fixtures/state-v1.json")).unwrap();
    for (bad, report) in [
        (good[..good.len() / 2].to_owned(), "damaged"),
        (String::new(), "damaged"),
        (good.replace("\"mean\": 0.", "\"mean\": 7."), "damaged"),
        (good.replace("\"version\": 1", "\"version\": 2"), "newer"),
    ] {
        let desk = Desk::new();
        desk.write("state.json", &bad);
        let (summary, log) = desk.exits(0, "run --slots 20 --state state.json --json");
        assert!(
            log.contains(report)
                && log.contains("state.json.new")
                && summary.contains("\"resumed\":false"),
            "{log}"
        );
        assert_eq!(
            desk.json("run --slots 20 --state state.json")["resumed"],
            true
        );
        assert_eq!(desk.read("state.json"), bad);
    }
}

#[test]
fn a_radios_version_1_state_opens_whole_and_the_sim_never_writes_into_it() {
    let desk = Desk::new();
    let released = fs::read_to_string(project("tests/fixtures/state-v1.json")).unwrap();
    desk.write("state.json", &released);
    let before = samples(&desk, "state.json");
    let run = "run --means 1,0.1,0.1 --players 1 --slots 5 --state state.json";
    for played in [5.0, 10.0] {
        let (_, log) = desk.exits(0, run);
        assert!(log.contains("state.json.sim"), "{log}");
        assert_eq!(
            samples(&desk, "state.json.sim"),
            [(868.0, before[0].1 + played), before[1], before[2]]
        );
    }
    assert_eq!(desk.read("state.json"), released);
}

#[test]
fn the_sims_version_1_state_opens_whole() {
    let desk = Desk::new();
    fs::copy(
        project("tests/fixtures/state-v1-sim.json"),
        desk.path("state.json"),
    )
    .unwrap();
    let before = samples(&desk, "state.json");
    desk.exits(
        0,
        "run --means 1,0.1,0.1 --players 1 --slots 5 --state state.json",
    );
    assert_eq!(
        samples(&desk, "state.json"),
        [(868.0, before[0].1 + 5.0), before[1], before[2]]
    );
}

#[test]
fn a_calibration_holds_only_for_its_radio_and_channels() {
    let desk = Desk::new();
    let floors = desk.json("calibrate --means 1 --out floor.json");
    // A sixteenth of the sim's -40 dBFS.
    assert!(
        floors["channels"]
            .as_array()
            .unwrap()
            .iter()
            .all(|floor| (number(floor, "noise_dbfs") + 52.04).abs() < 0.5),
        "{floors}"
    );
    fs::copy(
        project("tests/fixtures/calibration-v1.json"),
        desk.path("v1.json"),
    )
    .unwrap();
    for file in ["floor.json", "v1.json"] {
        let summary = desk.json(&format!("run --calibration {file} --slots 100"));
        assert!(
            summary["unknown"] == 0
                && summary["detection_rate"] == 1.0
                && number(&summary, "false_alarm_rate") < 0.02,
            "{summary}"
        );
    }
    desk.refuses(
        "run --calibration floor.json --rate 2M",
        "the rate `1.6 MS/s`",
    );
    desk.refuses(
        "run --calibration floor.json --rate 1.6M --channels 433M --width 100k",
        "no floor for a tuning",
    );
    desk.write("notes.txt", "mine");
    desk.refuses("calibrate --out notes.txt", "it is kept");
}
