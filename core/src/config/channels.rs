//! Channel lists, ranges and named plans.

use std::{ops::Range, str::FromStr};

use serde::{Deserialize, Deserializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::{Band, Hertz},
};

/// The most channels in one band.
pub const MAX_CHANNELS: usize = 4096;

/// The narrowest channel. It only rules out widths that make no sense, such as 0.
pub const MIN_WIDTH: Hertz = Hertz(1.0);
/// The international allocations of radio frequencies start at about 9 kHz.
const LOWEST_RADIO_HZ: u32 = 9000;
/// A width or a rate in this range was most likely typed without its `k` or `M`.
pub(super) const LIKELY_UNITLESS_HZ: Range<f64> = 1.0..1e3;
/// The share of a step that is forgiven, so that rounding does not lose a range's last channel.
const STEP_TOLERANCE: f64 = 1e-6;

/// A well-known set of `count` channels, whose centres are `step` apart.
struct NamedPlan {
    name: &'static str,
    first: Hertz,
    step: Hertz,
    count: usize,
    width: Hertz,
    is_lora: bool,
}

const PLANS: [NamedPlan; 5] = [
    NamedPlan {
        name: "wifi-2g4",
        first: Hertz(2412e6),
        step: Hertz(25e6),
        count: 3,
        width: Hertz(20e6),
        is_lora: false,
    },
    NamedPlan {
        name: "wifi-2g4-all",
        first: Hertz(2412e6),
        step: Hertz(5e6),
        count: 13,
        width: Hertz(20e6),
        is_lora: false,
    },
    NamedPlan {
        name: "802.15.4",
        first: Hertz(2405e6),
        step: Hertz(5e6),
        count: 16,
        width: Hertz(2e6),
        is_lora: false,
    },
    NamedPlan {
        name: "eu868",
        first: Hertz(867.1e6),
        step: Hertz(200e3),
        count: 8,
        width: Hertz(125e3),
        is_lora: true,
    },
    NamedPlan {
        name: "us915",
        first: Hertz(902.3e6),
        step: Hertz(200e3),
        count: 64,
        width: Hertz(125e3),
        is_lora: true,
    },
];

/// Channel centres as typed: any mix of frequencies, `start:stop:step` ranges and plan names.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ChannelList {
    centers: Vec<Hertz>,
    /// The plan's width or the range's step, used when no width is given.
    implied_width: Option<Hertz>,
    /// Whether a plan of LoRa channels was named.
    pub has_lora: bool,
}

impl ChannelList {
    /// The channels, each `width` wide.
    pub fn bands(&self, width: Option<Hertz>) -> Result<Vec<Band>> {
        let width = width.or(self.implied_width).ok_or_else(|| {
            invalid!("the channels have no width: pass --width, such as --width 200k")
        })?;
        require!(
            width >= MIN_WIDTH,
            "a channel width of {width} is too narrow: pass --width, such as --width 200k"
        );
        Ok(self
            .centers
            .iter()
            .map(|&center| Band::new(center, width))
            .collect())
    }

    pub fn implied_width(&self) -> Option<Hertz> {
        self.implied_width
    }

    /// Adds one item of a list: the name of a plan, a frequency or a range.
    fn add(&mut self, item: &str) -> Result<()> {
        if let Some(plan) = PLANS
            .iter()
            .find(|plan| plan.name.eq_ignore_ascii_case(item))
        {
            self.imply(plan.width);
            self.has_lora |= plan.is_lora;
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
                let steps = ((stop - start) / step + STEP_TOLERANCE) as usize;
                self.add_grid(start, step, steps.saturating_add(1))
            }
            _ => Err(invalid!(
                "`{item}` is not a range: write start:stop:step, as in 868.1M:868.5M:200k"
            )),
        }
    }

    /// Of the widths that a list implies, the narrowest holds.
    fn imply(&mut self, width: Hertz) {
        self.implied_width = self
            .implied_width
            .filter(|&known| known < width)
            .or(Some(width));
    }

    fn add_grid(&mut self, first: Hertz, step: Hertz, count: usize) -> Result<()> {
        require!(
            count <= MAX_CHANNELS - self.centers.len(),
            "there are more channels than the limit of {MAX_CHANNELS}: use a wider step or fewer \
             channels"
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
pub fn refuse_missing_unit(center: Hertz) -> Result<()> {
    require!(
        center.0 <= 0.0 || center.0 >= f64::from(LOWEST_RADIO_HZ),
        "{} Hz is below every radio band: did you mean {}M?",
        center.0,
        center.0
    );
    Ok(())
}

/// Adds a hint to an error in the settings, if the `value` of `flag` is so small that the user
/// probably left out a unit `prefix`, such as `k`.
pub fn note_missing_unit(error: Error, flag: &str, value: Option<Hertz>, prefix: &str) -> Error {
    match (error, value) {
        (Error::Settings(cause), Some(Hertz(hertz))) if LIKELY_UNITLESS_HZ.contains(&hertz) => {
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

/// Whether `item` is a bare integer that is too small to be a radio frequency, such as `868`.
fn is_whole_part(item: &str) -> bool {
    item.trim()
        .parse()
        .is_ok_and(|number: u32| (1..LOWEST_RADIO_HZ).contains(&number))
}

/// Whether `item` is digits followed by a unit of MHz or GHz, such as `1M`.
fn is_fraction(item: &str) -> bool {
    let unit = item.trim_start_matches(|letter: char| letter.is_ascii_digit());
    unit.len() < item.len() && unit.trim_start().starts_with(['M', 'm', 'G', 'g'])
}

impl FromStr for ChannelList {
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

impl<'de> Deserialize<'de> for ChannelList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        as_typed(&toml::Value::deserialize(deserializer)?)
            .parse()
            .map_err(de::Error::custom)
    }
}

/// A TOML string, number or array, as the same list would be typed after `--channels`.
fn as_typed(value: &toml::Value) -> String {
    match value {
        toml::Value::String(text) => text.clone(),
        toml::Value::Array(items) => items.iter().map(as_typed).collect::<Vec<_>>().join(","),
        other => other.to_string(),
    }
}
