//! The slot: tune, sense, contend, use, learn.

mod event;
mod member;
mod meter;
mod payload;
mod sender;
mod sensor;
mod signature;
mod team;
mod timeline;

pub use self::{
    event::{Event, State},
    payload::Payload,
};
pub(crate) use self::{
    event::{RadioHealth, SlotReport},
    member::{Agent, Rules},
    payload::{Filler, Looped},
    sender::Sender,
    sensor::Sensor,
    team::{Referee, Team},
    timeline::{Contention, Demands, MAX_SAMPLES, SlotSettings, Timeline},
};
