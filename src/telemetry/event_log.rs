//! Events as JSON Lines, to a rotating file, a pipe or standard output.

use std::{
    fs::{self, File},
    io::{self, Write},
    os::{fd::AsFd, unix::fs::FileTypeExt},
    path::{Path, PathBuf},
    sync::{Arc, mpsc::Receiver},
    thread,
    time::{Duration, Instant},
};

use tracing::{info, warn};

use super::{
    TelemetrySettings,
    log_file::LogFile,
    queue::{Ledger, Queue},
};
use crate::{Event, Result, error::failed};

const QUEUED_EVENTS: usize = 16_384;
/// A pipe takes this much whole or not at all, so its reader never sees part of a line.
const ATOMIC_WRITE: usize = 4096;
/// Events gather this long, so that the slot's thread seldom has to wake the writer.
const GATHER: Duration = Duration::from_millis(5);

/// A nearly full disk takes some batches and not others, so a fault is over only after this long.
const RECOVERY: Duration = Duration::from_secs(10);

/// Starts the thread that writes to `path`.
pub(super) fn start(
    path: &Path,
    settings: &TelemetrySettings,
    paced: bool,
    ledger: Arc<Ledger>,
) -> Result<Queue<Event>> {
    let name = path.display().to_string();
    let output = Output::open(path, settings).map_err(|error| {
        failed!("cannot write events to {name}: {error}; give --events a path that you may write")
    })?;
    let batch_size = ATOMIC_WRITE.min(settings.rotate_size.0.try_into().unwrap_or(usize::MAX));
    let writer = Writer {
        name,
        output,
        batch_size,
        failed_at: None,
    };
    Queue::start("events", QUEUED_EVENTS, paced, ledger, |events, ledger| {
        writer.run(&events, ledger)
    })
}

enum Output {
    File(LogFile),
    Stream(File),
    /// Opening a named pipe waits for its reader, so that is left to the writer's thread.
    UnopenedPipe(PathBuf),
}

impl Output {
    fn open(path: &Path, settings: &TelemetrySettings) -> io::Result<Self> {
        if settings.events_on_stdout() {
            // A descriptor of its own: a stuck write must not hold the lock of `io::stdout`.
            return Ok(Self::Stream(
                io::stdout().as_fd().try_clone_to_owned()?.into(),
            ));
        }
        match fs::metadata(path).map(|found| found.file_type()) {
            Ok(kind) if kind.is_fifo() => Ok(Self::UnopenedPipe(path.into())),
            Ok(kind) if !kind.is_file() => Self::stream(path),
            _ => LogFile::open(path, settings.rotate_size.0, settings.rotate_keep).map(Self::File),
        }
    }

    fn stream(path: &Path) -> io::Result<Self> {
        File::options().append(true).open(path).map(Self::Stream)
    }

    fn write(&mut self, lines: &[u8]) -> io::Result<()> {
        match self {
            Self::File(file) => file.append(lines),
            Self::Stream(stream) => stream.write_all(lines),
            Self::UnopenedPipe(path) => {
                *self = Self::stream(path)?;
                self.write(lines)
            }
        }
    }
}

struct Writer {
    name: String,
    output: Output,
    batch_size: usize,
    failed_at: Option<Instant>,
}

impl Writer {
    fn run(mut self, events: &Receiver<Event>, ledger: &Ledger) {
        let mut batch = Vec::new();
        while let Ok(first) = events.recv() {
            thread::sleep(GATHER);
            let mut lines = 0;
            for event in [first].into_iter().chain(events.try_iter()) {
                let before = batch.len();
                serde_json::to_writer(&mut batch, &event).expect("an event is plain data");
                batch.push(b'\n');
                if batch.len() > self.batch_size && lines > 0 {
                    self.write(&batch[..before], lines, ledger);
                    batch.drain(..before);
                    lines = 0;
                }
                lines += 1;
            }
            self.write(&batch, lines, ledger);
            batch.clear();
        }
    }

    /// Every batch is tried, so the log carries on by itself when there is room again.
    fn write(&mut self, batch: &[u8], lines: u64, ledger: &Ledger) {
        match self.output.write(batch) {
            Ok(()) => {
                ledger.deliver(lines);
                if self
                    .failed_at
                    .take_if(|failed| failed.elapsed() > RECOVERY)
                    .is_some()
                {
                    info!(
                        "events reach {} again; {} dropped so far",
                        self.name,
                        ledger.dropped()
                    );
                }
            }
            Err(error) => {
                ledger.lose(lines);
                if self.failed_at.replace(Instant::now()).is_none() {
                    warn!(
                        "cannot write events to {}: {error}; dropping and counting them",
                        self.name
                    );
                }
            }
        }
    }
}
