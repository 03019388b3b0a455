//! What talks to the network: the web server, and the client of an MQTT broker.

mod home_assistant;
mod mqtt;
mod status;
mod tls;
mod web;

use std::io;

use tokio::runtime::{Builder, Runtime};

pub(super) use self::{mqtt::start as start_mqtt, web::Server};

/// A runtime for one thread.
fn runtime() -> io::Result<Runtime> {
    Builder::new_current_thread().enable_all().build()
}
