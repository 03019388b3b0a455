//! Measures the noise floor and saves it.

use std::{fmt, path::PathBuf};

use serde::Serialize;
use tracing::warn;

use super::{Host, rig::Rig};
use crate::{
    Result,
    agent::Sensor,
    config::settings::Settings,
    detect::{Concern, Detector, Objection, Verdict},
    error::{failed, invalid, require},
    radio::Fault,
    stored::Calibration,
    units::{Dbfs, Hertz},
};

#[derive(Serialize)]
pub(crate) struct Measured {
    path: PathBuf,
    channels: Vec<Floor>,
}

#[derive(Clone, Default, Serialize)]
struct Floor {
    channel: usize,
    freq_hz: Hertz,
    noise_dbfs: Dbfs,
    judged: u64,
    busy: u64,
}

/// Measures `windows` on each tuning, and saves the floors at `out` or else where the settings name.
pub(crate) fn calibrate(
    mut settings: Settings,
    out: Option<PathBuf>,
    windows: usize,
    host: &Host,
) -> Result<Measured> {
    let path = out.or(settings.radio.calibration.clone());
    let path = path.ok_or_else(|| {
        invalid!("there is nowhere to save the floor: pass --out, such as --out floor.json")
    })?;
    Calibration::check_replaceable(&path)?;
    require!(
        windows >= 2 * Detector::WARM_UP,
        "{} windows are too few for a floor: pass --windows {} or more",
        windows,
        2 * Detector::WARM_UP
    );
    require!(
        settings.radio.device.len() <= 1,
        "a floor belongs to one radio: calibrate each with its own --device and --out"
    );
    settings.transmit.enabled = Some(false);

    let Rig {
        mut radios,
        plan,
        timeline,
        ..
    } = Rig::open(&settings, &host.access, 1)?;
    let mut sensor = Sensor::new(radios.remove(0), &plan, timeline.sense, &settings.detector)?;
    sensor.concerns = None;
    sensor.look_around();
    let mut channels = vec![Floor::default(); plan.channels.len()];
    let total = (windows as u64).saturating_mul(plan.tunings.len() as u64);
    let first = sensor.radio.now();
    let mut done = 0;
    for (index, tuning) in plan.tunings.iter().enumerate() {
        sensor.survey(
            &plan,
            index,
            (first + timeline.sense_from, timeline.slot),
            windows,
            |sensed| {
                done += 1;
                (host.progress)(done, Some(total));
                for (reading, &channel) in sensed.iter().copied().flatten().zip(&tuning.channels) {
                    let floor = &mut channels[channel];
                    floor.channel = channel;
                    floor.freq_hz = plan.channels[channel].center;
                    floor.judged +=
                        u64::from(matches!(reading.verdict, Verdict::Idle | Verdict::Busy));
                    floor.busy += u64::from(reading.verdict == Verdict::Busy);
                }
                !matches!(sensed, Err(Fault::End(_))) && !host.wants_stop()
            },
        );
    }

    if host.wants_stop() {
        return Err(failed!("stopped before the end, so nothing was saved"));
    }
    warn_of_signals(&sensor, &channels);
    for (detector, tuning) in sensor.detectors.iter_mut().zip(&plan.tunings) {
        detector.accept_as_noise();
        for (noise, &channel) in detector.noise_levels().zip(&tuning.channels) {
            channels[channel].noise_dbfs = noise;
        }
    }
    Calibration::save(&sensor, &plan, &path)?;
    Ok(Measured { path, channels })
}

/// Says where what was measured does not look like noise, and what the calibration makes of it.
fn warn_of_signals(sensor: &Sensor, channels: &[Floor]) {
    let mut told = Vec::new();
    for concern in sensor.detectors.iter().flat_map(Detector::concerns) {
        let Concern::NeverQuiet(center, objection) = concern else {
            warn!(
                "the whole capture rose while it was measured, which noise does not do: try again when the band is quiet"
            );
            continue;
        };
        told.push(center);
        let outcome = match objection {
            Objection::Tone => {
                "Up to 12 dB above the noise it is saved as the receiver's own, and will pass for idle"
            }
            Objection::AboveOtherTunings => {
                "It is saved as noise, which is right only if a filter or an amplifier causes it"
            }
            _ => "Its floor is estimated from beside it",
        };
        warn!(
            "the channel at {center} does not look like noise: it {objection}. {outcome}. If it is a signal, calibrate again when it is off, or with a terminator for the antenna"
        );
    }
    let is_crowded =
        |floor: &&Floor| floor.busy * 2 > floor.judged && !told.contains(&floor.freq_hz);
    let crowded = channels.iter().filter(is_crowded).count();
    if crowded > 0 {
        warn!(
            "{crowded} channels were busy most of the time, so their floors rest on few windows: try again when the band is quiet"
        );
    }
}

impl fmt::Display for Measured {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "channel     frequency        noise  busy windows")?;
        for Floor {
            channel,
            freq_hz,
            noise_dbfs,
            judged,
            busy,
        } in &self.channels
        {
            writeln!(
                f,
                "{channel:>7} {freq_hz:>13} {noise_dbfs:>12}  {busy} of {judged}"
            )?;
        }
        write!(
            f,
            "\nSaved. Use it with --calibration {}",
            self.path.display()
        )
    }
}
