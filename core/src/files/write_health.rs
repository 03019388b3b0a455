//! Whether an output can be written at present.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tracing::{info, warn};

use crate::{
    Error, Result,
    clock::monotonic,
    units::{Span, Time},
};

/// A nearly full disk takes some writes and not others, so a fault is over only after this long.
const RECOVERY: Span = Span::from_millis(10_000);

/// Shared between an output's writer and the health check.
#[derive(Debug, Clone, Default)]
pub struct WriteHealth(Arc<Mutex<Option<Failure>>>);

#[derive(Debug)]
struct Failure {
    problem: Error,
    at: Time,
}

impl WriteHealth {
    /// Takes the outcome of a write. The first of a row of failures is logged, with its
    /// `consequence`.
    pub fn note(&self, outcome: &Result<()>, consequence: &str) {
        let mut latest = self.latest();
        match outcome {
            Err(problem) => {
                if latest
                    .replace(Failure {
                        problem: problem.clone(),
                        at: monotonic(),
                    })
                    .is_none()
                {
                    warn!("{problem}; {consequence}");
                }
            }
            Ok(()) => {
                if let Some(Failure { problem, .. }) =
                    latest.take_if(|failure| monotonic() - failure.at > RECOVERY)
                {
                    info!("writing works again, after this fault: {problem}");
                }
            }
        }
    }

    pub fn problem(&self) -> Option<Error> {
        self.latest()
            .as_ref()
            .map(|failure| failure.problem.clone())
    }

    fn latest(&self) -> MutexGuard<'_, Option<Failure>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
