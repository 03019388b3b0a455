//! Stopping in good order on a signal.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use idlehop_core::{Result, error::failed, files};
use tokio::signal::unix::{Signal, SignalKind, signal};

/// What shells report for a process that Ctrl-C ended.
const EXIT_INTERRUPTED: i32 = 130;

/// A flag that Ctrl-C, SIGTERM or a hang-up raises. A second Ctrl-C or SIGTERM ends the process at
/// once.
pub(super) fn stop_on_signal() -> Result<Arc<AtomicBool>> {
    let stop = Arc::new(AtomicBool::new(false));
    listen(stop.clone()).map_err(|error| failed!("cannot listen for Ctrl-C: {error}"))?;
    Ok(stop)
}

fn listen(stop: Arc<AtomicBool>) -> io::Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_io()
        .build()?;
    let context = runtime.enter();
    let interrupt = signal(SignalKind::interrupt())?;
    let terminate = signal(SignalKind::terminate())?;
    if !ignores_hang_ups() {
        // A closing terminal may send two hang-ups, so a second one does not force an exit.
        let mut hang_up = signal(SignalKind::hangup())?;
        let stop = stop.clone();
        runtime.spawn(async move {
            hang_up.recv().await;
            raise(&stop);
        });
    }
    drop(context);
    let thread = std::thread::Builder::new().name("signals".into());
    thread
        .spawn(move || runtime.block_on(stop_then_exit(interrupt, terminate, &stop)))
        .map(drop)
}

/// Raises `stop` at the first signal, and ends the process at the second.
async fn stop_then_exit(mut interrupt: Signal, mut terminate: Signal, stop: &AtomicBool) {
    for _ in 0..2 {
        tokio::select! { _ = interrupt.recv() => {}, _ = terminate.recv() => {} }
        raise(stop);
    }
    std::process::exit(EXIT_INTERRUPTED);
}

fn raise(stop: &AtomicBool) {
    stop.store(true, Relaxed);
    files::stop_waiting();
}

/// Whether the process was started with SIGHUP ignored, as `nohup` does.
fn ignores_hang_ups() -> bool {
    // SAFETY: all zeros are a valid `sigaction`. Given no new action, the call only writes the
    // present one to it.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(libc::SIGHUP, std::ptr::null(), &mut action);
        action.sa_sigaction == libc::SIG_IGN
    }
}
