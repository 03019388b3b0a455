//! Radios that never talk to each other learn which channels are most often idle, and share them
//! fairly.
//!
//! What these pages do not show is there for the `idlehop` program, and is outside the promise of
//! compatibility.

#[doc(hidden)]
pub mod agent;
#[doc(hidden)]
pub mod calendar;
#[doc(hidden)]
pub mod chart;
#[doc(hidden)]
pub mod clock;
#[doc(hidden)]
pub mod config;
#[doc(hidden)]
pub mod files;
mod first_time;
#[doc(hidden)]
pub mod jobs;
#[doc(hidden)]
pub mod link;
#[doc(hidden)]
pub mod radio;
#[doc(hidden)]
pub mod reason;
#[doc(hidden)]
pub mod recording;
#[doc(hidden)]
pub mod score;
#[doc(hidden)]
pub mod sensing;
#[doc(hidden)]
pub mod stored;
#[doc(hidden)]
pub mod system;
#[doc(hidden)]
pub mod telemetry;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod transmit;
#[doc(hidden)]
pub mod watch;

// `cli::main` is a released path, but this crate cannot depend on the program, which depends on it.
// So the `cli` feature builds the program's source here, where it finds this crate by its name.
#[cfg(feature = "cli")]
extern crate self as idlehop_core;
#[cfg(feature = "cli")]
#[doc(hidden)]
#[path = "../../src/cli/mod.rs"]
pub mod cli;

pub use agent::{Event, State};
#[doc(inline)]
pub use error::{Error, Result};
#[doc(inline)]
pub use idlehop_detect as detect;
#[doc(inline)]
pub use idlehop_policy::{policy, study};
pub use idlehop_units as units;
#[doc(hidden)]
pub use idlehop_units::error;
pub use jobs::{
    link::{Link, LinkSummary, OpenLink},
    run::{Run, Summary},
};
pub use link::{Datagram, Fate, MAX_DATAGRAM, Peer, Port, Receipt, StationStatus};
pub use num_complex::Complex32;
pub use transmit::Payload;
#[doc(inline)]
pub use watch::{Advice, Monitor, Outlook};

#[cfg(test)]
#[path = "../../tests/unit/damage.rs"]
mod damage;
#[cfg(test)]
include!("../../tests/unit/seeded.rs");
