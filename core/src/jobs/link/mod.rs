//! The data link: agents that carry a user's datagrams.

mod ending;
mod flows;
pub mod recording;
mod stations;
mod summary;

use std::{
    cell::{Cell, RefCell},
    path::{Path, PathBuf},
    sync::{Arc, atomic::AtomicBool},
    time::Duration,
};

use idlehop_modem::symbol_rate;

pub use self::summary::LinkSummary;
use self::{
    ending::{SIGN_OFF_TIME, SignOff},
    flows::Flows,
    stations::StationFactory,
};
use super::{
    DEFAULT_SEED,
    radios::{DeviceAccess, channels},
    run::PreparedRun,
};
use crate::{
    Event, Result, Run,
    agent::{Agent, Reward, Rules, SampleFeed, SampleSink},
    config::settings::Settings,
    error::{invalid, require},
    link::{Decoder, DecoderThread, Encoder, LEVEL, ModulationSetting, Port},
    policy::{Players, Policy},
    radio::Backend,
    system::Stop,
    units::{Band, Span, Time},
};

/// The two ends of a link.
const SIM_STATIONS: usize = 2;
/// The sim's usual slot is too short for a frame.
const SIM_SLOT: Span = Span::from_millis(100);
/// The default slot for `slow` holds so many symbols, which is a few of its shortest frames.
const SLOW_SLOT_SYMBOLS: f64 = 40_000.0;
/// How often a wait for the user checks the stop request.
const POLL: Duration = Duration::from_millis(50);

/// What `idlehop link` does, for a program of your own.
///
/// ```
/// # use idlehop_core as idlehop;
/// let link = idlehop::Link::from_toml("link.to = 1")?.open()?;
/// let [near, far] = link.ports().to_vec().try_into().expect("the sim has two stations");
/// near.send(b"hello")?;
/// near.close();
///
/// let mut heard = Vec::new();
/// link.execute(|_| heard.extend(far.try_receive()))?;
/// assert_eq!(heard[0].bytes, b"hello");
/// assert!(near.unconfirmed().is_empty());
/// # Ok::<(), idlehop::Error>(())
/// ```
#[must_use]
pub struct Link(Run);

/// A link whose radios are open.
#[must_use]
pub struct OpenLink {
    run: PreparedRun,
    /// Whether slots keep pace with the wall clock.
    is_paced: bool,
    ports: StopOnDrop,
    flows: Flows,
    has_callsign: bool,
    /// Whether threads serve the ports, so that virtual time can wait for them.
    #[doc(hidden)]
    pub waits_for_ports: bool,
}

/// Ports that are stopped however the link ends, so that no thread waits on them for ever.
struct StopOnDrop(Vec<Port>);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.iter().for_each(Port::stop);
    }
}

impl Link {
    /// The link that a config's text describes.
    pub fn from_toml(text: &str) -> Result<Self> {
        Run::from_toml(text).map(Self)
    }

    /// The link that a config file describes.
    pub fn from_file(path: impl AsRef<Path>) -> Result<Self> {
        Run::from_file(path).map(Self)
    }

    #[doc(hidden)]
    pub fn new(settings: Settings, access: DeviceAccess) -> Self {
        Self(Run::new(settings, access))
    }

    /// As [`Run::with_policy`].
    pub fn with_policy(
        self,
        make: impl FnMut(usize, &[Band]) -> Box<dyn Policy> + 'static,
    ) -> Self {
        Self(self.0.with_policy(make))
    }

    /// As [`Run::with_worker`].
    pub fn with_worker(self, path: impl Into<PathBuf>) -> Self {
        Self(self.0.with_worker(path))
    }

    /// Ends the link in good order once `flag` is set.
    pub fn stop_on(self, flag: Arc<AtomicBool>) -> Self {
        Self(self.0.stop_on(flag))
    }

    /// Opens the radios and checks every setting.
    pub fn open(mut self) -> Result<OpenLink> {
        self.adapt_settings()?;
        let settings = self.0.settings.clone();
        let stations = StationFactory::for_run(&self.0)?;
        stations.announce_key();
        let mut run = self.0.prepare()?;

        let rules = run.team.rules.clone();
        let tunings = rules.plan.tunings.len();
        require!(
            tunings == 1,
            "a station listens to all channels at once, but these need {tunings} captures at {}: \
             pass a higher --rate, or channels that lie closer together",
            rules.plan.tunings[0].capture.width
        );
        let is_paced = run.team.agents[0].sensor.radio.profile().live || settings.run.realtime;
        let count = run.team.agents.len();
        for (place, agent) in run.team.agents.iter_mut().enumerate() {
            let terms = stations.terms(agent, &rules, run.steps_apart);
            let (port, counters) = stations.start(place, count, &rules.plan.channels, terms)?;
            let capture = rules.plan.tunings[0].capture;
            let decoder = Decoder::new(
                port.clone(),
                &rules.plan.channels,
                capture,
                stations.ppm(),
                counters,
            )?;
            attach_station(agent, &port, decoder, &rules, &run.stop)?;
            run.ports.push(port);
        }
        let is_sim = settings.radio.backend()? == Backend::Sim;
        let simulated = if is_sim { &run.ports[..] } else { &[] };
        let flows = Flows::new(
            &settings.sim,
            simulated,
            settings.run.seed.unwrap_or(DEFAULT_SEED),
        )?;
        // Simulated users never stop, so such a link has the length of a run.
        if flows.is_empty() {
            run.slots = settings.run.slots;
        }
        Ok(OpenLink {
            ports: StopOnDrop(run.ports.clone()),
            flows,
            has_callsign: settings.link.callsign.is_some(),
            run,
            is_paced,
            waits_for_ports: false,
        })
    }

    /// Refuses what a link cannot do, and gives the sim the defaults that suit one.
    fn adapt_settings(&mut self) -> Result<()> {
        let settings = &mut self.0.settings;
        settings.run.is_link = true;
        // The modem has one width.
        let implied = settings
            .band
            .channels
            .as_ref()
            .and_then(|it| it.implied_width());
        settings.band.width = settings.band.width.or(implied);
        if settings.link.callsign.is_some() {
            self.0.stop = self.0.stop.clone().delayed(SIGN_OFF_TIME);
        }
        if settings.link.modulation == ModulationSetting::Slow {
            let width = channels(settings)?[0].width;
            let tenths = (10.0 * SLOW_SLOT_SYMBOLS / symbol_rate(width).0)
                .ceil()
                .max(4.0);
            settings
                .slot
                .length
                .get_or_insert(Span::from_millis(100) * tenths);
        }
        require!(
            settings.transmit.payload.is_none(),
            "a link sends its datagrams: drop transmit.payload"
        );
        require!(
            settings.run.reward == Reward::Idle,
            "a link has no pilots: drop --reward and run.reward"
        );
        match settings.radio.backend()? {
            Backend::Sim => {}
            Backend::Soapy(_) => return Ok(()),
            Backend::File(_) => {
                return Err(invalid!(
                    "a recording has no slots: decode it with `idlehop link --device file:PATH`"
                ));
            }
        }
        if !matches!(settings.policy.players, Some(Players::Count(_)))
            && settings.sim.stations.is_empty()
        {
            settings.run.agents.get_or_insert(SIM_STATIONS);
        }
        if settings.sim.radio.is_none() {
            settings.slot.length.get_or_insert(SIM_SLOT);
        }
        Ok(())
    }
}

/// Makes `agent` the station of `port`: it decodes what it hears, and its bursts carry frames.
fn attach_station(
    agent: &mut Agent,
    port: &Port,
    decoder: Decoder,
    rules: &Rules,
    stop: &Stop,
) -> Result<()> {
    let Rules { plan, timeline, .. } = rules;
    let sink: Box<dyn SampleSink> = if agent.sensor.radio.profile().live {
        Box::new(DecoderThread::start(decoder, stop)?)
    } else {
        Box::new(decoder)
    };
    agent.feed = Some(SampleFeed::new(sink));
    if let (None, Some(surroundings)) = (&agent.sender, agent.sensor.engine.surroundings()) {
        // A station that only receives would miss frames.
        surroundings.stop_watching();
    }

    if let Some((sender, schedule)) = agent.sender.as_mut().zip(timeline.sending) {
        let encoder = Encoder::new(port.clone(), plan.width())?;
        require_room_for_frame(
            encoder.shortest(),
            schedule.newcomer_payload(),
            timeline.slot,
        )?;
        sender.carry(Box::new(encoder.clone()), Box::new(encoder), LEVEL, rules)?;
    }
    Ok(())
}

/// Refuses a `slot` whose time for a `payload` is less than the shortest `frame` takes.
fn require_room_for_frame(frame: Span, payload: Span, slot: Span) -> Result<()> {
    let lacking = frame - payload;
    // The advice adds twice what is lacking, as a margin, and is rounded up to 10 ms.
    let advised_ms = ((slot + lacking * 2.0).as_secs() * 100.0).ceil() * 10.0;
    require!(
        lacking <= Span::ZERO,
        "a slot of {slot} leaves {payload} to send in, and the shortest frame takes {frame}: use \
         --slot {advised_ms}ms or longer, or a larger --width"
    );
    Ok(())
}

/// Holds virtual time back until the users of `ports` have taken what has arrived. If nothing is
/// queued, it also waits for up to `input_patience` for something to send.
fn wait_for_users(ports: &[Port], stop: &Stop, input_patience: Option<Span>) {
    let is_done = ports.iter().all(Port::is_done);
    for port in ports {
        while !port.await_reader(POLL) && !stop.is_coming() {}
    }
    if is_done && let Some(patience) = input_patience {
        ports[0].await_writer(patience.duration());
    }
}

/// Whether a port has been closed, and all that was queued has been dealt with.
fn is_over(ports: &[Port]) -> bool {
    // The input is checked first, since its last datagram is queued before it ends.
    ports.iter().any(Port::is_input_over) && ports.iter().all(Port::is_done)
}

impl OpenLink {
    /// One port for each station: one on a radio, and by default two in the sim.
    pub fn ports(&self) -> &[Port] {
        &self.ports.0
    }

    #[doc(hidden)]
    pub fn into_run(self) -> PreparedRun {
        self.run
    }

    /// Whether the scenario gives the station of `port` a user.
    #[doc(hidden)]
    pub fn has_simulated_user(&self, port: &Port) -> bool {
        self.flows.uses(port)
    }

    /// Runs until it is stopped, `run.slots` are over, or a port has been closed and all queues are
    /// empty. `on_event` is called between slots, so on a radio it must be quick.
    pub fn execute(self, on_event: impl FnMut(&Event)) -> Result<LinkSummary> {
        self.play(on_event)?.into_result()
    }

    /// As [`execute`](Self::execute), but a link that began has a summary even if it failed.
    #[doc(hidden)]
    pub fn play(self, mut on_event: impl FnMut(&Event)) -> Result<LinkSummary> {
        let Self { mut run, ports, .. } = self;
        let stop = run.stop.clone();
        let waits = self.waits_for_ports && !self.is_paced;
        // A link without an end would otherwise race through empty slots.
        let input_patience = run.slots.is_none().then_some(run.team.rules.timeline.slot);
        let flows = RefCell::new(self.flows);
        let first_agent = run.team.agents[0].number;
        let played = Cell::new(0);
        let mut sign_off = self.has_callsign.then(|| SignOff::after(&mut run.slots));
        let after_slot = |event: &Event| {
            if event.agent == first_agent {
                played.set(played.get() + 1);
                flows
                    .borrow_mut()
                    .send_due(Time::ZERO + Span::from_secs(event.time));
            }
            on_event(event);
        };
        let run = run.execute_while(after_slot, || {
            if waits {
                wait_for_users(&ports.0, &stop, input_patience);
            }
            let is_over = flows.borrow().is_empty() && is_over(&ports.0);
            match &mut sign_off {
                Some(it) => it.goes_on(&ports.0, played.get(), is_over || stop.is_coming()),
                None => !is_over,
            }
        })?;
        sign_off.into_iter().for_each(|it| it.finish(&ports.0));
        for port in &ports.0 {
            match flows.borrow().uses(port) {
                true => port.abandon(),
                false => port.stop(),
            }
        }
        Ok(LinkSummary::new(Some(run), &ports.0))
    }
}
