//! Where records come from. Those of two origins are never added together.

use std::collections::{BTreeMap, VecDeque};

use idlehop_core::{calendar::Clock, stored::HistoryRow, telemetry::LoggedEvent};

use super::files::Log;

/// A broker may deliver up to so many of a station's latest events again.
const REDELIVERED: usize = 256;

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Origin {
    pub is_simulated: bool,
    /// None for agents on real air, which share their band whichever host has logged them.
    log: Option<usize>,
    station: String,
    pub clock: Clock,
    /// How often its log had started again before.
    run: u32,
}

/// No station's own name is longer.
fn shortened(station: &str) -> String {
    format!("{station:.200}")
}

impl Origin {
    pub fn of_log(log: usize) -> Self {
        Self {
            is_simulated: false,
            log: Some(log),
            station: String::new(),
            clock: Clock::Calendar,
            run: 0,
        }
    }

    pub fn of_row(log: usize, row: &HistoryRow) -> Self {
        Self {
            is_simulated: row.is_simulated,
            station: shortened(&row.station),
            clock: Clock::of(row.time),
            ..Self::of_log(log)
        }
    }

    /// Such as `roof, band.csv, simulated`.
    pub fn title(&self, logs: &[Log]) -> String {
        let log = self.log.map(|log| logs[log].path.display().to_string());
        let words = [
            Some(self.station.clone()).filter(|it| !it.is_empty()),
            log.or(Some("agents on the air".into())),
            (self.run > 0).then(|| format!("run {}", self.run + 1)),
            self.is_simulated.then(|| "simulated".into()),
        ];
        Vec::from_iter(words.into_iter().flatten()).join(", ")
    }
}

/// Follows the stations of one event log, to tell its runs apart.
#[derive(Default)]
pub(super) struct Runs {
    stations: BTreeMap<String, StationRuns>,
    /// Events that had just been read.
    pub repeats: u64,
}

#[derive(Default)]
struct StationRuns {
    run: u32,
    last_slots: BTreeMap<Option<u64>, u64>,
    latest: VecDeque<(Option<u64>, u64, [u64; 2])>,
}

impl Runs {
    /// That of the next `event` of the `log` with this number. None for a repeat.
    pub fn origin(&mut self, log: usize, event: &LoggedEvent) -> Option<Origin> {
        let name = shortened(event.station.as_deref().unwrap_or(""));
        let station = self.stations.entry(name.clone()).or_default();
        let mark = (
            event.agent,
            event.slot,
            [event.time, event.freq_hz].map(f64::to_bits),
        );
        let last = station.last_slots.get(&event.agent).copied();
        let clock = Clock::of(event.time);
        // Two runs of the sim have the same times.
        if clock == Clock::Calendar && last >= Some(event.slot) && station.latest.contains(&mark) {
            self.repeats += 1;
            return None;
        }
        if last > Some(event.slot) {
            *station = StationRuns {
                run: station.run + 1,
                ..StationRuns::default()
            };
        }
        station.last_slots.insert(event.agent, event.slot);
        station.latest.truncate(REDELIVERED);
        station.latest.push_front(mark);
        let own = Origin {
            is_simulated: event.simulated,
            clock,
            ..Origin::of_log(log)
        };
        Some(
            match event.agent.is_some() && clock == Clock::Calendar && !event.simulated {
                true => Origin { log: None, ..own },
                false => Origin {
                    station: name,
                    run: station.run,
                    ..own
                },
            },
        )
    }
}
