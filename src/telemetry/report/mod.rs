//! Event logs merged into one page, in memory that does not grow with their length.

mod chart;
mod page;
pub(crate) mod read;

use std::{
    cmp::Reverse,
    collections::{BTreeMap, BTreeSet},
    fmt,
    path::{Path, PathBuf},
};

use serde::{Serialize, Serializer};

use self::read::Line;
use super::{is_unix_time, timeline::Timeline};
use crate::{Result, State, error::require, score::Tally};

const MOST_SOURCES: usize = 4096;
const MOST_CHANNELS: usize = 8192;
/// Any further reasons are counted together.
const MOST_REASONS: usize = 50;

/// What a set of event logs adds up to. It displays and serialises as a summary.
#[derive(Default)]
pub(crate) struct Report {
    /// The logs without their rotated parts.
    logs: Vec<PathBuf>,
    files: usize,
    sources: BTreeMap<SourceId, Source>,
    /// By centre, in hertz.
    channels: BTreeMap<i64, Channel>,
    histories: BTreeMap<Clock, History>,
    reasons: BTreeMap<String, u64>,
    notes: Vec<String>,
}

/// Every host numbers its agents from 0, so an agent is known by its log too.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SourceId {
    log: usize,
    station: Option<String>,
    /// None for `sense`.
    agent: Option<u64>,
}

#[derive(Default)]
struct Source {
    /// Its place in the order of first appearance.
    index: usize,
    tally: Tally,
    switches: u64,
    /// Slots that lie between its events and have none.
    missing: u64,
    /// The slot, tick and frequency of the latest event.
    last: Option<(u64, u64, i64)>,
}

#[derive(Default)]
struct Channel {
    tally: Tally,
    /// The part of `tally` that agents chose, as opposed to `sense` watched.
    chosen: u64,
    noise: Mean,
    busy_power: Mean,
}

#[derive(Default)]
struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    fn add(&mut self, value: Option<f64>) {
        self.sum += value.unwrap_or(0.0);
        self.count += u64::from(value.is_some());
    }

    fn get(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// Times on different clocks cannot share an axis.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Clock {
    Unix,
    FromStart,
}

/// Timelines whose ticks are microseconds.
#[derive(Default)]
struct History {
    /// The earliest and latest tick.
    span: Option<(u64, u64)>,
    longest_slot: u64,
    /// By [`Source::index`].
    agents: BTreeMap<usize, Timeline>,
    channels: BTreeMap<i64, Timeline>,
    /// As `channels`, without the events of `sense`.
    choices: BTreeMap<i64, Timeline>,
}

impl Report {
    /// Reads the logs at `paths`, calling `progress` for each event. `-` is standard input.
    pub fn read(paths: &[PathBuf], mut progress: impl FnMut()) -> Result<Self> {
        let mut seen = BTreeSet::new();
        let mut files: Vec<_> = paths
            .iter()
            .filter(|path| seen.insert(identity(path)))
            .collect();
        files
            .sort_by_cached_key(|path| (read::unrotated(path).0, Reverse(read::unrotated(path).1)));
        let mut report = Self {
            files: files.len(),
            ..Self::default()
        };
        for path in files {
            let (log, _) = read::unrotated(path);
            if report.logs.last() != Some(&log) {
                report.logs.push(log);
            }
            let note = read::events(path, |line| report.add(line).map(|()| progress()))?;
            report.notes.extend(note);
        }
        require!(
            !report.sources.is_empty(),
            "there are no events to report: {}",
            report.notes.join("; ")
        );
        Ok(report)
    }

    /// What was left out, and why.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    /// The whole report as HTML that needs no other file and no script.
    pub fn page(&self) -> String {
        page::render(self)
    }

    fn add(&mut self, line: &Line) -> Result<()> {
        let tally = Tally::of(line.state, line.transmitted, line.collided, line.reward);
        let (frequency, tick) = (
            line.freq_hz.round() as i64,
            (line.time * 1e6).round() as u64,
        );

        let station = line.station.as_deref().map(|name| format!("{name:.200}"));
        let (id, index) = (
            SourceId {
                log: self.logs.len() - 1,
                station,
                agent: line.agent,
            },
            self.sources.len(),
        );
        let source = self.sources.entry(id).or_insert_with(|| Source {
            index,
            ..Source::default()
        });
        require!(
            source.index < MOST_SOURCES,
            "more than {MOST_SOURCES} agents: report on fewer logs at once"
        );
        source.tally += tally;
        let mut slot_length = 0;
        let last = source.last.replace((line.slot, tick, frequency));
        if let Some((slot, then, before)) = last.filter(|&(slot, ..)| slot < line.slot) {
            slot_length = tick.saturating_sub(then) / (line.slot - slot);
            source.switches += u64::from(before != frequency);
            source.missing = source.missing.saturating_add(line.slot - slot - 1);
        }

        let channel = self.channels.entry(frequency).or_default();
        channel.tally += tally;
        channel.chosen += u64::from(line.agent.is_some());
        channel.noise.add(line.noise_dbfs);
        channel
            .busy_power
            .add(line.power_dbfs.filter(|_| line.state == State::Busy));
        require!(
            self.channels.len() <= MOST_CHANNELS,
            "more than {MOST_CHANNELS} channels: report on one band a time"
        );

        let clock = if is_unix_time(line.time) {
            Clock::Unix
        } else {
            Clock::FromStart
        };
        let history = self.histories.entry(clock).or_default();

        history.span = Some(history.span.map_or((tick, tick), |(first, last)| {
            (first.min(tick), last.max(tick))
        }));
        history.longest_slot = history.longest_slot.max(slot_length);
        history
            .channels
            .entry(frequency)
            .or_default()
            .add(tick, tally);
        if line.agent.is_some() {
            history
                .choices
                .entry(frequency)
                .or_default()
                .add(tick, tally);
            history
                .agents
                .entry(source.index)
                .or_default()
                .add(tick, tally);
        }

        if let Some(reason) = line.reason.as_deref() {
            let reason = format!("{reason:.200}");
            let listed = self.reasons.len() < MOST_REASONS || self.reasons.contains_key(&reason);
            *self
                .reasons
                .entry(if listed { reason } else { "other".into() })
                .or_default() += 1;
        }
        Ok(())
    }

    fn agents(&self) -> impl Iterator<Item = (&SourceId, &Source)> {
        self.sources.iter().filter(|(id, _)| id.agent.is_some())
    }

    /// Such as `north, agent 0` for `logs/north/events.jsonl`: what all the logs' paths share is left out.
    fn name(&self, id: &SourceId) -> String {
        let role = id
            .agent
            .map_or("sense".into(), |agent| format!("agent {agent}"));
        let log = &self.logs[id.log];
        let folder = log
            .ancestors()
            .skip(1)
            .find(|folder| self.logs.iter().all(|other| other.starts_with(folder)));
        let mut path = folder
            .and_then(|folder| log.strip_prefix(folder).ok())
            .unwrap_or(log);
        if self
            .logs
            .iter()
            .all(|other| other.file_name() == log.file_name())
        {
            path = path.parent().unwrap_or(path);
        }
        match id
            .station
            .clone()
            .unwrap_or_else(|| path.display().to_string())
        {
            place if place.is_empty() => role,
            place => format!("{place}, {role}"),
        }
    }

    fn summary(&self) -> Summary {
        let total: Tally = self.sources.values().map(|source| source.tally).sum();
        Summary {
            files: self.files,
            events: total.slots,
            agents: self.agents().count(),
            channels: self.channels.len(),
            idle: total.idle,
            busy: total.busy,
            unknown: total.unknown,
            collisions: total.collided,
            reward: total.reward,
            fairness: Tally::fairness(self.agents().map(|(_, source)| source.tally)),
            notes: self.notes.clone(),
        }
    }
}

/// The same for every path to one file.
pub(crate) fn identity(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.into())
}

#[derive(Serialize)]
struct Summary {
    files: usize,
    events: u64,
    agents: usize,
    channels: usize,
    idle: u64,
    busy: u64,
    unknown: u64,
    collisions: u64,
    reward: f64,
    fairness: Option<f64>,
    notes: Vec<String>,
}

impl Serialize for Report {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.summary().serialize(serializer)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Summary {
            files,
            events,
            agents,
            channels,
            ..
        } = self.summary();
        let counted = |count: u64, noun| {
            format!(
                "{} {noun}{}",
                page::count(count),
                if count == 1 { "" } else { "s" }
            )
        };
        write!(f, "{} ", counted(events, "event"))?;
        if agents > 0 {
            write!(f, "of {} ", counted(agents as u64, "agent"))?;
        }
        write!(
            f,
            "on {}, from {}",
            counted(channels as u64, "channel"),
            counted(files as u64, "file")
        )
    }
}
