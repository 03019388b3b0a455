//! Turning a typed gain into a valid value for every stage.

use soapysdr::{Device, Direction};

use crate::{
    Result,
    error::{invalid, require},
    radio::{Family, Gain, gain::Stage},
    units::Decibels,
};

/// The radio's stages, in the driver's order.
pub(super) fn stages(device: &Device, family: Family, direction: Direction) -> Vec<Stage> {
    let stage = |name: String| {
        let range = device.gain_element_range(direction, 0, name.as_str()).ok()?;
        // The HackRF module does not report its steps, and crashes on some values that it does not refuse.
        let step_db = match (family, direction, name.as_str()) {
            (Family::HackRf, _, "AMP") => 14.0,
            (Family::HackRf, Direction::Rx, "LNA") => 8.0,
            (Family::HackRf, Direction::Rx, _) => 2.0,
            (Family::HackRf, Direction::Tx, _) => 1.0,
            _ => range.step,
        };
        Some(Stage { name, min_db: range.minimum, max_db: range.maximum, step_db })
    };
    device.list_gains(direction, 0).unwrap_or_default().into_iter().filter_map(stage).collect()
}

/// A receive gain at which noise clears the converter's last bit.
pub(super) fn default(family: Family, stages: &[Stage]) -> Gain {
    Gain::Overall(Decibels(match family {
        Family::HackRf => 44.0,
        Family::RtlSdr => 30.0,
        Family::Usrp | Family::Other => stages.iter().map(|stage| stage.min_db + stage.max_db).sum::<f64>() / 2.0,
    }))
}

/// A value for each of `stages`. Stages that `gain` does not name are at their least.
pub(super) fn resolve(gain: &Gain, stages: &[Stage]) -> Result<Vec<(String, Decibels)>> {
    let offered = stages.iter().map(Stage::to_string).collect::<Vec<_>>().join(", ");
    let mut values: Vec<f64> = stages.iter().map(|stage| stage.min_db).collect();
    match gain {
        Gain::Stages(named) => {
            for (name, Decibels(value)) in named {
                let index = stages.iter().position(|stage| stage.name.eq_ignore_ascii_case(name));
                let index = index.ok_or_else(|| invalid!("this radio has no gain called {name}; it has {offered}"))?;
                let stage = &stages[index];
                require!(
                    (stage.min_db..=stage.max_db).contains(value) && (on_step(stage, *value) - value).abs() < 1e-6,
                    "{name}={value} is not a gain of this radio; it has {offered}"
                );
                values[index] = *value;
            }
        }
        Gain::Overall(Decibels(total)) => {
            // A HackRF's AMP is easily burnt out, so it comes on only by name.
            let used: Vec<usize> = (0..stages.len()).filter(|&index| stages[index].name != "AMP").collect();
            let room = |indices: &[usize]| indices.iter().map(|&i| stages[i].max_db - stages[i].min_db).sum::<f64>();
            let least: f64 = values.iter().sum();
            require!(
                (least..=least + room(&used)).contains(total),
                "a gain of {total} dB is outside this radio's {least} to {} dB; it has {offered}",
                least + room(&used)
            );
            // Each stage takes an even share, and more if the later ones could not hold the rest.
            let mut left = total - least;
            for (place, &index) in used.iter().enumerate() {
                let (stage, later) = (&stages[index], &used[place + 1..]);
                let rounding = if later.is_empty() { 0.0 } else { stage.step_db / 2.0 };
                let share = (left / (later.len() + 1) as f64).max(left - room(later) + rounding) + rounding;
                values[index] = on_step(stage, (stage.min_db + share.min(left)).min(stage.max_db));
                left -= values[index] - stage.min_db;
            }
        }
    }
    Ok(stages.iter().zip(values).map(|(stage, value)| (stage.name.clone(), Decibels(value))).collect())
}

/// The stage's highest step at or below `value`.
fn on_step(stage: &Stage, value: f64) -> f64 {
    match stage.step_db > 0.0 {
        true => stage.min_db + ((value - stage.min_db) / stage.step_db + 1e-9).floor() * stage.step_db,
        false => value,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hackrf(gain: &str) -> Result<Vec<f64>> {
        let stages = [("LNA", 40.0, 8.0), ("AMP", 14.0, 14.0), ("VGA", 62.0, 2.0)]
            .map(|(name, max_db, step_db)| Stage { name: name.into(), min_db: 0.0, max_db, step_db });
        Ok(resolve(&gain.parse()?, &stages)?.iter().map(|(_, gain)| gain.0).collect())
    }

    #[test]
    fn an_overall_gain_lands_on_steps_with_the_amplifier_off() {
        assert_eq!(hackrf("44").unwrap(), [24.0, 0.0, 20.0]);
        for total in (0..=102).step_by(2) {
            let [lna, amp, vga] = hackrf(&total.to_string()).unwrap()[..] else { panic!() };
            assert_eq!((lna % 8.0, amp, vga % 2.0, lna + vga), (0.0, 0.0, 0.0, f64::from(total)));
        }
    }

    #[test]
    fn a_wrong_name_or_value_lists_the_valid_ones() {
        assert_eq!(hackrf("lna=16, AMP=14").unwrap(), [16.0, 14.0, 0.0]);
        for gain in ["IF=3", "LNA=48", "LNA=20", "103", "-1"] {
            assert!(hackrf(gain).unwrap_err().to_string().contains("LNA 0 to 40 dB in steps of 8"), "{gain}");
        }
    }
}
