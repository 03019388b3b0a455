use std::fs;

use serde_json::Value;
use tempfile::tempdir;

use super::{AGENTS, idlehop, refusal, summary};

#[test]
fn every_window_is_recorded_up_to_the_limit_and_the_last_recording_is_kept() {
    let folder = tempdir().unwrap();
    let size = |name: &str| fs::metadata(folder.path().join(name)).unwrap().len();
    let record = |arguments: &str| {
        let summary = summary(&mut idlehop(
            folder.path(),
            &format!("run --record air --json {arguments}"),
        ));
        assert_eq!(summary["dropped"]["recording"], 0);
        let meta: Value =
            serde_json::from_slice(&fs::read(folder.path().join("air.sigmf-meta")).unwrap())
                .unwrap();
        let windows = meta["annotations"].as_array().unwrap();
        let samples: u64 = windows
            .iter()
            .map(|window| window["core:sample_count"].as_u64().unwrap())
            .sum();
        assert_eq!(
            (samples * 8, windows.len()),
            (
                size("air.sigmf-data"),
                meta["captures"].as_array().unwrap().len()
            )
        );
        windows.len() as u64
    };
    assert_eq!(record("--slots 10"), 10 * AGENTS);
    let first = size("air.sigmf-data");

    record("--slots 500 --record-limit 1MB");
    assert!((800_000..=1_000_000).contains(&(size("air.sigmf-data") + size("air.sigmf-meta"))));
    assert_eq!(size("air.old.sigmf-data"), first);
    assert!(
        refusal(
            &mut idlehop(folder.path(), "run --record air --record-limit 1kB"),
            2
        )
        .contains("one slot")
    );
}
