//! `link`: through files, through the sim, and over KISS.

mod field;
mod files;
mod ip;
mod kiss;
mod rates;
mod sim;

use std::{fs::File, process::Output};

use serde_json::Value;

use crate::support::WorkDir;

const SECRET: &str = "0123456789abcdef0123456789abcdef";

/// The output and the log of `idlehop link` with `flags` on this `input`, after it exits with
/// `code`.
#[track_caller]
fn link(dir: &WorkDir, code: i32, flags: &str, input: impl AsRef<[u8]>) -> (String, String) {
    dir.write("input", input);
    let mut command = dir.command(&format!("link {flags}"));
    let Output {
        status,
        stdout,
        stderr,
    } = command
        .stdin(File::open(dir.path("input")).unwrap())
        .output()
        .unwrap();
    let log = String::from_utf8(stderr).unwrap();
    assert_eq!(status.code(), Some(code), "{flags}: {log}");
    (String::from_utf8(stdout).unwrap(), log)
}

/// The JSON summary in a `log`.
fn summary(log: &str) -> Value {
    serde_json::from_str(log.lines().find(|line| line.starts_with('{')).unwrap()).unwrap()
}

/// Lines of many lengths, up to the longest.
fn lines(count: usize) -> String {
    let line = |index: usize| {
        format!(
            "{:x<1$}\n",
            index,
            [1, 64, 255, 1500, 382, 383, 24][index % 7]
        )
    };
    (0..count).map(line).collect()
}
