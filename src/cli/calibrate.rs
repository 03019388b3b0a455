//! `idlehop calibrate`: measures the noise floor and saves it.

use std::{fmt, path::PathBuf, sync::atomic::Ordering};

use serde::Serialize;
use tracing::warn;

use super::output;
use crate::{
    Result,
    agent::Sensor,
    config::flags::ConfigFlags,
    detect::{Detector, Verdict},
    error::{failed, invalid, require},
    radio::Fault,
    run::rig::Rig,
    stored::Calibration,
    units::{Dbfs, Hertz},
};

#[derive(clap::Args)]
pub(super) struct Calibrate {
    /// Where to save the floor [default: the config's radio.calibration]
    #[arg(long, short, visible_alias = "output", value_name = "PATH")]
    out: Option<PathBuf>,
    /// How many sensing windows to measure on each tuning
    #[arg(long, default_value_t = 200, value_name = "COUNT")]
    windows: usize,
    /// Print the floors as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    flags: ConfigFlags,
}

#[derive(Serialize)]
struct Measured {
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

impl Calibrate {
    pub(super) fn execute(self) -> Result<()> {
        let mut settings = self.flags.load()?;
        let path = self.out.or(settings.radio.calibration.clone());
        let path = path.ok_or_else(|| {
            invalid!("there is nowhere to save the floor: pass --out, such as --out floor.json")
        })?;
        Calibration::check_replaceable(&path)?;
        require!(
            self.windows >= 2 * Detector::WARM_UP,
            "{} windows are too few for a floor: pass --windows {} or more",
            self.windows,
            2 * Detector::WARM_UP
        );
        require!(
            settings.radio.device.len() <= 1,
            "a floor belongs to one radio: calibrate each with its own --device and --out"
        );
        settings.transmit.enabled = Some(false);

        let stop = output::stop_on_signal()?;
        let Rig {
            mut radios,
            plan,
            timeline,
            ..
        } = Rig::open(&settings, &super::worker_access()?, 1)?;
        let mut sensor = Sensor::new(radios.remove(0), &plan, timeline.sense, &settings.detector)?;
        let mut channels = vec![Floor::default(); plan.channels.len()];
        let (bar, first) = (
            output::progress(
                Some((self.windows as u64).saturating_mul(plan.tunings.len() as u64)),
                "windows",
            ),
            sensor.radio.now(),
        );
        for (index, tuning) in plan.tunings.iter().enumerate() {
            sensor.survey(
                &plan,
                index,
                (first + timeline.sense_from, timeline.slot),
                self.windows,
                |sensed| {
                    bar.inc(1);
                    for (reading, &channel) in
                        sensed.iter().copied().flatten().zip(&tuning.channels)
                    {
                        let floor = &mut channels[channel];
                        (floor.channel, floor.freq_hz, floor.noise_dbfs) =
                            (channel, plan.channels[channel].center, reading.noise);
                        floor.judged +=
                            u64::from(matches!(reading.verdict, Verdict::Idle | Verdict::Busy));
                        floor.busy += u64::from(reading.verdict == Verdict::Busy);
                    }
                    !matches!(sensed, Err(Fault::End(_))) && !stop.load(Ordering::Relaxed)
                },
            );
        }
        bar.finish_and_clear();
        if stop.load(Ordering::Relaxed) {
            return Err(failed!("stopped before the end, so nothing was saved"));
        }
        Calibration::save(&sensor, &plan, &path)?;
        let noisy = channels
            .iter()
            .filter(|floor| floor.busy * 2 > floor.judged)
            .count();
        if noisy > 0 {
            warn!(
                "{noisy} channels were busy most of the time: their floors are estimated from beside them, so try again when the band is quiet"
            );
        }
        output::print(&Measured { path, channels }, self.json)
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
