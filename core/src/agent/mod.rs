//! The slot: tune, sense, listen, contend, use, learn.

mod access;
mod event;
mod feed;
mod listener;
mod pilot;
mod rules;
mod sensor;
mod slot;
mod spectrum;
mod steps;
mod team;
mod timeline;

pub use self::event::{Event, State};
pub(crate) use self::{
    access::{
        Contention, CrystalTolerance, FarEnd, KinFrame, KinSign, Outbox, PayloadFate, Schedule,
        Sender, Wish,
    },
    event::SlotReport,
    feed::{SampleFeed, SampleSink},
    listener::Listener,
    rules::Rules,
    steps::Agent,
    team::{Referee, Team},
};
pub use self::{
    event::RadioHealth,
    rules::Reward,
    sensor::Sensor,
    slot::Slot,
    timeline::{PrimaryTiming, SlotDemands, SlotSettings, Timeline},
};
