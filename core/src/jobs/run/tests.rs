//! Damaged configs, state and calibrations get an error or a run, never a panic.

use std::fs;

use proptest::prelude::*;

use super::*;
use crate::{Error, damage::damaged};

const CONFIG: &[u8] = include_bytes!("../../../../tests/fixtures/config-v1.toml");
const STATE: &[u8] = include_bytes!("../../../../tests/fixtures/state-v1.json");
const CALIBRATION: &[u8] = include_bytes!("../../../../tests/fixtures/calibration-v1.json");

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
    fn a_damaged_config(bytes in damaged(CONFIG.to_vec())) {
        // No device is opened, and one that was damaged into `file:` or `sim` is harmless too.
        let checked = Run::from_toml(&String::from_utf8_lossy(&bytes))
            .and_then(|run| Run { access: DeviceAccess::Assumed, ..run }.prepare());
        prop_assert!(!matches!(checked, Err(Error::Runtime(_))));
    }

    #[test]
    fn a_damaged_state(bytes in damaged(STATE.to_vec()), seated: bool) {
        let policy = if seated { "tdfs-seated" } else { "tdfs" };
        let band = format!("sim.idle = [1, 0.5, 0.1]\npolicy.name = \"{policy}\"");
        prop_assert_eq!(run_with("run.state", &bytes, &band).map(|summary| summary.slots), Ok(2));
    }

    #[test]
    fn a_damaged_calibration(bytes in damaged(CALIBRATION.to_vec())) {
        let outcome = run_with("radio.calibration", &bytes, "");
        prop_assert!(!matches!(outcome, Err(Error::Runtime(_))));
    }
}
