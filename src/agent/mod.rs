//! The slot: tune, sense, listen, contend, use, learn.

mod access;
mod event;
mod listener;
mod lookout;
mod member;
mod pilot;
mod rules;
mod sensor;
mod tap;
mod team;
mod timeline;
mod traffic;

pub use self::event::{Event, State};
pub(crate) use self::{
    access::{Contention, Fate, Outbox, Schedule, Sender},
    event::{RadioHealth, SlotReport, View},
    listener::Listener,
    lookout::Lookout,
    member::Agent,
    rules::Rules,
    sensor::Sensor,
    tap::{SampleSink, Tap},
    team::{Referee, Team},
    timeline::{Demands, Primaries, SlotSettings, Timeline},
};
