//! `run`, and the commands that take its config.

mod chirps;
mod config;
mod duty;
mod floor;
mod library;
mod packets;
mod recordings;
mod sim;
mod stored;

/// A config of one agent on one channel.
const ONE_CHANNEL: &str = "band = { channels = '868M', width = '100k' }\npolicy.players = 1";
