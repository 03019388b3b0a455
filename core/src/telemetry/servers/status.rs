//! The JSON status, which the metrics, the health check and MQTT are made from too.

use std::{sync::Arc, time::Duration};

use serde::Serialize;

use crate::{
    Event, State,
    agent::RadioHealth,
    clock::monotonic,
    files::WriteHealth,
    link::{Port, StationStatus},
    score::Tally,
    telemetry::{
        Alert, Drops,
        dashboard::{AgentFigures, Dashboard},
    },
    units::{Hertz, Span, Time},
    watch::{Advice, Outlook},
};

/// The version of the status and of the last will.
pub(super) const VERSION: u32 = 1;
/// An agent is unhealthy once it has decided nothing for this long and for [`UNDECIDED_SLOTS`].
const UNDECIDED_TIME: Duration = Duration::from_secs(3);
const UNDECIDED_SLOTS: u32 = 10;

#[derive(Serialize)]
pub(super) struct Status<'a> {
    v: u32,
    pub station: &'a str,
    pub simulated: bool,
    pub online: bool,
    pub healthy: bool,
    /// Why it is not healthy.
    pub problem: Option<String>,
    pub version: &'static str,
    pub device: &'a str,
    /// `none` for `sense`.
    pub policy: &'a str,
    slot_s: f64,
    rate_hz: Hertz,
    /// Unix time.
    pub started: f64,
    uptime_s: f64,
    /// Of all the agents together.
    #[serde(flatten)]
    total: Tally,
    fairness: Option<f64>,
    pub dropped: Drops,
    pub agents: Vec<AgentStatus>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub channels: Vec<ChannelStatus>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<Advice>,
    /// The alerts that go on, and how many there have been.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub alerts: Vec<Alert>,
    #[serde(skip)]
    pub alert_count: Option<u64>,
    /// How many a scan lists.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signals: Option<usize>,
    /// Only on a link.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub stations: Vec<StationStatus>,
}

#[derive(Serialize)]
pub(super) struct AgentStatus {
    pub agent: usize,
    #[serde(flatten)]
    pub tally: Tally,
    pub clipped: u64,
    pub undecided_s: f64,
    /// Whether that is too long.
    stalled: bool,
    pub radio: RadioHealth,
    last: Option<Event>,
}

#[derive(Serialize)]
pub(super) struct ChannelStatus {
    pub channel: usize,
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Arc<str>>,
    #[serde(flatten)]
    pub tally: Tally,
    /// The agents' estimates, pooled by their samples.
    pub estimate: Option<f64>,
    /// The mean of the agents' floors.
    pub noise_dbfs: Option<f64>,
    /// As the advice has them, from all that was heard of the channel.
    pub idle_share: Option<f64>,
    pub clear_chance: Option<f64>,
    pub packet_rate: Option<f64>,
}

impl AgentStatus {
    fn of(number: usize, agent: &AgentFigures, slot: Span) -> Self {
        let limit = UNDECIDED_TIME.max(slot.duration() * UNDECIDED_SLOTS);
        let undecided_s = seconds_since(agent.decided);
        Self {
            agent: number,
            tally: agent.tally,
            clipped: agent.clipped,
            undecided_s,
            stalled: undecided_s > limit.as_secs_f64(),
            radio: agent.radio,
            last: agent.last,
        }
    }

    /// Without a policy it is no agent, but the receiver of `sense`.
    fn why_undecided(&self, has_policy: bool) -> String {
        let unknown = self.last.filter(|last| last.state == State::Unknown);
        let cause = unknown
            .and_then(|last| last.reason)
            .unwrap_or("slots have stopped");
        let who = if has_policy {
            format!("agent {}", self.agent)
        } else {
            "the receiver".into()
        };
        format!(
            "{who} has decided no slot for {:.0} s: {cause}",
            self.undecided_s
        )
    }
}

impl<'a> Status<'a> {
    /// Without the channels, of which there may be thousands.
    pub fn brief(dashboard: &'a Dashboard) -> Self {
        let agents: Vec<_> = dashboard
            .run
            .agents
            .iter()
            .zip(&dashboard.read().agents)
            .map(|(&number, agent)| AgentStatus::of(number, agent, dashboard.run.slot))
            .collect();
        let problem = agents
            .iter()
            .find(|agent| agent.stalled)
            .map(|agent| agent.why_undecided(dashboard.run.policy.is_some()));
        let unsaved = dashboard
            .run
            .files_health
            .iter()
            .find_map(WriteHealth::problem)
            .or(dashboard.deliveries.problem());
        let problem = problem.or(unsaved.map(|problem| problem.to_string()));
        Self {
            v: VERSION,
            station: &dashboard.origin.station,
            simulated: dashboard.origin.simulated,
            online: true,
            healthy: problem.is_none(),
            problem,
            version: env!("CARGO_PKG_VERSION"),
            device: &dashboard.run.device,
            policy: dashboard.run.policy.as_deref().unwrap_or("none"),
            slot_s: dashboard.run.slot.as_secs(),
            rate_hz: dashboard.run.rate,
            started: dashboard.started_at.as_secs(),
            uptime_s: seconds_since(dashboard.started),
            total: agents.iter().map(|agent| agent.tally).sum(),
            fairness: Tally::fairness(agents.iter().map(|agent| agent.tally)),
            dropped: dashboard.deliveries.drops(),
            agents,
            channels: Vec::new(),
            best: None,
            alerts: dashboard.open_alerts(),
            alert_count: (dashboard.run.lookout.and_then(|it| it.scope.learning))
                .map(|_| dashboard.alerts().count),
            signals: dashboard.listing().map(|listing| listing.signals.len()),
            stations: dashboard.run.ports.iter().map(Port::status).collect(),
        }
    }

    pub fn full(dashboard: &'a Dashboard) -> Self {
        let brief = Self::brief(dashboard);
        let advice = dashboard.advice();
        let mut outlooks: Vec<Option<Outlook>> = vec![None; dashboard.run.channels.len()];
        advice
            .ranking
            .iter()
            .for_each(|outlook| outlooks[outlook.channel] = Some(*outlook));
        let figures = dashboard.read();
        let channels = dashboard
            .run
            .channels
            .iter()
            .enumerate()
            .map(|(channel, band)| {
                let beliefs = || figures.agents.iter().map(|agent| agent.channels[channel]);
                ChannelStatus {
                    channel,
                    freq_hz: band.center,
                    width_hz: band.width,
                    name: dashboard.run.names.get(channel).cloned(),
                    tally: figures.channels[channel],
                    idle_share: outlooks[channel].map(|outlook| outlook.idle_share),
                    clear_chance: outlooks[channel].map(|outlook| outlook.clear_chance),
                    packet_rate: outlooks[channel].map(|outlook| outlook.packet_rate),
                    estimate: weighted_mean(beliefs().map(|known| (known.mean, known.samples))),
                    noise_dbfs: weighted_mean(
                        beliefs().filter_map(|known| Some((known.noise?, 1.0))),
                    ),
                }
            });
        Self {
            channels: channels.collect(),
            best: Some(Advice::clone(&advice)),
            ..brief
        }
    }
}

fn seconds_since(time: Time) -> f64 {
    (monotonic() - time).duration().as_millis() as f64 / 1e3
}

fn weighted_mean(values: impl Iterator<Item = (f32, f32)>) -> Option<f64> {
    let mut sum = 0.0;
    let mut weights = 0.0;
    for (value, weight) in values.filter(|&(_, weight)| weight > 0.0) {
        sum += f64::from(value) * f64::from(weight);
        weights += f64::from(weight);
    }
    (weights > 0.0).then(|| sum / weights)
}
