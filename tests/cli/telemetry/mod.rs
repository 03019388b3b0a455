//! A run as its listeners see it.

mod browser;
mod event_log;
mod mqtt;
mod recording;
mod report;
mod service;
pub mod web;

use std::{
    fs::{self, File},
    path::Path,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use serde_json::Value;

use crate::tools;

/// The agents of the built-in band.
const AGENTS: u64 = 3;
const FOR_EVER: &str = "--realtime --slots 100000000";

/// `idlehop` with the words of `arguments`, in `folder`.
fn idlehop(folder: &Path, arguments: &str) -> Command {
    let mut command = tools::idlehop();
    command
        .args(arguments.split_whitespace())
        .current_dir(folder)
        .env("TZ", "UTC");
    command
}

/// The JSON that a successful `command` prints.
fn summary(command: &mut Command) -> Value {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    serde_json::from_slice(&output.stdout).unwrap()
}

/// What `command` says as it fails with `code`.
fn refusal(command: &mut Command, code: i32) -> String {
    let output = command.output().unwrap();
    let message = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(code), "{message}");
    message
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// Polls for something, with time enough for a very slow machine.
pub fn eventually<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(
            start.elapsed() < Duration::from_secs(90),
            "gave up waiting for {what}"
        );
        thread::sleep(Duration::from_millis(30));
    }
}

/// A process that is killed when this is dropped.
pub struct Running {
    pub child: Child,
    log: tempfile::NamedTempFile,
}

impl Running {
    /// Its standard output is a pipe that nobody reads yet.
    pub fn start(command: &mut Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        let child = command
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap())
            .spawn()
            .unwrap();
        Self { child, log }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(text, || Some(self.log()).filter(|log| log.contains(text)))
    }

    pub fn succeeds(&mut self) {
        let status = eventually("the process to end", || self.child.try_wait().unwrap());
        assert!(status.success(), "{status}: {}", self.log());
    }

    /// Sends SIGTERM, and expects a clean stop.
    pub fn stop(&mut self) {
        self.signal("TERM");
        self.succeeds();
    }

    pub fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &line])
                .status()
                .unwrap()
                .success()
        );
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
