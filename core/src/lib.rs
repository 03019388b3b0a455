//! Radios that never talk to each other learn which channels are most often idle, and share them
//! fairly.

// Without the command line, the jobs that only it starts are unused. The full build finds dead
// code.
#![cfg_attr(
    not(all(feature = "cli", feature = "servers")),
    allow(dead_code, unused_imports)
)]

mod agent;
mod calendar;
mod chart;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod config;
pub mod detect;
mod error;
mod files;
mod jobs;
mod link;
pub mod policy;
mod radio;
mod reason;
mod recording;
#[doc(hidden)]
pub mod score;
mod stored;
pub mod study;
mod telemetry;
mod text;
mod transmit;
mod watch;

pub use agent::{Event, State};
pub use error::{Error, Result};
pub use idlehop_units as units;
pub use jobs::{
    link::{Link, LinkSummary, OpenLink},
    run::{Run, Summary},
};
pub use link::{Datagram, MAX_DATAGRAM, Peer, Port, StationStatus};
pub use num_complex::Complex32;
pub use transmit::Payload;

/// Property tests draw the same `cases` on every run.
#[cfg(test)]
fn seeded(cases: u32) -> proptest::test_runner::Config {
    let rng_seed = proptest::test_runner::RngSeed::Fixed(1);
    proptest::test_runner::Config {
        cases,
        rng_seed,
        failure_persistence: None,
        ..Default::default()
    }
}
