//! Gains as typed, and the stages that a radio offers.

use std::{fmt, ops::Range, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::Decibels,
};

/// `20`, or `LNA=24,VGA=20,AMP=0`.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Gain {
    Overall(Decibels),
    Stages(Vec<(String, Decibels)>),
}

/// One of a radio's amplifiers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stage {
    pub name: String,
    pub min_db: f64,
    pub max_db: f64,
    /// Zero if any value will do.
    pub step_db: f64,
}

impl Gain {
    /// The sum over all stages. Attenuation in one does not excuse another.
    pub(crate) fn total(&self) -> Decibels {
        match self {
            Self::Overall(gain) => *gain,
            Self::Stages(stages) => Decibels(stages.iter().map(|(_, gain)| gain.0.max(0.0)).sum()),
        }
    }
}

impl Stage {
    /// A HackRF's AMP is easily burnt out, so it comes on only by name.
    fn follows_overall(&self) -> bool {
        self.name != "AMP"
    }
}

/// From the least to the most that an overall gain can be.
pub(super) fn overall_range(stages: &[Stage]) -> Range<Decibels> {
    let highest = |stage: &Stage| {
        if stage.follows_overall() {
            stage.max_db
        } else {
            stage.min_db
        }
    };
    Decibels(stages.iter().map(|stage| stage.min_db).sum())
        ..Decibels(stages.iter().map(highest).sum())
}

impl fmt::Display for Stage {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {} to {} dB", self.name, self.min_db, self.max_db)?;
        if self.step_db > 0.0 {
            write!(f, " in steps of {}", self.step_db)
        } else {
            Ok(())
        }
    }
}

impl FromStr for Gain {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let malformed = || invalid!("`{text}` is not a gain: write 20, or LNA=24,VGA=20,AMP=0");
        require!(
            !["auto", "agc", "automatic"].contains(&text.trim().to_lowercase().as_str()),
            "the gain must be fixed, since an automatic one moves the noise floor that signals are judged against: \
             give a number such as 30, or let `idlehop init` choose one"
        );
        if !text.contains('=') {
            return text
                .parse()
                .map(Self::Overall)
                .map_err(|error| invalid!("{error}: a gain is 20, or LNA=24,VGA=20,AMP=0"));
        }
        let mut stages: Vec<(String, Decibels)> = Vec::new();
        for stage in text.split(',').filter(|stage| !stage.trim().is_empty()) {
            let (name, gain) = stage.split_once('=').ok_or_else(malformed)?;
            let name = name.trim().to_ascii_uppercase();
            require!(
                stages.iter().all(|(known, _)| *known != name),
                "the gain `{text}` sets {name} twice"
            );
            stages.push((name, gain.parse().map_err(|_| malformed())?));
        }
        Ok(Self::Stages(stages))
    }
}

impl fmt::Display for Gain {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Overall(gain) => write!(f, "{}", gain.0),
            Self::Stages(stages) => {
                let stages: Vec<_> = stages
                    .iter()
                    .map(|(name, gain)| format!("{name}={}", gain.0))
                    .collect();
                f.write_str(&stages.join(","))
            }
        }
    }
}

impl Serialize for Gain {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for Gain {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = match toml::Value::deserialize(deserializer)? {
            toml::Value::String(text) => text,
            number => number.to_string(),
        };
        text.parse().map_err(de::Error::custom)
    }
}

/// A value for each of `stages`. Stages that `gain` does not name are at their least.
pub(super) fn resolve(gain: &Gain, stages: &[Stage]) -> Result<Vec<(String, Decibels)>> {
    let offered = stages
        .iter()
        .map(Stage::to_string)
        .collect::<Vec<_>>()
        .join(", ");
    let mut values: Vec<f64> = stages.iter().map(|stage| stage.min_db).collect();
    match gain {
        Gain::Stages(named) => {
            for (name, Decibels(value)) in named {
                let index = stages
                    .iter()
                    .position(|stage| stage.name.eq_ignore_ascii_case(name));
                let index = index.ok_or_else(|| {
                    invalid!("this radio has no gain called {name}; it has {offered}")
                })?;
                let stage = &stages[index];
                require!(
                    (stage.min_db..=stage.max_db).contains(value)
                        && (on_step(stage, *value) - value).abs() < 1e-6,
                    "{name}={value} is not a gain of this radio; it has {offered}"
                );
                values[index] = *value;
            }
        }
        Gain::Overall(Decibels(total)) => {
            let used: Vec<usize> = (0..stages.len())
                .filter(|&index| stages[index].follows_overall())
                .collect();
            let room = |indices: &[usize]| {
                indices
                    .iter()
                    .map(|&i| stages[i].max_db - stages[i].min_db)
                    .sum::<f64>()
            };
            let Range {
                start: Decibels(least),
                end: Decibels(most),
            } = overall_range(stages);
            require!(
                (least..=most).contains(total),
                "a gain of {total} dB is outside this radio's {least} to {most} dB; it has {offered}"
            );
            // Each stage takes an even share, and more if the later ones could not hold the rest.
            let mut left = total - least;
            for (place, &index) in used.iter().enumerate() {
                let (stage, later) = (&stages[index], &used[place + 1..]);
                let rounding = if later.is_empty() {
                    0.0
                } else {
                    stage.step_db / 2.0
                };
                let share =
                    (left / (later.len() + 1) as f64).max(left - room(later) + rounding) + rounding;
                values[index] = on_step(stage, (stage.min_db + share.min(left)).min(stage.max_db));
                left -= values[index] - stage.min_db;
            }
        }
    }
    Ok(stages
        .iter()
        .zip(values)
        .map(|(stage, value)| (stage.name.clone(), Decibels(value)))
        .collect())
}

/// The stage's highest step at or below `value`.
fn on_step(stage: &Stage, value: f64) -> f64 {
    match stage.step_db > 0.0 {
        true => {
            stage.min_db + ((value - stage.min_db) / stage.step_db + 1e-9).floor() * stage.step_db
        }
        false => value,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn hackrf(gain: &str) -> Result<Vec<f64>> {
        let stages = crate::radio::Family::HackRf.stages(false).unwrap();
        Ok(resolve(&gain.parse()?, &stages)?
            .iter()
            .map(|(_, gain)| gain.0)
            .collect())
    }

    #[test]
    fn an_overall_gain_lands_on_steps_with_the_amplifier_off() {
        assert_eq!(hackrf("44").unwrap(), [24.0, 0.0, 20.0]);
        for total in (0..=102).step_by(2) {
            let [lna, amp, vga] = hackrf(&total.to_string()).unwrap()[..] else {
                panic!()
            };
            assert_eq!(
                (lna % 8.0, amp, vga % 2.0, lna + vga),
                (0.0, 0.0, 0.0, f64::from(total))
            );
        }
    }

    #[test]
    fn a_wrong_name_or_value_lists_the_valid_ones() {
        assert_eq!(hackrf("lna=16, AMP=14").unwrap(), [16.0, 14.0, 0.0]);
        for gain in ["IF=3", "LNA=48", "LNA=20", "103", "-1"] {
            assert!(
                hackrf(gain)
                    .unwrap_err()
                    .to_string()
                    .contains("LNA 0 to 40 dB in steps of 8"),
                "{gain}"
            );
        }
    }
}
