//! `run`, and the commands that take its config.

mod config;
mod duty;
mod floor;
mod library;
mod packets;
mod readme;
mod recordings;
mod sim;
mod stored;

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Output},
};

use serde_json::Value;
use tempfile::TempDir;

use crate::tools;

const ONE_CHANNEL: &str = "band = { channels = '868M', width = '100k' }\npolicy.players = 1";

/// A folder to run `idlehop` in.
pub struct Desk(TempDir);

impl Desk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    /// `idlehop` with the words of `line`. SoapySDR finds no module, so nothing is ever searched for.
    pub fn command(&self, line: &str) -> Command {
        let mut command = tools::idlehop();
        command
            .args(line.split_whitespace())
            .current_dir(self.0.path());
        command
            .env("SOAPY_SDR_ROOT", self.0.path())
            .env_remove("SOAPY_SDR_PLUGIN_PATH")
            .env_remove("IDLEHOP_LINK_KEY");
        command
    }

    /// Its standard output and its log, after it exits with `code`.
    pub fn exits(&self, code: i32, line: &str) -> (String, String) {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(line).output().unwrap();
        let (stdout, stderr) = (
            String::from_utf8(stdout).unwrap(),
            String::from_utf8(stderr).unwrap(),
        );
        assert_eq!(status.code(), Some(code), "{line}: {stderr}");
        (stdout, stderr)
    }

    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.exits(0, &format!("{line} --json")).0).unwrap()
    }

    /// The summary of `run` on a `config`, with more `flags`.
    fn summary(&self, config: &str, flags: &str) -> Value {
        self.write("run.toml", config);
        self.json(&format!("run run.toml {flags}"))
    }

    fn events(&self, line: &str) -> Vec<Value> {
        self.exits(0, &format!("{line} --events -"))
            .0
            .lines()
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let (stdout, stderr) = self.exits(2, line);
        assert!(
            stdout.is_empty() && stderr.contains(cause),
            "{line}: {stderr}"
        );
    }
}

fn project(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

#[track_caller]
fn number(object: &Value, key: &str) -> f64 {
    object[key]
        .as_f64()
        .unwrap_or_else(|| panic!("no {key} in {object}"))
}
