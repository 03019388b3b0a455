//! Plays a scenario's primary traffic through a transmitter, or into a SigMF file.

mod transmit;

use std::{fmt, path::Path};

use idlehop_core::{
    Complex32, Result,
    config::settings::Settings,
    error::{invalid, require},
    jobs::{
        DEFAULT_SEED,
        radios::{DeviceAccess, OpenRadios},
    },
    radio::Backend,
    recording::SigmfWriter,
    text::sample_rate,
    units::{Band, Hertz, Span, Time},
};
use idlehop_sim::{Air, Receiver};
use serde::Serialize;

use self::transmit::transmit;
use super::Host;

const DESCRIPTION: &str = "Simulated primary traffic; the annotations are its truth";
/// A file must end, so it gets this many slots unless the settings say otherwise.
const FILE_SLOTS: u64 = 100;

#[derive(Serialize)]
pub(crate) struct EmitSummary {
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
pub(crate) fn emit(settings: &Settings, out: Option<&Path>, host: &Host) -> Result<EmitSummary> {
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
        simulated.radio.device = Vec::new();
        simulated.radio.rate = rate;
        // How agents send affects nothing here but a pilot's place, so a receiver will do.
        let OpenRadios {
            truth,
            plan,
            timeline,
            ..
        } = OpenRadios::open_receiver(&simulated, &DeviceAccess::Assumed)?;
        match (truth, &plan.tunings[..]) {
            (Some(truth), [tuning]) => Ok(Self {
                air: truth.air,
                capture: tuning.capture,
                channels: plan.channels,
                slot: timeline.slot,
            }),
            _ => Err(invalid!(
                "the channels do not fit in one capture: pass a higher --rate, or emit each group \
                 on its own"
            )),
        }
    }

    /// The number of the sample at `time`, counted from the start of slot 0.
    fn sample_at(&self, time: Time) -> usize {
        (time - Time::ZERO).samples(self.capture.width)
    }

    fn summary(&self, target: String, first_slot: u64, slots: u64) -> EmitSummary {
        EmitSummary {
            target,
            center_hz: self.capture.center,
            rate_hz: self.capture.width,
            slot_s: self.slot.as_secs(),
            first_slot,
            slots,
        }
    }
}

fn write_file(settings: &Settings, path: &Path, slots: u64, host: &Host) -> Result<EmitSummary> {
    let scene = Scene::new(settings, settings.radio.rate)?;
    let rate = scene.capture.width;
    let mut receiver = Receiver::new(
        &settings.sim.front_end,
        rate,
        settings.run.seed.unwrap_or(DEFAULT_SEED),
    );
    let mut writer = SigmfWriter::create(path, rate, DESCRIPTION)?;
    receiver.tune(scene.capture.center);
    writer.capture(scene.capture.center, None);

    let mut iq = Vec::new();
    let mut written = 0;
    let mut outcome = Ok(());
    for slot in (0..slots).take_while(|_| !host.stop.is_asked()) {
        let start = Time::of_slot(slot, scene.slot);
        let end = Time::of_slot(slot + 1, scene.slot);
        iq.resize(
            scene.sample_at(end) - scene.sample_at(start),
            Complex32::ZERO,
        );
        receiver.hear(&scene.air, start, &mut iq);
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
    Ok(scene.summary(path.display().to_string(), 0, written))
}

/// Marks each packet that was on the air before `end`, in the order of their starts.
fn annotate(writer: &mut SigmfWriter, scene: &Scene, end: Time) {
    let mut begun = Vec::new();
    for start in (0..end.slot(scene.slot)).map(|slot| Time::of_slot(slot, scene.slot)) {
        for (channel, &band) in scene.channels.iter().enumerate() {
            let packets = scene.air.packets(channel, start..start + scene.slot);
            // A packet that began in an earlier slot has been marked already.
            for packet in packets.filter(|packet| packet.during.start.max(Time::ZERO) >= start) {
                let first = scene.sample_at(packet.during.start.min(end)) as u64;
                let after = scene.sample_at(packet.during.end.min(end)) as u64;
                begun.push((first..after, band));
            }
        }
        begun.sort_by_key(|(samples, _)| samples.start);
        for (samples, band) in begun.drain(..) {
            writer.annotate(samples.start, samples.end - samples.start, band, "primary");
        }
    }
}

impl fmt::Display for EmitSummary {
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
