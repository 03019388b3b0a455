//! The data link: datagrams in at one station, and out at another.
//!
//! A `Station` is pure. It cuts datagrams into messages and puts others' together. From what it hears
//! it keeps the time of its slots (`air_clock`), and learns how its channels look at the far end
//! (`channels`) and how fast to send there (`pace`). A [`Port`] shares one between threads. `sending` and `receiving` join it to an agent
//! through the modem, and `ports` to a user.

mod air_clock;
mod answer;
mod asking;
mod burst;
mod call;
mod callsign;
mod channels;
mod incoming;
mod key;
mod lodging;
mod outgoing;
mod pace;
mod pieces;
mod port;
pub mod ports;
mod queue;
mod receipts;
mod receiving;
mod sending;
mod settings;
mod station;
mod status;
mod terms;
#[cfg(test)]
mod tests;
mod turns;
mod wire;

pub use self::{
    callsign::Callsign,
    incoming::Datagram,
    pieces::MAX_DATAGRAM,
    port::Port,
    queue::Flow,
    receipts::{Fate, Receipt},
    settings::{LinkSettings, ModulationSetting, Service},
    status::{Peer, StationStatus},
};
pub(crate) use self::{
    key::Key,
    receiving::{Decoder, DecoderThread},
    sending::{Encoder, LEVEL},
    settings::modem_error,
    station::{Station, StationSetup},
    terms::{Rank, Terms, Timing},
};
