//! `report` on event logs.

use std::fs;

use serde_json::{Value, json};

use crate::support::{CommandOutput, WorkDir, utf16};

const V1: &str = include_str!("../../fixtures/events-v1.jsonl");

fn holding(files: &[(&str, &[u8])]) -> WorkDir {
    let dir = WorkDir::new();
    for (name, content) in files {
        let path = dir.path(name);
        fs::create_dir_all(path.parent().unwrap())
            .and_then(|()| fs::write(path, content))
            .unwrap();
    }
    dir
}

/// The totals and the page of a report on `files`.
fn report(files: &[(&str, &[u8])]) -> (Value, String) {
    let dir = holding(files);
    let totals = CommandOutput::of(
        dir.command("report --json")
            .args(files.iter().map(|file| file.0)),
    )
    .json();
    (totals, dir.read("report.html"))
}

fn row(cells: &str) -> String {
    cells.replace(' ', "</td><td>") + "</td></tr>"
}

#[test]
fn format_v1_is_read() {
    let (totals, page) = report(&[("log", V1.as_bytes())]);
    let expected = json!({
        "files": 1, "events": 8, "agents": 2, "channels": 2, "idle": 5, "busy": 2, "unknown": 1,
        "collisions": 2, "reward": 3.0, "fairness": 0.5, "notes": [],
    });
    assert_eq!(totals, expected);
    assert!(page.contains(&row("0.250 4 2 1 1 2 1 2 2")), "agent 0");
    assert!(
        page.contains(&row("0.0% 3 1 -61.0 -41.0 37.5% 0")),
        "868.3 MHz"
    );
    assert!(page.contains(&row("overflow 1")) && page.contains("2026-05-28 20:26:40"));
    assert!(!page.contains("<script") && !page.contains("://"));
}

#[test]
fn a_log_saved_another_way_gives_the_same_page() {
    let windows = format!("\u{feff}{}", V1.replace('\n', "\r\n\r\n"));
    let utf16 = utf16(&windows);
    let clean = report(&[("log", V1.as_bytes())]);
    for saved in [
        windows.as_bytes(),
        &utf16,
        V1.replace('\n', "\r").as_bytes(),
        V1.trim_end().as_bytes(),
    ] {
        assert!(report(&[("log", saved)]) == clean);
    }
}

#[test]
fn a_cut_last_line_is_left_out_and_noted() {
    let (totals, page) = report(&[("log", &V1.as_bytes()[..V1.len() - 30])]);
    assert_eq!(totals["events"], 7);
    assert!(page.contains("log: line 8 is cut short"));
}

#[test]
fn rotated_parts_are_one_log_and_hosts_stay_apart() {
    let (old, new) = V1
        .as_bytes()
        .split_at(V1.match_indices('\n').nth(3).unwrap().0 + 1);
    let (totals, page) = report(&[
        ("all/north/log", new),
        ("all/north/log.1", old),
        ("all/south/log", V1.as_bytes()),
    ]);
    assert_eq!(
        (&totals["agents"], &totals["events"]),
        (&json!(4), &json!(16))
    );
    assert!(page.contains("<td>north, agent 0") && page.contains("<td>south, agent 0"));
    assert_eq!(page.matches(&row("0.250 4 2 1 1 2 1 2 2")).count(), 2);
}

#[test]
fn stations_in_one_file_stay_apart_and_their_text_stays_text() {
    let from = |station: &str| {
        V1.replace('}', &format!(r#","station":"{station}"}}"#))
            .replace("overflow", "<b>why")
    };
    let (totals, page) = report(&[("fleet", (from("<script>") + &from("mast")).as_bytes())]);
    assert_eq!(totals["agents"], 4);
    assert!(
        page.contains("&lt;script&gt;, agent 1")
            && page.contains("&lt;b&gt;why")
            && !page.contains("<script")
    );
}

#[test]
fn a_sense_log_has_occupancy_and_no_agents() {
    let line = br#"{"v":1,"slot":0,"time":0,"channel":0,"freq_hz":433900000,"state":"busy","power_dbfs":-9.0}"#;
    let (totals, page) = report(&[("sensed", line)]);
    assert_eq!((&totals["agents"], &totals["busy"]), (&json!(0), &json!(1)));
    assert!(page.contains("433.9 MHz") && !page.contains("Fairness"));
    // Only a log that has the share of time is called so.
    assert!(page.contains("Busy slots") && !page.contains("Occupancy"));
    let timed = [&line[..line.len() - 1], br#","occupancy":0.25}"#].concat();
    let (_, page) = report(&[("sensed", &timed)]);
    assert!(page.contains("Occupancy") && !page.contains("Busy slots"));
}

#[test]
fn the_page_goes_to_a_redirected_output() {
    let page = holding(&[("log", V1.as_bytes())])
        .exits(0, "report log")
        .stdout;
    assert!(page.starts_with("<!doctype html>"));
}

#[test]
fn what_is_not_a_log_is_refused_with_the_cause() {
    let newer = V1.replace(r#""v":1"#, r#""v":2"#);
    let long = vec![b'x'; 2 << 20];
    let cases: [(&[u8], _); 5] = [
        (b"", "is empty"),
        (b"date, time, low\n", "holds no events"),
        (b"\x1f\x8b\x08", "gzip data is damaged"),
        (newer.as_bytes(), "format 2 is newer"),
        (&long, "over 1 MiB"),
    ];
    for (content, cause) in cases {
        let message = holding(&[("log", content)]).exits(2, "report log").log;
        assert!(message.contains(cause), "{message}");
    }
    let dir = holding(&[("log", V1.as_bytes())]);
    assert!(
        dir.exits(2, "report log -o ./log")
            .log
            .contains("would overwrite")
    );
}
