//! Publishing the status, the advice, events and alerts to a broker. Nothing is subscribed to, so no agent
//! can learn from it.

use std::{
    cell::RefCell,
    collections::VecDeque,
    env, process,
    sync::{Arc, mpsc::TryRecvError},
    time::{Duration, Instant},
};

use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, EventLoop, LastWill, MqttOptions, Outgoing,
    Packet, QoS, TlsConfiguration, Transport,
};
use serde::Serialize;
use serde_json::json;
use tokio::{sync::Notify, time};
use tracing::{info, warn};

use crate::{
    Result,
    error::{failed, require},
    system::Inbox,
    telemetry::{
        address::Broker,
        dashboard::Dashboard,
        event_line::{Message, Origin},
        queue::{DeliveryCounts, Queue, WhenFull},
        servers::{
            home_assistant::discovery,
            status::{self, Status},
        },
        settings::MqttSettings,
    },
    units::Hertz,
};

/// Events that wait for a broker that is away: half an hour of one agent's 100 ms slots.
const QUEUED_EVENTS: usize = 18_000;
const IN_FLIGHT: usize = 100;
const KEEP_ALIVE: Duration = Duration::from_secs(10);
const LARGEST_PACKET: usize = 1 << 20;
const TICK: Duration = Duration::from_millis(20);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// Starts the thread that connects, and connects again for as long as the run lasts.
pub(in crate::telemetry) fn start(
    broker: &Broker,
    settings: &MqttSettings,
    dashboard: Arc<Dashboard>,
) -> Result<Queue<Message>> {
    // These three would make the name a wildcard or several levels.
    let topic = format!(
        "{}/{}",
        settings.prefix.trim_end_matches('/'),
        dashboard.origin.station.replace(['/', '+', '#'], "_")
    );
    let options = options(broker, settings, &dashboard.origin, &topic)?;
    let runtime = super::runtime().map_err(|error| failed!("cannot start MQTT: {error}"))?;
    let broker = broker.clone();
    let status_interval = settings.status_interval.duration();
    let retains = !settings.stands_in;
    let is_discovered = settings.home_assistant;
    Queue::start(
        "mqtt",
        QUEUED_EVENTS,
        // A broker may be away for good.
        match dashboard.run.when_full {
            WhenFull::Wait => WhenFull::WaitUnlessStuck,
            other => other,
        },
        &dashboard.run.stop.clone(),
        dashboard.deliveries.mqtt.clone(),
        move |events, counts| {
            let publisher = Publisher {
                dashboard,
                topic,
                status_interval,
                retains,
                is_discovered,
                events,
                counts,
                unacknowledged: RefCell::default(),
                acknowledged: Notify::new(),
            };
            runtime.block_on(publisher.run(&broker, &options));
        },
    )
}

fn options(
    broker: &Broker,
    settings: &MqttSettings,
    origin: &Origin,
    topic: &str,
) -> Result<MqttOptions> {
    // With the process number, two stations of one name do not keep throwing each other off the
    // broker.
    let mut options = MqttOptions::new(
        format!("idlehop-{}-{}", origin.station, process::id()),
        &broker.host,
        broker.port,
    );
    let will = json!(origin.of(json!({ "v": status::VERSION, "online": false, "healthy": false })))
        .to_string();
    options.set_last_will(LastWill::new(
        format!("{topic}/status"),
        will,
        QoS::AtLeastOnce,
        !settings.stands_in,
    ));
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_max_packet_size(LARGEST_PACKET, LARGEST_PACKET);
    if broker.tls {
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(
            super::tls::client_config(settings)?,
        )));
    }
    let [user, password] = ["IDLEHOP_MQTT_USERNAME", "IDLEHOP_MQTT_PASSWORD"]
        .map(|key| env::var(key).unwrap_or_default());
    require!(
        !user.is_empty() || password.is_empty(),
        "IDLEHOP_MQTT_PASSWORD is set: set IDLEHOP_MQTT_USERNAME too"
    );
    if !user.is_empty() {
        options.set_credentials(user, password);
    }
    Ok(options)
}

struct Publisher<'a> {
    dashboard: Arc<Dashboard>,
    topic: String,
    status_interval: Duration,
    retains: bool,
    is_discovered: bool,
    events: Inbox<Message>,
    counts: &'a DeliveryCounts,
    /// Oldest first, as a broker acknowledges them. A new connection sends them again.
    unacknowledged: RefCell<VecDeque<Message>>,
    acknowledged: Notify,
}

impl Publisher<'_> {
    async fn run(&self, broker: &Broker, options: &MqttOptions) {
        let mut retry = FIRST_RETRY;
        let mut last_fault = String::new();
        loop {
            let last_try = self.counts.closing();
            let (client, mut connection) = AsyncClient::new(options.clone(), 2 * IN_FLIGHT);
            connection.network_options.set_tcp_nodelay(true);
            let ended = async {
                connection.poll().await?;
                info!("publishing to {broker} under {}/", self.topic);
                retry = FIRST_RETRY;
                last_fault.clear();
                tokio::select! {
                    ended = self.drive(&mut connection) => ended,
                    _ = self.publish(&client) => Err(ConnectionError::RequestsDone),
                }
            };
            let Err(error) = ended.await else { return };
            let fault = explain(&error);
            if fault != last_fault {
                warn!("cannot publish to {broker}: {fault}; trying again until the run ends");
                last_fault = fault;
            }
            if last_try {
                return;
            }
            let failed = Instant::now();
            while failed.elapsed() < retry && !self.counts.closing() {
                time::sleep(TICK).await;
            }
            retry = LONGEST_RETRY.min(2 * retry);
        }
    }

    /// Works the connection until it fails or the goodbye has been sent.
    async fn drive(&self, connection: &mut EventLoop) -> Result<(), ConnectionError> {
        loop {
            match connection.poll().await? {
                rumqttc::Event::Incoming(Packet::PubAck(_)) => {
                    if self.unacknowledged.borrow_mut().pop_front().is_some() {
                        self.counts.deliver(1);
                    }
                    self.acknowledged.notify_one();
                }
                rumqttc::Event::Outgoing(Outgoing::Disconnect) => return Ok(()),
                _ => {}
            }
        }
    }

    /// Hands messages to the connection. It returns only if the connection takes no more.
    async fn publish(&self, client: &AsyncClient) -> Option<()> {
        for (topic, config) in discovery(&self.dashboard.origin.station, &self.topic) {
            if self.is_discovered {
                (client.try_publish(topic, QoS::AtMostOnce, self.retains, config.to_string()))
                    .ok()?;
            }
        }
        self.send_status(client, true)?;
        let mut status_sent = Instant::now();
        let mut headline = self.headline();
        self.unacknowledged
            .borrow()
            .iter()
            .try_for_each(|event| self.send_event(client, event))?;
        loop {
            while self.unacknowledged.borrow().len() < IN_FLIGHT {
                match self.events.try_next() {
                    Ok(event) => {
                        let sent = self.send_event(client, &event);
                        self.unacknowledged.borrow_mut().push_back(event);
                        sent?;
                    }
                    Err(TryRecvError::Disconnected) if self.unacknowledged.borrow().is_empty() => {
                        self.send_status(client, false)?;
                        client.try_disconnect().ok()?;
                        return std::future::pending().await;
                    }
                    Err(_) => break,
                }
            }
            if status_sent.elapsed() >= self.status_interval || headline != self.headline() {
                headline = self.headline();
                self.send_status(client, true)?;
                status_sent = Instant::now();
            }
            time::timeout(TICK, self.acknowledged.notified())
                .await
                .unwrap_or(());
        }
    }

    /// The status is sent at once when this changes.
    fn headline(&self) -> (Option<Hertz>, usize) {
        let best = self.dashboard.advice().best().map(|best| best.freq_hz);
        (best, self.dashboard.open_alerts().len())
    }

    fn send_event(&self, client: &AsyncClient, event: &Message) -> Option<()> {
        let message = serde_json::to_vec(event).ok()?;
        let topic = match event {
            Message::Event(_) => format!("{}/events", self.topic),
            Message::Alert(_) => format!("{}/alerts", self.topic),
        };
        client
            .try_publish(topic, QoS::AtLeastOnce, false, message)
            .ok()
    }

    /// Sends the advice too.
    fn send_status(&self, client: &AsyncClient, online: bool) -> Option<()> {
        let mut status = Status::brief(&self.dashboard);
        status.online = online;
        status.healthy &= online;
        self.retain(
            client,
            "best",
            &self.dashboard.origin.of(&*self.dashboard.advice()),
        )?;
        self.retain(client, "status", &status)
    }

    /// At most once, so that every acknowledgement is an event's. The next message makes up for a
    /// lost one.
    fn retain(&self, client: &AsyncClient, name: &str, body: &impl Serialize) -> Option<()> {
        let message = serde_json::to_vec(body).ok()?;
        let topic = format!("{}/{name}", self.topic);
        client
            .try_publish(topic, QoS::AtMostOnce, self.retains, message)
            .ok()
    }
}

fn explain(error: &ConnectionError) -> String {
    match error {
        ConnectionError::ConnectionRefused(
            ConnectReturnCode::BadUserNamePassword | ConnectReturnCode::NotAuthorized,
        ) => "the login was refused (check IDLEHOP_MQTT_USERNAME and IDLEHOP_MQTT_PASSWORD)".into(),
        ConnectionError::Tls(error) if error.to_string().contains("UnsupportedCertVersion") => {
            "its certificate is of X.509 version 1, which cannot name a host (sign it again, and \
             give `openssl x509 -req` an -extfile with the line subjectAltName=DNS:BROKER)"
                .into()
        }
        ConnectionError::Tls(error) => {
            format!("{error} (check the broker's name, its port and telemetry.mqtt.ca_file)")
        }
        ConnectionError::RequestsDone => "the broker takes no more messages".into(),
        _ => error.to_string(),
    }
}
