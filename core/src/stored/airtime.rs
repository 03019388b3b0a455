//! A radio's duty-cycle account. It is found by the radio's serial, so every command that sends
//! with that radio shares it, whatever its config, agent number and state file.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tracing::{error, info};

use super::{Found, Stored, load_or_divert, saver::Saver, state_folder};
use crate::{
    Result,
    files::WriteHealth,
    radio::{Identity, Radio},
    transmit::{DutyAccount, Guard},
    units::Time,
};

#[derive(Serialize, Deserialize)]
struct Airtime {
    duty: DutyAccount,
}

impl Stored for Airtime {
    const FORMAT: &str = "idlehop-airtime";
    const VERSION: u32 = 1;
}

impl Airtime {
    fn of(guard: &Guard) -> Self {
        Self {
            duty: guard.account().clone(),
        }
    }
}

pub struct AirtimeFile {
    saver: Saver<Airtime>,
    /// Whether airtime has been booked since the last save.
    is_behind: bool,
}

impl AirtimeFile {
    /// Gives `guard` the airtime that `radio` has spent.
    ///
    /// # Errors
    /// If the account cannot be kept. `guard` may have taken it up all the same.
    pub fn resume(radio: &dyn Radio, guard: &mut Guard) -> Result<Self> {
        let path = state_folder()?
            .join("airtime")
            .join(file_name(&radio.profile().identity));
        Self::resume_from(path, radio.now(), guard)
    }

    fn resume_from(mut path: PathBuf, now: Time, guard: &mut Guard) -> Result<Self> {
        match load_or_divert::<Airtime>(&mut path).inspect_err(|_| guard.exhaust(now))? {
            Found::Saved(saved) => guard.resume(saved.duty, now),
            Found::Nothing => {}
            Found::Lost => {
                error!(
                    "the radio's airtime is not known, so its whole allowance is taken as spent"
                );
                guard.exhaust(now);
            }
        }
        if guard.is_limited() {
            info!(
                "the radio has spent {:.0}% of its allowance of airtime, by {}",
                100.0 * guard.duty_used(now),
                path.display()
            );
        }
        let file = Self {
            saver: Saver::start(&path)?,
            is_behind: false,
        };
        file.save_now(guard)?;
        Ok(file)
    }

    /// Call after every slot, with whether it `transmitted`: saves when it is time.
    pub fn tick(&mut self, guard: &Guard, transmitted: bool) {
        self.is_behind |= transmitted;
        if self.is_behind && self.saver.is_due() {
            self.is_behind = !self.saver.offer(Airtime::of(guard));
        }
    }

    /// For a caller that never calls [`tick`](Self::tick).
    pub fn save_now(&self, guard: &Guard) -> Result<()> {
        self.saver.save_now(&Airtime::of(guard))
    }

    pub fn health(&self) -> WriteHealth {
        self.saver.health.clone()
    }

    /// Saves for the last time.
    pub fn close(self, guard: &Guard) -> Result<()> {
        self.saver.close(&Airtime::of(guard))
    }
}

/// Radios of one driver that have no serial share an account.
fn file_name(radio: &Identity) -> String {
    let name = format!("{}-{}", radio.driver, radio.serial);
    let plain = name.replace(|letter: char| !letter.is_ascii_alphanumeric(), "-");
    format!("{:.100}.json", plain.to_ascii_lowercase())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use proptest::prelude::*;

    use super::*;
    use crate::{
        damage::damaged,
        transmit::Limits,
        units::{Band, Decibels, Hertz, Span},
    };

    const VERSION_1: &[u8] = include_bytes!("../../../tests/fixtures/airtime-v1.json");
    /// A minute after the fixture's last burst.
    const NOW: Time = Time::from_nanos(1_797_740_060_000_000_000);

    /// The share of 1% of an hour that two starts in a row find spent, and what becomes of the file
    /// that held `bytes`.
    fn resume_twice(bytes: &[u8]) -> ([f64; 2], Vec<u8>) {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("radio.json");
        fs::write(&path, bytes).unwrap();
        let band = Band::new(Hertz(868e6), Hertz(1e6));
        let limits = Limits {
            bands: vec![band],
            gain: "0".parse().unwrap(),
            max_gain: Decibels(0.0),
            duty_cycle: 0.01,
            window: Span::from_millis(3_600_000),
        };
        let spent = [(); 2].map(|()| {
            let mut guard = Guard::new(limits.clone(), &[band]).unwrap();
            AirtimeFile::resume_from(path.clone(), NOW, &mut guard).unwrap();
            guard.duty_used(NOW)
        });
        (spent, fs::read(path).unwrap())
    }

    #[test]
    fn a_version_1_account_opens_whole() {
        // 27 of its 36 s are within the last hour.
        assert_eq!(resume_twice(VERSION_1), ([0.75; 2], VERSION_1.to_vec()));
    }

    #[test]
    fn an_unreadable_account_is_kept_and_counts_as_spent() {
        for bytes in [&VERSION_1[..100], &[]] {
            assert_eq!(resume_twice(bytes), ([1.0; 2], bytes.to_vec()));
        }
    }

    proptest! {
        #![proptest_config(crate::seeded(100))]

        #[test]
        fn a_damaged_account_gives_one_answer_and_no_panic(bytes in damaged(VERSION_1.to_vec())) {
            let ([first, second], _) = resume_twice(&bytes);
            prop_assert!((0.0..=1.0).contains(&first) && first == second);
        }
    }
}
