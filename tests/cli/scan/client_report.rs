//! How a report says that it was measured, and several stations side by side.

use crate::support::{WorkDir, history::history_text, number};

#[test]
fn a_report_states_its_site_threshold_and_revisit_time() {
    let dir = WorkDir::new();
    let watch = "--history band.csv --history-interval 1s --dbm-offset -50";
    dir.exits(
        0,
        &format!("sense --device sim --slots 300 --threshold -92dBm {watch}"),
    );
    let line = "report band.csv -o page.html --site <b>Roof --antenna discone";
    let stated = &dir.json(line)["measurements"][0];
    assert!(
        stated["site"] == "<b>Roof" && stated["samples"] == 300,
        "{stated}"
    );
    assert!(
        (number(stated, "revisit_s") - 0.01).abs() < 1e-6,
        "{stated}"
    );
    assert!(
        (number(stated, "threshold_dbm") + 92.0).abs() < 0.1,
        "{stated}"
    );
    let page = dir.read("page.html");
    assert!(
        ["&lt;b&gt;Roof", "discone", "-92.0 dBm"]
            .iter()
            .all(|text| page.contains(text))
    );

    let fixture = include_str!("../../fixtures/history-v1-measured.csv");
    let stated = &dir.pipe("report - --json", fixture.as_bytes()).json()["measurements"][0];
    assert!(
        (number(stated, "threshold_dbm") + 92.0).abs() < 0.1,
        "{stated}"
    );
}

#[test]
fn a_threshold_in_dbm_decides_what_is_busy() {
    let dir = WorkDir::new();
    let line = "sense --device sim --means 0,0 --snr 10,25 --slots 100 --dbm-offset -50";
    let occupancy = |flags: &str| {
        let summary = dir.json(&format!("{line} {flags}"));
        [0, 1].map(|channel| number(&summary["channels"][channel], "occupancy").round())
    };
    assert_eq!(occupancy(""), [1.0, 1.0]);
    assert_eq!(occupancy("--threshold -81dBm"), [0.0, 1.0]);
}

#[test]
fn an_older_history_has_a_busy_hour_and_no_threshold() {
    let dir = WorkDir::new();
    let stated = &dir
        .pipe("report - --json", history_text(3, 288, 300).as_bytes())
        .json()["measurements"][0];
    assert_eq!(
        number(&stated["busy_hour"], "start") % 86_400.0,
        8.0 * 3600.0
    );
    assert!((number(&stated["busy_hour"], "occupancy") - 0.51).abs() < 1e-6);
    assert!(stated["threshold_dbfs"].is_null() && stated["revisit_s"].is_null());
}

#[test]
fn the_channel_that_is_best_for_all_is_no_stations_own_best() {
    let dir = WorkDir::new();
    for (name, means) in [("north", "1,0.95,0.3"), ("south", "0.3,0.9,1")] {
        let history = format!("--history {name}.csv --history-interval 1s --name {name}");
        dir.exits(
            0,
            &format!("sense --device sim --means {means} --slots 500 {history}"),
        );
    }
    let best = &dir.json("report north.csv south.csv -o page.html")["best_for_all"];
    assert_eq!(best["freq_hz"], 868.15e6);
    assert!(
        best["worst_at"].as_str().unwrap().contains("south"),
        "{best}"
    );
    assert!(dir.read("page.html").contains("Best for all stations"));
}
