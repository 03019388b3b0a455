//! The simulated air: primary users' traffic and waveforms, and what a receiver does to them.
//!
//! The [`Air`] is a pure function of its seed and of time, so separate processes can share one.
//! It knows nothing of the agents that listen to it.
//!
//! ```
//! use idlehop_sim::{Air, Receiver, Scenario};
//! use idlehop_units::{Band, Hertz, Span, Time};
//!
//! let scenario = Scenario::default();
//! let channel = Band::new(Hertz(868.1e6), Hertz(100e3));
//! let air = Air::new(&scenario, &[channel], Span::from_millis(10), 1)?;
//!
//! let mut receiver = Receiver::new(&scenario.front_end, Hertz(1e6), 2);
//! let mut iq = vec![Default::default(); 10_000];
//! receiver.tune(Hertz(868e6));
//! receiver.hear(&air, Time::ZERO, &mut iq);
//! receiver.digitise(&mut iq);
//! assert!(iq.iter().any(|sample| sample.norm() > 0.0));
//! # Ok::<(), idlehop_sim::ScenarioError>(())
//! ```

mod air;
mod field;
mod lora;
mod primaries;
mod receiver;
mod scenario;
mod traffic;
mod waveform;

pub use air::Air;
#[doc(hidden)]
pub use field::{FieldMap, MappedUser, Path};
pub use field::{Flow, Paths, Station, User};
pub use primaries::Primaries;
pub use receiver::{Receiver, Signal};
pub use scenario::{
    Beacon, Carrier, Change, Clicks, Each, FrontEnd, NoiseStep, RadioModel, Scenario,
    ScenarioError, Spur,
};
pub use traffic::Packet;
