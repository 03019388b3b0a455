//! How other programs reach a station.

pub mod jsonl;
pub(crate) mod kiss;
mod kiss_input;
pub mod lines;
mod loopback;
pub mod pty;
pub mod tnc;
