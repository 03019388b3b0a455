//! How other programs reach a station.

pub(crate) mod kiss;
pub mod lines;
pub mod tnc;
