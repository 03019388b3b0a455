//! Stands in for `servers/` in a build without the `servers` feature.

use std::{net::SocketAddr, sync::Arc};

use super::{
    Queue, address::Broker, dashboard::Dashboard, event_line::Message, settings::MqttSettings,
};
use crate::{Error, Result, error::invalid};

pub(super) enum Server {}

impl Server {
    pub fn start(_: SocketAddr, _: Vec<String>, _: Arc<Dashboard>) -> Result<Self> {
        Err(not_built("telemetry.listen"))
    }
}

pub(super) fn start_mqtt(
    _: &Broker,
    _: &MqttSettings,
    _: Arc<Dashboard>,
) -> Result<Queue<Message>> {
    Err(not_built("telemetry.mqtt.broker"))
}

fn not_built(key: &str) -> Error {
    invalid!(
        "{key} is set, but this build has no servers: turn on idlehop-core's `servers` feature"
    )
}
