//! Processor time: what a process used, and what a virtual machine lost to other guests.

use std::{
    fs, hint,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    thread,
    time::Duration,
};

use crate::Result;

/// With more than this share of its working time stolen, a machine cannot keep real time.
const MOST_STOLEN: f64 = 0.1;

/// Linux's counts of processor time so far. They are zero elsewhere.
#[derive(Clone, Copy, Default)]
pub struct Usage {
    worked: f64,
    stolen: f64,
}

impl Usage {
    pub fn now() -> Self {
        let stat = fs::read_to_string("/proc/stat").unwrap_or_default();
        let ticks: Vec<f64> = stat
            .split_whitespace()
            .skip(1)
            .map_while(|field| field.parse().ok())
            .collect();
        match ticks[..] {
            [user, nice, system, _, _, _, _, stolen, ..] => Self {
                worked: user + nice + system,
                stolen,
            },
            _ => Self::default(),
        }
    }

    /// The share that has been stolen since then, if it is too much.
    pub fn starved_since(self) -> Option<f64> {
        let now = Self::now();
        let stolen = now.stolen - self.stolen;
        Some(stolen / (stolen + now.worked - self.worked)).filter(|&share| share > MOST_STOLEN)
    }
}

/// Which counts of `/proc/PID/stat`, by their place after the process's name.
pub enum Whose {
    Own = 11,
    /// Its children that have ended, and theirs.
    Children = 13,
}

pub fn cpu_time(process: u32, whose: Whose) -> Result<Duration> {
    const TICK: Duration = Duration::from_millis(10);
    let stat = fs::read_to_string(format!("/proc/{process}/stat"))?;
    let (_, fields) = stat.rsplit_once(") ").ok_or("a process has no name")?;
    let user_and_system = fields.split(' ').skip(whose as usize).take(2);
    Ok(TICK
        * user_and_system
            .map(str::parse::<u32>)
            .sum::<Result<u32, _>>()?)
}

/// Does `work` while other threads compete for every core.
pub fn while_busy<T>(work: impl FnOnce() -> T) -> T {
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    hint::spin_loop();
                }
            });
        }
        let result = work();
        is_done.store(true, Relaxed);
        result
    })
}
