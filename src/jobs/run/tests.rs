//! Damaged configs, state and calibrations get an error or a run, never a panic.

use std::fs;

use proptest::prelude::*;

use super::*;
use crate::recording::damage::damaged;

/// Plays two slots of a small band, with `key` naming a file that holds `bytes`.
fn run_with(key: &str, bytes: &[u8], band: &str) -> Result<Summary> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("stored.json");
    fs::write(&path, bytes).unwrap();
    Run::from_toml(&format!(
        "run.slots = 2\npolicy.players = 1\n{band}\n{key} = {path:?}"
    ))?
    .execute(|_| {})
}

proptest! {
    #![proptest_config(crate::seeded(100))]

    #[test]
    fn a_damaged_config(bytes in damaged(include_bytes!("../../../tests/fixtures/config-v1.toml").to_vec())) {
        // A device that was damaged into `file:` or `sim` is as harmless as one that is not opened.
        let checked = Run::from_toml(&String::from_utf8_lossy(&bytes)).and_then(|run| Run { access: Access::Assumed, ..run }.prepare());
        prop_assert!(!matches!(checked, Err(crate::Error::Runtime(_))));
    }

    #[test]
    fn a_damaged_state(bytes in damaged(include_bytes!("../../../tests/fixtures/state-v1.json").to_vec()), seated: bool) {
        let band = format!("sim.idle = [1, 0.5, 0.1]\npolicy.name = \"{}\"", if seated { "tdfs-seated" } else { "tdfs" });
        prop_assert_eq!(run_with("run.state", &bytes, &band).map(|summary| summary.slots), Ok(2));
    }

    #[test]
    fn a_damaged_calibration(bytes in damaged(include_bytes!("../../../tests/fixtures/calibration-v1.json").to_vec())) {
        prop_assert!(!matches!(run_with("radio.calibration", &bytes, ""), Err(crate::Error::Runtime(_))));
    }
}
