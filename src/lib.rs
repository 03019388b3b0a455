//! Radios that never talk to each other learn which channels are most often idle, and share them
//! fairly.
//!
//! This crate is all of `idlehop-core`, with its servers, and the command line. A program that needs
//! neither can depend on `idlehop-core`, which has the same API.

#[doc(hidden)]
pub mod cli;

pub use idlehop_core::*;

#[cfg(test)]
#[path = "../tests/unit/damage.rs"]
mod damage;
#[cfg(test)]
include!("../tests/unit/seeded.rs");
