//! How other programs reach a station.

pub mod jsonl;
pub(crate) mod kiss;
pub mod lines;
mod loopback;
pub mod tnc;
