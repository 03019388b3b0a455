//! Pipes whose other end may stall. A wait for one is logged, and ends once the program is to stop.

use std::{
    io::{self, ErrorKind, Read, Write},
    os::fd::AsFd,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// How often a wait checks whether to go on.
const POLL: Timespec = Timespec {
    tv_sec: 0,
    tv_nsec: 100_000_000,
};
/// A pipe has stalled after this long.
const STALL: Duration = Duration::from_secs(5);
/// A pipe that has room takes so many bytes without blocking.
const SURE_ROOM: usize = 4096;

/// Signals are the whole process's, and so is this.
static IS_STOPPING: AtomicBool = AtomicBool::new(false);

/// From now on, no output or input is waited for that has stalled.
pub fn stop_waiting() {
    IS_STOPPING.store(true, Relaxed);
}

pub(crate) fn is_stopping() -> bool {
    IS_STOPPING.load(Relaxed)
}

/// Reads or writes `file` with no buffer. Once the program is to stop, a stalled input is at its end,
/// and a stalled output fails.
pub struct Pipe<F> {
    file: F,
    /// What messages call it.
    name: String,
}

impl<F: AsFd> Pipe<F> {
    pub fn new(file: F, name: impl Into<String>) -> Self {
        Self {
            file,
            name: name.into(),
        }
    }

    /// Waits until it is `ready`. False if the program is to stop first.
    fn wait(&self, ready: PollFlags) -> bool {
        let began = Instant::now();
        let mut has_stalled = false;
        while !becomes(&self.file, ready, &POLL) {
            if is_stopping() {
                return false;
            }
            if began.elapsed() >= STALL && !std::mem::replace(&mut has_stalled, true) {
                tracing::warn!("{} has stalled, and is waited for", self.name);
            }
        }
        true
    }
}

/// Whether `file` is `ready` within `patience`. An error is left for the read or the write to name.
fn becomes(file: &impl AsFd, ready: PollFlags, patience: &Timespec) -> bool {
    let polled = poll(&mut [PollFd::new(file, ready)], Some(patience));
    !matches!(polled, Ok(0) | Err(rustix::io::Errno::INTR))
}

impl<F: AsFd> Read for Pipe<F> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        match self.wait(PollFlags::IN) {
            true => Ok(rustix::io::read(&self.file, out)?),
            false => Ok(0),
        }
    }
}

impl<F: AsFd> Write for Pipe<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self.wait(PollFlags::OUT) {
            true => write_some(&self.file, bytes),
            false => Err(io::Error::new(
                ErrorKind::TimedOut,
                "its reader has stalled",
            )),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

fn write_some(file: &impl AsFd, bytes: &[u8]) -> io::Result<usize> {
    Ok(rustix::io::write(
        file,
        &bytes[..bytes.len().min(SURE_ROOM)],
    )?)
}

/// Standard error as the log has it. While its reader has stalled, lines are dropped and counted, so
/// that no slot waits for them.
#[derive(Default)]
pub struct LogPipe {
    dropped: u64,
}

impl Write for LogPipe {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        let patience = match self.dropped {
            0 => POLL,
            _ => Timespec::default(),
        };
        if !becomes(&io::stderr(), PollFlags::OUT, &patience) {
            self.dropped += 1;
            return Ok(line.len());
        }
        if let dropped @ 1.. = std::mem::take(&mut self.dropped) {
            let note = format!("the log's reader had stalled; lines dropped: {dropped}\n");
            write_some(&io::stderr(), note.as_bytes())?;
            return self.write(line);
        }
        write_some(&io::stderr(), line)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
