//! The slot: tune, sense, listen, contend, use, learn.

mod access;
mod event;
mod feed;
mod listener;
mod pilot;
mod rules;
mod sensor;
mod side_scan;
mod steps;
mod team;
mod timeline;
mod traffic;

pub use self::event::{Event, State};
pub(crate) use self::{
    access::{Contention, Fate, Outbox, Schedule, Sender},
    event::SlotReport,
    feed::{SampleFeed, SampleSink},
    listener::Listener,
    rules::Rules,
    steps::Agent,
    team::{Referee, Team},
};
pub use self::{
    event::{RadioHealth, View},
    rules::Reward,
    sensor::Sensor,
    side_scan::SideScanner,
    timeline::{PrimaryTiming, SlotDemands, SlotSettings, Timeline},
};
