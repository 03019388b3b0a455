//! The user's command for alerts. It runs with no shell, once for each start and each end, in turn.

use std::{
    env,
    io::{self, Write},
    path::Path,
    process::{Command, Stdio},
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use tracing::warn;

use super::Alert;
use crate::{
    Result,
    error::require,
    system::Inbox,
    telemetry::{DeliveryCounts, Queue, RunInfo, event_line::WithOrigin},
};

const QUEUED_ALERTS: usize = 256;
/// A command that takes longer is killed, so that the next alert gets its turn.
const LONGEST_RUN: Duration = Duration::from_secs(30);
const POLL: Duration = Duration::from_millis(10);

/// Refuses a `command` whose program is not there.
pub(in crate::telemetry) fn check(command: &[String]) -> Result<()> {
    let Some(program) = command.first() else {
        return Ok(());
    };
    let is_found = match program.contains('/') {
        true => Path::new(program).is_file(),
        false => env::split_paths(&env::var_os("PATH").unwrap_or_default())
            .any(|folder| folder.join(program).is_file()),
    };
    require!(
        is_found,
        "the program `{program}` for alerts is not found: give its path. No shell runs it"
    );
    Ok(())
}

pub(super) fn start(command: Vec<String>, run: &RunInfo) -> Result<Queue<WithOrigin<Alert>>> {
    let work = move |alerts: Inbox<WithOrigin<Alert>>, counts: &DeliveryCounts| {
        for alert in alerts {
            if let Err(error) = execute(&command, &alert) {
                warn!("`{}` has failed on an alert: {error}", command[0]);
            }
            counts.deliver(1);
        }
    };
    Queue::start(
        "alerts",
        QUEUED_ALERTS,
        run.when_full,
        &run.stop,
        Arc::default(),
        work,
    )
}

/// The alert is a line of JSON on standard input, and each of its fields a variable.
fn execute(command: &[String], alert: &WithOrigin<Alert>) -> io::Result<()> {
    let fields = serde_json::to_value(alert)?;
    let variables = fields
        .as_object()
        .into_iter()
        .flatten()
        .map(|(key, value)| {
            let text = value
                .as_str()
                .map_or_else(|| value.to_string(), String::from);
            (format!("IDLEHOP_ALERT_{}", key.to_uppercase()), text)
        });
    let mut child = Command::new(&command[0])
        .args(&command[1..])
        .envs(variables)
        .stdin(Stdio::piped())
        // Standard output may hold a result.
        .stdout(io::stderr())
        .spawn()?;
    if let Some(mut input) = child.stdin.take() {
        // A command need not read it.
        let _ = input.write_all((serde_json::to_string(alert)? + "\n").as_bytes());
    }
    let began = Instant::now();
    while child.try_wait()?.is_none() {
        if began.elapsed() > LONGEST_RUN {
            child.kill().and(child.wait())?;
            return Err(io::Error::other(format!(
                "it was killed after {LONGEST_RUN:?}"
            )));
        }
        thread::sleep(POLL);
    }
    match child.wait()? {
        status if status.success() => Ok(()),
        status => Err(io::Error::other(status.to_string())),
    }
}
