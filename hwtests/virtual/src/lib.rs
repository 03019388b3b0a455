//! Virtual radios: stand-ins for libhackrf and librtlsdr, and the inside of a SoapySDR module that acts as a B2xx.
//!
//! Radios in any number of processes share the [`Room`] in the folder that `IDLEHOP_ROOM` names.
//! They keep real time, and are late by the buffering of the hardware that they stand for.
//!
//! The exported functions keep the C libraries' contracts: each pointer is valid for what its header says.

mod b2xx;
mod ether;
mod hackrf;
mod radio;
mod record;
mod room;
mod rtlsdr;

pub use record::Emission;
pub use room::{Fault, Kind, Layout, Room, Unit};
