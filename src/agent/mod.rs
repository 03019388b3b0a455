//! The slot: tune, sense, contend, use, learn.

mod event;
mod member;
mod meter;

mod sender;
mod sensor;
mod signature;
mod team;
mod timeline;

pub use self::event::{Event, State};
pub(crate) use self::{
    event::{RadioHealth, SlotReport},
    member::{Agent, Rules},
    sender::Sender,
    sensor::Sensor,
    team::{Referee, Team},
    timeline::{Contention, Demands, SlotSettings, Timeline},
};
