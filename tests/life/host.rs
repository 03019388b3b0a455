//! A simulated host, and the [`System`] that the library finds on it.

use std::{
    fs::File,
    io::{self, Write},
    path::PathBuf,
    sync::{Arc, Mutex},
    thread::Thread,
};

use idlehop::{
    Result,
    radio::locked,
    system::System,
    units::{Span, Time},
};
use rand::RngExt;

use crate::{
    life::{Random, seconds},
    scheduler::{self, now},
    service::Process,
    storm::{Storm, Trouble},
};

/// A calm host wakes a thread up to this late.
const WAKE_UP: Span = Span::from_nanos(100_000);
/// A write takes up to this long on a healthy card.
const WRITE: Span = Span::from_millis(20);

pub struct Host {
    pub number: usize,
    pub folder: PathBuf,
    pub storm: Storm,
    pub first_boot: Time,
    /// What NTP leaves of its date's error.
    pub clock_error: Span,
    /// The share by which its clocks always run fast.
    pub drift: f64,
    /// Seeds its radio's crystal and noise.
    pub radio_seed: u64,
    pub random: Mutex<Random>,
}

impl Host {
    /// A number from 0 to 1.
    pub fn chance(&self) -> f64 {
        locked(&self.random).random()
    }

    pub fn has(&self, trouble: Trouble) -> bool {
        self.storm.at(trouble, now()).is_some()
    }

    /// When a thread that is due at `time` gets to run.
    pub fn runs_from(&self, time: Time) -> Time {
        let slow = self.storm.at(Trouble::SlowHost, time);
        let delay = slow.map_or(WAKE_UP, |slow| seconds(slow.size)) * self.chance().powi(2);
        self.storm.over(Trouble::Stall, time + delay)
    }
}

/// The host of whichever task runs.
pub struct SimulatedSystem;

fn process() -> Arc<Process> {
    scheduler::process().expect("only a service asks its system")
}

impl System for SimulatedSystem {
    fn monotonic(&self) -> Time {
        process().host.monotonic(now())
    }

    fn date(&self) -> Time {
        process().host.date(now())
    }

    fn boot_id(&self) -> Option<String> {
        Some(process().host.booted(now()).as_nanos().to_string())
    }

    fn sleep(&self, time: Span) {
        if time > Span::ZERO {
            scheduler::sleep(time);
        }
    }

    fn spawn(&self, _: &str, work: Box<dyn FnOnce() + Send>) -> Result<Thread> {
        Ok(scheduler::spawn(Some(process()), work))
    }

    fn park(&self) {
        scheduler::park();
    }

    fn unpark(&self, thread: &Thread) {
        scheduler::unpark(thread);
    }

    fn write(&self, mut file: &File, bytes: &[u8]) -> io::Result<usize> {
        let process = process();
        let host = process.host;
        if !process.is_dead() {
            let ready = host.storm.over(Trouble::StalledDisk, now());
            process.note_wait_for_disk(ready - now());
            scheduler::sleep_until(ready + WRITE * host.chance().powi(4));
        }
        let is_full = host.has(Trouble::FullDisk);
        if process.is_dead() || host.has(Trouble::BrokenDisk) {
            Err(io::Error::from_raw_os_error(libc::EIO))
        } else if is_full && host.chance() < 0.6 {
            Err(io::Error::from_raw_os_error(libc::ENOSPC))
        } else if is_full {
            file.write(&bytes[..(bytes.len() as f64 * host.chance()).ceil() as usize])
        } else {
            file.write(bytes)
        }
    }

    fn state_home(&self) -> Option<PathBuf> {
        Some(process().host.folder.clone())
    }

    fn random(&self) -> u64 {
        locked(&process().host.random).random()
    }
}
