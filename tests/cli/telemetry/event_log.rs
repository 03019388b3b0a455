//! The event log, in files and in pipes.

use std::{
    fs,
    io::{Read, read_to_string},
    thread,
    time::Duration,
};

use serde_json::Value;

use crate::{
    support::{Running, WorkDir, eventually, json_lines},
    telemetry::{AGENTS, FOR_EVER},
};

/// The summary of a run whose standard output was taken by events.
fn logged_summary(run: &Running) -> Value {
    serde_json::from_str(
        run.log()
            .lines()
            .rfind(|line| line.starts_with('{'))
            .unwrap(),
    )
    .unwrap()
}

#[test]
fn a_log_is_appended_to_and_has_the_fields_of_the_fixture() {
    let dir = WorkDir::new();
    for _ in 0..2 {
        let summary = dir.json("run --slots 50 --seed 1 --events log");
        assert_eq!(summary["dropped"]["events"], 0);
    }
    let events = json_lines(&dir.read("log"));
    assert_eq!(events.len() as u64, 2 * 50 * AGENTS);
    let fixture = json_lines(include_str!("../../fixtures/events-v1.jsonl"));
    for field in fixture[0].as_object().unwrap().keys() {
        assert!(
            events.iter().all(|event| event.get(field).is_some()),
            "{field}"
        );
    }
}

#[test]
fn rotated_logs_stay_within_their_size_and_hold_every_event() {
    let dir = WorkDir::new();
    dir.json("run --slots 200 --events log --rotate-size 10kB --rotate-keep 50");
    let parts: Vec<_> = fs::read_dir(dir.root())
        .unwrap()
        .map(|part| fs::read_to_string(part.unwrap().path()).unwrap())
        .collect();
    assert!(parts.len() > 5 && parts.iter().all(|part| part.len() <= 10_000));
    assert_eq!(json_lines(&parts.concat()).len() as u64, 200 * AGENTS);
}

#[test]
fn a_killed_and_torn_log_is_carried_on() {
    let dir = WorkDir::new();
    let path = dir.path("log");
    let run = Running::start(&mut dir.command(&format!("run {FOR_EVER} --events log")));
    eventually("events", || {
        fs::read_to_string(&path)
            .ok()
            .filter(|log| log.lines().count() > 30)
    });
    drop(run);
    let killed = fs::read_to_string(&path).unwrap();
    let torn = &killed[..killed.rfind("\"state\"").unwrap()];
    fs::write(&path, torn).unwrap();
    dir.json("run --slots 10 --events log");
    let events = json_lines(&fs::read_to_string(&path).unwrap());
    assert_eq!(
        events.len(),
        torn.lines().count() - 1 + 10 * AGENTS as usize
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_costs_only_counted_events() {
    let summary = WorkDir::new().json("run --slots 100 --events /dev/full");
    assert_eq!(summary["dropped"]["events"], 100 * AGENTS);
}

#[test]
fn a_closed_pipe_does_not_end_the_run() {
    let dir = WorkDir::new();
    let mut run = Running::start(&mut dir.command("run --slots 400 --events - --json"));
    drop(run.child.stdout.take());
    run.succeeds();
    assert!(logged_summary(&run)["dropped"]["events"].as_u64().unwrap() > 0);
}

#[test]
fn a_reader_that_never_reads_gets_whole_lines_and_the_rest_are_counted() {
    let dir = WorkDir::new();
    let mut run = Running::start(&mut dir.command("run --slots 400 --events - --json"));
    run.succeeds();
    let received =
        json_lines(&read_to_string(run.child.stdout.take().unwrap()).unwrap()).len() as u64;
    let dropped = logged_summary(&run)["dropped"]["events"].as_u64().unwrap();
    assert!(received > 0 && dropped > 0);
    assert_eq!(received + dropped, 400 * AGENTS);
}

#[test]
fn in_virtual_time_a_slow_reader_gets_everything() {
    let dir = WorkDir::new();
    let mut run = Running::start(&mut dir.command("run --slots 400 --events - --json"));
    let mut pipe = run.child.stdout.take().unwrap();
    let mut text = String::new();
    while pipe.by_ref().take(8192).read_to_string(&mut text).unwrap() > 0 {
        thread::sleep(Duration::from_millis(20));
    }
    run.succeeds();
    assert_eq!(json_lines(&text).len() as u64, 400 * AGENTS);
}

#[test]
fn a_log_that_cannot_be_made_is_named() {
    let dir = WorkDir::new();
    assert!(
        dir.exits(2, "run --events absent/log")
            .log
            .contains("absent/log")
    );
    assert!(
        dir.exits(2, "run --events log --rotate-size 100")
            .log
            .contains("100MB")
    );
}
