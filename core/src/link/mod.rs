//! The data link: datagrams in at one station, and out at another.
//!
//! A `Station` is pure. It cuts datagrams into messages, puts others' together, and counts time in
//! slots. A [`Port`] shares one between threads. `sending` and `receiving` join it to an agent
//! through the modem, and `ports` to a user.

mod burst;
mod call;
mod incoming;
mod key;
mod outgoing;
mod pieces;
mod port;
pub mod ports;
mod receiving;
mod sending;
mod settings;
mod station;
mod status;
#[cfg(test)]
mod tests;
mod wire;

pub use self::settings::{LinkSettings, ModulationSetting};
pub use self::{
    incoming::Datagram,
    pieces::MAX_DATAGRAM,
    port::Port,
    status::{Peer, StationStatus},
};
pub(crate) use self::{
    key::Key,
    receiving::{Decoder, DecoderThread},
    sending::Encoder,
    settings::modem_error,
    station::{Station, StationSetup},
};
