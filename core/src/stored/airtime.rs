//! A radio's duty-cycle account. It is found by the radio's serial, so every command that sends
//! with that radio shares it, whatever its config, agent number and state file.
//!
//! A stored date cannot be trusted. Within one boot of the host, the monotonic time tells exactly how
//! old airtime is. Across a boot, all that is sure is that it is older than this one.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};
use tracing::{error, info};

use super::{Found, Stored, load_or_divert, saver::Saver, state_folder};
use crate::{
    Result, clock,
    files::WriteHealth,
    radio::{Identity, Radio},
    system::{Stop, system},
    transmit::{DutyAccount, Guard},
    units::Time,
};

/// One boot of a host.
#[derive(Clone, Serialize, Deserialize)]
struct Boot {
    /// None where the system does not tell.
    id: Option<String>,
    /// Its date, by the host's clock as it is now.
    date_ns: Time,
}

impl Boot {
    fn present() -> Self {
        Self::called(system().boot_id())
    }

    fn called(id: Option<String>) -> Self {
        Self {
            id,
            date_ns: Time::ZERO + clock::date_lead(),
        }
    }
}

#[derive(Serialize, Deserialize)]
struct Airtime {
    /// That by which `duty` was dated. Version 1 has none.
    boot: Option<Boot>,
    duty: DutyAccount,
}

impl Stored for Airtime {
    const FORMAT: &str = "idlehop-airtime";
    const VERSION: u32 = 2;
}

impl Airtime {
    fn of(guard: &Guard, boot: Boot) -> Self {
        Self {
            duty: guard.account().clone().shifted(boot.date_ns - Time::ZERO),
            boot: Some(boot),
        }
    }

    /// The account in the monotonic time of the `present` boot.
    fn during(self, present: &Boot) -> DutyAccount {
        let booted = match self.boot {
            Some(boot) if boot.id.is_some() && boot.id == present.id => boot.date_ns,
            _ => present.date_ns.min(self.duty.latest().unwrap_or_default()),
        };
        self.duty.shifted(Time::ZERO - booted)
    }
}

pub struct AirtimeFile {
    saver: Saver<Airtime>,
    boot_id: Option<String>,
    /// Whether airtime has been booked since the last save.
    is_behind: bool,
}

impl AirtimeFile {
    /// Gives `guard` the airtime that `radio` has spent.
    ///
    /// # Errors
    /// If the account cannot be kept. `guard` may have taken it up all the same.
    pub fn resume(radio: &dyn Radio, guard: &mut Guard, stop: &Stop) -> Result<Self> {
        let path = state_folder()?
            .join("airtime")
            .join(file_name(&radio.profile().identity));
        Self::resume_from(path, Boot::present(), radio.now(), guard, stop)
    }

    /// Gives `guard` the `duty` that the first release kept in a state file.
    pub(crate) fn take_over(duty: DutyAccount, guard: &mut Guard) {
        let airtime = Airtime { boot: None, duty };
        guard.resume(airtime.during(&Boot::present()), clock::monotonic());
    }

    fn resume_from(
        mut path: PathBuf,
        boot: Boot,
        now: Time,
        guard: &mut Guard,
        stop: &Stop,
    ) -> Result<Self> {
        match load_or_divert::<Airtime>(&mut path).inspect_err(|_| guard.exhaust(now))? {
            Found::Saved(saved) => guard.resume(saved.during(&boot), now),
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
                "the radio has spent {:.0}% of its allowance of airtime, by {}. The time for which \
                 the host was off does not count",
                100.0 * guard.duty_used(now),
                path.display()
            );
        }
        Ok(Self {
            boot_id: boot.id.clone(),
            saver: Saver::start(&path, &Airtime::of(guard, boot), stop)?,
            is_behind: false,
        })
    }

    /// Call after every slot, with whether it `transmitted`: saves when it is time.
    pub fn tick(&mut self, guard: &Guard, transmitted: bool) {
        self.is_behind |= transmitted;
        if self.is_behind && self.saver.is_due() {
            self.is_behind = !self.saver.offer(self.account_of(guard));
        }
    }

    pub fn save_now(&self, guard: &Guard) -> Result<()> {
        self.saver.save_now(self.account_of(guard))
    }

    pub fn health(&self) -> WriteHealth {
        self.saver.health.clone()
    }

    fn account_of(&self, guard: &Guard) -> Airtime {
        Airtime::of(guard, Boot::called(self.boot_id.clone()))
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
    const VERSION_2: &[u8] = include_bytes!("../../../tests/fixtures/airtime-v2.json");
    /// A minute after the fixtures' last burst.
    const DATE: Time = Time::from_nanos(1_797_740_060_000_000_000);
    const MINUTE: Span = Span::from_millis(60_000);

    /// A start in the boot with this id, so many minutes into it, with a date that is wrong by so many.
    type Start = (&'static str, f64, f64);

    /// The share of 1% of an hour that each start finds spent, and what becomes of the file that held
    /// `bytes`. The host `booted` so many minutes before [`DATE`].
    fn resume<const N: usize>(
        bytes: &[u8],
        booted: f64,
        starts: [Start; N],
    ) -> ([f64; N], Vec<u8>) {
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
        let spent = starts.map(|(id, uptime, error)| {
            let boot = Boot {
                id: Some(id.into()),
                date_ns: DATE + MINUTE * (error - booted),
            };
            let now = Time::ZERO + MINUTE * uptime;
            let mut guard = Guard::new(limits.clone(), &[band]).unwrap();
            AirtimeFile::resume_from(path.clone(), boot, now, &mut guard, &Stop::default())
                .unwrap();
            guard.duty_used(now)
        });
        (spent, fs::read(path).unwrap())
    }

    fn resume_twice(bytes: &[u8]) -> ([f64; 2], Vec<u8>) {
        resume(bytes, 300.0, [("first", 300.0, 0.0); 2])
    }

    #[test]
    fn both_versions_open_whole() {
        for bytes in [VERSION_1, VERSION_2] {
            // 27 of their 36 s are within the last hour.
            assert_eq!(resume_twice(bytes), ([0.75; 2], VERSION_2.to_vec()));
        }
    }

    #[test]
    fn a_start_with_a_wrong_date_frees_no_airtime() {
        let errors = [-1440.0, 0.0, 60.0, 0.0, 5e6, -2.9e7, 0.0];
        let starts = errors.map(|error| ("first", 300.0, error));
        assert_eq!(resume(VERSION_2, 300.0, starts).0, [0.75; 7]);
        let later = [("first", 340.0, -1440.0), ("first", 360.0, -1440.0)];
        assert_eq!(resume(VERSION_2, 300.0, later).0, [0.75, 0.0]);
    }

    #[test]
    fn across_a_boot_airtime_ages_only_by_the_time_since() {
        for bytes in [VERSION_1, VERSION_2] {
            for error in [-2.9e7, -1440.0, 0.0, 60.0, 5e6] {
                let starts = [
                    ("second", 0.5, error),
                    ("second", 1.0, 0.0),
                    ("second", 62.0, 0.0),
                ];
                let ([at_boot, once_set, later], _) = resume(bytes, 0.5, starts);
                assert!(
                    at_boot >= 0.75 && once_set >= 0.75 && later == 0.0,
                    "{error}"
                );
            }
        }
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
        fn a_damaged_account_gives_one_answer_and_no_panic(bytes in damaged(VERSION_2.to_vec())) {
            let ([first, second], _) = resume_twice(&bytes);
            prop_assert!((0.0..=1.0).contains(&first) && first == second);
        }
    }
}
