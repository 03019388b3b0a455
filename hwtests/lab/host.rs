//! Whether the machine had its processors. A virtual one loses them to other guests, for milliseconds at a time.

use std::fs;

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
