//! Channel lists, ranges and named plans.

use std::{ops::Range, str::FromStr, sync::Arc};

use serde::{Deserialize, Deserializer, de};

use crate::{
    Error, Result,
    error::{invalid, require},
    units::{Band, Hertz},
    watch::ChannelNames,
};

/// The most channels in one band.
pub const MAX_CHANNELS: usize = 4096;

/// The narrowest channel. It only rules out widths that make no sense, such as 0.
pub const MIN_WIDTH: Hertz = Hertz(1.0);
/// The international allocations of radio frequencies start at about 9 kHz.
const LOWEST_RADIO_HZ: u32 = 9000;
/// A width or a rate in this range was most likely typed without its `k` or `M`.
pub(super) const LIKELY_UNITLESS_HZ: Range<f64> = 1.0..1e3;
const LONGEST_NAME: usize = 40;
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
    /// What its users call the channel at each place.
    channel_name: fn(usize) -> String,
}

const PLANS: [NamedPlan; 8] = [
    NamedPlan {
        name: "wifi-2g4",
        first: Hertz(2412e6),
        step: Hertz(25e6),
        count: 3,
        width: Hertz(20e6),
        is_lora: false,
        channel_name: |place| format!("Wi-Fi {}", 1 + 5 * place),
    },
    NamedPlan {
        name: "wifi-2g4-all",
        first: Hertz(2412e6),
        step: Hertz(5e6),
        count: 13,
        width: Hertz(20e6),
        is_lora: false,
        channel_name: |place| format!("Wi-Fi {}", 1 + place),
    },
    NamedPlan {
        name: "802.15.4",
        first: Hertz(2405e6),
        step: Hertz(5e6),
        count: 16,
        width: Hertz(2e6),
        is_lora: false,
        channel_name: |place| format!("Zigbee {}", 11 + place),
    },
    NamedPlan {
        name: "eu868",
        first: Hertz(867.1e6),
        step: Hertz(200e3),
        count: 8,
        width: Hertz(125e3),
        is_lora: true,
        channel_name: |place| format!("LoRa {}", (3 + place) % 8),
    },
    NamedPlan {
        name: "us915",
        first: Hertz(902.3e6),
        step: Hertz(200e3),
        count: 64,
        width: Hertz(125e3),
        is_lora: true,
        channel_name: |place| format!("LoRa {place}"),
    },
    // These three fit in a capture of 2 MS/s, as a link needs. The first leaves out 433.92 MHz.
    NamedPlan {
        name: "ism433",
        first: Hertz(433.42e6),
        step: Hertz(200e3),
        count: 6,
        width: Hertz(125e3),
        is_lora: false,
        channel_name: |place| format!("ISM {place}"),
    },
    NamedPlan {
        name: "ism915",
        first: Hertz(915.2e6),
        step: Hertz(200e3),
        count: 6,
        width: Hertz(125e3),
        is_lora: false,
        channel_name: |place| format!("ISM {place}"),
    },
    // Between Zigbee's 25 and 26, and above Wi-Fi's 11. Crystals are further off here, so the channels are wider.
    NamedPlan {
        name: "ism2g4",
        first: Hertz(2476.9e6),
        step: Hertz(400e3),
        count: 4,
        width: Hertz(250e3),
        is_lora: false,
        channel_name: |place| format!("ISM {place}"),
    },
];

#[derive(Debug, Clone, Default, PartialEq)]
struct ListedChannel {
    center: Hertz,
    /// The width that was written with it, and that of its plan or the step of its range.
    own_width: Option<Hertz>,
    implied_width: Option<Hertz>,
    name: Option<Arc<str>>,
}

/// Channels as typed: any mix of frequencies, `start:stop:step` ranges and plan names. Each may have a
/// width after a `/`, and a frequency may have a name before a `=`.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct ChannelList {
    channels: Vec<ListedChannel>,
    /// Whether a plan of LoRa channels was named.
    pub has_lora: bool,
}

impl ChannelList {
    /// The channels. Each has its own width, or else this `width`, or else that of its plan or range, or
    /// else the narrowest that the list implies.
    pub fn bands(&self, width: Option<Hertz>) -> Result<Vec<Band>> {
        self.bands_or(width, None)
    }

    /// The same with a width for the `last` resort.
    pub fn bands_or(&self, width: Option<Hertz>, last: Option<Hertz>) -> Result<Vec<Band>> {
        let last = self.implied_width().or(last);
        let band = |channel: &ListedChannel| {
            let width = channel
                .own_width
                .or(width)
                .or(channel.implied_width)
                .or(last);
            let width = width.ok_or_else(|| {
                invalid!("the channels have no width: pass --width, such as --width 200k")
            })?;
            require!(
                width >= MIN_WIDTH,
                "a channel width of {width} is too narrow: pass --width, such as --width 200k"
            );
            Ok(Band::new(channel.center, width))
        };
        self.channels.iter().map(band).collect()
    }

    /// The narrowest of its plans' widths and its ranges' steps.
    pub fn implied_width(&self) -> Option<Hertz> {
        let widths = self.channels.iter().filter_map(|it| it.implied_width);
        widths.min_by(|a, b| a.0.total_cmp(&b.0))
    }

    pub fn names(&self) -> ChannelNames {
        ChannelNames(self.channels.iter().map(|it| it.name.clone()).collect())
    }

    pub fn name_at(&self, center: Hertz) -> Option<Arc<str>> {
        self.channels
            .iter()
            .find(|it| it.center == center)?
            .name
            .clone()
    }

    /// Adds the items that commas part in `text`.
    fn add_all(&mut self, text: &str) -> Result<()> {
        refuse_decimal_comma(text)?;
        let mut items = text
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty());
        items.try_for_each(|item| match item.rsplit_once('=') {
            Some((name, item)) => self.add_named(item.trim(), name),
            None => self.add(item),
        })
    }

    fn add_named(&mut self, item: &str, name: &str) -> Result<()> {
        let (name, before) = (name.trim(), self.channels.len());
        require!(
            (1..=LONGEST_NAME).contains(&name.chars().count()) && !name.contains(char::is_control),
            "a channel's name has 1 to {LONGEST_NAME} printable characters, as in RX2=869.525M"
        );
        self.add(item)?;
        let [channel] = &mut self.channels[before..] else {
            return Err(invalid!(
                "the name `{name}` is for one channel, and `{item}` is several"
            ));
        };
        channel.name = Some(name.into());
        Ok(())
    }

    /// Adds the name of a plan, a frequency or a range, with or without a width.
    fn add(&mut self, item: &str) -> Result<()> {
        let (item, own_width) = match item.split_once('/') {
            Some((item, width)) => (
                item.trim(),
                Some(width.parse().map_err(|error| invalid!("{error}"))?),
            ),
            None => (item, None),
        };
        let channel = |center, implied_width| ListedChannel {
            center,
            own_width,
            implied_width,
            name: None,
        };
        let plan_name = item.to_ascii_lowercase().replace("zigbee", "802.15.4");
        if let Some(plan) = PLANS.iter().find(|plan| plan.name == plan_name) {
            self.has_lora |= plan.is_lora;
            return self.extend(plan.count, |place| ListedChannel {
                name: Some((plan.channel_name)(place).into()),
                ..channel(plan.first + plan.step * place as f64, Some(plan.width))
            });
        }
        let frequencies: Result<Vec<Hertz>, _> = item.split(':').map(str::parse).collect();
        let frequencies = frequencies.map_err(|error| {
            invalid!(
                "{error}, nor one of the plans {}",
                PLANS.map(|plan| plan.name).join(", ")
            )
        })?;
        match frequencies[..] {
            [center] => self.extend(1, |_| channel(center, None)),
            [start, stop, step] => {
                require!(
                    step.0 > 0.0 && start <= stop,
                    "the range `{item}` must rise, with a step above 0, as in 868.1M:868.5M:200k"
                );
                let steps = ((stop - start) / step + STEP_TOLERANCE) as usize;
                self.extend(steps.saturating_add(1), |place| {
                    channel(start + step * place as f64, Some(step))
                })
            }
            _ => Err(invalid!(
                "`{item}` is not a range: write start:stop:step, as in 868.1M:868.5M:200k"
            )),
        }
    }

    fn extend(&mut self, count: usize, at: impl Fn(usize) -> ListedChannel) -> Result<()> {
        require!(
            count <= MAX_CHANNELS - self.channels.len(),
            "there are more channels than the limit of {MAX_CHANNELS}: use a wider step or fewer \
             channels"
        );
        for channel in (0..count).map(at) {
            let center = channel.center;
            require!(
                self.channels.iter().all(|it| it.center != center),
                "the channel {center} is listed twice"
            );
            self.channels.push(channel);
        }
        Ok(())
    }

    /// Adds a TOML string or number as it would be typed, a table for one channel, or an array of those.
    fn add_value(&mut self, value: &toml::Value) -> Result<()> {
        let typed = |value: &toml::Value| {
            value
                .as_str()
                .map_or_else(|| value.to_string(), String::from)
        };
        match value {
            toml::Value::Array(items) => items.iter().try_for_each(|item| self.add_value(item)),
            toml::Value::Table(table) => {
                let [center, width, name] =
                    ["center", "width", "name"].map(|key| table.get(key).map(typed));
                let is_sound =
                    table.len() == [&center, &width, &name].into_iter().flatten().count();
                let center = center.filter(|_| is_sound).ok_or_else(|| {
                    invalid!(
                        "a channel's table has a `center`, and may have a `width` and a `name`"
                    )
                })?;
                let item = center + &width.map_or(String::new(), |width| format!("/{width}"));
                match name {
                    Some(name) => self.add_named(&item, &name),
                    None => self.add(&item),
                }
            }
            other => self.add_all(&typed(other)),
        }
    }

    fn unless_empty(self) -> Result<Self> {
        require!(
            !self.channels.is_empty(),
            "no channels are listed: give some, such as 868.1M,868.3M or eu868"
        );
        Ok(self)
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
        let mut list = Self::default();
        list.add_all(text)?;
        list.unless_empty()
    }
}

impl<'de> Deserialize<'de> for ChannelList {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut list = Self::default();
        (list.add_value(&toml::Value::deserialize(deserializer)?))
            .and_then(|()| list.unless_empty())
            .map_err(de::Error::custom)
    }
}
