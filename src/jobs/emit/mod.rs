//! Plays a scenario's primary traffic through a transmitter, or into a SigMF file.

mod transmit;

use std::{fmt, path::Path};

use idlehop_sim::{Air, Receiver};
use serde::Serialize;

use self::transmit::transmit;
use super::{
    Host,
    rig::{Access, Rig},
};
use crate::{
    Complex32, Result,
    config::settings::{Backend, Settings},
    error::{invalid, require},
    recording::SigmfWriter,
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};

const DESCRIPTION: &str = "Simulated primary traffic; the annotations are its truth";
const FILE_SLOTS: u64 = 100;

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
    air: Air,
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
            truth,
            plan,
            timeline,
            ..
        } = Rig::open(&simulated, &Access::Assumed, 1)?;
        match (truth, &plan.tunings[..]) {
            (Some(truth), [tuning]) => Ok(Self {
                air: truth.air,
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
    let mut writer = SigmfWriter::create(path, rate, DESCRIPTION)?;
    receiver.tune(scene.capture.center);
    writer.capture(scene.capture.center, None);

    let sample_of = |slot: u64| (Time::of_slot(slot, scene.slot) - Time::ZERO).samples(rate);
    let mut iq = Vec::new();
    let mut written = 0;
    let mut outcome = Ok(());
    for slot in (0..slots).take_while(|_| !host.wants_stop()) {
        iq.resize(sample_of(slot + 1) - sample_of(slot), Complex32::ZERO);
        receiver.hear(&scene.air, Time::of_slot(slot, scene.slot), &mut iq);
        receiver.digitise(&mut iq);
        outcome = writer.write(&iq);
        if outcome.is_err() {
            break;
        }
        written += 1;
        (host.progress)(written, Some(slots));
    }
    annotate(&mut writer, &scene, Time::of_slot(written, scene.slot));
    outcome.and(writer.finish())?;
    Ok(scene.emitted(path.display().to_string(), 0, written))
}

/// Marks each packet that was on the air before `end`, in the order of their starts.
fn annotate(writer: &mut SigmfWriter, scene: &Scene, end: Time) {
    let sample_at = |time: Time| (time.min(end) - Time::ZERO).samples(scene.capture.width) as u64;
    let mut begun = Vec::new();
    for start in (0..end.slot(scene.slot)).map(|slot| Time::of_slot(slot, scene.slot)) {
        for (channel, &band) in scene.channels.iter().enumerate() {
            let packets = scene.air.packets(channel, start..start + scene.slot);
            let fresh = packets.filter(|packet| packet.during.start.max(Time::ZERO) >= start);
            begun.extend(fresh.map(|packet| {
                (
                    sample_at(packet.during.start),
                    sample_at(packet.during.end),
                    band,
                )
            }));
        }
        begun.sort_by_key(|&(first, ..)| first);
        for (first, end, band) in begun.drain(..) {
            writer.annotate(first, end - first, band, "primary");
        }
    }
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
            "Played {slots} slots of {} into {target}, centred on {center_hz} at {}.",
            Span::from_secs(self.slot_s),
            sample_rate(*rate_hz)
        )
    }
}
