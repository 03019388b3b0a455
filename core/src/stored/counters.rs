//! The highest counter heard from each station that has the link's key. A frame whose counter is no
//! higher is a replay.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use serde::{Deserialize, Serialize};
use tracing::{error, warn};

use super::{Stored, claim, load, save, state_folder};
use crate::{Result, error::invalid, files::OwnedFile, system::system, units::Time};

/// Counters run as clocks of microseconds. The file is written this far ahead, so that it need not
/// be for every frame. After a crash, this much of a station's time is refused.
const WRITTEN_AHEAD: u64 = 2_000_000;

/// A counter that is further behind than this is worth a warning.
const SUSPECT_LAG: Duration = Duration::from_secs(60);

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct HighestCounters {
    stations: BTreeMap<u16, u64>,
}

impl Stored for HighestCounters {
    const FORMAT: &str = "idlehop-counters";
    const VERSION: u32 = 1;
}

impl HighestCounters {
    /// An earlier release left an empty file if it was killed during its first save.
    fn load(path: &Path) -> Result<Self> {
        if !path.metadata().is_ok_and(|found| found.len() > 0) {
            return Ok(Self::default());
        }
        load(path).map_err(|problem| {
            invalid!(
                "{problem}. Move it away, and change the key, since old frames could be replayed"
            )
        })
    }
}

/// By default they are kept only in memory.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    heard: HighestCounters,
    /// What the file has, and where it is.
    saved: HighestCounters,
    file: Option<OwnedFile>,
    is_failing: bool,
    /// The stations whose counters have been warned of.
    explained: BTreeSet<u16>,
}

impl Counters {
    /// From where a `station` keeps them for the key with this `fingerprint`, unless it is told
    /// otherwise.
    pub(crate) fn resume_usual(fingerprint: &str, station: u16) -> Result<Self> {
        let folder = state_folder()?.join("link");
        // What this host heard under another number must not be played back to it either.
        let files = fs::read_dir(&folder).into_iter().flatten().flatten();
        let of_key = files.map(|file| file.path()).filter(|path| {
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            name.starts_with(fingerprint) && name.ends_with(".json")
        });
        let mut heard = HighestCounters::default();
        for path in of_key {
            for (station, counter) in HighestCounters::load(&path)?.stations {
                let highest = heard.stations.entry(station).or_default();
                *highest = counter.max(*highest);
            }
        }
        Self::start(&folder.join(format!("{fingerprint}-{station}.json")), heard)
    }

    pub(crate) fn resume(path: PathBuf) -> Result<Self> {
        Self::start(&path, HighestCounters::load(&path)?)
    }

    fn start(path: &Path, saved: HighestCounters) -> Result<Self> {
        Ok(Self {
            file: Some(claim(path, &saved)?),
            heard: saved.clone(),
            saved,
            is_failing: false,
            explained: BTreeSet::new(),
        })
    }

    pub(crate) fn highest(&self, station: u16) -> u64 {
        self.heard.stations.get(&station).copied().unwrap_or(0)
    }

    pub(crate) fn highest_of_all(&self) -> u64 {
        self.heard.stations.values().copied().max().unwrap_or(0)
    }

    /// Whether a frame with this `counter` is new, and will be known after any restart.
    pub(crate) fn admit(&mut self, station: u16, counter: u64) -> bool {
        if let Some(warning) = self.suspicion(station, counter, system().date())
            && self.explained.insert(station)
        {
            warn!("{warning}");
        }
        self.raise(station, counter)
    }

    /// The same for a counter of this station's own.
    pub(crate) fn raise(&mut self, station: u16, counter: u64) -> bool {
        let is_new = counter > self.highest(station) && self.save_beyond(station, counter);
        if is_new {
            self.heard.stations.insert(station, counter);
        }
        is_new
    }

    /// What the user should know, if `counter` lies far in the past at this `date`.
    fn suspicion(&self, station: u16, counter: u64, date: Time) -> Option<String> {
        let path = self.file.as_ref()?.path().display();
        let behind = |later: u64| {
            let lag = Duration::from_secs(later.saturating_sub(counter) / 1_000_000);
            (lag > SUSPECT_LAG).then(|| humantime::format_duration(lag))
        };
        Some(match self.heard.stations.get(&station) {
            Some(&highest) => format!(
                "station {station}'s frames are refused, since their counter is {} behind what was \
                 heard from it. If they are no replay, it has lost its counters and its date is \
                 behind. It catches up once it hears this station. If this one cannot send, set its \
                 date, or give it a --station that has not been used with this key",
                behind(highest)?
            ),
            None => format!(
                "station {station}'s first frame is dated {} ago, and {path} has no counter for it. \
                 Either a date is wrong, or it is a replay: if that file was lost, change the key",
                behind(date.as_nanos().max(0) as u64 / 1000)?
            ),
        })
    }

    fn save_beyond(&mut self, station: u16, counter: u64) -> bool {
        let is_covered = self.saved.stations.get(&station) >= Some(&counter);
        let Some(file) = self.file.as_mut().filter(|_| !is_covered) else {
            return true;
        };
        let mut ahead = self.saved.clone();
        ahead
            .stations
            .insert(station, counter.saturating_add(WRITTEN_AHEAD));
        let written = save(file, &ahead);
        match &written {
            Ok(()) => self.saved = ahead,
            Err(_) if self.is_failing => {}
            Err(problem) => error!(
                "{problem}. Until that works, frames are refused, since they could be replayed \
                 later"
            ),
        }
        self.is_failing = written.is_err();
        written.is_ok()
    }
}

impl Drop for Counters {
    /// Takes back what was written ahead. If that fails, the file is still safe.
    fn drop(&mut self) {
        let _ = self.file.as_mut().map(|file| save(file, &self.heard));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_was_heard_is_refused_after_a_stop_and_after_a_crash() {
        let folder = tempfile::tempdir().unwrap();
        let resume = || Counters::resume(folder.path().join("counters.json")).unwrap();
        let mut first = resume();
        assert_eq!(
            [10, 11, 11, 9].map(|counter| first.admit(1, counter)),
            [true, true, false, false]
        );
        drop(first);

        let mut second = resume();
        assert_eq!(
            [11, 12, 13].map(|counter| second.admit(1, counter)),
            [false, true, true]
        );
        // A crash takes back nothing that was written ahead.
        second.file = None;

        let mut third = resume();
        assert!(!third.admit(1, 13) && third.admit(1, 13 + WRITTEN_AHEAD) && third.admit(2, 1));
    }

    #[test]
    fn a_frame_is_refused_if_its_counter_cannot_be_saved() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("counters.json");
        let mut counters = Counters::resume(path.clone()).unwrap();
        fs::create_dir(path.with_added_extension("partial")).unwrap();
        assert!(!counters.admit(1, 10));
    }

    #[test]
    fn a_counter_from_far_back_names_its_station_and_the_mend() {
        const DAY_US: u64 = 86_400_000_000;
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("counters.json");
        fs::write(&path, "").unwrap();
        let mut counters = Counters::resume(path).unwrap();
        let date = Time::from_nanos(1000 * 20 * DAY_US as i64);
        assert_eq!(counters.suspicion(7, 20 * DAY_US, date), None);
        let first = counters.suspicion(7, 15 * DAY_US, date).unwrap();
        assert!(first.contains("station 7's first frame is dated 5days ago"));
        assert!(counters.admit(7, 20 * DAY_US));
        assert_eq!(
            counters.suspicion(7, 20 * DAY_US - WRITTEN_AHEAD, date),
            None
        );
        let later = counters.suspicion(7, 17 * DAY_US, date).unwrap();
        assert!(later.contains("3days behind") && later.contains("set its date"));
    }

    #[test]
    fn version_1_opens_and_a_damaged_file_is_kept() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("counters.json");
        let fixture = include_str!("../../../tests/fixtures/counters-v1.json");
        fs::write(&path, fixture).unwrap();
        assert_eq!(
            Counters::resume(path.clone()).unwrap().highest(7),
            1_797_840_000_000_000
        );

        fs::write(&path, &fixture[..40]).unwrap();
        assert!(
            Counters::resume(path.clone())
                .unwrap_err()
                .to_string()
                .contains("damaged")
        );
        assert_eq!(fs::read_to_string(&path).unwrap(), fixture[..40]);
    }
}
