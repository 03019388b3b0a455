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
    event::{RadioHealth, SlotReport, View},
    feed::{SampleFeed, SampleSink},
    listener::Listener,
    rules::{Reward, Rules},
    sensor::Sensor,
    side_scan::SideScanner,
    steps::Agent,
    team::{Referee, Team},
    timeline::{PrimaryTiming, SlotDemands, SlotSettings, Timeline},
};
