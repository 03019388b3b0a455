//! Saving a file now and then. A thread does the writing, so that a slow disk holds up no slot.

use std::{
    path::Path,
    sync::{
        Arc, Mutex, PoisonError,
        mpsc::{self, SyncSender},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use super::{Stored, claim, save};
use crate::{
    Result,
    files::{OwnedFile, WriteHealth},
};

const SAVE_EVERY: Duration = Duration::from_secs(2);

pub(super) struct Saver<T> {
    file: Arc<Mutex<OwnedFile>>,
    pub health: WriteHealth,
    /// None once it is closing.
    writer: Option<(SyncSender<T>, JoinHandle<()>)>,
    saved_at: Instant,
}

impl<T: Stored + Send + 'static> Saver<T> {
    /// Saves `first` before it returns.
    pub(super) fn start(path: &Path, first: &T) -> Result<Self> {
        let mut saver = Self {
            file: Arc::new(Mutex::new(claim(path, first)?)),
            health: WriteHealth::default(),
            writer: None,
            saved_at: Instant::now(),
        };
        let (queue, bodies) = mpsc::sync_channel::<T>(1);
        let file = saver.file.clone();
        let health = saver.health.clone();
        let thread = thread::spawn(move || {
            for body in bodies {
                health.note(
                    &save_shared(&file, &body),
                    "what was saved last is kept, and saving will be tried again",
                );
            }
        });
        saver.writer = Some((queue, thread));
        Ok(saver)
    }

    pub(super) fn is_due(&self) -> bool {
        self.saved_at.elapsed() >= SAVE_EVERY
    }

    /// Saves `body` soon. False if the disk is still busy with earlier ones.
    pub(super) fn offer(&mut self, body: T) -> bool {
        self.saved_at = Instant::now();
        let writer = self.writer.as_ref();
        writer.is_some_and(|(queue, _)| queue.try_send(body).is_ok())
    }

    /// Saves `body` before it returns. Nothing that was offered may still be waiting.
    pub(super) fn save_now(&self, body: &T) -> Result<()> {
        save_shared(&self.file, body)
    }

    /// Saves for the last time.
    pub(super) fn close(mut self, body: &T) -> Result<()> {
        self.stop_writer();
        self.save_now(body)
    }
}

impl<T> Saver<T> {
    fn stop_writer(&mut self) {
        if let Some((queue, thread)) = self.writer.take() {
            drop(queue);
            let _ = thread.join();
        }
    }
}

/// The file is free for its next owner as soon as this is dropped.
impl<T> Drop for Saver<T> {
    fn drop(&mut self) {
        self.stop_writer();
    }
}

fn save_shared(file: &Mutex<OwnedFile>, body: &impl Stored) -> Result<()> {
    save(
        &mut file.lock().unwrap_or_else(PoisonError::into_inner),
        body,
    )
}
