//! Virtual radios: stand-ins for the libraries under the real SoapySDR modules. They are libhackrf, librtlsdr,
//! libairspy, and the libusb through which UHD drives a B200.
//!
//! Radios in any number of processes share the [`Room`] in the folder that `IDLEHOP_ROOM` names.
//! They keep real time, and are late by the buffering of the hardware that they stand for.
//!
//! The exported functions keep the C libraries' contracts: each pointer is valid for what its header says.

/// Exports C functions that make no difference to this air, and always succeed.
macro_rules! accepted {
    ($($name:ident),+) => { $(
        #[unsafe(no_mangle)]
        extern "C" fn $name() -> std::ffi::c_int {
            0
        }
    )+ };
}

mod airspy;
mod analog;
mod b200;
mod ether;
mod front_end;
mod hackrf;
mod libusb;
mod radio;
mod record;
mod room;
mod rtlsdr;
mod sdrplay;

pub use record::Emission;
pub use room::{Fault, Feature, Kind, Layout, Room, Unit};
