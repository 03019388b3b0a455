//! What event logs add up to.

use std::{collections::BTreeMap, path::PathBuf};

use idlehop_core::{
    Result, State,
    calendar::Zone,
    chart::{BusyShare, TallySeries},
    error::require,
    score::Tally,
    telemetry::LoggedEvent,
};

use super::{MOST_CHANNELS, occupancy_map::OccupancyMap};

const MOST_SOURCES: usize = 4096;
/// Any further reasons are counted together.
const MOST_REASONS: usize = 50;

#[derive(Default)]
pub(super) struct EventTotals {
    pub sources: BTreeMap<SourceId, EventSource>,
    /// By centre, in hertz.
    pub channels: BTreeMap<i64, ChannelTotals>,
    pub over_time: EventsOverTime,
    pub reasons: BTreeMap<String, u64>,
}

/// Every host numbers its agents from 0, so an agent is known by its log too.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct SourceId {
    log: usize,
    station: Option<String>,
    /// None for `sense`.
    agent: Option<u64>,
}

#[derive(Default)]
pub(super) struct EventSource {
    /// Its place in the order of first appearance.
    pub index: usize,
    pub tally: Tally,
    pub switches: u64,
    /// Slots that its log skips.
    pub missing: u64,
    last: Option<LastEvent>,
}

#[derive(Clone, Copy)]
struct LastEvent {
    slot: u64,
    tick: u64,
    center_hz: i64,
}

#[derive(Default)]
pub(super) struct ChannelTotals {
    pub tally: Tally,
    /// The part of `tally` that agents chose, as opposed to only watched.
    pub chosen: u64,
    pub noise: Mean,
    pub busy_power: Mean,
}

#[derive(Default)]
pub(super) struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    fn add(&mut self, value: Option<f64>) {
        self.sum += value.unwrap_or(0.0);
        self.count += u64::from(value.is_some());
    }

    pub fn get(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// How things went over time. Ticks are microseconds.
#[derive(Default)]
pub(super) struct EventsOverTime {
    /// The earliest and latest tick.
    pub span: Option<(u64, u64)>,
    pub longest_slot: u64,
    pub all: TallySeries,
    /// By [`EventSource::index`].
    pub agents: BTreeMap<usize, TallySeries>,
    /// What the agents chose, by centre.
    pub choices: BTreeMap<i64, TallySeries>,
    pub occupancy: OccupancyMap,
}

impl EventSource {
    /// Takes its next event, and gives the ticks in a slot if the event before shows that.
    fn follow(&mut self, slot: u64, tick: u64, center_hz: i64) -> Option<u64> {
        let last = self.last.replace(LastEvent {
            slot,
            tick,
            center_hz,
        });
        let last = last.filter(|last| last.slot < slot)?;
        self.switches += u64::from(last.center_hz != center_hz);
        self.missing = self.missing.saturating_add(slot - last.slot - 1);
        // Over a gap, the clock may have been set.
        (slot == last.slot + 1).then(|| tick.saturating_sub(last.tick))
    }
}

impl EventTotals {
    /// Takes an `event` from the log with this number.
    pub fn add(&mut self, log: usize, event: &LoggedEvent, zone: &Zone) -> Result<()> {
        let tally = Tally::of(event.state, event.transmitted, event.collided, event.reward);
        let center_hz = event.freq_hz.round() as i64;
        let id = SourceId {
            log,
            station: event.station.as_deref().map(|name| format!("{name:.200}")),
            agent: event.agent,
        };
        let index = self.sources.len();
        let source = self.sources.entry(id).or_insert_with(|| EventSource {
            index,
            ..EventSource::default()
        });
        require!(
            source.index < MOST_SOURCES,
            "more than {MOST_SOURCES} agents: report on fewer logs at once"
        );
        source.tally += tally;
        let tick = (event.time * 1e6).round() as u64;
        let slot_ticks = source.follow(event.slot, tick, center_hz);

        let over_time = &mut self.over_time;
        let (first, last) = over_time.span.unwrap_or((tick, tick));
        over_time.span = Some((first.min(tick), last.max(tick)));
        over_time.longest_slot = over_time.longest_slot.max(slot_ticks.unwrap_or(0));
        over_time.all.add(tick, tally);
        if event.agent.is_some() {
            over_time
                .choices
                .entry(center_hz)
                .or_default()
                .add(tick, tally);
            over_time
                .agents
                .entry(source.index)
                .or_default()
                .add(tick, tally);
        }

        let channel = self.channels.entry(center_hz).or_default();
        channel.chosen += u64::from(event.agent.is_some());
        channel.noise.add(event.noise_dbfs);
        channel
            .busy_power
            .add(event.power_dbfs.filter(|_| event.state == State::Busy));
        self.observe(event.time, center_hz, tally, event.occupancy, zone)?;
        for (centers, state) in [(&event.idle_hz, State::Idle), (&event.busy_hz, State::Busy)] {
            for center in centers {
                self.observe(
                    event.time,
                    center.round() as i64,
                    Tally::of(state, false, false, 0.0),
                    None,
                    zone,
                )?;
            }
        }
        if let Some(reason) = &event.reason {
            self.count_reason(reason);
        }
        Ok(())
    }

    /// Where the slot's `occupancy` is not known, a busy one counts whole.
    fn observe(
        &mut self,
        time: f64,
        center_hz: i64,
        tally: Tally,
        occupancy: Option<f64>,
        zone: &Zone,
    ) -> Result<()> {
        self.channels.entry(center_hz).or_default().tally += tally;
        require!(
            self.channels.len() <= MOST_CHANNELS,
            "more than {MOST_CHANNELS} channels: report on one band at a time"
        );
        let over_time = &mut self.over_time;
        let heard = (tally.idle + tally.busy) as f64;
        let busy = occupancy.map_or(tally.busy as f64, |share| heard * share.clamp(0.0, 1.0));
        let share = BusyShare { heard, busy };
        over_time.occupancy.counts_slots |= heard > 0.0 && occupancy.is_none();
        over_time.occupancy.add(
            time..time + over_time.longest_slot as f64 / 1e6,
            [center_hz, 0],
            share,
            zone,
        );
        Ok(())
    }

    fn count_reason(&mut self, reason: &str) {
        let reason = format!("{reason:.200}");
        let is_listed = self.reasons.len() < MOST_REASONS || self.reasons.contains_key(&reason);
        *self
            .reasons
            .entry(if is_listed { reason } else { "other".into() })
            .or_default() += 1;
    }

    pub fn total(&self) -> Tally {
        self.sources.values().map(|source| source.tally).sum()
    }

    pub fn agents(&self) -> impl Iterator<Item = (&SourceId, &EventSource)> {
        self.sources.iter().filter(|(id, _)| id.agent.is_some())
    }
}

impl SourceId {
    /// Such as `north, agent 0` for `logs/north/events.jsonl`: what the paths of all `logs` share
    /// is left out.
    pub fn name(&self, logs: &[PathBuf]) -> String {
        let role = self
            .agent
            .map_or("sense".into(), |agent| format!("agent {agent}"));
        let log = &logs[self.log];
        let folder = log
            .ancestors()
            .skip(1)
            .find(|folder| logs.iter().all(|other| other.starts_with(folder)));
        let mut path = folder
            .and_then(|folder| log.strip_prefix(folder).ok())
            .unwrap_or(log);
        if logs
            .iter()
            .all(|other| other.file_name() == log.file_name())
        {
            path = path.parent().unwrap_or(path);
        }
        match self
            .station
            .clone()
            .unwrap_or_else(|| path.display().to_string())
        {
            place if place.is_empty() => role,
            place => format!("{place}, {role}"),
        }
    }
}
