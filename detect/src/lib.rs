//! IQ in, idle or busy out: an energy detector for many channels of one capture, which learns its
//! own noise floor. Pure: no file, socket, clock or radio.

mod chirp;
#[doc(hidden)]
mod concern;
mod detector;
#[doc(hidden)]
mod engine;
mod floor;
mod front_end;
mod iq;
#[doc(hidden)]
mod look;
mod reading;
#[doc(hidden)]
mod scan;
mod settings;
#[doc(hidden)]
mod slots;
#[doc(hidden)]
mod spectrum;
#[doc(hidden)]
mod surroundings;
#[doc(hidden)]
mod traffic;

use idlehop_units::{
    self as units,
    error::{Result, invalid, require},
};
use num_complex::Complex32;

pub use self::{
    detector::Detector,
    floor::Floors,
    front_end::FrontEnd,
    iq::Iq,
    reading::{Reading, Verdict},
    settings::DetectorSettings,
};
use self::{
    look::{LookLevel, LookReading},
    reading::Unjudged,
};

/// The engine, for idlehop's other crates. It is outside the promise of compatibility.
#[doc(hidden)]
pub mod internal {
    pub use crate::{
        chirp::holds_lora,
        concern::Concern,
        engine::{Engine, Listening, Plan, Tuning, View},
        floor::Objection,
        look::{FEWEST_LOOK_SAMPLES, LookLevel, LookReading, look_length},
        reading::Unjudged,
        scan::{Hole, Listing, NewSignal, News, Panorama, Scanner, Scope, Sight, Signal},
        slots::{EndedSlot, JudgedSlot, Slots},
        spectrum::{HANN_POWER, count_clipped, covers, hann},
        traffic::{Arrivals, Heard, Levels, Traffic},
    };
}

#[cfg(test)]
include!("../../tests/unit/seeded.rs");
