//! A temporary directory to run `idlehop` in, and the output of a command that has ended.

use std::{
    fs,
    path::{Path, PathBuf},
    process::{Command, Output},
};

use serde_json::Value;
use tempfile::TempDir;

use crate::support::{json_lines, tools::idlehop};

/// The exit code for bad settings or input.
const REFUSED: i32 = 2;

/// A working directory for `idlehop`, which is deleted when this is dropped.
///
/// A `line` is a command line without the program's name. It is split at white space, and knows no
/// quotes.
pub struct WorkDir(TempDir);

impl WorkDir {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn read_bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn read_json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// The length of a file in bytes.
    pub fn size(&self, name: &str) -> u64 {
        fs::metadata(self.path(name)).unwrap().len()
    }

    /// `idlehop`, ready to start here, and with no setting from the tester's environment.
    pub fn command(&self, line: &str) -> Command {
        let mut command = idlehop();
        command
            .args(line.split_whitespace())
            .current_dir(self.root())
            .env("TZ", "UTC")
            .env_remove("IDLEHOP_LINK_KEY");
        // SoapySDR finds no driver module here, so it never searches for a real radio.
        command
            .env("SOAPY_SDR_ROOT", self.root())
            .env_remove("SOAPY_SDR_PLUGIN_PATH");
        command
    }

    /// Runs `line` to its end, whatever its exit code.
    pub fn run(&self, line: &str) -> CommandOutput {
        CommandOutput::of(&mut self.command(line))
    }

    /// Like [`Self::run`], with `input` piped to its standard input.
    pub fn pipe(&self, line: &str, input: &[u8]) -> CommandOutput {
        let mut command = assert_cmd::Command::from_std(self.command(line));
        CommandOutput::new(command.write_stdin(input).output().unwrap())
    }

    /// Runs `line`, which must exit with `code`.
    #[track_caller]
    pub fn exits(&self, code: i32, line: &str) -> CommandOutput {
        let output = self.run(line);
        assert_eq!(output.code, Some(code), "{line}: {}", output.log);
        output
    }

    /// Runs `line`, which must be refused for a `cause` before it prints anything.
    #[track_caller]
    pub fn refuses(&self, line: &str, cause: &str) {
        let CommandOutput { stdout, log, .. } = self.exits(REFUSED, line);
        assert!(stdout.is_empty() && log.contains(cause), "{line}: {log}");
    }

    /// What `line` prints with `--json`.
    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        self.exits(0, &format!("{line} --json")).json()
    }

    /// What `line` prints with `--events -`.
    #[track_caller]
    pub fn events(&self, line: &str) -> Vec<Value> {
        self.exits(0, &format!("{line} --events -")).json_lines()
    }

    /// Saves `config` as `run.toml`, and gives the summary of `idlehop run` on it.
    #[track_caller]
    pub fn run_config(&self, config: &str, flags: &str) -> Value {
        self.write("run.toml", config);
        self.json(&format!("run run.toml {flags}"))
    }
}

/// How a command ended, and what it printed.
pub struct CommandOutput {
    /// None if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    /// Its standard error.
    pub log: String,
}

impl CommandOutput {
    /// Runs `command` to its end.
    pub fn of(command: &mut Command) -> Self {
        Self::new(command.output().unwrap())
    }

    fn new(output: Output) -> Self {
        Self {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            log: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// The one JSON value that it printed. It must have succeeded.
    #[track_caller]
    pub fn json(&self) -> Value {
        self.assert_succeeded();
        serde_json::from_str(&self.stdout).unwrap()
    }

    /// The JSON value on each line that it printed. It must have succeeded.
    #[track_caller]
    pub fn json_lines(&self) -> Vec<Value> {
        self.assert_succeeded();
        json_lines(&self.stdout)
    }

    /// A letter for each printed event of `channel`: `i` if idle, `b` if busy and `u` if unknown.
    #[track_caller]
    pub fn states(&self, channel: usize) -> String {
        self.json_lines()
            .iter()
            .filter(|event| event["channel"] == channel)
            .map(|event| &event["state"].as_str().unwrap()[..1])
            .collect()
    }

    #[track_caller]
    pub fn assert_succeeded(&self) {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.log);
    }

    #[track_caller]
    pub fn assert_logged(&self, text: &str) {
        assert!(self.log.contains(text), "no `{text}` in {}", self.log);
    }

    /// Fails unless it refused its settings or its input, and named the `cause`.
    #[track_caller]
    pub fn assert_refused(&self, cause: &str) {
        assert_eq!(self.code, Some(REFUSED), "{cause}: {}", self.log);
        self.assert_logged(cause);
    }
}
