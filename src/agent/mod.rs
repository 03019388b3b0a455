//! The slot: tune, sense, contend, use, learn.

mod event;

pub use event::{Event, State};
pub(crate) use event::{RadioHealth, SlotReport};
