//! Readiness and the watchdog, for a service of `Type=notify`. Outside one, nothing is sent.

use std::{
    env, io,
    os::unix::{
        ffi::OsStrExt,
        net::{SocketAddr, UnixDatagram},
    },
    process,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use tracing::warn;

use crate::{Result, system::spawn_real, units::Span};

pub(super) struct SystemdService {
    /// Raised by each slot and lowered by the watchdog's thread, which ends when this is dropped.
    pulse: Arc<AtomicBool>,
}

impl SystemdService {
    pub fn ready(slot: Span) -> Result<Self> {
        let pulse = Arc::new(AtomicBool::new(false));
        if let Some(timeout) = watchdog_timeout() {
            let pulse = Arc::downgrade(&pulse);
            spawn_real("watchdog", move || feed_watchdog(&pulse, timeout, slot))?;
        }
        notify("READY=1");
        Ok(Self { pulse })
    }

    /// Any slot will do. An unknown one shows that the agent is alive and mending its radio itself.
    pub fn slot(&self) {
        self.pulse.store(true, Relaxed);
    }

    pub fn stopping(self) {
        notify("STOPPING=1");
    }
}

/// Tells systemd that the service is alive, for as long as slots raise the `pulse`.
fn feed_watchdog(pulse: &std::sync::Weak<AtomicBool>, timeout: Duration, slot: Span) {
    const SHORTEST_PERIOD: Duration = Duration::from_millis(10);
    const LONGEST_PERIOD: Duration = Duration::from_secs(1);
    let mut last_slot = None;
    while let Some(fresh) = pulse.upgrade().map(|pulse| pulse.swap(false, Relaxed)) {
        last_slot = fresh.then(Instant::now).or(last_slot);
        // A slot may be longer than the timeout, and is not overdue before its end.
        if fresh || last_slot.is_some_and(|last| last.elapsed() < 2 * slot.duration()) {
            notify("WATCHDOG=1");
        }
        thread::sleep((timeout / 4).clamp(SHORTEST_PERIOD, LONGEST_PERIOD));
    }
}

fn watchdog_timeout() -> Option<Duration> {
    let is_ours =
        env::var("WATCHDOG_PID").map_or(true, |watched| watched.parse() == Ok(process::id()));
    let micros = env::var("WATCHDOG_USEC").ok()?.parse().ok()?;
    is_ours.then_some(Duration::from_micros(micros))
}

fn notify(state: &str) {
    if let Err(error) = send(state) {
        warn!("cannot notify systemd through NOTIFY_SOCKET: {error}");
    }
}

fn send(state: &str) -> io::Result<()> {
    let Some(socket) = env::var_os("NOTIFY_SOCKET") else {
        return Ok(());
    };
    let address = match socket.as_bytes().strip_prefix(b"@") {
        #[cfg(target_os = "linux")]
        Some(name) => <SocketAddr as std::os::linux::net::SocketAddrExt>::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(&socket)?,
    };
    UnixDatagram::unbound()?
        .send_to_addr(format!("{state}\n").as_bytes(), &address)
        .map(drop)
}
