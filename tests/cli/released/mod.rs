//! What releases have offered, and every later one must: commands, flags, JSON fields and the Rust
//! API.

mod api;

use serde_json::Value;

use crate::support::{ONE_SWEEP, WorkDir};

/// Fails unless `object` has the `field`, which is a JSON pointer, a colon and a type.
#[track_caller]
pub fn assert_has_field(object: &Value, field: &str) {
    let (pointer, expected) = field.split_once(':').unwrap();
    let found = match object.pointer(pointer) {
        Some(Value::Bool(_)) => "boolean",
        Some(Value::Number(_)) => "number",
        Some(Value::String(_)) => "string",
        _ => "nothing",
    };
    assert_eq!(found, expected, "{pointer} in {object}");
}

fn is_known(dir: &WorkDir, command: &str, flag: &str) -> bool {
    // A flag that takes a value fails for want of one, so no command starts.
    let log = dir.run(&format!("{command} {flag} --help")).log;
    !log.contains("unexpected argument") && !log.contains("unrecognized subcommand")
}

#[test]
fn every_flag_is_still_known() {
    let dir = WorkDir::new();
    let released = include_str!("../../fixtures/released/flags.txt");
    for line in released.lines().skip(1) {
        let (command, flags) = line.split_once(' ').unwrap();
        assert!(!is_known(&dir, command, "--no-such-flag"));
        for flag in flags.split(' ') {
            assert!(is_known(&dir, command, flag), "{command} {flag}");
        }
    }
}

#[test]
fn every_json_field_is_still_printed() {
    let dir = WorkDir::new();
    dir.write("sweep.csv", ONE_SWEEP);
    let released = include_str!("../../fixtures/released/json.txt");
    for section in released.split("\nidlehop ").skip(1) {
        let (command, fields) = section.split_once('\n').unwrap();
        let printed = dir.exits(0, command).stdout;
        let object = serde_json::from_str(printed.lines().next().unwrap()).unwrap();
        for field in fields.lines() {
            assert_has_field(&object, field);
        }
    }
}
