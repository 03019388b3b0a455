//! What releases have offered, and every later one must: commands, flags, config keys, JSON
//! fields, cargo features and the Rust API.

mod api;

use std::fs;

use serde_json::Value;

use crate::support::{ONE_SWEEP, WorkDir, tools::project};

/// Fails unless `object` has the `field`, which is a JSON pointer, a colon and a type. A field
/// that may be null has the type `any`.
#[track_caller]
pub fn assert_has_field(object: &Value, field: &str) {
    let (pointer, expected) = field.split_once(':').unwrap();
    let found = match object.pointer(pointer) {
        Some(_) if expected == "any" => "any",
        Some(Value::Array(_)) => "array",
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
        let output = dir.pipe(command, b"hello\n");
        output.assert_succeeded();
        // A link's datagrams take standard output, and its summary then ends the log.
        let printed = match output.stdout.as_str() {
            "hello\n" => output.log.lines().last(),
            stdout => stdout.lines().next(),
        };
        let object = serde_json::from_str(printed.unwrap()).unwrap();
        for field in fields.lines() {
            assert_has_field(&object, field);
        }
    }
}

fn is_known_key(dir: &WorkDir, key: &str) -> bool {
    // A name is checked before its value, so the value need not suit it.
    let config = match key.split_once("[].") {
        Some((list, key)) => format!("{list} = [{{ {key} = [] }}]"),
        None => format!("{key} = []"),
    };
    dir.write("key.toml", config);
    !dir.run("check key.toml").log.contains("unknown field")
}

#[test]
fn every_config_key_is_still_known() {
    let dir = WorkDir::new();
    for key in include_str!("../../fixtures/released/keys.txt")
        .lines()
        .skip(1)
    {
        assert!(is_known_key(&dir, key), "{key}");
    }
    for key in [
        "no_such_key",
        "link.no_such_key",
        "sim.beacons[].no_such_key",
    ] {
        assert!(!is_known_key(&dir, key), "{key}");
    }
}

#[test]
fn every_crate_still_has_its_name_and_features() {
    for (folder, name, features) in [
        (".", "idlehop", &["soapy"][..]),
        ("core", "idlehop-core", &["soapy", "servers", "cli"]),
        ("modem", "idlehop-modem", &[]),
        ("sim", "idlehop-sim", &[]),
        ("units", "idlehop-units", &[]),
    ] {
        let text = fs::read_to_string(project(folder).join("Cargo.toml")).unwrap();
        let manifest: toml::Table = text.parse().unwrap();
        assert_eq!(manifest["package"]["name"].as_str(), Some(name));
        for feature in features {
            assert!(
                manifest["features"].get(feature).is_some(),
                "{name}/{feature}"
            );
        }
    }
}
