//! Radios that never talk to each other learn which channels are most often idle, and share them fairly.

mod agent;
#[doc(hidden)]
pub mod cli;
mod config;
pub mod detect;
mod error;
pub mod policy;
mod recording;
pub mod study;
mod telemetry;
mod text;

pub use agent::{Event, State};
pub use error::{Error, Result};
pub use idlehop_units as units;
pub use num_complex::Complex32;
