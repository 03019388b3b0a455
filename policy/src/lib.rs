//! Which channel next, and Monte Carlo studies of that choice. Pure: no I/O, no clock, no radio.
//!
//! `idlehop` offers both modules under the same names. What these pages do not show is there for
//! idlehop's other crates, and is outside the promise of compatibility.

pub mod policy;
#[doc(hidden)]
pub mod score;
pub mod study;

#[cfg(test)]
include!("../../tests/unit/seeded.rs");
