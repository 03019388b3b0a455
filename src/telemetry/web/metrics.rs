//! The status in Prometheus's text format.

use prometheus::{CounterVec, GaugeVec, Opts, Registry, Result, TextEncoder};

use crate::telemetry::status::{AgentStatus, ChannelStatus, Status};

/// A metric's name, its help, and its value for one agent or channel. A name that ends in `_total` is a counter.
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

const OF_CHANNELS: [Metric<ChannelStatus>; 5] = [
    (
        "channel_slots_total",
        "Slots in which the channel was chosen.",
        |channel| Some(channel.tally.slots as f64),
    ),
    (
        "channel_busy_slots_total",
        "Slots in which it was chosen and busy.",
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

pub(super) fn render(status: &Status) -> Result<String> {
    let page = Page(Registry::new_custom(Some("idlehop".into()), None)?);
    let about = [status.station, status.version, status.device, status.policy].map(String::from);
    page.add(
        "info",
        "What is running.",
        ["station", "version", "device", "policy"],
        [(about, 1.0)],
    )?;
    page.add(
        "healthy",
        "1 while every agent is deciding slots.",
        [],
        [([], status.healthy.into())],
    )?;
    page.add(
        "start_time_seconds",
        "When the run began, in Unix time.",
        [],
        [([], status.started)],
    )?;

    let drops = status
        .dropped
        .by_output()
        .map(|(output, count)| ([output.into()], count as f64));
    page.add(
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
    page.add(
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
        page.add(name, help, ["agent"], samples)?;
    }
    for (name, help, value) in OF_CHANNELS {
        let labels =
            |channel: &ChannelStatus| [channel.channel.to_string(), channel.freq_hz.0.to_string()];
        let samples = status
            .channels
            .iter()
            .filter_map(|channel| Some((labels(channel), value(channel)?)));
        page.add(name, help, ["channel", "freq_hz"], samples)?;
    }
    TextEncoder::new().encode_to_string(&page.0.gather())
}

/// The metrics of one scrape.
struct Page(Registry);

impl Page {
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
                counters.with_label_values(&labels).inc_by(value.max(0.0))
            });
            self.0.register(Box::new(counters))
        } else {
            let gauges = GaugeVec::new(Opts::new(name, help), &labels)?;
            samples
                .into_iter()
                .for_each(|(labels, value)| gauges.with_label_values(&labels).set(value));
            self.0.register(Box::new(gauges))
        }
    }
}
