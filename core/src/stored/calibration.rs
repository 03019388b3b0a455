//! A noise floor, and the radio and tunings that it holds for.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::Stored;
use crate::{
    Result,
    detect::{Floors, internal::Engine},
    error::{invalid, require},
    radio::{Identity, Tuning},
    text::sample_rate,
    units::Hertz,
};

#[derive(Debug, Serialize, Deserialize)]
pub struct Calibration {
    radio: Identity,
    tunings: Vec<TuningFloors>,
}

#[derive(Debug, Serialize, Deserialize)]
struct TuningFloors {
    center_hz: Hertz,
    floors: Floors,
}

impl Stored for Calibration {
    const FORMAT: &str = "idlehop-calibration";
    const VERSION: u32 = 1;
}

impl Calibration {
    /// Saves the `floors` that `radio` has at each centre. It replaces only another calibration.
    pub fn save(radio: Identity, floors: Vec<(Hertz, Floors)>, path: &Path) -> Result<()> {
        let tunings = floors
            .into_iter()
            .map(|(center_hz, floors)| TuningFloors { center_hz, floors });
        let calibration = Self {
            radio,
            tunings: tunings.collect(),
        };
        super::claim(path, &calibration).map(drop)
    }

    /// Refuses a `path` that holds anything but a calibration.
    pub fn check_replaceable(path: &Path) -> Result<()> {
        if path.metadata().is_ok_and(|found| found.len() > 0) {
            super::load::<Self>(path)
                .map_err(|error| invalid!("{error}, so it is kept: choose another path"))?;
        }
        super::check_claimable(path)
    }

    /// Gives each tuning's detector the floors saved at `path`, if they were measured on this
    /// `radio` with these settings.
    pub fn restore(
        path: &Path,
        radio: &Identity,
        tunings: &[Tuning],
        engine: &mut Engine,
    ) -> Result<()> {
        let saved: Self = super::load(path)?;
        let name = path.display();
        for ((fact, then), (_, now)) in facts(&saved.radio).into_iter().zip(facts(radio)) {
            require!(
                then == now,
                "{name} was measured with the {fact} `{then}`, and it is now `{now}`: set that \
                 again, or run `idlehop calibrate`"
            );
        }
        for (tuning, detector) in tunings.iter().zip(engine.calibrated()) {
            let center = tuning.capture.center;
            let tuned = saved.tunings.iter().find(|tuned| tuned.center_hz == center);
            let tuned = tuned.ok_or_else(|| {
                invalid!(
                    "{name} has no floor for a tuning at {center}: run `idlehop calibrate` with \
                     these channels"
                )
            })?;
            detector
                .restore(&tuned.floors)
                .map_err(|error| invalid!("{name}: {error}"))?;
        }

        Ok(())
    }
}

/// What a floor depends on, each with its name.
fn facts(radio: &Identity) -> [(&'static str, String); 5] {
    let Identity {
        driver,
        serial,
        gain,
        antenna,
        rate,
    } = radio.clone();
    [
        ("driver", driver),
        ("serial", serial),
        ("gain", gain),
        ("antenna", antenna),
        ("rate", sample_rate(rate)),
    ]
}
