//! A run and a link, and the radios and the clock that the program's own jobs use too.

pub mod link;
pub mod radios;
pub mod run;
pub mod slot_clock;

/// The seed of a run in virtual time that names none, so that it repeats exactly.
pub const DEFAULT_SEED: u64 = 1;
