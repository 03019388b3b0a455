//! The SigMF recording of what was sensed.

use crate::{
    support::{WorkDir, array},
    telemetry::AGENTS,
};

/// Records a run with `flags`, checks that the recording is whole, and gives its number of windows.
fn record(dir: &WorkDir, flags: &str) -> u64 {
    let summary = dir.json(&format!("run --record air {flags}"));
    assert_eq!(summary["dropped"]["recording"], 0);
    let meta = dir.read_json("air.sigmf-meta");
    let windows = array(&meta["annotations"]);
    let samples: u64 = windows
        .iter()
        .map(|window| window["core:sample_count"].as_u64().unwrap())
        .sum();
    assert_eq!(samples * 8, dir.size("air.sigmf-data"));
    assert_eq!(windows.len(), array(&meta["captures"]).len());
    windows.len() as u64
}

#[test]
fn every_window_is_recorded_up_to_the_limit_and_the_last_recording_is_kept() {
    let dir = WorkDir::new();
    assert_eq!(record(&dir, "--slots 10"), 10 * AGENTS);
    let first = dir.size("air.sigmf-data");

    record(&dir, "--slots 500 --record-limit 1MB");
    assert!(
        (800_000..=1_000_000).contains(&(dir.size("air.sigmf-data") + dir.size("air.sigmf-meta")))
    );
    assert_eq!(dir.size("air.old.sigmf-data"), first);
    assert!(
        dir.exits(2, "run --record air --record-limit 1kB")
            .log
            .contains("one slot")
    );
}
