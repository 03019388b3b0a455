//! Makes the link's stations from the settings.

use tracing::info;

use crate::{
    Result,
    config::settings::Settings,
    error::{invalid, require},
    jobs::DEFAULT_SEED,
    link::{Key, LinkSettings, Port, Station, StationSetup},
    policy::derive_seed,
    radio::{Backend, Duplex},
    stored::Counters,
    system::system,
    units::Span,
};

fn station_number(agent: usize) -> Result<u16> {
    u16::try_from(agent).map_err(|_| invalid!("station {agent} is above the highest, {}", u16::MAX))
}

/// What all stations of a process share.
pub(super) struct StationFactory {
    link: LinkSettings,
    key: Option<Key>,
    first_number: usize,
    is_on_radio: bool,
    seed: u64,
}

impl StationFactory {
    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let link = settings.link.clone();
        let key = Key::find(link.key_file.as_deref())?;
        require!(
            key.is_some() || !link.encrypt,
            "encryption needs a key: pass --key-file, or set IDLEHOP_LINK_KEY"
        );
        require!(
            key.is_some() || link.counters.is_none(),
            "only frames with a key have counters: pass --key-file, or drop --counters"
        );
        require!(
            link.give_up > Span::ZERO,
            "link.give_up is zero: give a time such as 60s"
        );
        if let Some(key) = &key {
            let protection = if link.encrypt {
                "authenticated and encrypted"
            } else {
                "authenticated"
            };
            info!(
                "frames are {protection}, with the key whose fingerprint is {}",
                key.fingerprint
            );
        }
        let is_on_radio = matches!(settings.radio.backend()?, Backend::Soapy(_));
        // A restarted station must not repeat the random identifiers in its frames, so here the
        // user's seed is not used.
        let seed = if is_on_radio || key.is_some() {
            system().random()
        } else {
            settings.run.seed.unwrap_or(DEFAULT_SEED)
        };
        Ok(Self {
            link,
            key,
            first_number: settings.run.agent,
            is_on_radio,
            seed,
        })
    }

    pub(super) fn ppm(&self) -> f64 {
        self.link.ppm
    }

    /// Starts the station with this `number`, which is one of `count`.
    pub(super) fn start(
        &self,
        number: usize,
        count: usize,
        duplex: Duplex,
        slot: Span,
    ) -> Result<(Port, Counters)> {
        let is_first = number == self.first_number;
        let number = station_number(number)?;
        // In the sim, `link.to` is the first station's peer, and the others send to the first.
        let to = if is_first {
            self.link.to
        } else {
            self.link.to.and(Some(station_number(self.first_number)?))
        };
        require!(
            to != Some(number),
            "--to {number} names this station itself: give each station its own --station"
        );
        let setup = StationSetup {
            number,
            to,
            modulation: self.link.modulation.into(),
            key: self.key.clone(),
            encrypt: self.link.encrypt,
            duplex,
            slot,
            give_up: self.link.give_up,
            seed: derive_seed(self.seed, number.into()),
        };
        let counters = self.counters(number, count)?;
        let station = Station::new(setup, counters.highest_of_all());
        Ok((Port::new(station), counters))
    }

    /// The frame counters that guard against replays, from a file where they must outlast a
    /// restart.
    fn counters(&self, number: u16, count: usize) -> Result<Counters> {
        match (&self.link.counters, &self.key) {
            (Some(_), _) if count > 1 => Err(invalid!(
                "--counters is for one station, and there are {count}: drop it"
            )),
            (Some(path), _) => Counters::resume(path.clone()),
            (None, Some(key)) if self.is_on_radio => {
                Counters::resume_usual(&key.fingerprint, number)
            }
            (None, _) => Ok(Counters::default()),
        }
    }
}
