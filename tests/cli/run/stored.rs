//! Saved state and calibrations.

use std::fs;

use crate::support::{Running, WorkDir, array, eventually, number, tools::project};

/// What an agent's saved state holds of one channel.
#[derive(Clone, Copy, Debug, PartialEq)]
struct SavedChannel {
    megahertz: f64,
    samples: f64,
}

impl SavedChannel {
    /// The channel at `megahertz`, with `more` samples than this.
    fn grown(self, megahertz: f64, more: f64) -> Self {
        Self {
            megahertz,
            samples: self.samples + more,
        }
    }
}

/// The first agent's channels in a state `file`.
fn saved_channels(dir: &WorkDir, file: &str) -> Vec<SavedChannel> {
    let state = dir.read_json(file);
    array(&state["agents"][0]["channels"])
        .iter()
        .map(|channel| SavedChannel {
            megahertz: number(channel, "freq_hz") / 1e6,
            samples: number(channel, "samples"),
        })
        .collect()
}

#[test]
fn state_resumes_and_follows_channels_by_frequency() {
    let dir = WorkDir::new();
    let run = "run --state kept/state.json --players 1 --width 100k";
    let first = dir.json(&format!(
        "{run} --channels 868M,868.2M,868.4M --means 0.1,0.9,0.2 --slots 300"
    ));
    assert_eq!(first["resumed"], false);
    let before = saved_channels(&dir, "kept/state.json");

    let second = dir.json(&format!(
        "{run} --channels 868.2M,868M --means 0.9,0.1 --slots 10"
    ));
    assert_eq!(second["resumed"], true);
    assert_eq!(second["channels"][0]["chosen"], 10);
    assert_eq!(
        saved_channels(&dir, "kept/state.json"),
        [before[0], before[1].grown(868.2, 10.0), before[2]]
    );
}

fn has_saved_samples(dir: &WorkDir) -> bool {
    dir.path("state.json").exists()
        && saved_channels(dir, "state.json")
            .iter()
            .any(|channel| channel.samples > 0.0)
}

#[test]
fn state_survives_a_kill() {
    let dir = WorkDir::new();
    let agent = Running::start(&mut dir.command("run --realtime --state state.json"));
    eventually("a saved state", || has_saved_samples(&dir).then_some(()));
    agent.kill();
    assert!(has_saved_samples(&dir));
    assert_eq!(
        dir.json("run --slots 1 --state state.json")["resumed"],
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
        let dir = WorkDir::new();
        dir.write("state.json", &bad);
        let output = dir.run("run --slots 20 --state state.json --json");
        assert_eq!(output.json()["resumed"], false);
        output.assert_logged(report);
        output.assert_logged("state.json.new");
        assert_eq!(
            dir.json("run --slots 20 --state state.json")["resumed"],
            true
        );
        assert_eq!(dir.read("state.json"), bad);
    }
}

#[test]
fn a_radios_version_1_state_opens_whole_and_the_sim_never_writes_into_it() {
    let dir = WorkDir::new();
    let released = fs::read_to_string(project("tests/fixtures/state-v1.json")).unwrap();
    dir.write("state.json", &released);
    let before = saved_channels(&dir, "state.json");
    let run = "run --means 1,0.1,0.1 --players 1 --slots 5 --state state.json";
    for played in [5.0, 10.0] {
        let log = dir.exits(0, run).log;
        assert!(log.contains("state.json.sim"), "{log}");
        assert_eq!(
            saved_channels(&dir, "state.json.sim"),
            [before[0].grown(868.0, played), before[1], before[2]]
        );
    }
    assert_eq!(dir.read("state.json"), released);
}

#[test]
fn the_sims_version_1_state_opens_whole() {
    let dir = WorkDir::new();
    fs::copy(
        project("tests/fixtures/state-v1-sim.json"),
        dir.path("state.json"),
    )
    .unwrap();
    let before = saved_channels(&dir, "state.json");
    dir.exits(
        0,
        "run --means 1,0.1,0.1 --players 1 --slots 5 --state state.json",
    );
    assert_eq!(
        saved_channels(&dir, "state.json"),
        [before[0].grown(868.0, 5.0), before[1], before[2]]
    );
}

#[test]
fn a_calibration_holds_only_for_its_radio_and_channels() {
    let dir = WorkDir::new();
    let floors = dir.json("calibrate --means 1 --out floor.json");
    // Each channel holds a sixteenth of the sim's -40 dBFS.
    for floor in array(&floors["channels"]) {
        assert!(
            (number(floor, "noise_dbfs") + 52.04).abs() < 0.5,
            "{floors}"
        );
    }
    fs::copy(
        project("tests/fixtures/calibration-v1.json"),
        dir.path("v1.json"),
    )
    .unwrap();
    for file in ["floor.json", "v1.json"] {
        let summary = dir.json(&format!("run --calibration {file} --slots 100"));
        assert!(
            summary["unknown"] == 0
                && summary["detection_rate"] == 1.0
                && number(&summary, "false_alarm_rate") < 0.02,
            "{summary}"
        );
    }
    dir.refuses(
        "run --calibration floor.json --rate 2M",
        "the rate `1.6 MS/s`",
    );
    dir.refuses(
        "run --calibration floor.json --rate 1.6M --channels 433M --width 100k",
        "no floor for a tuning",
    );
    dir.write("notes.txt", "mine");
    dir.refuses("calibrate --out notes.txt", "it is kept");
}
