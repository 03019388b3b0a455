//! The gains that a device offers.

use soapysdr::{Device, Direction};

use crate::{
    Result,
    error::require,
    radio::{
        Family, Gain,
        gain::{self, Stage},
    },
    units::Decibels,
};

/// The radio's stages, in the driver's order.
pub(super) fn stages(device: &Device, family: Family, direction: Direction) -> Vec<Stage> {
    let stage = |name: String| {
        let range = device
            .gain_element_range(direction, 0, name.as_str())
            .ok()?;
        Some(Stage {
            name,
            min_db: range.minimum,
            max_db: range.maximum,
            step_db: range.step,
        })
    };
    let listed = || {
        device
            .list_gains(direction, 0)
            .unwrap_or_default()
            .into_iter()
            .filter_map(stage)
            .collect()
    };
    family
        .stages(direction == Direction::Tx)
        .unwrap_or_else(listed)
}

/// A value for each receive stage: the user's `gain`, or one at which noise clears the converter's last bit.
pub(super) fn for_receiving(
    family: Family,
    gain: Option<&Gain>,
    stages: &[Stage],
) -> Result<Vec<(String, Decibels)>> {
    let middle = stages
        .iter()
        .map(|stage| stage.min_db + stage.max_db)
        .sum::<f64>()
        / 2.0;
    let usual = Gain::Overall(Decibels(match family {
        Family::HackRf => 44.0,
        Family::RtlSdr => 30.0,
        Family::SdrPlay => 19.0,
        Family::Usrp | Family::Other => middle,
    }));
    match gain.unwrap_or(&usual) {
        Gain::Overall(gain) if family == Family::SdrPlay => {
            gain::resolve(&as_reduction(*gain)?, stages)
        }
        gain => gain::resolve(gain, stages),
    }
}

/// An SDRplay's stages say how much gain is taken away. A plain `gain` moves the IF's, and leaves the LNA at its most.
fn as_reduction(gain: Decibels) -> Result<Gain> {
    const MOST_REDUCTION: f64 = 59.0;
    const RANGE: f64 = Family::SDRPLAY_MOST_GAIN.0;
    require!(
        (0.0..=RANGE).contains(&gain.0),
        "an SDRplay's gain is 0 to {RANGE} dB: pass one of those, or its reductions by name, such as --gain IFGR=40,RFGR=2"
    );
    Ok(Gain::Stages(vec![(
        "IFGR".into(),
        Decibels(MOST_REDUCTION - gain.0),
    )]))
}
