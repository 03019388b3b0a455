//! Readiness and the watchdog, for a service of `Type=notify`. Outside one, nothing is sent.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use sd_notify::NotifyState;
use tracing::warn;

use super::queue;
use crate::{Result, units::Span};

pub(super) struct Service {
    /// Raised by each slot and lowered by the watchdog's thread, which ends when this is dropped.
    pulse: Arc<AtomicBool>,
}

impl Service {
    pub fn ready(slot: Span) -> Result<Self> {
        let pulse = Arc::new(AtomicBool::new(false));
        if let Some(timeout) = sd_notify::watchdog_enabled() {
            let pulse = Arc::downgrade(&pulse);
            let mut last_slot = None;
            queue::spawn("watchdog", move || {
                while let Some(fresh) = pulse.upgrade().map(|pulse| pulse.swap(false, Relaxed)) {
                    last_slot = fresh.then(Instant::now).or(last_slot);
                    // A slot may be longer than the timeout, and is not overdue before its end.
                    if fresh || last_slot.is_some_and(|last| last.elapsed() < 2 * slot.duration()) {
                        notify(NotifyState::Watchdog);
                    }
                    thread::sleep(
                        (timeout / 4).clamp(Duration::from_millis(10), Duration::from_secs(1)),
                    );
                }
            })?;
        }
        notify(NotifyState::Ready);
        Ok(Self { pulse })
    }

    /// Any slot will do. An unknown one shows that the agent is alive and mending its radio itself.
    pub fn slot(&self) {
        self.pulse.store(true, Relaxed);
    }

    pub fn stopping(self) {
        notify(NotifyState::Stopping);
    }
}

fn notify(state: NotifyState) {
    if let Err(error) = sd_notify::notify(&[state]) {
        warn!("cannot notify systemd through NOTIFY_SOCKET: {error}");
    }
}
