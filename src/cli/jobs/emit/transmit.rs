//! Plays a scenario's primary traffic through a real transmitter, under the guard.

use std::{
    ops::Range,
    sync::{Arc, Mutex},
};

use idlehop_core::{
    Complex32, Result,
    agent::{Reward, Slot},
    config::settings::Settings,
    error::{failed, invalid, require},
    jobs::radios::{self, open_device},
    radio::{Radio, Waveform, locked, measure_retune},
    reason::Reason,
    stored::AirtimeFile,
    system::Stop,
    transmit::{BurstRequest, Guard},
    units::{Band, Dbfs, Hertz, Span, Time},
};
use idlehop_sim::{Air, Primaries, Scenario};
use tracing::{info, warn};

use super::{EmitSummary, Scene};
use crate::cli::jobs::Host;

/// The power with every channel busy, which leaves 14 dB for peaks.
const FULL_LOAD: Dbfs = Dbfs(-14.0);
/// The traffic goes out in segments of about this length, each timed afresh, since a HackRF's clock
/// drifts from the host's.
const SEGMENT: Span = Span::from_millis(10_000);
/// Time for the host to start the next segment. This and the next two are round choices.
const PAUSE: Span = Span::from_millis(5);
/// The wait after a fault, before the next try.
const RECOVERY: Span = Span::from_millis(20);
/// Time for the host to prepare the first segment.
const START_UP: Span = Span::from_millis(100);

pub(super) fn transmit(
    settings: &Settings,
    device: &str,
    slots: u64,
    host: &Host,
) -> Result<EmitSummary> {
    check(settings)?;
    let channels = radios::channels(settings)?;
    let simulated = false;
    let mut guard = Guard::new(settings.transmit.limits(simulated), &channels)?;
    let width = channels[0].width;
    let mut radio = open_device(settings, device, width, Some(&guard), &host.access)?;
    let scene = scene_at(settings, radio.profile().rate())?;
    let band = radiated_band(&scene);
    guard.require_allowed(band).map_err(|error| {
        invalid!(
            "with its carrier and its images, the transmitter covers more than the channels: \
             {error}"
        )
    })?;
    measure_retune(radio.as_mut(), &[(band.center, Some(band.center))])?;
    let airtime = resume_airtime(radio.as_ref(), &mut guard, &host.stop)?;

    let date_lead = radio.date_lead();
    let ready = radio.now() + radio.profile().latency.lead + START_UP;
    let first = (ready + date_lead).slot(scene.slot) + 1;
    let [start, end] = [first, first.saturating_add(slots)]
        .map(|number| Slot::numbered(number, scene.slot, date_lead).start);
    let waveform = TrafficWaveform::new(&settings.sim, &scene, host);
    let mut emitter = Emitter {
        radio,
        guard,
        airtime,
        waveform: Arc::new(Mutex::new(waveform)),
        band,
        slot: scene.slot,
    };
    info!("playing the traffic through {device}");
    let slots_until = |time: Time| (time + date_lead).slot(scene.slot).saturating_sub(first);
    let total = (slots < u64::MAX).then_some(slots);
    emitter.play(start..end, host, &|now| {
        (host.progress)(slots_until(now), total);
    })?;
    let played = slots_until(emitter.radio.now().min(end));
    Ok(scene.summary(device.into(), first, played))
}

/// The scene for a transmitter that runs at `rate`.
fn scene_at(settings: &Settings, rate: Hertz) -> Result<Scene> {
    // The centre of the narrowest capture that holds the channels keeps the carrier close to them.
    let mut scene = match Scene::new(settings, None) {
        Ok(narrow) if narrow.capture.width <= rate => narrow,
        _ => Scene::new(settings, Some(rate))?,
    };
    scene.capture.width = rate;
    Ok(scene)
}

/// The file that keeps the radio's airtime across runs. It is required only under a duty cycle.
fn resume_airtime(
    radio: &dyn Radio,
    guard: &mut Guard,
    stop: &Stop,
) -> Result<Option<AirtimeFile>> {
    match AirtimeFile::resume(radio, guard, stop) {
        Ok(file) => Ok(Some(file)),
        Err(problem) if guard.is_limited() => Err(failed!(
            "{problem}: set XDG_STATE_HOME to a folder that you may write"
        )),
        Err(_) => Ok(None),
    }
}

fn check(settings: &Settings) -> Result<()> {
    require!(
        settings.transmit.enabled == Some(true),
        "transmitting is off: set transmit.enabled = true and transmit.bands in a config, or pass \
         --out PATH for a file"
    );
    let fixed = &settings.slot;
    let idle_reward = settings.run.reward == Reward::Idle;
    require!(
        fixed.length.is_some() || settings.sim.packet.is_some() && idle_reward,
        "the traffic must keep the agents' slots: pass their --slot"
    );
    require!(
        idle_reward || (fixed.guard.is_some() && fixed.clock_error.is_some()),
        "the pilot must fall where agents listen for it: set slot.guard and slot.clock_error, \
         here and for them"
    );
    Ok(())
}

/// All that the transmitter covers: its carrier leaks at the centre, and each channel has a mirror
/// image on the other side of that.
fn radiated_band(scene: &Scene) -> Band {
    let center = scene.capture.center;
    let reaches = scene
        .channels
        .iter()
        .map(|band| (band.center - center).0.abs() + band.width.0 / 2.0);
    Band::new(center, Hertz(2.0 * reaches.fold(0.0, f64::max)))
}

/// The power of all channels when all are busy, relative to the noise in the whole capture.
fn full_load_snr(scenario: &Scenario, scene: &Scene) -> f64 {
    let channels = scene.channels.iter().enumerate();
    channels
        .map(|(index, band)| {
            busy_snr(scenario, &scene.air, index) * (band.width / scene.capture.width)
        })
        .sum()
}

/// The linear SNR of a `channel` when its traffic, its beacons and its carriers are all on.
fn busy_snr(scenario: &Scenario, air: &Air, channel: usize) -> f64 {
    let usual = scenario.snr.0[channel % scenario.snr.0.len()];
    let beacons = scenario
        .beacons
        .iter()
        .map(|beacon| (beacon.channel, beacon.snr));
    let carriers = scenario
        .carriers
        .iter()
        .map(|carrier| (carrier.channel, carrier.snr));
    let on_top: f64 = beacons
        .chain(carriers)
        .filter(|&(its_channel, _)| its_channel == channel)
        .map(|(_, snr)| snr.unwrap_or(usual).power())
        .sum();
    usual.power().max(air.mean_quality(channel)) + on_top
}

/// Renders the traffic for the radio.
struct TrafficWaveform {
    air: Air,
    primaries: Primaries,
    capture: Band,
    /// The noise power that the scenario's SNRs are counted from.
    reference: f64,
    /// When the segment starts, and how many of its samples have been rendered.
    from: Time,
    filled: usize,
    stop: Stop,
}

impl TrafficWaveform {
    fn new(scenario: &Scenario, scene: &Scene, host: &Host) -> Self {
        Self {
            air: scene.air.clone(),
            primaries: Primaries::new(scene.capture.width),
            capture: scene.capture,
            reference: FULL_LOAD.power() / full_load_snr(scenario, scene),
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

impl Waveform for TrafficWaveform {
    fn fill(&mut self, out: &mut [Complex32]) -> bool {
        let start = self.from + Span::of_samples(self.filled, self.capture.width);
        out.fill(Complex32::ZERO);
        self.primaries
            .add(&self.air, self.capture.center, self.reference, start, out);
        self.filled += out.len();
        !self.stop.is_asked()
    }
}

/// Sends the traffic segment by segment, each admitted by the guard as one burst.
struct Emitter {
    radio: Box<dyn Radio>,
    guard: Guard,
    airtime: Option<AirtimeFile>,
    waveform: Arc<Mutex<TrafficWaveform>>,
    band: Band,
    slot: Span,
}

impl Emitter {
    /// Plays one segment after another, and tells `progress` the time after each.
    fn play(&mut self, during: Range<Time>, host: &Host, progress: &dyn Fn(Time)) -> Result<()> {
        let Range { start: mut at, end } = during;
        let latency = self.radio.profile().latency;
        // The gap between segments falls late in a slot, when agents have done their sensing.
        let gap = latency.tail + latency.lead + PAUSE;
        let mut last_fault = None;
        while at < end && !host.stop.is_asked() {
            let date_lead = self.radio.date_lead();
            let next_segments_slot = (at + date_lead + gap + SEGMENT).slot(self.slot) + 1;
            let until =
                end.min(Slot::numbered(next_segments_slot, self.slot, date_lead).start - gap);
            at = match self.send(at, until)? {
                Ok(()) => {
                    last_fault = None;
                    until + gap
                }
                Err(Reason::DutyCycle) => {
                    return Err(failed!(
                        "the duty-cycle allowance is spent; on a cabled bench, set \
                         transmit.duty_cycle = 1"
                    ));
                }
                Err(_) if host.stop.is_asked() => break,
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

    /// Sends one segment. The inner result tells whether it went out whole.
    fn send(&mut self, at: Time, until: Time) -> Result<Result<(), Reason>> {
        let center = self.band.center;
        let request = BurstRequest {
            band: self.band,
            at,
            length: until - at,
            until: until + self.radio.profile().latency.tail,
            clearance: None,
        };
        if let Err(fault) = self.radio.tune(center, Some(center)) {
            return Ok(Err(fault.reason()));
        }
        let waveform = self.waveform.clone();
        let burst = match self.guard.admit(self.radio.as_ref(), request, waveform) {
            Ok(burst) => burst,
            Err(reason) => return Ok(Err(reason)),
        };
        locked(&self.waveform).seek(at + self.radio.date_lead());
        self.radio.submit(burst);
        // The airtime is saved while the segment is on the air. So a slow disk makes no gap, and
        // the airtime stays booked if the process is killed.
        let saved = self
            .airtime
            .as_ref()
            .map(|file| file.save_now(&self.guard))
            .transpose();
        let sent = self.radio.finish().map_err(|fault| fault.reason());
        saved.map(|_| sent)
    }
}
