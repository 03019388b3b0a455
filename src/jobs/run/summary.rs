//! What a run came to, as JSON and as a table.

use std::{collections::BTreeMap, fmt};

use serde::Serialize;

use crate::{
    State,
    agent::{SlotReport, Team},
    score::{Score, Scorer},
    telemetry::Drops,
    units::{Hertz, Span},
};

/// How agents learn of collisions.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Sensing {
    Signature,
    CarrierSense,
    Referee,
    None,
}

impl fmt::Display for Sensing {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Signature => "found in the IQ by tone signatures (full duplex)",
            Self::CarrierSense => "found in the IQ by carrier sense (half duplex)",
            Self::Referee => "told by a referee that compares the agents' choices (receive only)",
            Self::None => "not sensed (receive only)",
        })
    }
}

/// The outcome of a [`Run`](crate::Run). Serialised it is what `run --json` prints, and displayed it is the table.
#[derive(Debug, Clone, Serialize)]
pub struct Summary {
    pub(crate) device: String,
    pub(crate) policy: String,
    seed: u64,
    slot_s: f64,
    /// How many slots were played.
    pub slots: u64,
    /// Whether the agents started from saved state.
    pub resumed: bool,
    pub(crate) collision_sensing: Sensing,
    /// All that the agents believe they earned.
    pub reward: f64,
    idle: u64,
    busy: u64,
    unknown: u64,
    transmitted: u64,
    collisions: u64,
    switches: u64,
    #[serde(flatten)]
    score: Option<Score>,
    /// Why slots were unknown, or idle but unused.
    reasons: BTreeMap<&'static str, u64>,
    dropped: Drops,
    agents: Vec<AgentTally>,
    channels: Vec<ChannelTally>,
}

#[derive(Debug, Clone, Default, Serialize)]
struct AgentTally {
    agent: usize,
    reward: f64,
    idle: u64,
    busy: u64,
    unknown: u64,
    collided: u64,
    switches: u64,
    reopens: u64,
    #[serde(skip)]
    channel: Option<usize>,
}

#[derive(Debug, Clone, Default, Serialize)]
struct ChannelTally {
    channel: usize,
    freq_hz: Hertz,
    chosen: u64,
    idle: u64,
    busy: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    true_idle_share: Option<f64>,
}

impl Summary {
    pub(super) fn new(
        device: String,
        policy: String,
        seed: u64,
        collision_sensing: Sensing,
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
            score: None,
            reasons: BTreeMap::new(),
            dropped: Drops::default(),
            agents: team
                .agents
                .iter()
                .map(|agent| AgentTally {
                    agent: agent.number,
                    ..AgentTally::default()
                })
                .collect(),
            channels: channels
                .map(|(channel, band)| ChannelTally {
                    channel,
                    freq_hz: band.center,
                    ..ChannelTally::default()
                })
                .collect(),
        }
    }

    /// Counts a slot of the agent at `index`.
    pub(super) fn count(&mut self, index: usize, report: &SlotReport) {
        let event = &report.event;
        let (agent, channel) = (&mut self.agents[index], &mut self.channels[event.channel]);
        let (idle, busy) = (
            u64::from(event.state == State::Idle),
            u64::from(event.state == State::Busy),
        );
        channel.chosen += 1;
        channel.idle += idle;
        channel.busy += busy;
        agent.idle += idle;
        agent.busy += busy;
        agent.unknown += 1 - idle - busy;
        agent.reward += event.reward;
        agent.collided += u64::from(event.collided);
        agent.switches += u64::from(
            agent
                .channel
                .replace(event.channel)
                .is_some_and(|last| last != event.channel),
        );
        agent.reopens = report.health.reopens;
        self.transmitted += u64::from(event.transmitted);
        if let Some(reason) = event.reason {
            *self.reasons.entry(reason).or_default() += 1;
        }
    }

    pub(super) fn finish(&mut self, scorer: Option<Scorer>, dropped: Drops) {
        let total = |count: fn(&AgentTally) -> u64| self.agents.iter().map(count).sum();
        (self.idle, self.busy, self.unknown) = (
            total(|agent| agent.idle),
            total(|agent| agent.busy),
            total(|agent| agent.unknown),
        );
        (self.collisions, self.switches) =
            (total(|agent| agent.collided), total(|agent| agent.switches));
        self.reward = self.agents.iter().map(|agent| agent.reward).sum();
        self.dropped = dropped;
        if let Some(scorer) = scorer {
            (self.score, self.collisions) = (Some(scorer.score()), scorer.shared);
            self.channels
                .iter_mut()
                .for_each(|tally| tally.true_idle_share = Some(scorer.idle_share(tally.channel)));
        }
    }
}

fn percent(share: Option<f64>, decimals: usize) -> String {
    share
        .filter(|share| share.is_finite())
        .map_or("-".into(), |share| format!("{:.decimals$}%", share * 100.0))
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            device,
            policy,
            seed,
            slots,
            ..
        } = self;
        let resumed = if self.resumed {
            ", resumed from saved state"
        } else {
            ""
        };
        writeln!(
            f,
            "{slots} slots of {} on {device}, policy {policy}, seed {seed}{resumed}\n",
            Span::from_secs(self.slot_s)
        )?;

        writeln!(
            f,
            "channel     frequency   chosen  seen idle{}",
            if self.score.is_some() {
                "  truly idle"
            } else {
                ""
            }
        )?;
        for ChannelTally {
            channel,
            freq_hz,
            chosen,
            idle,
            busy,
            true_idle_share,
        } in &self.channels
        {
            let seen = percent(Some(*idle as f64 / (idle + busy) as f64), 0);
            let truth = true_idle_share.map_or(String::new(), |share| {
                format!("{:>12}", percent(Some(share), 0))
            });
            writeln!(
                f,
                "{channel:>7} {freq_hz:>13} {chosen:>8} {seen:>10}{truth}"
            )?;
        }
        writeln!(
            f,
            "\n  agent    reward      idle      busy   unknown  collided  switches"
        )?;
        for AgentTally {
            agent,
            reward,
            idle,
            busy,
            unknown,
            collided,
            switches,
            ..
        } in &self.agents
        {
            writeln!(
                f,
                "{agent:>7} {reward:>9.0} {idle:>9} {busy:>9} {unknown:>9} {collided:>9} {switches:>9}"
            )?;
        }

        writeln!(f)?;
        if let Some(score) = &self.score {
            let (detected, alarms) = (
                percent(score.detection_rate, 2),
                percent(score.false_alarm_rate, 2),
            );
            writeln!(
                f,
                "efficiency  {:.3}, with regret {:.0}",
                score.efficiency, score.regret
            )?;
            writeln!(f, "fairness    {:.3}", score.fairness)?;
            writeln!(
                f,
                "detector    {detected} detected, {alarms} false alarms; {} slots hit a primary user",
                score.primary_hits
            )?;
        }
        writeln!(f, "collisions  {}", self.collision_sensing)?;
        if let Some(Score {
            collisions_found,
            collisions_missed,
            false_collisions,
            ..
        }) = &self.score
        {
            writeln!(
                f,
                "            {collisions_found} found, {collisions_missed} missed, {false_collisions} false"
            )?;
        }
        if !self.reasons.is_empty() {
            let reasons: Vec<_> = self
                .reasons
                .iter()
                .map(|(reason, count)| format!("{count} {reason}"))
                .collect();
            writeln!(f, "lost slots  {}", reasons.join(", "))?;
        }
        match self.agents.iter().map(|agent| agent.reopens).sum() {
            0u64 => {}
            reopens => writeln!(f, "reopened    {reopens} times")?,
        }
        match self.dropped.total() {
            0 => Ok(()),
            dropped => writeln!(f, "dropped     {dropped} telemetry records"),
        }
    }
}
