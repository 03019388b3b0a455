//! Saving a file now and then. A thread does the writing, so that a slow disk holds up no slot.

use std::{
    path::PathBuf,
    sync::mpsc::{self, SyncSender},
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use tracing::warn;

use super::{Stored, save};
use crate::Result;

const SAVE_EVERY: Duration = Duration::from_secs(2);

pub(super) struct Saver<T> {
    path: PathBuf,
    queue: SyncSender<T>,
    thread: JoinHandle<()>,
    saved_at: Instant,
}

impl<T: Stored + Send + 'static> Saver<T> {
    pub(super) fn start(path: PathBuf) -> Self {
        let (queue, bodies) = mpsc::sync_channel::<T>(1);
        let target = path.clone();
        let thread = thread::spawn(move || {
            let mut failing = false;
            for body in bodies {
                let saved = save(&target, &body);
                if let (Err(problem), false) = (&saved, failing) {
                    warn!("{problem}; what was saved last is kept, and saving will be tried again");
                }
                failing = saved.is_err();
            }
        });
        Self {
            path,
            queue,
            thread,
            saved_at: Instant::now(),
        }
    }

    pub(super) fn is_due(&self) -> bool {
        self.saved_at.elapsed() >= SAVE_EVERY
    }

    /// Saves `body` soon. False if the disk is still busy with earlier ones.
    pub(super) fn offer(&mut self, body: T) -> bool {
        self.saved_at = Instant::now();
        self.queue.try_send(body).is_ok()
    }

    /// Saves `body` before it returns. Nothing that was offered may still be waiting.
    pub(super) fn save_now(&self, body: &T) -> Result<()> {
        save(&self.path, body)
    }

    /// Saves for the last time.
    pub(super) fn close(self, body: &T) -> Result<()> {
        drop(self.queue);
        let _ = self.thread.join();
        save(&self.path, body)
    }
}
