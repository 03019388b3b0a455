//! Gains as typed, and the stages that a radio offers.

use std::{fmt, ops::Range, str::FromStr};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::Decibels,
};

/// A named gain may be this far from a step, in dB, so that a rounding error does not refuse it.
const STEP_TOLERANCE_DB: f64 = 1e-6;
/// This share of a step is added before rounding down, so that a rounding error does not lose a
/// whole step.
const STEP_SLACK: f64 = 1e-9;

/// A gain as the user gives it: `20`, or `LNA=24,VGA=20,AMP=0`.
#[derive(Debug, Clone, PartialEq)]
pub enum Gain {
    Overall(Decibels),
    Stages(Vec<(String, Decibels)>),
}

/// One of a radio's amplifiers.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct GainStage {
    pub name: String,
    pub min_db: f64,
    pub max_db: f64,
    /// Zero if any value will do.
    pub step_db: f64,
}

impl Gain {
    /// The sum over all stages, for comparing with a cap. A negative stage counts as zero, so that
    /// it cannot hide a high gain in another.
    pub fn total(&self) -> Decibels {
        match self {
            Self::Overall(gain) => *gain,
            Self::Stages(stages) => Decibels(stages.iter().map(|(_, gain)| gain.0.max(0.0)).sum()),
        }
    }
}

impl GainStage {
    /// A stage that goes from 0 dB to `max_db`.
    pub(super) fn up_to(name: &str, max_db: f64) -> Self {
        Self {
            name: name.into(),
            min_db: 0.0,
            max_db,
            step_db: 0.0,
        }
    }

    pub(super) fn in_steps_of(self, step_db: f64) -> Self {
        Self { step_db, ..self }
    }

    /// A HackRF's AMP is easily burnt out, so it comes on only by name.
    fn follows_overall(&self) -> bool {
        self.name != "AMP"
    }

    /// The most that an overall gain sets this stage to.
    fn overall_max_db(&self) -> f64 {
        if self.follows_overall() {
            self.max_db
        } else {
            self.min_db
        }
    }

    /// The highest step at or below `value`.
    fn round_down(&self, value: f64) -> f64 {
        if self.step_db > 0.0 {
            let steps = ((value - self.min_db) / self.step_db + STEP_SLACK).floor();
            self.min_db + steps * self.step_db
        } else {
            value
        }
    }

    fn offers(&self, value: f64) -> bool {
        (self.min_db..=self.max_db).contains(&value)
            && (self.round_down(value) - value).abs() < STEP_TOLERANCE_DB
    }
}

/// From the least to the most that an overall gain can be.
pub(super) fn overall_range(stages: &[GainStage]) -> Range<Decibels> {
    let least = stages.iter().map(|stage| stage.min_db).sum();
    let most = stages.iter().map(GainStage::overall_max_db).sum();
    Decibels(least)..Decibels(most)
}

impl fmt::Display for GainStage {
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
            "the gain must be fixed, since an automatic one moves the noise floor that signals \
             are judged against: give a number such as 30, or let `idlehop init` choose one"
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
pub(super) fn resolve(gain: &Gain, stages: &[GainStage]) -> Result<Vec<(String, Decibels)>> {
    let values = match gain {
        Gain::Stages(named) => set_by_name(named, stages)?,
        Gain::Overall(total) => spread(total.0, stages)?,
    };
    let names = stages.iter().map(|stage| stage.name.clone());
    Ok(names.zip(values.into_iter().map(Decibels)).collect())
}

fn set_by_name(named: &[(String, Decibels)], stages: &[GainStage]) -> Result<Vec<f64>> {
    let offered = in_words(stages);
    let mut values: Vec<f64> = stages.iter().map(|stage| stage.min_db).collect();
    for (name, Decibels(value)) in named {
        let index = stages
            .iter()
            .position(|stage| stage.name.eq_ignore_ascii_case(name))
            .ok_or_else(|| invalid!("this radio has no gain called {name}; it has {offered}"))?;
        require!(
            stages[index].offers(*value),
            "{name}={value} is not a gain of this radio; it has {offered}"
        );
        values[index] = *value;
    }
    Ok(values)
}

/// Spreads `total` dB over the stages. Each takes an even share of what is left, or more if the
/// later ones could not hold the rest.
fn spread(total: f64, stages: &[GainStage]) -> Result<Vec<f64>> {
    let Range {
        start: Decibels(least),
        end: Decibels(most),
    } = overall_range(stages);
    require!(
        (least..=most).contains(&total),
        "a gain of {total} dB is outside this radio's {least} to {most} dB; it has {}",
        in_words(stages)
    );
    let mut values: Vec<f64> = stages.iter().map(|stage| stage.min_db).collect();
    let mut left = total - least;
    for (index, stage) in stages.iter().enumerate() {
        if !stage.follows_overall() {
            continue;
        }
        let later = stages[index + 1..]
            .iter()
            .filter(|stage| stage.follows_overall());
        let later_count = later.clone().count();
        let later_range: f64 = later.map(|stage| stage.max_db - stage.min_db).sum();
        // Half a step more makes a stage round to the nearest. The last one rounds down, so that
        // the total is not exceeded.
        let rounding = if later_count == 0 {
            0.0
        } else {
            stage.step_db / 2.0
        };
        let even_share = left / (later_count + 1) as f64;
        let share = even_share.max(left - later_range + rounding) + rounding;
        values[index] = stage.round_down((stage.min_db + share.min(left)).min(stage.max_db));
        left -= values[index] - stage.min_db;
    }
    Ok(values)
}

fn in_words(stages: &[GainStage]) -> String {
    Vec::from_iter(stages.iter().map(GainStage::to_string)).join(", ")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radio::family::{Family, SignalPath};

    fn hackrf(gain: &str) -> Result<Vec<f64>> {
        let stages = Family::HackRf.stages(SignalPath::Receive).unwrap();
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
