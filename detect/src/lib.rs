//! IQ in, idle or busy out: an energy detector for many channels of one capture, which learns its
//! own noise floor.
//!
//! What these pages do not show is there for idlehop's other crates, and is outside the promise of
//! compatibility.

mod common_mode;
mod concern;
mod detector;
mod energy;
mod floor;
mod front_end;
mod history;
mod iq;
mod kernel;
mod layout;
mod look;
mod look_series;
mod parts;
mod periodogram;
mod quiet;
#[doc(hidden)]
pub mod reason;
mod settings;
mod shape;
mod spectrum;
mod stored_floors;

mod surroundings;
mod track;
mod transform;

#[doc(hidden)]
pub use concern::{Concern, ConcernLog};
#[doc(hidden)]
pub use detector::Preview;
pub use detector::{Detector, Reading, Verdict};
pub use front_end::FrontEnd;
pub use iq::Iq;
#[doc(hidden)]
pub use look::{LookDetector, LookLevel, LookLog, LookReading};
#[doc(hidden)]
pub use look_series::{LookSeries, MeasuredLooks};
pub use settings::DetectorSettings;
#[doc(hidden)]
pub use spectrum::Spectrum;
pub use stored_floors::Floors;
#[doc(hidden)]
pub use surroundings::Surroundings;
#[doc(hidden)]
pub use track::Objection;

#[cfg(test)]
include!("../../tests/unit/seeded.rs");
