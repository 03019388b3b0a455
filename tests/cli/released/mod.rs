//! What releases have offered, and every later one must: commands, flags, JSON fields and the Rust API.

mod api;

use serde_json::Value;

use crate::run::Desk;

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

#[test]
fn every_flag_is_still_known() {
    let desk = Desk::new();
    let is_known = |command: &str, flag: &str| {
        // A flag that takes a value fails for want of one, so no command starts.
        let line = format!("{command} {flag} --help");
        let output = desk.command(&line).output().unwrap();
        let log = String::from_utf8(output.stderr).unwrap();
        !log.contains("unexpected argument") && !log.contains("unrecognized subcommand")
    };
    for line in include_str!("../../fixtures/released/flags.txt")
        .lines()
        .skip(1)
    {
        let (command, flags) = line.split_once(' ').unwrap();
        assert!(!is_known(command, "--no-such-flag"));
        for flag in flags.split(' ') {
            assert!(is_known(command, flag), "{command} {flag}");
        }
    }
}

#[test]
fn every_json_field_is_still_printed() {
    let desk = Desk::new();
    desk.write(
        "sweep.csv",
        "2026-01-01, 00:00:00, 868000000, 868400000, 100000, 1, -60, -60, -40, -60\n",
    );
    for section in include_str!("../../fixtures/released/json.txt")
        .split("\nidlehop ")
        .skip(1)
    {
        let (command, fields) = section.split_once('\n').unwrap();
        let (printed, _) = desk.exits(0, command);
        let object = serde_json::from_str(printed.lines().next().unwrap()).unwrap();
        fields
            .lines()
            .for_each(|field| assert_has_field(&object, field));
    }
}
