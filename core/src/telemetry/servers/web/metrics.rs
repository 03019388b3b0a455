//! The status in Prometheus's text format.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::{
    link::{Peer, StationStatus},
    telemetry::servers::status::{AgentStatus, ChannelStatus, Status},
};

/// A metric's name, its help, and its value for one of its kind. A name that ends in `_total` is a
/// counter.
type Metric<T> = (&'static str, &'static str, fn(&T) -> Option<f64>);

const OF_AGENTS: [Metric<AgentStatus>; 9] = [
    (
        "transmissions_total",
        "Slots in which anything was sent.",
        |agent| Some(agent.tally.transmitted as f64),
    ),
    (
        "collisions_total",
        "Slots in which another agent was found.",
        |agent| Some(agent.tally.collided as f64),
    ),
    ("reward_total", "Reward earned.", |agent| {
        Some(agent.tally.reward)
    }),
    (
        "undecided_seconds",
        "Time since a slot was last found idle or busy.",
        |agent| Some(agent.undecided_s),
    ),
    (
        "radio_connected",
        "0 while the radio is being reopened.",
        |agent| Some(agent.radio.connected.into()),
    ),
    (
        "radio_reopens_total",
        "Times that the radio was reopened.",
        |agent| Some(agent.radio.reopens as f64),
    ),
    (
        "radio_clipped_slots_total",
        "Slots in which the front end clipped.",
        |agent| Some(agent.clipped as f64),
    ),
    (
        "radio_low_gain",
        "1 while noise is lost in the converter's last bit.",
        |agent| Some(agent.radio.low_gain.into()),
    ),
    (
        "duty_used_ratio",
        "The share of the duty-cycle allowance that is spent.",
        |agent| Some(agent.radio.duty_used),
    ),
];

const OF_CHANNELS: [Metric<ChannelStatus>; 8] = [
    (
        "channel_idle_ratio",
        "The share of the time for which the channel is idle, lately.",
        |channel| channel.idle_share,
    ),
    (
        "channel_clear_ratio",
        "The chance that a packet of the configured length goes through clear.",
        |channel| channel.clear_chance,
    ),
    (
        "channel_packets_per_second",
        "Packets heard on the channel, lately.",
        |channel| channel.packet_rate,
    ),
    (
        "channel_slots_total",
        "Slots in which an agent chose the channel, or all slots of sense.",
        |channel| Some(channel.tally.slots as f64),
    ),
    (
        "channel_busy_slots_total",
        "Those in which it was busy.",
        |channel| Some(channel.tally.busy as f64),
    ),
    (
        "channel_collisions_total",
        "Collisions found on the channel.",
        |channel| Some(channel.tally.collided as f64),
    ),
    (
        "channel_estimate",
        "The learned idle share, or linear SNR if the reward is quality.",
        |channel| channel.estimate,
    ),
    (
        "channel_noise_dbfs",
        "The channel's noise floor.",
        |channel| channel.noise_dbfs,
    ),
];

const OF_STATIONS: [Metric<StationStatus>; 13] = [
    ("link_queued", "Datagrams in the queue.", |station| {
        Some(station.queued as f64)
    }),
    (
        "link_sent_total",
        "Datagrams broadcast or confirmed.",
        |station| Some(station.sent as f64),
    ),
    (
        "link_sent_bytes_total",
        "Bytes broadcast or confirmed.",
        |station| Some(station.sent_bytes as f64),
    ),
    ("link_unconfirmed_total", "Datagrams given up.", |station| {
        Some(station.unconfirmed as f64)
    }),
    (
        "link_refused_total",
        "Datagrams that were not taken.",
        |station| Some(station.refused as f64),
    ),
    ("link_delivered_total", "Datagrams delivered.", |station| {
        Some(station.delivered as f64)
    }),
    (
        "link_delivered_bytes_total",
        "Bytes delivered.",
        |station| Some(station.delivered_bytes as f64),
    ),
    (
        "link_dropped_total",
        "Broadcasts that found their reader too far behind.",
        |station| Some(station.dropped as f64),
    ),
    (
        "link_rejected_frames_total",
        "Frames with a wrong key or none, or malformed.",
        |station| Some(station.rejected_frames as f64),
    ),
    (
        "link_second_tries_total",
        "Datagrams of which something had to go again.",
        |station| Some(station.second_tries as f64),
    ),
    (
        "link_third_tries_total",
        "Datagrams that needed a third try.",
        |station| Some(station.third_tries as f64),
    ),
    (
        "link_replayed_frames_total",
        "Frames that had been heard before.",
        |station| Some(station.replayed_frames as f64),
    ),
    (
        "link_overruns_total",
        "Times that samples were lost to a slow host.",
        |station| Some(station.overruns as f64),
    ),
];

const OF_PEERS: [Metric<Peer>; 5] = [
    (
        "link_peer_snr_db",
        "The SNR of the peer's latest frames.",
        |peer| Some(peer.snr_db),
    ),
    (
        "link_peer_ppm",
        "How far the peer's frequency is above this station's.",
        |peer| Some(peer.ppm),
    ),
    (
        "link_peer_frames_total",
        "Frames heard from the peer.",
        |peer| Some(peer.frames as f64),
    ),
    (
        "link_peer_bytes_total",
        "Bytes delivered from the peer.",
        |peer| Some(peer.bytes as f64),
    ),
    (
        "link_peer_silent_seconds",
        "Time since the peer's last frame.",
        |peer| Some(peer.silent_s),
    ),
];

pub(super) fn render(status: &Status) -> Result<String> {
    let scrape = Scrape(Registry::new_custom(Some("idlehop".into()), None)?);
    let about = [status.station, status.version, status.device, status.policy].map(String::from);
    scrape.add(
        "info",
        "What is running.",
        ["station", "version", "device", "policy"],
        [(about, 1.0)],
    )?;
    scrape.add(
        "simulated",
        "1 if the figures are the sim's.",
        [],
        [([], status.simulated.into())],
    )?;
    scrape.add(
        "healthy",
        "1 while slots are being decided and every file can be written.",
        [],
        [([], status.healthy.into())],
    )?;
    scrape.add(
        "start_time_seconds",
        "When the run began, in Unix time.",
        [],
        [([], status.started)],
    )?;

    let drops = status
        .dropped
        .by_output()
        .map(|(output, count)| ([output.into()], count as f64));
    scrape.add(
        "dropped_total",
        "Events or windows that never reached an output.",
        ["output"],
        drops,
    )?;
    let slots = status
        .agents
        .iter()
        .flat_map(|AgentStatus { agent, tally, .. }| {
            [
                ("idle", tally.idle),
                ("busy", tally.busy),
                ("unknown", tally.unknown),
            ]
            .map(|(state, count)| ([agent.to_string(), state.into()], count as f64))
        });
    scrape.add(
        "slots_total",
        "Slots by what the chosen channel was found to be.",
        ["agent", "state"],
        slots,
    )?;

    for (name, help, value) in OF_AGENTS {
        let samples = status
            .agents
            .iter()
            .filter_map(|agent| Some(([agent.agent.to_string()], value(agent)?)));
        scrape.add(name, help, ["agent"], samples)?;
    }
    for (name, help, value) in OF_CHANNELS {
        let labels =
            |channel: &ChannelStatus| [channel.channel.to_string(), channel.freq_hz.0.to_string()];
        let samples = status
            .channels
            .iter()
            .filter_map(|channel| Some((labels(channel), value(channel)?)));
        scrape.add(name, help, ["channel", "freq_hz"], samples)?;
    }
    let described = status.channels.iter().map(|it| {
        let name = it.name.as_deref().unwrap_or("").into();
        (
            [it.channel.to_string(), it.width_hz.0.to_string(), name],
            1.0,
        )
    });
    scrape.add(
        "channel_info",
        "The channel's width and name.",
        ["channel", "width_hz", "name"],
        described,
    )?;
    if let Some(advice) = &status.best {
        let frequency = advice.best().map(|best| ([], best.freq_hz.0));
        scrape.add(
            "best_frequency_hertz",
            "The channel to use now.",
            [],
            frequency,
        )?;
        let confidence = advice.confidence().map(|confidence| ([], confidence));
        scrape.add(
            "best_confidence_ratio",
            "The chance that no other channel is better.",
            [],
            confidence,
        )?;
    }
    let open = status.alert_count.map(|_| status.alerts.len() as u64);
    for (name, help, value) in [
        (
            "alerts_total",
            "Alerts that have begun.",
            status.alert_count,
        ),
        ("alerts_open", "Alerts that go on.", open),
        (
            "signals",
            "Signals that the scan lists.",
            status.signals.map(|it| it as u64),
        ),
    ] {
        scrape.add(name, help, [], value.map(|value| ([], value as f64)))?;
    }
    add_link(&scrape, &status.stations)?;
    TextEncoder::new().encode_to_string(&scrape.0.gather())
}

fn add_link(scrape: &Scrape, stations: &[StationStatus]) -> Result<()> {
    for (name, help, value) in OF_STATIONS {
        let sample =
            |station: &StationStatus| Some(([station.station.to_string()], value(station)?));
        scrape.add(name, help, ["agent"], stations.iter().filter_map(sample))?;
    }
    let peers = || {
        stations
            .iter()
            .flat_map(|station| station.peers.iter().map(|peer| (station.station, peer)))
    };
    for (name, help, value) in OF_PEERS {
        let sample = |(agent, peer): (u16, &Peer)| {
            Some(([agent.to_string(), peer.station.to_string()], value(peer)?))
        };
        scrape.add(name, help, ["agent", "peer"], peers().filter_map(sample))?;
    }
    Ok(())
}

/// The metrics of one scrape.
struct Scrape(Registry);

impl Scrape {
    fn add<const N: usize>(
        &self,
        name: &str,
        help: &str,
        labels: [&str; N],
        samples: impl IntoIterator<Item = ([String; N], f64)>,
    ) -> Result<()> {
        if name.ends_with("_total") {
            let counters = CounterVec::new(Opts::new(name, help), &labels)?;
            samples.into_iter().for_each(|(labels, value)| {
                counters.with_label_values(&labels).inc_by(value.max(0.0));
            });
            self.0.register(Box::new(counters))
        } else {
            let meters = GaugeVec::new(Opts::new(name, help), &labels)?;
            samples
                .into_iter()
                .for_each(|(labels, value)| meters.with_label_values(&labels).set(value));
            self.0.register(Box::new(meters))
        }
    }
}
