//! A process that runs beside the test, and waiting for what it does.

use std::{
    fs,
    fs::File,
    os::unix::process::CommandExt,
    process::{Child, Command, Stdio},
    thread,
    time::{Duration, Instant},
};

/// Long enough for a very slow machine. A test that passes does not wait so long.
const PATIENCE: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(30);

/// Polls until `found` gives a value. `what` names that value in the message if it never comes.
pub fn eventually<T>(what: &str, mut found: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = found() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(POLL_INTERVAL);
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
        Self::start_with(command, |command| command)
    }

    /// The same, where `redirect` may send its outputs elsewhere.
    pub fn start_with(
        command: &mut Command,
        redirect: impl FnOnce(&mut Command) -> &mut Command,
    ) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        command
            .stdout(Stdio::piped())
            .stderr(File::create(&log).unwrap());
        // SAFETY: FFI; `signal` may be called between a fork and an exec.
        unsafe {
            // Under `nohup` it would inherit that hang-ups are ignored.
            command.pre_exec(|| {
                libc::signal(libc::SIGHUP, libc::SIG_DFL);
                Ok(())
            });
        }
        let child = redirect(command).spawn().unwrap();
        Self { child, log }
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(text, || Some(self.log()).filter(|log| log.contains(text)))
    }

    /// Waits for it to end, and expects success.
    pub fn succeeds(&mut self) {
        let status = eventually("the process to end", || self.child.try_wait().unwrap());
        assert!(status.success(), "{status}: {}", self.log());
    }

    /// Kills it with no chance to clean up, and waits until it is gone.
    pub fn kill(self) {
        drop(self);
    }

    /// Sends SIGTERM, and expects a clean stop.
    pub fn stop(&mut self) {
        self.signal("TERM");
        self.succeeds();
    }

    pub fn signal(&self, name: &str) {
        let line = format!("kill -{name} {}", self.child.id());
        let status = Command::new("sh").args(["-c", &line]).status().unwrap();
        assert!(status.success());
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.child.kill().and_then(|()| self.child.wait()).unwrap();
    }
}
