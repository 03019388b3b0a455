//! How other programs reach a station.

pub(crate) mod kiss;
pub(crate) mod lines;
pub(crate) mod tnc;
