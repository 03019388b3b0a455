//! A scenario's traffic through a transmitter.

use std::sync::{
    Arc, Mutex,
    atomic::{AtomicBool, Ordering},
};

use idlehop_sim::{Air, Primaries};
use tracing::{info, warn};

use super::{Emitted, Scene};
use crate::{
    Complex32, Result,
    config::settings::{Reward, Settings},
    error::{failed, invalid, require},
    jobs::{
        Host,
        rig::{self, open_device},
    },
    radio::{Radio, Waveform, locked, measure_retune},
    reason::Reason,
    stored::AirtimeFile,
    transmit::{Guard, Request},
    units::{Band, Dbfs, Hertz, Span, Time},
};

/// The power with every channel busy, which leaves 14 dB for peaks.
const FULL_LOAD: Dbfs = Dbfs(-14.0);
/// The transmitter is timed afresh this often, since a HackRF's clock drifts from the host's.
const STRETCH: Span = Span::from_millis(10_000);
/// Time for the host to start the next stretch, and to start afresh after a fault.
const PAUSE: Span = Span::from_millis(5);
const RECOVERY: Span = Span::from_millis(20);
const FIRST_NOTICE: Span = Span::from_millis(100);

pub(super) fn transmit(
    settings: &Settings,
    device: &str,
    slots: u64,
    host: &Host,
) -> Result<Emitted> {
    check(settings)?;
    let channels = rig::channels(settings)?;
    let mut guard = Guard::new(settings.transmit.limits(false), &channels)?;
    let mut radio = open_device(
        settings,
        device,
        channels[0].width,
        Some(&guard),
        &host.access,
    )?;
    let rate = radio.profile().rate();
    // The narrowest capture that holds the channels keeps the carrier close to them.
    let narrow = Scene::new(settings, None)
        .ok()
        .filter(|scene| scene.capture.width <= rate);
    let mut scene = narrow.map_or_else(|| Scene::new(settings, Some(rate)), Ok)?;
    scene.capture.width = rate;
    let band = radiated_band(&scene);
    guard.require_allowed(band).map_err(|error| invalid!("with its carrier and its images, the transmitter covers more than the channels: {error}"))?;
    measure_retune(radio.as_mut(), &[(band.center, Some(band.center))])?;
    let airtime = match AirtimeFile::resume(radio.as_ref(), &mut guard) {
        Ok(file) => Some(file),
        Err(problem) if guard.is_limited() => {
            return Err(failed!(
                "{problem}: set XDG_STATE_HOME to a folder that you may write"
            ));
        }
        Err(_) => None,
    };

    let first = (radio.now() + radio.profile().latency.lead + FIRST_NOTICE).slot(scene.slot) + 1;
    let during =
        Time::of_slot(first, scene.slot)..Time::of_slot(first.saturating_add(slots), scene.slot);
    let player = Arc::new(Mutex::new(Player::new(settings, &scene, host)));
    let mut emitter = Emitter {
        radio,
        guard,
        airtime,
        player,
        band,
        slot: scene.slot,
    };
    info!("playing the traffic through {device}");
    emitter.play(during.start, during.end, host, &|now| {
        (host.progress)(
            now.slot(scene.slot).saturating_sub(first),
            (slots < u64::MAX).then_some(slots),
        );
    })?;
    let played = emitter
        .radio
        .now()
        .min(during.end)
        .slot(scene.slot)
        .saturating_sub(first);
    Ok(scene.emitted(device.into(), first, played))
}

fn check(settings: &Settings) -> Result<()> {
    require!(
        settings.transmit.enabled == Some(true),
        "transmitting is off: set transmit.enabled = true and transmit.bands in a config, or pass --out PATH for a file"
    );
    let fixed = &settings.slot;
    let idle_reward = settings.run.reward == Reward::Idle;
    require!(
        fixed.length.is_some() || settings.sim.packet.is_some() && idle_reward,
        "the traffic must keep the agents' slots: pass their --slot"
    );
    require!(
        idle_reward || (fixed.guard.is_some() && fixed.clock_error.is_some()),
        "the pilot must fall where agents listen for it: set slot.guard and slot.clock_error, here and for them"
    );
    Ok(())
}

/// The carrier leaks at the centre, and every channel has an image beyond it.
fn radiated_band(scene: &Scene) -> Band {
    let center = scene.capture.center;
    let reaches = scene
        .channels
        .iter()
        .map(|band| (band.center - center).0.abs() + band.width.0 / 2.0);
    Band::new(center, Hertz(2.0 * reaches.fold(0.0, f64::max)))
}

/// Renders the traffic for the radio.
struct Player {
    air: Air,
    primaries: Primaries,
    capture: Band,
    /// The noise power that the scenario's SNRs are counted from.
    reference: f64,
    from: Time,
    filled: usize,
    stop: Arc<AtomicBool>,
}

impl Player {
    fn new(settings: &Settings, scene: &Scene, host: &Host) -> Self {
        let scenario = &settings.sim;
        let rate = scene.capture.width;
        let beacons = scenario
            .beacons
            .iter()
            .map(|beacon| (beacon.channel, beacon.snr));
        let others: Vec<_> = beacons
            .chain(
                scenario
                    .carriers
                    .iter()
                    .map(|carrier| (carrier.channel, carrier.snr)),
            )
            .collect();
        let load = |(index, band): (usize, &Band)| {
            let snr = scenario.snr.0[index % scenario.snr.0.len()];
            let on_top = others
                .iter()
                .filter(|(channel, _)| *channel == index)
                .map(|(_, own)| own.unwrap_or(snr).power());
            (snr.power().max(scene.air.mean_quality(index)) + on_top.sum::<f64>())
                * (band.width / rate)
        };
        Self {
            air: scene.air.clone(),
            primaries: Primaries::new(rate),
            capture: scene.capture,
            reference: FULL_LOAD.power() / scene.channels.iter().enumerate().map(load).sum::<f64>(),
            from: Time::ZERO,
            filled: 0,
            stop: host.stop.clone(),
        }
    }

    fn seek(&mut self, from: Time) {
        self.from = from;
        self.filled = 0;
    }
}

impl Waveform for Player {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        let start = self.from + Span::of_samples(self.filled, self.capture.width);
        out.fill(Complex32::ZERO);
        self.primaries
            .add(&self.air, self.capture.center, self.reference, start, out);
        self.filled += out.len();
        !self.stop.load(Ordering::Relaxed)
    }
}

struct Emitter {
    radio: Box<dyn Radio>,
    guard: Guard,
    airtime: Option<AirtimeFile>,
    player: Arc<Mutex<Player>>,
    band: Band,
    slot: Span,
}

impl Emitter {
    /// Plays one stretch after another from `at` until `end`, and tells `progress` the time after each.
    fn play(
        &mut self,
        mut at: Time,
        end: Time,
        host: &Host,
        progress: &dyn Fn(Time),
    ) -> Result<()> {
        let latency = self.radio.profile().latency;
        // The gap between stretches falls late in a slot, when agents have done their sensing.
        let gap = latency.tail + latency.lead + PAUSE;
        let mut last_fault = None;
        while at < end && !host.wants_stop() {
            let until =
                end.min(Time::of_slot((at + gap + STRETCH).slot(self.slot) + 1, self.slot) - gap);
            at = match self.send(at, until)? {
                Ok(()) => {
                    last_fault = None;
                    until + gap
                }
                Err(Reason::DutyCycle) => {
                    return Err(failed!(
                        "the duty-cycle allowance is spent; on a cabled bench, set transmit.duty_cycle = 1"
                    ));
                }
                Err(_) if host.wants_stop() => break,
                Err(reason) => {
                    if last_fault.replace(reason) != Some(reason) {
                        warn!("there is a gap in the traffic: {reason}");
                    }
                    self.radio.wait_until(self.radio.now() + RECOVERY);
                    self.radio.now() + latency.lead + PAUSE * 2.0
                }
            };
            progress(self.radio.now());
        }
        Ok(())
    }

    /// Sends one stretch. The inner result tells whether it went out whole.
    fn send(&mut self, at: Time, until: Time) -> Result<Result<(), Reason>> {
        let center = self.band.center;
        let request = Request {
            band: self.band,
            at,
            length: until - at,
            until: until + self.radio.profile().latency.tail,
            clearance: None,
        };
        let tuned = self
            .radio
            .tune(center, Some(center))
            .map_err(|fault| fault.reason());
        let burst = match tuned.and_then(|_| {
            self.guard
                .admit(self.radio.as_ref(), request, self.player.clone())
        }) {
            Ok(burst) => burst,
            Err(reason) => return Ok(Err(reason)),
        };
        locked(&self.player).seek(at);
        self.radio.submit(burst);
        // The disk is written while the stretch is under way, so that it makes no gap and a kill loses nothing.
        let saved = self
            .airtime
            .as_ref()
            .map(|file| file.save_now(&self.guard))
            .transpose();
        let sent = self.radio.finish().map_err(|fault| fault.reason());
        saved.map(|_| sent)
    }
}
