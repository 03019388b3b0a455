//! Saving a file now and then. A thread does the writing, so that a slow disk holds up no slot.

use std::{
    path::{Path, PathBuf},
    sync::{Arc, OnceLock},
};

use tracing::warn;

use super::{Stored, claim, save};
use crate::{
    Result,
    clock::monotonic,
    files::WriteHealth,
    system::{Stop, Worker},
    units::{Span, Time},
};

const SAVE_EVERY: Span = Span::from_millis(2000);

/// What is to be saved, and the place for the outcome if that is waited for.
type Saving<T> = (T, Option<Arc<OnceLock<Result<()>>>>);

pub(super) struct Saver<T> {
    path: PathBuf,
    pub health: WriteHealth,
    writer: Worker<Saving<T>>,
    saved_at: Time,
    stop: Stop,
}

impl<T: Stored + Send + 'static> Saver<T> {
    /// Saves `first` before it returns.
    pub(super) fn start(path: &Path, first: &T, stop: &Stop) -> Result<Self> {
        let mut file = claim(path, first)?;
        let health = WriteHealth::default();
        let noted = health.clone();
        let writer = Worker::<Saving<T>>::start("save", 1, move |savings| {
            for (body, outcome) in savings {
                let saved = save(&mut file, &body);
                match outcome {
                    Some(outcome) => _ = outcome.set(saved),
                    None => noted.note(
                        &saved,
                        "what was saved last is kept, and saving will be tried again",
                    ),
                }
            }
        })?;
        Ok(Self {
            path: path.into(),
            health,
            writer,
            saved_at: monotonic(),
            stop: stop.clone(),
        })
    }

    pub(super) fn is_due(&self) -> bool {
        monotonic() - self.saved_at >= SAVE_EVERY
    }

    /// Saves `body` soon. False if the disk is still busy with earlier ones.
    pub(super) fn offer(&mut self, body: T) -> bool {
        self.saved_at = monotonic();
        self.writer.offer((body, None)).is_none()
    }

    /// Saves `body` before it returns, unless a stalled disk would hold up a stop.
    pub(super) fn save_now(&self, body: T) -> Result<()> {
        let outcome = Arc::new(OnceLock::new());
        let mut unqueued = Some((body, Some(outcome.clone())));
        self.stop.wait_until(|| {
            unqueued = unqueued.take().and_then(|body| self.writer.offer(body));
            outcome.get().is_some() || self.writer.is_finished()
        });
        outcome.get().cloned().unwrap_or_else(|| {
            let path = self.path.display();
            warn!("the disk has stalled, so {path} stays as it was saved last");
            Ok(())
        })
    }
}

/// The file is free for its next owner as soon as this is dropped.
impl<T> Drop for Saver<T> {
    fn drop(&mut self) {
        self.writer.finish(&self.stop);
    }
}
