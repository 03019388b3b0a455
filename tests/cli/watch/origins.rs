//! What differs is never averaged, and nothing is counted twice.

use std::io::Write;

use serde_json::json;

use crate::support::{CommandOutput, WorkDir, bursts::bursts, history::history_text};

const SIM: &str = "sense --device sim --means 0.99,0.2 --width 20k --slot 100ms";

#[test]
fn the_sim_and_each_station_have_their_own_part_of_a_report() {
    let dir = WorkDir::new();
    dir.write("h", history_text(2, 10, 30));
    dir.write("other", history_text(3, 10, 30));
    dir.json(&format!("{SIM} --slots 300 --history h --name roof"));
    let totals = dir.json("report h h.sim other");
    assert_eq!(
        totals["parts"],
        json!(["h", "other", "roof, h.sim, simulated"])
    );
    let page = dir.read("report.html");
    assert_eq!(page.matches("<dd>300 s<").count(), 2);

    dir.json(&format!("{SIM} --slots 300 --history mast --name mast"));
    dir.write("both", dir.read("h.sim") + &dir.read("mast"));
    assert_eq!(
        dir.json("report both")["parts"],
        json!(["mast, both, simulated", "roof, both, simulated"])
    );
}

#[test]
fn a_copy_an_archive_and_doubled_rows_count_once() {
    let dir = WorkDir::new();
    let [early, whole] = [6, 10].map(|intervals| history_text(2, intervals, 30));
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    archive.write_all(early.as_bytes()).unwrap();
    dir.write("h.csv", &whole);
    dir.write("backup.gz", archive.finish().unwrap());
    dir.write("h.csv-20261213", early.replace(',', ";"));
    dir.write("doubled", whole.repeat(2));
    for files in ["h.csv backup.gz", "h.csv h.csv-20261213", "doubled"] {
        let totals = dir.json(&format!("report {files}"));
        assert!(
            totals["intervals"] == 20 && totals["notes"][0].to_string().contains("left out"),
            "{totals}"
        );
    }
}

#[test]
fn a_dated_recording_goes_into_a_history_once_and_the_next_one_too() {
    let dir = WorkDir::new();
    let samples = bursts()
        .as_flattened()
        .iter()
        .flat_map(|&part| (f32::from(part) / 128.0).to_le_bytes())
        .collect::<Vec<u8>>();
    for (second, rows) in [(10, 1), (10, 1), (12, 2), (10, 2)] {
        let name = format!("gqrx_20240525_1954{second}_433920000_250000_fc.raw");
        dir.write(&name, &samples);
        dir.json(&format!(
            "sense {name} --channels 433.97M --width 50k --history h"
        ));
        assert_eq!(dir.json("report h")["intervals"], rows);
        assert_eq!(dir.read("h").lines().count(), 1 + rows);
    }
}

#[test]
fn two_runs_in_one_log_are_apart_and_events_that_a_broker_repeats_count_once() {
    let dir = WorkDir::new();
    for seed in [1, 2] {
        dir.json(&format!(
            "run --slots 50 --seed {seed} --events e --name lab"
        ));
    }
    let totals = dir.json("report e");
    assert_eq!(
        totals["parts"],
        json!(["lab, e, simulated", "lab, e, run 2, simulated"])
    );
    assert!(totals["events"] == 300 && totals["fairness"].is_null());

    let events = include_str!("../../fixtures/events-v1.jsonl");
    dir.write("again", events.repeat(2));
    assert_eq!(dir.json("report again")["events"], 8);
}

#[test]
fn a_history_that_was_saved_again_is_resumed_and_added_to_as_it_stands() {
    let dir = WorkDir::new();
    dir.json(&format!("{SIM} --slots 600 --history clean"));
    let clean = dir.read("clean");
    let reversed = clean
        .lines()
        .map(|line| Vec::from_iter(line.rsplit(',')).join(",") + "\n");
    for saved in [
        clean.replace(',', ";").replace('.', ","),
        clean.trim_end().into(),
        reversed.collect(),
    ] {
        dir.write("h", &saved);
        let best = &dir.json(&format!("{SIM} --slots 20 --history h"))["best"];
        assert!(
            best["heard_s"].as_f64() > Some(55.0) && dir.read("h").starts_with(&saved),
            "{saved}"
        );
        let totals = dir.json("report h");
        assert!(
            totals["intervals"] == 6 && totals["notes"] == json!([]),
            "{totals}"
        );
    }
}

#[test]
fn a_restart_reads_as_many_rotated_parts_as_it_needs() {
    let dir = WorkDir::new();
    let line =
        format!("{SIM} --history h --history-interval 1s --rotate-size 1kB --rotate-keep 99");
    dir.json(&format!("{line} --slots 600"));
    assert!(dir.path("h.9").exists());
    assert!(dir.json(&format!("{line} --slots 20"))["best"]["heard_s"].as_f64() > Some(55.0));
}

#[test]
fn an_hour_is_an_hour_across_a_change_of_the_clocks_and_old_figures_are_called_stale() {
    let dir = WorkDir::new();
    // The history begins on 14 December, on which this zone goes from 02:00 to 03:00, at 01:00 UTC.
    dir.write("h", history_text(1, 18, 600));
    let report = |flags: &[&str]| {
        let mut command = dir.command("report h");
        CommandOutput::of(command.env("TZ", "AAA-1BBB,J348/2,J360/3").args(flags))
    };
    let rows = |flags: &[&str]| report(&[flags, &["--json"]].concat()).json()["intervals"].clone();
    assert_eq!(rows(&["--to", "2026-12-14 03:10", "--last", "1h"]), 6);
    assert_eq!(rows(&["--from", "2026-12-13T21:30-05:00"]), 3);
    let page = report(&["--to", "2026-12-14 05:00"]).stdout;
    assert!(
        page.contains(">01:30<")
            && page.contains(">03:00<")
            && !page.contains(">02:30<")
            && !page.contains("stale")
    );
    assert!(
        report(&["--to", "2026-12-15"])
            .stdout
            .contains("stale: nothing was heard after 2026-12-14 05:00:00")
    );
}
