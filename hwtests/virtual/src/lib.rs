//! Virtual radios: stand-ins for the libraries under the real SoapySDR modules. They are libhackrf,
//! librtlsdr, libairspy, and the libusb through which UHD drives a B200.
//!
//! Radios in any number of processes share one [`SharedMedium`], which is the folder that
//! `IDLEHOP_ROOM` names. They keep real time, and their samples are delayed by the buffering of the
//! hardware that they stand for.
//!
//! The exported functions keep the C libraries' contracts: each pointer is valid for what its
//! header says.

/// Exports C functions that have no effect on a virtual radio, and always succeed.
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
mod convert;
mod hackrf;
mod libusb;
mod medium;
mod radio;
mod receive_chain;
mod record;
mod rtlsdr;
mod sdrplay;
mod transmit_ring;
mod usb_thread;

pub use medium::{Feature, InjectedFault, MediumLayout, RadioSpec, SharedMedium, VirtualModel};
pub use record::Emission;
