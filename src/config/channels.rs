//! Channel lists, ranges and named plans.

use std::str::FromStr;

use serde::{Deserialize, Deserializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::{Band, Hertz},
};

/// The most channels in one band.
pub(crate) const MAX_CHANNELS: usize = 4096;

/// A named plan: `count` centres, `step` apart.
struct Plan {
    name: &'static str,
    first: Hertz,
    step: Hertz,
    count: usize,
    width: Hertz,
}

const fn plan(name: &'static str, first: f64, step: f64, count: usize, width: f64) -> Plan {
    Plan {
        name,
        first: Hertz(first),
        step: Hertz(step),
        count,
        width: Hertz(width),
    }
}

const PLANS: [Plan; 5] = [
    plan("wifi-2g4", 2412e6, 25e6, 3, 20e6),
    plan("wifi-2g4-all", 2412e6, 5e6, 13, 20e6),
    plan("802.15.4", 2405e6, 5e6, 16, 2e6),
    plan("eu868", 867.1e6, 200e3, 8, 125e3),
    plan("us915", 902.3e6, 200e3, 64, 125e3),
];

/// Channel centres as typed: any mix of frequencies, `start:stop:step` ranges and plan names.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Channels {
    centers: Vec<Hertz>,
    /// The plan's width or the range's step, used when no width is given.
    implied_width: Option<Hertz>,
}

impl Channels {
    /// The channels, each `width` wide.
    pub(crate) fn bands(&self, width: Option<Hertz>) -> Result<Vec<Band>> {
        let width = width.or(self.implied_width).ok_or_else(|| {
            invalid!("the channels have no width: pass --width, such as --width 200k")
        })?;
        require!(
            width >= Hertz(1.0),
            "a channel width of {width} is too narrow: pass --width, such as --width 200k"
        );
        Ok(self
            .centers
            .iter()
            .map(|&center| Band::new(center, width))
            .collect())
    }

    pub(crate) fn implied_width(&self) -> Option<Hertz> {
        self.implied_width
    }

    fn add(&mut self, item: &str) -> Result<()> {
        if let Some(plan) = PLANS
            .iter()
            .find(|plan| plan.name.eq_ignore_ascii_case(item))
        {
            self.imply(plan.width);
            return self.add_grid(plan.first, plan.step, plan.count);
        }
        let frequencies: Result<Vec<Hertz>, _> = item.split(':').map(str::parse).collect();
        let frequencies = frequencies.map_err(|error| {
            invalid!(
                "{error}, nor one of the plans {}",
                PLANS.map(|plan| plan.name).join(", ")
            )
        })?;
        match frequencies[..] {
            [center] => self.add_grid(center, Hertz(0.0), 1),
            [start, stop, step] => {
                require!(
                    step.0 > 0.0 && start <= stop,
                    "the range `{item}` must rise, with a step above 0, as in 868.1M:868.5M:200k"
                );
                self.imply(step);
                let steps = ((stop - start) / step + 1e-6) as usize;
                self.add_grid(start, step, steps.saturating_add(1))
            }
            _ => Err(invalid!(
                "`{item}` is not a range: write start:stop:step, as in 868.1M:868.5M:200k"
            )),
        }
    }

    fn imply(&mut self, width: Hertz) {
        self.implied_width = self
            .implied_width
            .filter(|&known| known < width)
            .or(Some(width));
    }

    fn add_grid(&mut self, first: Hertz, step: Hertz, count: usize) -> Result<()> {
        require!(
            count <= MAX_CHANNELS - self.centers.len(),
            "there are more channels than the limit of {MAX_CHANNELS}: use a wider step or fewer channels"
        );
        for center in (0..count).map(|index| first + step * index as f64) {
            require!(
                !self.centers.contains(&center),
                "the channel {center} is listed twice"
            );
            self.centers.push(center);
        }
        Ok(())
    }
}

/// Refuses a radio frequency that was typed in MHz without its unit.
pub(crate) fn refuse_missing_unit(center: Hertz) -> Result<()> {
    require!(
        center.0 <= 0.0 || center.0 >= 9e3,
        "{} Hz is below every radio band: did you mean {}M?",
        center.0,
        center.0
    );
    Ok(())
}

/// Adds a mend to a refusal of settings, if `flag` has a `value` so small that it may lack the unit `prefix`.
pub(crate) fn note_missing_unit(
    error: Error,
    flag: &str,
    value: Option<Hertz>,
    prefix: &str,
) -> Error {
    match (error, value) {
        (Error::Settings(cause), Some(Hertz(hertz @ 1.0..1e3))) => {
            invalid!(
                "{cause}. Without a unit, {flag} is in hertz: did you mean {flag} {hertz}{prefix}?"
            )
        }
        (error, _) => error,
    }
}

/// Refuses a list such as `868,1M`, whose comma was meant as a decimal point.
fn refuse_decimal_comma(list: &str) -> Result<()> {
    let items: Vec<&str> = list.split([',', ':']).collect();
    let is_whole_part = |item: &str| {
        item.trim()
            .parse()
            .is_ok_and(|number: u32| (1..9000).contains(&number))
    };
    let is_fraction = |item: &str| {
        let unit = item.trim_start_matches(|letter: char| letter.is_ascii_digit());
        unit.len() < item.len() && unit.trim_start().starts_with(['M', 'm', 'G', 'g'])
    };
    match items
        .windows(2)
        .find(|pair| is_whole_part(pair[0]) && is_fraction(pair[1]))
    {
        Some([whole, fraction]) if list.contains(&format!("{whole},{fraction}")) => Err(invalid!(
            "a comma parts channels, so write decimals with a point: did you mean {}.{fraction}?",
            whole.trim()
        )),
        _ => Ok(()),
    }
}

impl FromStr for Channels {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        refuse_decimal_comma(text)?;
        let mut channels = Self::default();
        for item in text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
        {
            channels.add(item)?;
        }
        require!(
            !channels.centers.is_empty(),
            "no channels are listed: give some, such as 868.1M,868.3M or eu868"
        );
        Ok(channels)
    }
}

impl<'de> Deserialize<'de> for Channels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        fn typed(value: &toml::Value) -> String {
            match value {
                toml::Value::String(text) => text.clone(),
                toml::Value::Array(items) => items.iter().map(typed).collect::<Vec<_>>().join(","),
                other => other.to_string(),
            }
        }
        typed(&toml::Value::deserialize(deserializer)?)
            .parse()
            .map_err(de::Error::custom)
    }
}
