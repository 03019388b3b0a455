//! What a job asks of its host: the time, threads, the disk and chance. All of that goes through one
//! [`System`], so that a test can play whole jobs through months of faults in virtual time.

mod stop;
mod worker;

use std::{
    env, fs,
    fs::File,
    io::{self, Write},
    path::PathBuf,
    sync::OnceLock,
    thread::{self, Thread},
};

use rustix::time::{ClockId, clock_gettime};

pub use self::{
    stop::Stop,
    worker::{Inbox, Worker},
};
use crate::{
    Result,
    error::failed,
    units::{Span, Time},
};

pub trait System: Sync {
    /// The time since the host's boot, which all its processes share. It never steps.
    fn monotonic(&self) -> Time;

    /// Unix time as the host has it. It may be wrong, and may step.
    fn date(&self) -> Time;

    /// What tells this boot from all others.
    fn boot_id(&self) -> Option<String>;

    fn sleep(&self, time: Span);

    fn spawn(&self, name: &str, work: Box<dyn FnOnce() + Send>) -> Result<Thread>;

    /// As [`thread::park`].
    fn park(&self);

    fn unpark(&self, thread: &Thread);

    /// As [`Write::write`], to a file that is kept.
    fn write(&self, file: &File, bytes: &[u8]) -> io::Result<usize>;

    /// Where files that the user does not name are kept.
    fn state_home(&self) -> Option<PathBuf>;

    fn random(&self) -> u64;
}

static SYSTEM: OnceLock<&dyn System> = OnceLock::new();

pub fn system() -> &'static dyn System {
    *SYSTEM.get_or_init(|| &OperatingSystem)
}

/// Puts `simulated` in the operating system's place, for the whole process. False if it is too late.
pub fn simulate(simulated: &'static dyn System) -> bool {
    SYSTEM.set(simulated).is_ok()
}

/// Starts a thread of the operating system's own, for work that waits on the network.
pub(crate) fn spawn_real(name: &str, work: impl FnOnce() + Send + 'static) -> Result<Thread> {
    let started = thread::Builder::new().name(name.into()).spawn(work);
    (started.map(|thread| thread.thread().clone()))
        .map_err(|error| failed!("cannot start the {name} thread: {error}"))
}

/// Writes to a file through the [`system`].
pub(crate) struct Disk<'a>(pub &'a File);

impl Write for Disk<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        system().write(self.0, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct OperatingSystem;

impl System for OperatingSystem {
    fn monotonic(&self) -> Time {
        let time = clock_gettime(ClockId::Monotonic);
        Time::from_nanos(time.tv_sec * 1_000_000_000 + time.tv_nsec)
    }

    fn date(&self) -> Time {
        Time::now()
    }

    fn boot_id(&self) -> Option<String> {
        let id = fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
        Some(id.trim().into())
    }

    fn sleep(&self, time: Span) {
        thread::sleep(time.duration());
    }

    fn spawn(&self, name: &str, work: Box<dyn FnOnce() + Send>) -> Result<Thread> {
        spawn_real(name, work)
    }

    fn park(&self) {
        thread::park();
    }

    fn unpark(&self, thread: &Thread) {
        thread.unpark();
    }

    fn write(&self, mut file: &File, bytes: &[u8]) -> io::Result<usize> {
        file.write(bytes)
    }

    /// As the XDG base directories have it.
    fn state_home(&self) -> Option<PathBuf> {
        let named = env::var_os("XDG_STATE_HOME").map(PathBuf::from);
        (named.filter(|path| path.is_absolute()))
            .or_else(|| Some(env::home_dir()?.join(".local/state")))
    }

    fn random(&self) -> u64 {
        rand::random()
    }
}
