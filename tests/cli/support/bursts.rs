//! One short recording with two bursts, which the tests of `sense` save in many formats.

use crate::support::{
    CommandOutput, WorkDir,
    scene::{SyntheticBand, quantised, signal_if},
};

/// The samples in a slot: 4 ms at 250 kS/s.
pub const SLOT: usize = 1000;
const SLOTS: usize = 40;
/// The flags that name the recording's two channels. The first has the bursts, and the second is
/// always idle.
pub const CHANNELS: &str = "--channels 433.97M,433.87M --width 50k --slot 4ms --pfa 1e-6";
/// The flags for a file that does not say how it was captured.
pub const CAPTURE: &str = "--rate 250k --center 433.92M";
/// The noise floor of each channel, which holds a fifth of the capture's -30 dBFS.
pub const CHANNEL_NOISE_DBFS: f64 = -37.0;

fn has_burst(slot: usize) -> bool {
    slot < 5 || (20..30).contains(&slot)
}

/// The recording, as 8-bit samples.
pub fn bursts() -> Vec<[i8; 2]> {
    let mut scene = SyntheticBand::new(SLOT, 1);
    let mut samples = Vec::new();
    for slot in 0..SLOTS {
        samples.extend(scene.shaped(|f| 1.0 + signal_if(has_burst(slot), f, 0.2, 0.15, 15.0)));
    }
    quantised(&samples)
}

/// The true state of the first channel in each slot: `b` if busy and `i` if idle.
pub fn true_states() -> String {
    (0..SLOTS)
        .map(|slot| if has_burst(slot) { 'b' } else { 'i' })
        .collect()
}

/// Runs `sense` on the two channels, and prints its events. `input` is a file's name, perhaps with
/// flags.
pub fn sense(dir: &WorkDir, input: &str) -> CommandOutput {
    dir.run(&format!("sense {input} {CHANNELS} --events -"))
}
