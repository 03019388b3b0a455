//! Plays a scenario's primary traffic through a transmitter, or into a SigMF file.

use std::{fmt, path::Path};

use bytesize::ByteSize;
use idlehop_sim::{Air, Primaries, Receiver};
use serde::Serialize;
use tracing::warn;

use super::{
    Host,
    rig::{self, Access, Rig, open_device},
};
use crate::{
    Complex32, Result,
    config::settings::{Backend, Reward, Settings},
    error::{failed, invalid, require},
    radio::measure_retune,
    reason::Reason,
    recording::SigmfWriter,
    text,
    transmit::{Clearance, Guard, Request, Unsent},
    units::{Band, Dbfs, Hertz, Span, Time},
};

const DESCRIPTION: &str = "Simulated primary traffic; the annotations are its truth";
const FILE_SLOTS: u64 = 100;
/// The power with every channel busy, which leaves 14 dB for peaks.
const FULL_LOAD: Dbfs = Dbfs(-14.0);
/// The transmitter is timed afresh this often, since a HackRF's clock drifts from the host's.
const STRETCH: Span = Span::from_millis(10_000);
/// Time for the host to start the next stretch.
const PAUSE: Span = Span::from_millis(5);

#[derive(Serialize)]
pub(crate) struct Emitted {
    target: String,
    center_hz: Hertz,
    rate_hz: Hertz,
    slot_s: f64,
    first_slot: u64,
    slots: u64,
}

/// The scenario laid out in one capture.
struct Scene {
    air: std::rc::Rc<Air>,
    channels: Vec<Band>,
    capture: Band,
    slot: Span,
}

/// Plays into the file `out`, or else into the device of the settings.
pub(crate) fn emit(settings: &Settings, out: Option<&Path>, host: &Host) -> Result<Emitted> {
    let slots = settings.run.slots;
    require!(
        slots != Some(0),
        "0 slots emit nothing: pass --slots 1 or more"
    );
    match (out, settings.radio.backend()?) {
        (Some(path), _) | (None, Backend::File(path)) => {
            write_file(settings, path, slots.unwrap_or(FILE_SLOTS), host)
        }
        (None, Backend::Soapy([device])) => {
            transmit(settings, device, slots.unwrap_or(u64::MAX), host)
        }
        _ => Err(invalid!(
            "emit needs one place to play into: pass --out PATH, or one transmitter as --device"
        )),
    }
}

impl Scene {
    fn new(settings: &Settings, rate: Option<Hertz>) -> Result<Self> {
        let mut simulated = settings.clone();
        (simulated.radio.device, simulated.radio.rate) = (Vec::new(), rate);
        // Only a pilot's place depends on how agents send.
        simulated.transmit.enabled = Some(false);
        let Rig {
            air,
            plan,
            timeline,
            ..
        } = Rig::open(&simulated, &Access::Assumed, 1)?;
        match (air, &plan.tunings[..]) {
            (Some(air), [tuning]) => Ok(Self {
                air,
                capture: tuning.capture,
                channels: plan.channels,
                slot: timeline.slot,
            }),
            _ => Err(invalid!(
                "the channels do not fit in one capture: pass a higher --rate, or emit each group on its own"
            )),
        }
    }

    fn emitted(&self, target: String, first_slot: u64, slots: u64) -> Emitted {
        Emitted {
            target,
            center_hz: self.capture.center,
            rate_hz: self.capture.width,
            slot_s: self.slot.as_secs(),
            first_slot,
            slots,
        }
    }
}

fn write_file(settings: &Settings, path: &Path, slots: u64, host: &Host) -> Result<Emitted> {
    let scene = Scene::new(settings, settings.radio.rate)?;
    let rate = scene.capture.width;
    let mut receiver = Receiver::new(
        &settings.sim.front_end,
        rate,
        settings.run.seed.unwrap_or(1),
    );
    let [data, meta] = SigmfWriter::files(path);
    let ours = text::read(&meta, ByteSize::mib(256)).is_ok_and(|meta| meta.contains(DESCRIPTION));
    require!(
        ours || !(data.exists() || meta.exists()),
        "{} is a recording that emit did not make, so it is kept: choose another path",
        data.display()
    );
    let mut writer = SigmfWriter::create(path, rate, DESCRIPTION)?;
    receiver.tune(scene.capture.center);
    writer.capture(scene.capture.center, None);

    let sample_of = |slot: u64| (Time::of_slot(slot, scene.slot) - Time::ZERO).samples(rate);
    let mut iq = Vec::new();
    let mut written = 0;
    for slot in (0..slots).take_while(|_| !host.wants_stop()) {
        iq.resize(sample_of(slot + 1) - sample_of(slot), Complex32::ZERO);
        receiver.hear(&scene.air, Time::of_slot(slot, scene.slot), &mut iq);
        receiver.digitise(&mut iq);
        writer.write(&iq)?;
        for (_, &band) in scene
            .channels
            .iter()
            .enumerate()
            .filter(|&(channel, _)| scene.air.is_busy(channel, slot as i64))
        {
            writer.annotate(sample_of(slot) as u64, iq.len() as u64, band, "primary");
        }
        written += 1;
        (host.progress)(written, Some(slots));
    }
    writer.finish()?;
    Ok(scene.emitted(path.display().to_string(), 0, written))
}

fn transmit(settings: &Settings, device: &str, slots: u64, host: &Host) -> Result<Emitted> {
    require!(
        settings.transmit.enabled == Some(true),
        "transmitting is off: set transmit.enabled = true and transmit.bands in a config, or pass --out PATH for a file"
    );
    let fixed = &settings.slot;
    require!(
        fixed.length.is_some(),
        "the traffic must keep the agents' slots: pass their --slot"
    );
    require!(
        settings.run.reward == Reward::Idle
            || (fixed.guard.is_some() && fixed.clock_error.is_some()),
        "the pilot must fall where agents listen for it: set slot.guard and slot.clock_error, here and for them"
    );
    let channels = rig::channels(settings)?;
    let mut guard = Guard::new(settings.transmit.limits(false), &channels)?;
    let mut radio = open_device(
        settings,
        device,
        channels[0].width,
        Some(&guard),
        &host.access,
    )?;
    let (rate, latency) = (radio.profile().rate(), radio.profile().latency);
    // The narrowest capture that holds the channels keeps the carrier close to them.
    let narrow = Scene::new(settings, None)
        .ok()
        .filter(|scene| scene.capture.width <= rate);
    let mut scene = narrow.map_or_else(|| Scene::new(settings, Some(rate)), Ok)?;
    scene.capture.width = rate;
    // The carrier leaks at the centre, and every channel has an image beyond it.
    let center = scene.capture.center;
    let reach = channels
        .iter()
        .map(|band| (band.center - center).0.abs() + band.width.0 / 2.0)
        .fold(0.0, f64::max);
    let band = Band::new(center, Hertz(2.0 * reach));
    guard.require_allowed(band).map_err(|error| {
        invalid!("with its carrier and its images, the transmitter covers more than the channels: {error}")
    })?;
    measure_retune(radio.as_mut(), &[(center, Some(center))])?;

    // Levels keep the ratios of the scenario's SNRs.
    let snrs = &settings.sim.snr.0;
    let load = |index: usize| {
        snrs[index % snrs.len()]
            .power()
            .max(scene.air.mean_quality(index))
            * (channels[index].width / rate)
    };
    let reference = FULL_LOAD.power() / (0..channels.len()).map(load).sum::<f64>();
    let mut primaries = Primaries::new(rate);
    let first = (radio.now() + latency.lead + STRETCH * 0.01).slot(scene.slot) + 1;
    let end = Time::of_slot(first.saturating_add(slots), scene.slot);
    let total = (slots < u64::MAX).then_some(slots);
    let mut at = Time::of_slot(first, scene.slot);
    let mut last_gap = None;
    while at < end && !host.wants_stop() {
        // The gap between stretches falls late in a slot, when agents have done their sensing.
        let gap = latency.tail + latency.lead + PAUSE;
        let until =
            end.min(Time::of_slot((at + gap + STRETCH).slot(scene.slot) + 1, scene.slot) - gap);
        let mut sent = 0;
        let source = &mut |out: &mut [Complex32]| {
            let from = at + Span::of_samples(sent, rate);
            out.fill(Complex32::ZERO);
            primaries.add(&scene.air, center, reference, from, out);
            sent += out.len();
            (host.progress)(from.slot(scene.slot) - first, total);
            !host.wants_stop()
        };
        let request = Request {
            band,
            at,
            length: until - at,
            clearance: Clearance::Primary,
        };
        let tuned = radio.tune(center, Some(center)).map_err(Unsent::Failed);
        at = match tuned.and_then(|_| guard.send(radio.as_mut(), request, source)) {
            Ok(()) => {
                last_gap = None;
                until + gap
            }
            Err(Unsent::Refused(Reason::DutyCycle)) => {
                return Err(failed!(
                    "the duty-cycle allowance is spent; on a cabled bench, set transmit.duty_cycle = 1"
                ));
            }
            Err(_) if host.wants_stop() => break,
            Err(unsent) => {
                if last_gap.replace(unsent.reason()) != Some(unsent.reason()) {
                    warn!("there is a gap in the traffic: {}", unsent.reason());
                }
                std::thread::sleep(PAUSE.duration() * 4);
                radio.now() + latency.lead + PAUSE * 2.0
            }
        };
    }
    Ok(scene.emitted(
        device.into(),
        first,
        radio.now().min(end).slot(scene.slot).saturating_sub(first),
    ))
}

impl fmt::Display for Emitted {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let Self {
            target,
            center_hz,
            rate_hz,
            slots,
            ..
        } = self;
        write!(
            f,
            "Played {slots} slots of {} into {target}, centred on {center_hz} at {rate_hz}.",
            Span::from_secs(self.slot_s)
        )
    }
}
