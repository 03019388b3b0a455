//! `emit` into a file, and `run` on it.

use std::fs;

use serde_json::Value;

use super::{Desk, number};

const BAND: &str = "--channels 868.0M:868.45M:150k --width 100k";

fn emitted() -> Desk {
    let desk = Desk::new();
    desk.json(&format!(
        "emit --out air {BAND} --means 0.9,0.1,0.5,0.3 --slots 200 --seed 3"
    ));
    desk
}

#[test]
fn an_agent_on_a_recording_sees_the_traffic_that_was_emitted() {
    let desk = emitted();
    let meta: Value = serde_json::from_str(&desk.read("air.sigmf-meta")).unwrap();
    let samples_a_slot = number(&meta["global"], "core:sample_rate") / 100.0;
    let busy = |event: &Value| {
        meta["annotations"].as_array().unwrap().iter().any(|span| {
            number(span, "core:sample_start") == number(event, "slot") * samples_a_slot
                && number(span, "core:freq_lower_edge") + 50e3 == number(event, "freq_hz")
        })
    };
    let events = desk.events(&format!(
        "run --device file:air.sigmf-meta {BAND} --policy random --margin 1"
    ));
    assert_eq!(events.len(), 200);
    assert!(events.iter().all(
        |event| event["state"] == if busy(event) { "busy" } else { "idle" }
            && event["transmitted"] == false
    ));

    let summary = desk.json(&format!("run --device file:air.sigmf-data {BAND}"));
    assert!(
        number(&summary["channels"][0], "chosen") > 150.0 && summary["regret"].is_null(),
        "{summary}"
    );
}

#[test]
fn a_cut_recording_gives_what_it_holds_and_bad_samples_spoil_one_slot() {
    let desk = emitted();
    let mut data = fs::read(desk.path("air.sigmf-data")).unwrap();
    let slot = data.len() / 200;
    data.truncate(50 * slot + 1003);
    data[30 * slot + 800..][..4].copy_from_slice(&f32::NAN.to_le_bytes());
    desk.write("air.sigmf-data", data);

    let line = format!("run --device file:air.sigmf-meta {BAND}");
    let events = desk.events(&line);
    let unknown: Vec<_> = events
        .iter()
        .filter(|event| event["state"] == "unknown")
        .map(|event| (&event["slot"], &event["reason"]))
        .collect();
    assert_eq!(
        (events.len(), unknown),
        (50, vec![(&30.into(), &"bad_samples".into())])
    );
    assert!(desk.exits(0, &line).1.contains("WARN"));
}

#[test]
fn what_a_recording_does_not_say_is_asked_for() {
    let desk = emitted();
    desk.write("bare.cu8", [128; 4096]);
    desk.refuses(&format!("run --device file:bare.cu8 {BAND}"), "--rate");
    desk.refuses(
        &format!("run --device file:bare.cu8 --rate 1M {BAND}"),
        "--center",
    );
    desk.refuses(
        "run --device file:air.sigmf-meta --channels 433.92M --width 100k",
        "outside the capture",
    );
}

#[test]
fn a_recording_is_not_written_over() {
    let desk = emitted();
    desk.refuses(
        &format!("run --device file:air.sigmf-meta {BAND} --record air"),
        "is the input",
    );
    desk.refuses("run air.sigmf-data", "pass --device file:air.sigmf-data");
    desk.exits(0, "emit --out air --slots 1");
    desk.exits(0, "run --slots 1 --record sensed --events log.jsonl");
    desk.refuses("emit --out sensed", "so it is kept");
    desk.refuses("report log.jsonl -o sensed.sigmf-meta", "so it is kept");
}

#[test]
fn a_payload_file_is_sent_and_heard() {
    let desk = emitted();
    let config = |payload: &str| {
        format!(
            "band = {{ channels = \"868M\", width = \"100k\" }}\nsim.idle = 1\ntransmit = {{ payload = \"{payload}\", payload_rate = \"50k\" }}"
        )
    };
    desk.write("tone.cs8", [100, 0].repeat(500));
    desk.write("pair.toml", config("tone.cs8"));
    // In half duplex, it is the winner's payload that the loser hears.
    let summary = desk.json("run pair.toml --duplex half --players 1 --agents 2 --slots 100");
    assert!(number(&summary, "collisions_found") > 70.0, "{summary}");

    desk.write("silent.cs8", [0; 500]);
    desk.write("pair.toml", config("silent.cs8"));
    desk.refuses("run pair.toml", "silent");
}
