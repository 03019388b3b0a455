//! Measures the noise floor and saves it.

use std::{fmt, path::PathBuf};

use idlehop_core::{
    Result,
    agent::{Sensor, Timeline},
    config::settings::Settings,
    detect::{
        Detector, Verdict,
        internal::{Concern, Listening, Objection, Plan},
    },
    error::{failed, invalid, require},
    jobs::radios::OpenRadios,
    radio::{Fault, TuningPlan},
    stored::Calibration,
    units::{Dbfs, Hertz},
};
use serde::Serialize;
use tracing::warn;

use super::Host;

/// Twice what a detector needs before it trusts its own noise floor.
const FEWEST_WINDOWS: usize = 2 * Detector::WARM_UP;

#[derive(Serialize)]
pub(crate) struct CalibrationSummary {
    path: PathBuf,
    channels: Vec<FloorRow>,
}

#[derive(Clone, Default, Serialize)]
struct FloorRow {
    channel: usize,
    freq_hz: Hertz,
    noise_dbfs: Dbfs,
    /// The windows that were found idle or busy, and those of them that were busy.
    judged: u64,
    busy: u64,
}

/// Measures `windows` on each tuning, and saves the floors at `out` or else where the settings
/// name.
pub(crate) fn calibrate(
    settings: Settings,
    out: Option<PathBuf>,
    windows: usize,
    host: &Host,
) -> Result<CalibrationSummary> {
    let path = out.or(settings.radio.calibration.clone());
    let path = path.ok_or_else(|| {
        invalid!("there is nowhere to save the floor: pass --out, such as --out floor.json")
    })?;
    Calibration::check_replaceable(&path)?;
    require!(
        windows >= FEWEST_WINDOWS,
        "{windows} windows are too few for a floor: pass --windows {FEWEST_WINDOWS} or more"
    );
    require!(
        settings.radio.device.len() <= 1,
        "a floor belongs to one radio: calibrate each with its own --device and --out"
    );

    let OpenRadios {
        mut radios,
        plan,
        timeline,
        ..
    } = OpenRadios::open_receiver(&settings, &host.access)?;
    let sensing = Plan {
        tunings: &plan.tunings,
        channels: &plan.channels,
        slot: timeline.slot,
        window: timeline.sense,
        listening: Listening::InWindows,
        packet: settings.advice.packet(),
    };
    let mut sensor = Sensor::new(radios.remove(0), &sensing, &settings.detector, false)?;
    sensor.engine.begin_calibration();
    sensor.look_around(|_| !host.stop.is_asked());
    let mut channels = measure(&mut sensor, &plan, &timeline, windows, host);
    if host.stop.is_asked() {
        return Err(failed!("stopped before the end, so nothing was saved"));
    }
    let mut concerns = Vec::new();
    let mut floors = Vec::new();
    for (index, tuning) in plan.tunings.iter().enumerate() {
        let center = tuning.capture.center;
        let (doubts, stored) = sensor.engine.take_for_quiet(index);
        let stored =
            stored.ok_or_else(|| failed!("too few samples came at {center} to learn a floor"))?;
        for (noise, &channel) in stored.noise().zip(&tuning.channels) {
            channels[channel].noise_dbfs = noise;
        }
        concerns.extend(doubts);
        floors.push((center, stored));
    }
    warn_of_signals(&concerns, &channels);
    Calibration::save(sensor.radio.profile().identity.clone(), floors, &path)?;
    Ok(CalibrationSummary { path, channels })
}

/// Feeds `windows` of each tuning to its detector, and counts each channel's verdicts.
fn measure(
    sensor: &mut Sensor,
    plan: &TuningPlan,
    timeline: &Timeline,
    windows: usize,
    host: &Host,
) -> Vec<FloorRow> {
    let mut rows = vec![FloorRow::default(); plan.channels.len()];
    let total = (windows as u64).saturating_mul(plan.tunings.len() as u64);
    let first = sensor.radio.now() + timeline.sense_from;
    let mut done = 0;
    for (index, tuning) in plan.tunings.iter().enumerate() {
        for number in (0..windows).take_while(|_| !host.stop.is_asked()) {
            done += 1;
            (host.progress)(done, Some(total));
            let during = match sensor.read_window(index, first + timeline.slot * number as f64) {
                Ok(during) => during,
                Err(Fault::End(_)) => break,
                Err(_) => continue,
            };
            let readings = sensor.engine.judge(index, during, None);
            for (reading, &channel) in readings.iter().zip(&tuning.channels) {
                let row = &mut rows[channel];
                row.channel = channel;
                row.freq_hz = plan.channels[channel].center;
                row.judged += u64::from(matches!(reading.verdict, Verdict::Idle | Verdict::Busy));
                row.busy += u64::from(reading.verdict == Verdict::Busy);
            }
            sensor.engine.tally(index);
        }
    }
    rows
}

/// Warns of each channel that does not look like noise, and says what is saved for it.
fn warn_of_signals(concerns: &[Concern], channels: &[FloorRow]) {
    let mut warned = Vec::new();
    for &concern in concerns {
        let Concern::NeverQuiet(center, objection) = concern else {
            warn!(
                "the whole capture rose while it was measured, which noise does not do: try again \
                 when the band is quiet"
            );
            continue;
        };
        warned.push(center);
        let outcome = match objection {
            Objection::Tone => {
                "Up to 12 dB above the noise it is saved as the receiver's own, and will pass for \
                 idle"
            }
            Objection::AboveOtherTunings => {
                "It is saved as noise, which is right only if a filter or an amplifier causes it"
            }
            Objection::Hump => {
                "It is saved as noise if it reaches across the capture's centre, as noise behind a \
                 filter does, and otherwise its floor is estimated from beside it"
            }
            Objection::Pauses | Objection::AboveCalibration => {
                "Its floor is estimated from its pauses"
            }
        };
        warn!(
            "the channel at {center} does not look like noise: it {objection}. {outcome}. If it \
             is a signal, calibrate again when it is off, or with a terminator for the antenna"
        );
    }
    let crowded = channels
        .iter()
        .filter(|row| row.busy * 2 > row.judged && !warned.contains(&row.freq_hz))
        .count();
    if crowded > 0 {
        warn!(
            "{crowded} channels were busy most of the time, so their floors rest on few windows: \
             try again when the band is quiet"
        );
    }
}

impl fmt::Display for CalibrationSummary {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "channel     frequency        noise  busy windows")?;
        for FloorRow {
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
