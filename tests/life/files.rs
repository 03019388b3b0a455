//! What a host has stored: the harm that faults do to it, and what is read from it.

use std::{collections::BTreeSet, fs, ops::Range, path::PathBuf};

use idlehop::{
    files::LogRotation,
    stored::HistoryRow,
    units::{Span, Time},
};
use serde::Deserialize;

use crate::{
    host::Host,
    life::at,
    site::{HISTORY_INTERVAL, UPGRADED_AT},
};

const HISTORY: &str = "history.csv";
const EVENTS: &str = "events.jsonl";
/// A power cut loses up to so many of a log's last bytes.
const UNSYNCED_BYTES: f64 = 700.0;

#[derive(Deserialize)]
pub struct LoggedSlot {
    pub time: f64,
    pub channel: usize,
    pub state: String,
    #[serde(default)]
    pub payload_s: f64,
}

impl Host {
    /// Leaves the state file of the first release, which has just spent this much `airtime`.
    pub fn inherit(&self, airtime: Span) {
        let state = include_str!("../fixtures/state-v1.json")
            .replace(
                "1797740000000000000",
                &self.date(UPGRADED_AT).as_nanos().to_string(),
            )
            .replace("1500000000ns", &format!("{}ns", airtime.as_nanos()));
        fs::write(self.folder.join("state.json"), state).expect("a folder");
    }

    pub fn lose_files(&self) {
        fs::remove_dir_all(&self.folder).expect("a folder");
        fs::create_dir(&self.folder).expect("a folder");
    }

    /// Some file systems keep a file's length, and have zeros for what was lost.
    pub fn cut_power(&self) {
        for name in [HISTORY, EVENTS] {
            if let Ok(file) = fs::File::options().write(true).open(self.folder.join(name)) {
                let length = file.metadata().expect("a file").len();
                let kept = length.saturating_sub((UNSYNCED_BYTES * self.chance()) as u64);
                let padded = if self.chance() < 0.5 { length } else { kept };
                (file.set_len(kept).and_then(|()| file.set_len(padded))).expect("a file");
            }
        }
    }

    /// Each part of a rotated log, the oldest first.
    fn parts(&self, name: &str) -> Vec<(PathBuf, String)> {
        let paths = (0..10)
            .rev()
            .map(|age| LogRotation::part(&self.folder.join(name), age));
        Vec::from_iter(
            paths.filter_map(|path| Some((path.clone(), fs::read_to_string(path).ok()?))),
        )
    }

    /// While the service `is_running`, the last row may be on its way, or not yet mended.
    pub fn check_history(&self, is_running: bool) {
        let mut seen = BTreeSet::new();
        for (path, text) in self.parts(HISTORY) {
            let mut lines = Vec::from_iter(text.split_inclusive('\n'));
            lines.pop_if(|last| is_running && path.ends_with(HISTORY) && !last.ends_with('\n'));
            for (place, line) in lines.into_iter().enumerate() {
                if place == 0 {
                    assert!(
                        line == HistoryRow::HEADING,
                        "the history starts with {line:?}"
                    );
                    continue;
                }
                // It has no channel's name and no offset to dBm.
                let figures = line.replace(",,\"mast\",,", ",");
                let fields = figures.strip_suffix('\n').unwrap_or_default().split(',');
                let row: Option<Vec<f64>> = fields.map(|field| field.parse().ok()).collect();
                let row = row.filter(|row| row.len() + 3 == HistoryRow::HEADING.split(',').count());
                let row = row.unwrap_or_else(|| panic!("the history's row {line:?} is torn"));
                let (time, frequency) = (at(row[1]), row[3] as u64);
                assert!(
                    seen.insert((time, frequency))
                        || self.has_repeated(time..time + HISTORY_INTERVAL),
                    "the history's row {line:?} is doubled"
                );
            }
        }
    }

    /// The latest slots that it has logged, as far back as they lie within these `dates`.
    pub fn logged_slots(&self, dates: &Range<Time>) -> Vec<LoggedSlot> {
        let parts = self.parts(EVENTS);
        let lines = parts
            .iter()
            .flat_map(|(_, text)| text.split_inclusive('\n'));
        let slots = lines.filter(|line| line.ends_with('\n')).map(|line| {
            serde_json::from_str(line).unwrap_or_else(|_| panic!("the event {line:?} is torn"))
        });
        let mut slots: Vec<LoggedSlot> = slots.collect();
        let older = slots
            .iter()
            .rposition(|slot| !dates.contains(&at(slot.time)));
        slots.split_off(older.map_or(0, |place| place + 1))
    }
}
