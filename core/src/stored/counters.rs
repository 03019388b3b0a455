//! The highest counter heard from each station that has the link's key. A frame whose counter is no
//! higher is a replay.

use std::{collections::BTreeMap, path::PathBuf};

use serde::{Deserialize, Serialize};
use tracing::error;

use super::{Stored, claim, load, save, state_folder};
use crate::{Result, error::invalid, files::OwnedFile};

/// Counters run as clocks of microseconds. The file is written this far ahead, so that it need not
/// be for every frame. After a crash, this much of a station's time is refused.
const WRITTEN_AHEAD: u64 = 2_000_000;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
struct HighestCounters {
    stations: BTreeMap<u16, u64>,
}

impl Stored for HighestCounters {
    const FORMAT: &str = "idlehop-counters";
    const VERSION: u32 = 1;
}

/// By default they are kept only in memory.
#[derive(Debug, Default)]
pub(crate) struct Counters {
    heard: HighestCounters,
    /// What the file has, and where it is.
    saved: HighestCounters,
    file: Option<OwnedFile>,
    is_failing: bool,
}

impl Counters {
    /// Where a `station` keeps them for the key with this `fingerprint`, unless it is told
    /// otherwise.
    pub(crate) fn usual_path(fingerprint: &str, station: u16) -> Result<PathBuf> {
        Ok(state_folder()?.join(format!("link/{fingerprint}-{station}.json")))
    }

    pub(crate) fn resume(path: PathBuf) -> Result<Self> {
        let saved: HighestCounters = if path.exists() {
            load(&path).map_err(|problem| {
                invalid!(
                    "{problem}. Move it away, and change the key, since old frames could be \
                     replayed"
                )
            })?
        } else {
            HighestCounters::default()
        };
        let mut file = claim(&path)?;
        save(&mut file, &saved)?;
        Ok(Self {
            heard: saved.clone(),
            saved,
            file: Some(file),
            is_failing: false,
        })
    }

    pub(crate) fn highest(&self, station: u16) -> u64 {
        self.heard.stations.get(&station).copied().unwrap_or(0)
    }

    /// Whether a frame with this `counter` is new, and will be known after any restart.
    pub(crate) fn admit(&mut self, station: u16, counter: u64) -> bool {
        let is_new = counter > self.highest(station) && self.save_beyond(station, counter);
        if is_new {
            self.heard.stations.insert(station, counter);
        }
        is_new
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
    use std::fs;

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
