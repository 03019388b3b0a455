//! `sense FILE` with no flag, and what it says of files and names.

use super::{cs8, gzip};
use crate::support::{CommandOutput, WorkDir, array};

#[test]
fn a_capture_of_any_length_gets_a_table_and_advice() {
    let dir = WorkDir::new();
    for milliseconds in [2, 9, 40, 150] {
        let samples = &cs8().repeat(4)[..500 * milliseconds];
        dir.write("x_433.92M_250k.cs8", samples);
        dir.write("x_433.92M_250k.cs8.gz", gzip(samples));
        let [plain, packed] =
            ["", ".gz"].map(|ending| dir.json(&format!("sense x_433.92M_250k.cs8{ending}")));
        assert_eq!(plain["channels"], packed["channels"]);
        assert!(plain["slots"].as_u64() >= Some(10), "{plain}");
        assert!(
            array(&plain["channels"])
                .iter()
                .all(|channel| channel["unknown"] == 0),
            "{plain}"
        );
        let heard_s = plain["best"]["heard_s"].as_f64().unwrap();
        assert!(
            plain["best"]["freq_hz"].is_number() && heard_s <= 1e-3 * milliseconds as f64,
            "{plain}"
        );
    }
}

#[test]
fn control_codes_in_a_name_do_not_reach_the_terminal() {
    let dir = WorkDir::new();
    dir.write("\x1b[2J_250k.cs8", cs8());
    for name in ["\x1b[2J_250k.cs8", "\x1b[2J_missing.cs8"] {
        let output = CommandOutput::of(dir.command("sense").arg(name));
        let printed = output.stdout + &output.log;
        assert!(
            printed.contains("[2J") && !printed.contains('\x1b'),
            "{printed}"
        );
    }
}

#[test]
fn a_printed_command_quotes_its_path() {
    let output = CommandOutput::of(
        WorkDir::new()
            .command("init --device sim --time 1s")
            .arg("my site.toml"),
    );
    assert!(
        output.stdout.contains("--config 'my site.toml'"),
        "{}",
        output.stdout
    );
}

#[test]
fn a_recording_of_either_release_is_known_as_its_own_and_its_limit_is_told() {
    let dir = WorkDir::new();
    let line = "sense --device sim --slots 30 --record air --record-limit 1MB";
    dir.exits(0, line).assert_logged("has reached its limit");
    for start in ["Sensed by", "JudgedSlot by"] {
        let meta = dir.read("air.sigmf-meta");
        assert!(meta.contains("Sensed by idlehop. Annotations mark the busy slots."));
        dir.write("air.sigmf-meta", meta.replace("Sensed by", start));
        dir.exits(0, line);
    }
}

#[test]
fn a_rotated_part_that_starts_within_a_slot_plays_its_whole_slots() {
    let dir = WorkDir::new();
    dir.json("sense --device sim --slots 50 --events e --history h");
    dir.write(
        "part",
        String::from_iter(dir.read("e").split_inclusive('\n').skip(3)),
    );
    dir.exits(0, "simulate --log part --players 2 --runs 2")
        .assert_logged("49 slots of 8 channels");
    dir.refuses("simulate --log h --players 2", "is a history");
}
