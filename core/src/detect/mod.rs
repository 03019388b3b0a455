//! IQ in, idle or busy out: an energy detector for many channels of one capture, which learns its
//! own noise floor.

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
mod settings;
mod shape;
mod spectrum;
mod stored_floors;

mod surroundings;
mod track;
mod transform;

pub(crate) use concern::{Concern, ConcernLog};
pub(crate) use detector::Preview;
pub use detector::{Detector, Reading, Verdict};
pub use front_end::FrontEnd;
pub use iq::Iq;
pub(crate) use look::{LookDetector, LookLevel, LookLog, LookReading};
pub(crate) use look_series::{LookSeries, MeasuredLooks};
pub use settings::DetectorSettings;
pub(crate) use spectrum::Spectrum;
pub use stored_floors::Floors;
pub(crate) use surroundings::Surroundings;
pub(crate) use track::Objection;
