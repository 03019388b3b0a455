//! The totals of a run. `table.rs` shows it as text.

use std::collections::BTreeMap;

use serde::Serialize;

use std::sync::Arc;

use crate::{
    Error, Result,
    agent::{PrimaryTiming, SlotReport, Team},
    score::{Score, Scorer, Tally},
    telemetry::Drops,
    units::Hertz,
    watch::ChannelNames,
};

/// How agents learn of collisions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum CollisionSensing {
    Signature,
    CarrierSense,
    Referee,
    None,
}

/// The outcome of a [`Run`](crate::Run). Serialised it is what `run --json` prints, and displayed
/// it is the table.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    #[doc(hidden)]
    pub device: String,
    #[doc(hidden)]
    pub policy: String,
    pub(super) seed: u64,
    pub(super) slot_s: f64,
    /// How many slots were played.
    pub slots: u64,
    /// Whether the agents started from saved state.
    pub resumed: bool,
    #[doc(hidden)]
    pub collision_sensing: CollisionSensing,
    /// All that the agents believe they earned.
    pub reward: f64,
    idle: u64,
    busy: u64,
    unknown: u64,
    pub(super) transmitted: u64,
    collisions: u64,
    switches: u64,
    pub(super) fairness: f64,
    pub(super) airtime_s: f64,
    payload_s: f64,
    /// The payload's share of the slots in which one was sent.
    pub(super) payload_share: Option<f64>,
    /// The longest time for which any agent sent no payload.
    pub(super) longest_silence_s: f64,
    #[serde(flatten)]
    pub(super) score: Option<Score>,
    /// Why slots were unknown, or idle but unused.
    pub(super) reasons: BTreeMap<&'static str, u64>,
    pub(super) dropped: Drops,
    pub(super) agents: Vec<AgentRow>,
    pub(super) channels: Vec<ChannelRow>,
    #[serde(skip)]
    pub(super) primaries: PrimaryTiming,
    #[serde(skip)]
    /// How many bursts carried a payload.
    payloads: u64,
    /// What ended the run, or kept its state from being saved.
    #[serde(skip)]
    pub(crate) failure: Option<Error>,
}

#[derive(Debug, Clone, Default, Serialize)]
pub(super) struct AgentRow {
    pub agent: usize,
    #[serde(flatten)]
    pub tally: Tally,
    pub switches: u64,
    pub reopens: u64,
    airtime_s: f64,
    payload_s: f64,
    #[serde(skip)]
    last_channel: Option<usize>,
    /// The slots since its last payload.
    #[serde(skip)]
    silent_slots: u64,
}

#[derive(Debug, Clone, Default, Serialize)]
pub(super) struct ChannelRow {
    pub channel: usize,
    pub freq_hz: Hertz,
    pub width_hz: Hertz,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<Arc<str>>,
    pub chosen: u64,
    #[serde(flatten)]
    pub tally: Tally,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_idle_share: Option<f64>,
    /// How many packets primary users start per second of idle time: as the agents estimate it, and
    /// below as it truly is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub packets_per_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub true_packets_per_s: Option<f64>,
}

impl Summary {
    pub(super) fn new(
        names: &ChannelNames,
        device: String,
        policy: String,
        seed: u64,
        collision_sensing: CollisionSensing,
        team: &Team,
    ) -> Self {
        let channels = team.rules.plan.channels.iter().enumerate();
        Self {
            device,
            policy,
            seed,
            slot_s: team.rules.timeline.slot.as_secs(),
            slots: 0,
            resumed: false,
            collision_sensing,
            reward: 0.0,
            idle: 0,
            busy: 0,
            unknown: 0,
            transmitted: 0,
            collisions: 0,
            switches: 0,
            fairness: 1.0,
            airtime_s: 0.0,
            payload_s: 0.0,
            payload_share: None,
            longest_silence_s: 0.0,
            score: None,
            reasons: BTreeMap::new(),
            dropped: Drops::default(),
            agents: team
                .agents
                .iter()
                .map(|agent| AgentRow {
                    agent: agent.number,
                    ..AgentRow::default()
                })
                .collect(),
            channels: channels
                .map(|(channel, band)| ChannelRow {
                    channel,
                    freq_hz: band.center,
                    width_hz: band.width,
                    name: names.get(channel).cloned(),
                    ..ChannelRow::default()
                })
                .collect(),
            primaries: team.rules.timeline.primaries,
            payloads: 0,
            failure: None,
        }
    }

    #[doc(hidden)]
    pub fn into_result(mut self) -> Result<Self> {
        self.failure.take().map_or(Ok(self), Err)
    }

    /// Counts a slot of the agent at `index`.
    pub(super) fn count(&mut self, index: usize, report: &SlotReport) {
        let event = &report.event;
        let tally = Tally::of(event.state, event.transmitted, event.collided, event.reward);
        let channel = &mut self.channels[event.channel];
        channel.chosen += 1;
        channel.tally += tally;
        for (channel, state) in report.also_observed() {
            self.channels[channel].tally += Tally::of(state, false, false, 0.0);
        }

        let agent = &mut self.agents[index];
        agent.tally += tally;
        let last_channel = agent.last_channel.replace(event.channel);
        agent.switches += u64::from(last_channel.is_some_and(|last| last != event.channel));
        agent.reopens = report.health.reopens;
        agent.airtime_s += event.airtime_s;
        agent.payload_s += event.payload_s;
        if event.payload_s > 0.0 {
            self.payloads += 1;
            agent.silent_slots = 0;
        } else {
            agent.silent_slots += 1;
        }
        let silence_s = agent.silent_slots as f64 * self.slot_s;
        self.longest_silence_s = self.longest_silence_s.max(silence_s);
        if let Some(reason) = event.reason {
            *self.reasons.entry(reason).or_default() += 1;
        }
    }

    /// Takes the mean of what the agents know of each channel's traffic.
    pub(super) fn note_traffic(&mut self, team: &Team) {
        for row in &mut self.channels {
            let traffic = team
                .agents
                .iter()
                .filter_map(|agent| agent.sensor.engine.traffic(row.channel));
            let rates: Vec<f64> = traffic
                .filter(|traffic| traffic.is_known())
                .map(|traffic| traffic.rate())
                .collect();
            row.packets_per_s =
                (!rates.is_empty()).then(|| rates.iter().sum::<f64>() / rates.len() as f64);
        }
    }

    pub(super) fn finish(&mut self, scorer: Option<Scorer>, dropped: Drops) {
        let tallies = self.agents.iter().map(|agent| agent.tally);
        let total: Tally = tallies.clone().sum();
        self.fairness = Tally::fairness(tallies).unwrap_or(1.0);
        self.reward = total.reward;
        self.idle = total.idle;
        self.busy = total.busy;
        self.unknown = total.unknown;
        self.transmitted = total.transmitted;
        self.collisions = total.collided;
        self.switches = self.agents.iter().map(|agent| agent.switches).sum();
        self.airtime_s = self.agents.iter().map(|agent| agent.airtime_s).sum();
        self.payload_s = self.agents.iter().map(|agent| agent.payload_s).sum();
        self.payload_share =
            (self.payloads > 0).then(|| self.payload_s / (self.payloads as f64 * self.slot_s));
        self.dropped = dropped;
        if let Some(mut scorer) = scorer {
            scorer.settle(false);
            self.add_truth(&scorer);
        }
    }

    /// Adds what only the sim knows. Its count of collisions replaces the agents' own.
    fn add_truth(&mut self, scorer: &Scorer) {
        self.score = Some(scorer.score());
        self.collisions = scorer.shared;
        for row in &mut self.channels {
            row.true_idle_share = Some(scorer.idle_share(row.channel));
            row.true_packets_per_s = scorer
                .arrival_rate(row.channel)
                .filter(|_| self.primaries == PrimaryTiming::Unslotted);
        }
    }
}
