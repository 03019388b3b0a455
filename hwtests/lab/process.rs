//! A running program, and what it wrote.

use std::{
    fs::{self, File},
    path::PathBuf,
    process::{Child, Command, ExitStatus, Stdio},
    thread,
    time::{Duration, Instant},
};

use idlehop::State;
use serde::Deserialize;
use serde_json::Value;

use crate::{
    Result,
    host::{Whose, cpu_time},
};

/// No check takes this long unless something has hung.
const PATIENCE: Duration = Duration::from_secs(400);

/// A line of the event log.
#[derive(Debug, Clone, Deserialize)]
pub struct LoggedSlot {
    pub slot: i64,
    pub time: f64,
    #[serde(default)]
    pub agent: usize,
    pub channel: usize,
    pub state: State,
    pub power_dbfs: Option<f64>,
    pub noise_dbfs: Option<f64>,
    #[serde(default)]
    pub collided: bool,
    #[serde(default)]
    pub reward: f64,
    #[serde(default)]
    pub payload_s: f64,
    pub look_s: Option<f64>,
    pub reason: Option<String>,
}

impl LoggedSlot {
    pub fn decided(&self) -> bool {
        self.state != State::Unknown
    }

    /// Whether a fault took the slot, and not the agent's own choice.
    pub fn is_lost(&self) -> bool {
        let chosen = [
            "busy_at_look",
            "duty_cycle",
            "hit_chance",
            "listening",
            "looking_around",
        ];
        self.reason
            .as_deref()
            .is_some_and(|reason| !chosen.contains(&reason))
    }

    pub fn busy(&self) -> bool {
        self.state == State::Busy
    }
}

/// How often the channel changed from one slot to the next.
pub fn hops(events: &[LoggedSlot]) -> usize {
    events
        .windows(2)
        .filter(|pair| pair[0].channel != pair[1].channel)
        .count()
}

/// Its output goes to files that begin with `stem`. Dropping it kills it.
pub struct Process {
    child: Child,
    stem: PathBuf,
}

impl Process {
    pub fn start(command: &mut Command, stem: PathBuf) -> Result<Self> {
        Self::start_with_input(command.stdin(Stdio::null()), stem)
    }

    /// For a `command` whose standard input has been set.
    pub fn start_with_input(command: &mut Command, stem: PathBuf) -> Result<Self> {
        let file = |ending: &str| File::create(stem.with_extension(ending));
        let _ = fs::remove_file(stem.with_extension("jsonl"));
        let started = command.stdout(file("out")?).stderr(file("err")?).spawn();
        let child = started
            .map_err(|error| format!("cannot start {:?}: {error}", command.get_program()))?;
        Ok(Self { child, stem })
    }

    fn text(&self, ending: &str) -> String {
        fs::read_to_string(self.stem.with_extension(ending)).unwrap_or_default()
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        self.text("out")
    }

    pub fn stderr(&self) -> String {
        self.text("err")
    }

    /// How many of its slots gave `reason`.
    pub fn count(&self, reason: &str) -> usize {
        self.events()
            .iter()
            .filter(|event| event.reason.as_deref() == Some(reason))
            .count()
    }

    /// The whole lines of its event log so far.
    pub fn events(&self) -> Vec<LoggedSlot> {
        self.text("jsonl")
            .lines()
            .filter_map(|line| serde_json::from_str(line).ok())
            .collect()
    }

    pub fn require_running(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => {
                Err(format!("it ended early ({status}): {}", self.stderr().trim()).into())
            }
            None => Ok(()),
        }
    }

    /// Waits until its events satisfy `done`, for `limit` seconds at most. False if they never do.
    pub fn await_events(
        &mut self,
        limit: u64,
        done: impl Fn(&[LoggedSlot]) -> bool,
    ) -> Result<bool> {
        let began = Instant::now();
        while !done(&self.events()) {
            self.require_running()?;
            if began.elapsed().as_secs() >= limit {
                return Ok(false);
            }
            thread::sleep(Duration::from_millis(50));
        }
        Ok(true)
    }

    /// Waits until it has logged `words`.
    pub fn await_log(&mut self, words: &str) -> Result<()> {
        self.await_text(words, Self::stderr)
    }

    /// Waits until one `output` of its has `words`.
    pub fn await_text(&mut self, words: &str, output: fn(&Self) -> String) -> Result<()> {
        let began = Instant::now();
        while !output(self).contains(words) {
            self.require_running()?;
            if began.elapsed() > PATIENCE {
                return Err(format!("it never said `{words}`").into());
            }
            thread::sleep(Duration::from_millis(50));
        }
        Ok(())
    }

    /// The number of the child process that holds its radio.
    pub fn worker(&self) -> Result<u32> {
        let id = self.id();
        Ok(
            fs::read_to_string(format!("/proc/{id}/task/{id}/children"))?
                .trim()
                .parse()?,
        )
    }

    pub fn worker_cpu(&self) -> Result<Duration> {
        cpu_time(self.worker()?, Whose::Own)
    }

    pub fn pause_worker(&self, length: Duration) -> Result<()> {
        pause(&self.worker()?.to_string(), length)
    }

    /// Pauses it with its radio's process, as a host that stalls does.
    pub fn pause_all(&self, length: Duration) -> Result<()> {
        pause(&format!("{} {}", self.worker()?, self.child.id()), length)
    }

    pub fn signal(&self, name: &str) -> Result<()> {
        Command::new("sh")
            .args(["-c", &format!("kill -s {name} {}", self.child.id())])
            .status()?;
        Ok(())
    }

    pub fn wait(&mut self) -> Result<ExitStatus> {
        let began = Instant::now();
        while began.elapsed() < PATIENCE {
            if let Some(status) = self.child.try_wait()? {
                return Ok(status);
            }
            thread::sleep(Duration::from_millis(20));
        }
        Err("it did not end".into())
    }

    /// Waits for it to succeed.
    pub fn finish(mut self) -> Result<Self> {
        match self.wait()? {
            status if status.success() => Ok(self),
            status => Err(format!("{status}: {}", self.stderr().trim()).into()),
        }
    }

    /// Presses Ctrl-C, and waits for it to succeed.
    pub fn stop(self) -> Result<Self> {
        self.signal("INT")?;
        self.finish()
    }

    /// Waits for it to end, and gives its error message if it exited with `code`.
    pub fn refusal(mut self, code: i32) -> Result<String> {
        let status = self.wait()?;
        let log = self.stderr();
        match log
            .split_once("error: ")
            .filter(|_| status.code() == Some(code))
        {
            Some((_, message)) => Ok(message.trim().replace('\n', " ")),
            None => Err(format!(
                "it should have been refused with {code}, but gave {status}: {log}"
            )
            .into()),
        }
    }

    /// What it printed, as JSON.
    pub fn json(&self) -> Result<Value> {
        Ok(serde_json::from_str(&self.stdout())?)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// The time that a command's `summary` gives under `key`.
pub fn seconds_in(summary: &Value, key: &str) -> Result<idlehop::units::Span> {
    let seconds = summary[key]
        .as_f64()
        .ok_or(format!("no {key} in {summary}"))?;
    Ok(idlehop::units::Span::from_secs(seconds))
}

fn pause(ids: &str, length: Duration) -> Result<()> {
    let seconds = length.as_secs_f64();
    let script = format!("kill -s STOP {ids}; sleep {seconds}; kill -s CONT {ids}");
    Command::new("sh").args(["-c", &script]).status()?;
    Ok(())
}
