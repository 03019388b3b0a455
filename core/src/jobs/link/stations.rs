//! Makes the link's stations from the settings.

use idlehop_sim::Scenario;
use tracing::{info, warn};

use crate::{
    Result, Run,
    agent::{Agent, Rules, SampleFeed, Timeline},
    config::settings::Settings,
    error::{invalid, require},
    jobs::{DEFAULT_SEED, radios::DeviceAccess},
    link::{Decoder, Key, LinkSettings, Port, Rank, Station, StationSetup, Terms, Timing},
    policy::PolicyName,
    policy::derive_seed,
    radio::{Backend, Duplex, Latency},
    stored::Counters,
    system::system,
    units::{Band, Span},
};

/// Even a radio that sends at a set time, and dates its samples, is only this sure of a frame's time.
const LEAST_DOUBT: Span = Span::from_nanos(250_000);

/// What all stations of a process share.
pub(super) struct StationFactory {
    link: LinkSettings,
    key: Option<Key>,
    first_agent: usize,
    /// None on a radio.
    scenario: Option<Scenario>,
    has_gps: bool,
    start_delay: Span,
    duty_cycle: f64,
    seed: u64,
    /// False where a config is only checked.
    keeps_counters: bool,
    /// See [`Terms::may_choose`].
    may_choose: bool,
}

impl StationFactory {
    pub(super) fn for_run(run: &Run) -> Result<Self> {
        Ok(Self {
            keeps_counters: !matches!(run.access, DeviceAccess::Assumed),
            may_choose: run.policy.is_none() && run.settings.policy.name != [PolicyName::Random],
            ..Self::new(&run.settings)?
        })
    }

    pub(super) fn new(settings: &Settings) -> Result<Self> {
        let link = settings.link.clone();
        link.service()?;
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
        let is_on_radio = matches!(settings.radio.backend()?, Backend::Soapy(_));
        // A restarted station must not repeat the random identifiers in its frames, so here the
        // user's seed is not used.
        let seed = if is_on_radio || key.is_some() {
            system().random()
        } else {
            settings.run.seed.unwrap_or(DEFAULT_SEED)
        };
        let time_source = settings.radio.time_source.as_deref();
        Ok(Self {
            has_gps: link.gps || time_source.is_some_and(|source| source != "internal"),
            link,
            key,
            first_agent: settings.run.agent,
            scenario: (!is_on_radio).then(|| settings.sim.clone()),
            start_delay: settings.radio.start_delay * f64::from(is_on_radio),
            duty_cycle: settings.transmit.limits(!is_on_radio).duty_cycle,
            seed,
            keeps_counters: true,
            may_choose: false,
        })
    }

    pub(super) fn announce_key(&self) {
        let Some(key) = &self.key else { return };
        let protection = if self.link.encrypt {
            "authenticated and encrypted"
        } else {
            "authenticated"
        };
        info!(
            "frames are {protection}, with the key whose fingerprint is {}",
            key.fingerprint
        );
        if self.link.encrypt && self.link.callsign.is_some() {
            warn!(
                "only the call sign is sent in the clear, and amateur bands commonly forbid encryption"
            );
        }
    }

    pub(super) fn ppm(&self) -> f64 {
        self.link.ppm
    }

    /// What the scenario says of the station at this `place` in the process.
    fn placed(&self, place: usize) -> Option<&idlehop_sim::Station> {
        self.scenario.as_ref()?.stations.get(place)
    }

    fn number(&self, place: usize) -> Result<u16> {
        let agent = self.first_agent + place;
        let given = self.placed(place).and_then(|station| station.number);
        (given.or(u16::try_from(agent).ok()))
            .ok_or_else(|| invalid!("station {agent} is above the highest, {}", u16::MAX))
    }

    /// Those of an `agent` that has these `rules`. It keeps its own time if it `steps_apart`.
    pub(super) fn terms(&self, agent: &Agent, rules: &Rules, steps_apart: bool) -> Terms {
        let timeline = &rules.timeline;
        let radio = &agent.sensor.radio;
        let Latency {
            jitter, delivery, ..
        } = radio.profile().latency;
        let Some(schedule) = timeline.sending.filter(|_| agent.sender.is_some()) else {
            // It keeps the others' time, so as to sense while they are silent.
            let timing = Timing {
                rank: Rank::Listener,
                date_lead: radio.date_lead(),
                clock_error: Timeline::LIVE_CLOCK_ERROR,
                lateness: Span::ZERO,
                doubt: (delivery * 0.5).max(LEAST_DOUBT),
                layout: 0,
            };
            return Terms {
                timing: steps_apart.then_some(timing),
                ..Terms::free(Duplex::ReceiveOnly, timeline.slot)
            };
        };
        let placed = self.placed(agent.number - self.first_agent);
        let has_gps = placed.map_or(self.has_gps, |station| station.gps);
        let layout = [timeline.slot, schedule.first, schedule.last_start()];
        let timing = Timing {
            rank: if has_gps { Rank::Gps } else { Rank::Plain },
            date_lead: radio.date_lead(),
            clock_error: schedule.clock_error,
            lateness: self.start_delay.min(jitter) * 0.5,
            doubt: (jitter * 0.5).max(LEAST_DOUBT),
            layout: (layout.iter()).fold(0, |hash, it| derive_seed(hash, it.as_nanos() as u64))
                as u8,
        };
        Terms {
            duplex: timeline.duplex,
            slot: timeline.slot,
            duty_cycle: self.duty_cycle,
            max_hit_chance: rules.max_hit_chance,
            overhead: schedule.overhead(schedule.opening()),
            full_payload: schedule.newcomer_payload(),
            least_exposure: schedule.exposure(schedule.opening()) + schedule.least_payload,
            hearing_delay: SampleFeed::delay(radio.profile()) + Decoder::delay(rules.plan.width()),
            may_choose: self.may_choose,
            timing: steps_apart.then_some(timing),
        }
    }

    /// Starts the station at this `place`, which is one of `count`.
    pub(super) fn start(
        &self,
        place: usize,
        count: usize,
        channels: &[Band],
        terms: Terms,
    ) -> Result<(Port, Counters)> {
        let number = self.number(place)?;
        // In the sim, `link.to` is the first station's peer, and the others send to the first.
        let to = match place {
            0 => self.link.to,
            _ => self.link.to.and(Some(self.number(0)?)),
        };
        require!(
            to != Some(number) || place > 0,
            "--to {number} names this station itself: give each station its own --station"
        );
        let setup = StationSetup {
            number,
            to,
            channels: channels.to_vec(),
            modulation: self.link.modulation.fixed(),
            callsign: self.link.callsign.clone(),
            key: self.key.clone(),
            encrypt: self.link.encrypt,
            terms,
            give_up: self.link.give_up,
            seed: derive_seed(self.seed, (self.first_agent + place) as u64),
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
            _ if !self.keeps_counters => Ok(Counters::default()),
            (Some(path), _) => Counters::resume(path.clone()),
            (None, Some(key)) if self.scenario.is_none() => {
                Counters::resume_usual(&key.fingerprint, number)
            }
            (None, _) => Ok(Counters::default()),
        }
    }
}
