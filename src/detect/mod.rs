//! IQ in, idle or busy out: an energy detector for many channels of one capture, which learns its own noise floor.

mod detector;
mod energy;
mod floor;
mod floors;
mod front_end;
mod iq;
mod kernel;
mod layout;
mod look;
mod neighbours;
mod periodogram;
mod quiet;
mod settings;
mod spectrum;
mod step;
mod track;
mod transform;
mod wander;

pub use detector::{Detector, Reading, Verdict};
pub use floors::Floors;
pub use front_end::FrontEnd;
pub use iq::Iq;
pub(crate) use look::{Glimpse, Level, Looks};
pub(crate) use periodogram::Window;
pub use settings::DetectorSettings;
pub(crate) use spectrum::Spectrum;
