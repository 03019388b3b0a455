//! The gains that a device offers.

use soapysdr::{Device, Direction};

use crate::{
    Result,
    error::require,
    radio::{
        Family, Gain,
        family::SignalPath,
        gain::{self, GainStage},
    },
    units::Decibels,
};

/// The receive gains where the user gives none. Each is chosen so that the receiver's noise is
/// above the converter's last bit.
const HACKRF_DEFAULT: Decibels = Decibels(44.0);
const RTLSDR_DEFAULT: Decibels = Decibels(30.0);
const SDRPLAY_DEFAULT: Decibels = Decibels(19.0);

/// The radio's stages, in the driver's order.
pub(super) fn stages(device: &Device, family: Family, direction: Direction) -> Vec<GainStage> {
    let path = match direction {
        Direction::Rx => SignalPath::Receive,
        Direction::Tx => SignalPath::Transmit,
    };
    family.stages(path).unwrap_or_else(|| {
        let names = device.list_gains(direction, 0).unwrap_or_default();
        names
            .into_iter()
            .filter_map(|name| listed_stage(device, direction, name))
            .collect()
    })
}

fn listed_stage(device: &Device, direction: Direction, name: String) -> Option<GainStage> {
    let range = device
        .gain_element_range(direction, 0, name.as_str())
        .ok()?;
    Some(GainStage {
        name,
        min_db: range.minimum,
        max_db: range.maximum,
        step_db: range.step,
    })
}

/// A value for each receive stage: the user's `gain`, or else the family's default.
pub(super) fn for_receiving(
    family: Family,
    gain: Option<&Gain>,
    stages: &[GainStage],
) -> Result<Vec<(String, Decibels)>> {
    let usual = Gain::Overall(match family {
        Family::HackRf => HACKRF_DEFAULT,
        Family::RtlSdr => RTLSDR_DEFAULT,
        Family::SdrPlay => SDRPLAY_DEFAULT,
        Family::Usrp | Family::Other => {
            let both_ends = stages.iter().map(|stage| stage.min_db + stage.max_db);
            Decibels(both_ends.sum::<f64>() / 2.0)
        }
    });
    match gain.unwrap_or(&usual) {
        Gain::Overall(gain) if family == Family::SdrPlay => {
            gain::resolve(&as_reduction(*gain)?, stages)
        }
        gain => gain::resolve(gain, stages),
    }
}

/// An SDRplay's stages say how much gain is taken away. A plain `gain` moves the IF's, and leaves
/// the LNA at its most.
fn as_reduction(gain: Decibels) -> Result<Gain> {
    const MOST_REDUCTION: f64 = 59.0;
    const RANGE: f64 = Family::SDRPLAY_MOST_GAIN.0;
    require!(
        (0.0..=RANGE).contains(&gain.0),
        "an SDRplay's gain is 0 to {RANGE} dB: pass one of those, or its reductions by name, such \
         as --gain IFGR=40,RFGR=2"
    );
    Ok(Gain::Stages(vec![(
        "IFGR".into(),
        Decibels(MOST_REDUCTION - gain.0),
    )]))
}
