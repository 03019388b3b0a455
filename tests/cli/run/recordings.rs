//! `emit` into a file, and `run` on it.

use serde_json::{Value, json};

use crate::support::{WorkDir, array, number};

const BAND: &str = "--channels 868.0M:868.45M:150k --width 100k";

/// A directory that holds 200 slots of simulated traffic, as the SigMF recording `air`.
fn emitted() -> WorkDir {
    let dir = WorkDir::new();
    dir.json(&format!(
        "emit --out air {BAND} --means 0.9,0.1,0.5,0.3 --slots 200 --seed 3"
    ));
    dir
}

/// Whether the recording's metadata marks a primary user in the slot and channel of `event`.
fn is_annotated(meta: &Value, event: &Value) -> bool {
    const SLOTS_PER_S: f64 = 100.0;
    const HALF_WIDTH_HZ: f64 = 50e3;
    let samples_per_slot = number(&meta["global"], "core:sample_rate") / SLOTS_PER_S;
    array(&meta["annotations"]).iter().any(|span| {
        number(span, "core:sample_start") == number(event, "slot") * samples_per_slot
            && number(span, "core:freq_lower_edge") + HALF_WIDTH_HZ == number(event, "freq_hz")
    })
}

#[test]
fn an_agent_on_a_recording_sees_the_traffic_that_was_emitted() {
    let dir = emitted();
    let meta = dir.read_json("air.sigmf-meta");
    let events = dir.events(&format!(
        "run --device file:air.sigmf-meta {BAND} --policy random --margin 1"
    ));
    assert_eq!(events.len(), 200);
    for event in &events {
        let state = if is_annotated(&meta, event) {
            "busy"
        } else {
            "idle"
        };
        assert_eq!(event["state"], state, "{event}");
        assert_eq!(event["transmitted"], false, "{event}");
    }

    let summary = dir.json(&format!("run --device file:air.sigmf-data {BAND}"));
    assert!(
        number(&summary["channels"][0], "chosen") > 150.0 && summary["regret"].is_null(),
        "{summary}"
    );
}

#[test]
fn a_cut_recording_gives_what_it_holds_and_bad_samples_spoil_one_slot() {
    let dir = emitted();
    let mut data = dir.read_bytes("air.sigmf-data");
    let slot_bytes = data.len() / 200;
    data.truncate(50 * slot_bytes + 1003);
    data[30 * slot_bytes + 800..][..4].copy_from_slice(&f32::NAN.to_le_bytes());
    dir.write("air.sigmf-data", data);

    let line = format!("run --device file:air.sigmf-meta {BAND}");
    let events = dir.events(&line);
    let unknown: Vec<_> = events
        .iter()
        .filter(|event| event["state"] == "unknown")
        .map(|event| (&event["slot"], &event["reason"]))
        .collect();
    assert_eq!(events.len(), 50);
    assert_eq!(unknown, [(&json!(30), &json!("bad_samples"))]);
    dir.exits(0, &line).assert_logged("WARN");
}

#[test]
fn what_a_recording_does_not_say_is_asked_for() {
    let dir = emitted();
    dir.write("bare.cu8", [128; 4096]);
    dir.refuses(&format!("run --device file:bare.cu8 {BAND}"), "--rate");
    dir.refuses(
        &format!("run --device file:bare.cu8 --rate 1M {BAND}"),
        "--center",
    );
    dir.refuses(
        "run --device file:air.sigmf-meta --channels 433.92M --width 100k",
        "outside the capture",
    );
}

#[test]
fn a_recording_is_not_written_over() {
    let dir = emitted();
    dir.refuses(
        &format!("run --device file:air.sigmf-meta {BAND} --record air"),
        "is the input",
    );
    dir.refuses("run air.sigmf-data", "pass --device file:air.sigmf-data");
    dir.exits(0, "emit --out air --slots 1");
    dir.exits(0, "run --slots 1 --record sensed --events log.jsonl");
    dir.refuses("emit --out sensed", "so it is kept");
    dir.refuses("report log.jsonl -o sensed.sigmf-meta", "so it is kept");
}

fn config_with_payload(file: &str) -> String {
    format!(
        "band = {{ channels = '868M', width = '100k' }}\nsim.idle = 1\ntransmit = {{ payload = \
         '{file}', payload_rate = '50k' }}"
    )
}

#[test]
fn a_payload_file_is_sent_and_heard() {
    let dir = emitted();
    dir.write("tone.cs8", [100, 0].repeat(500));
    dir.write("pair.toml", config_with_payload("tone.cs8"));
    // In half duplex, it is the winner's payload that the loser hears.
    let summary = dir.json("run pair.toml --duplex half --players 1 --agents 2 --slots 100");
    assert!(number(&summary, "collisions_found") > 70.0, "{summary}");

    dir.write("silent.cs8", [0; 500]);
    dir.write("pair.toml", config_with_payload("silent.cs8"));
    dir.refuses("run pair.toml", "silent");
}
