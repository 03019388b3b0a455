//! The gains that a device offers.

use soapysdr::{Device, Direction};

use crate::{
    radio::{Family, Gain, gain::Stage},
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

/// A receive gain at which noise clears the converter's last bit.
pub(super) fn default(family: Family, stages: &[Stage]) -> Gain {
    Gain::Overall(Decibels(match family {
        Family::HackRf => 44.0,
        Family::RtlSdr => 30.0,
        Family::Usrp | Family::Other => {
            stages
                .iter()
                .map(|stage| stage.min_db + stage.max_db)
                .sum::<f64>()
                / 2.0
        }
    }))
}
