//! Lines of text on their way to a rotating file, a pipe or standard output.

use std::{
    fs::{self, File},
    io::{self, ErrorKind, Write},
    iter,
    os::{fd::AsFd, unix::fs::FileTypeExt},
    path::{Path, PathBuf},
    sync::Arc,
};

use super::queue::{DeliveryCounts, Queue, WhenFull};
use crate::{
    Result,
    files::{FileKind, LogFile, LogRotation, is_stdout, is_stream, unwritable},
    system::{Inbox, Stop, system},
    units::Span,
};

/// A pipe takes this much whole or not at all, so its reader never sees part of a line.
const ATOMIC_WRITE: u64 = 4096;
/// Lines gather this long, so that the slot's thread seldom has to wake the writer.
const GATHER: Span = Span::from_millis(5);

pub trait Line: Send + 'static {
    /// Appends it to `out`, with its line end.
    fn write(&self, out: &mut Vec<u8>);
}

impl Line for String {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.as_bytes());
    }
}

/// A log that is open, and has not been written to yet.
pub struct LineLog {
    path: PathBuf,
    sink: Sink,
    /// What a stream has yet to start with.
    heading: String,
    batch_size: usize,
}

enum Sink {
    File(LogFile),
    Stream(File),
    /// Opening a named pipe waits for its reader, so that is left to the writer's thread.
    UnopenedPipe,
}

impl LineLog {
    pub fn open(path: &Path, kind: FileKind, heading: &str, rotation: LogRotation) -> Result<Self> {
        let unwritable = |error| unwritable(path, &error);
        let sink = if is_stdout(path) {
            // A descriptor of its own: a stuck write must not hold the lock of `io::stdout`.
            Sink::Stream(
                io::stdout()
                    .as_fd()
                    .try_clone_to_owned()
                    .map_err(unwritable)?
                    .into(),
            )
        } else if fs::metadata(path).is_ok_and(|found| found.file_type().is_fifo()) {
            Sink::UnopenedPipe
        } else if is_stream(path) {
            Sink::Stream(
                File::options()
                    .append(true)
                    .open(path)
                    .map_err(unwritable)?,
            )
        } else {
            Sink::File(LogFile::open(path, kind, heading, rotation)?)
        };
        Ok(Self {
            path: path.into(),
            sink,
            heading: heading.into(),
            batch_size: ATOMIC_WRITE.min(rotation.size.0) as usize,
        })
    }

    /// Refuses what [`open`](Self::open) would, and changes nothing.
    pub fn check(path: &Path, kind: &FileKind, rotation: LogRotation) -> Result<()> {
        if is_stream(path) {
            Ok(())
        } else {
            LogFile::check(path, kind, rotation)
        }
    }

    /// Drops what a file holds.
    pub fn clear(&mut self) -> Result<()> {
        match &mut self.sink {
            Sink::File(file) => file.clear(),
            _ => Ok(()),
        }
    }

    /// Starts the thread that writes, behind a queue of `capacity` lines.
    pub fn start<T: Line>(
        self,
        capacity: usize,
        when_full: WhenFull,
        stop: &Stop,
        counts: Arc<DeliveryCounts>,
    ) -> Result<Queue<T>> {
        Queue::start(
            "log",
            capacity,
            when_full,
            stop,
            counts,
            move |lines, counts| {
                self.run(lines, counts, when_full);
            },
        )
    }

    fn run(mut self, mut lines: Inbox<impl Line>, counts: &DeliveryCounts, when_full: WhenFull) {
        let mut batch = Vec::new();
        while let Some(first) = lines.next() {
            system().sleep(GATHER);
            let mut count = 0;
            for line in iter::successors(Some(first), |_| lines.try_next().ok()) {
                let before = batch.len();
                line.write(&mut batch);
                if batch.len() > self.batch_size && count > 0 {
                    self.deliver(&batch[..before], count, counts, when_full);
                    batch.drain(..before);
                    count = 0;
                }
                count += 1;
            }
            self.deliver(&batch, count, counts, when_full);
            batch.clear();
        }
    }

    /// Every batch is tried, so the log carries on by itself when there is room again.
    fn deliver(&mut self, batch: &[u8], lines: u64, counts: &DeliveryCounts, when_full: WhenFull) {
        // A service outlives the readers of its named pipe.
        let ends_with_reader = is_stdout(&self.path) || when_full == WhenFull::Wait;
        let written = match &mut self.sink {
            Sink::File(file) => file.append(batch),
            _ => match self.stream(batch) {
                // Its reader has seen all that it wants, as `head` does. That is no fault.
                Err(error) if error.kind() == ErrorKind::BrokenPipe && ends_with_reader => {
                    counts.note_reader_left();
                    return counts.lose(lines);
                }
                streamed => streamed.map_err(|error| unwritable(&self.path, &error)),
            },
        };
        match written {
            Ok(()) => counts.deliver(lines),
            Err(_) => counts.lose(lines),
        }
        counts
            .health
            .note(&written, "dropping and counting its lines");
    }

    fn stream(&mut self, batch: &[u8]) -> io::Result<()> {
        if let Sink::UnopenedPipe = self.sink {
            self.sink = Sink::Stream(File::options().append(true).open(&self.path)?);
        }
        let Sink::Stream(stream) = &mut self.sink else {
            return Ok(());
        };
        stream.write_all(std::mem::take(&mut self.heading).as_bytes())?;
        stream.write_all(batch)
    }
}
