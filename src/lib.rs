//! Radios that never talk to each other learn which channels are most often idle, and share them
//! fairly.
//!
//! This crate is all of `idlehop-core`, with its command line and its servers. A program that needs
//! neither can depend on `idlehop-core`, which has the same API.

pub use idlehop_core::*;
