//! Settings in a file's name: by the pattern of the program that wrote it, or else by the units of
//! its numbers.

use std::path::{Path, PathBuf};

use super::{Format, source::Segment};
use crate::{
    calendar,
    units::{Hertz, Span, Time},
};

/// No common radio samples faster, so a number above this is a centre, and one below may be a rate
/// or a bandwidth.
const HIGHEST_RATE: Hertz = Hertz(61.44e6);
/// Below this many megahertz, a number before an underscore is taken to count files, and not to
/// start a centre.
const LOWEST_SPLIT_MHZ: f64 = 24.0;

/// The values that a name allows for one setting.
pub(super) type NamedValues = Vec<Hertz>;

#[derive(Debug, Default, PartialEq)]
pub(super) struct NameHints {
    pub format: Option<Format>,
    pub center: NamedValues,
    pub rate: NamedValues,
    /// Numbers that may be the rate, or a bandwidth.
    pub perhaps_rate: NamedValues,
    pub started: Option<Time>,
}

/// `path` without the ending of a compressed file.
pub(super) fn unpacked(path: &Path) -> PathBuf {
    match ending(path).as_str() {
        "gz" | "gzip" | "zst" | "zstd" | "xz" => path.with_extension(""),
        _ => path.into(),
    }
}

/// In lower case.
pub(super) fn ending(path: &Path) -> String {
    path.extension()
        .unwrap_or_default()
        .to_string_lossy()
        .to_lowercase()
}

/// What the name of the file at `path` says.
pub(super) fn read(path: &Path) -> NameHints {
    let path = unpacked(path);
    let ending = ending(&path);
    // In `x_433.92M`, what follows the point is no ending.
    let has_ending = !ending.starts_with(|letter: char| letter.is_ascii_digit());
    let stem = if has_ending {
        path.file_stem()
    } else {
        path.file_name()
    };
    let stem = stem.unwrap_or_default().to_string_lossy();
    let named = urh(&stem)
        .or_else(|| gqrx(&stem))
        .or_else(|| osmocom(&stem))
        .or_else(|| kiwi(&stem));
    let named = named.unwrap_or_else(|| by_units(&stem));
    NameHints {
        format: ending.parse().ok().or(named.format),
        ..named
    }
}

fn exactly(center: Hertz, rate: Hertz) -> NameHints {
    NameHints {
        center: vec![center],
        rate: vec![rate],
        ..NameHints::default()
    }
}

/// `RTL-SDR-20240525_195429-868_3MHz-2_5MSps-1MHz`
fn urh(stem: &str) -> Option<NameHints> {
    let parts: Vec<&str> = stem.split('-').collect();
    parts.windows(2).find_map(|pair| {
        Some(exactly(
            urh_value(pair[0], "Hz")?,
            urh_value(pair[1], "Sps")?,
        ))
    })
}

fn urh_value(part: &str, unit: &str) -> Option<Hertz> {
    // The user may have added words.
    let (number, _) = part.split_once(unit)?;
    number.replace(['_', ','], ".").parse().ok()
}

/// `gqrx_20240525_195429_433920000_250000_fc`, which rtl-sdr-scanner writes too.
fn gqrx(stem: &str) -> Option<NameHints> {
    let words: Vec<&str> = stem.split(['_', ' ', '-']).collect();
    words.windows(5).find_map(|words| {
        let [day, time, center, rate, format] = words else {
            return None;
        };
        let are_digits = [day, time, center, rate]
            .iter()
            .all(|word| word.bytes().all(|byte| byte.is_ascii_digit()));
        if !are_digits || day.len() != 8 || time.len() != 6 {
            return None;
        }
        Some(NameHints {
            format: Some(format.to_lowercase().replace("fc", "cf32").parse().ok()?),
            started: started(&format!("{day}T{time}")),
            ..exactly(center.parse().ok()?, rate.parse().ok()?)
        })
    })
}

/// `20240525T195429Z_7074000_site_iq`
fn kiwi(stem: &str) -> Option<NameHints> {
    let words: Vec<&str> = stem.split(['_', ' ']).collect();
    words.windows(2).find_map(|words| {
        let is_kiwis = words[0].ends_with('Z') && are_digits(words[1], 10);
        Some(NameHints {
            started: Some(started(words[0]).filter(|_| is_kiwis)?),
            center: vec![words[1].parse().ok()?],
            ..NameHints::default()
        })
    })
}

fn started(stamp: &str) -> Option<Time> {
    let seconds = calendar::parse(stamp).filter(|&seconds| seconds < Segment::LATEST_S)?;
    Some(Time::ZERO + Span::from_secs(seconds))
}

/// `name-f4.339200e+08-s2.500000e+05-t20240525195429`
fn osmocom(stem: &str) -> Option<NameHints> {
    let lower = stem.to_lowercase();
    Some(exactly(
        osmocom_value(&lower, 'f')?,
        osmocom_value(&lower, 's')?,
    ))
}

fn osmocom_value(stem: &str, letter: char) -> Option<Hertz> {
    stem.split('-')
        .filter_map(|part| part.strip_prefix(letter))
        .filter(|number| number.contains('e'))
        .find_map(|number| number.parse().ok())
}

/// A number with its unit.
struct Quantity<'a> {
    /// More than one where an underscore may be a decimal point, as in `433_92MHz`.
    values: Vec<Hertz>,
    unit: &'a str,
}

/// As rtl_433 has it, a bare `M` is the centre and a bare `k` the rate: `g001_433.92M_250k`.
fn by_units(stem: &str) -> NameHints {
    let quantities = quantities(stem);
    let with_unit = |is_unit: &dyn Fn(&str) -> bool| values_with_unit(&quantities, is_unit);
    let in_hertz = with_unit(&|unit| ends_in(unit, &["hz"]));
    let in_samples = with_unit(&|unit| ends_in(unit, &["sps"]));
    let bare_kilo = with_unit(&|unit| ends_in(unit, &["k"]));
    let frequencies = with_unit(&|unit| ends_in(unit, &["hz", "m", "k"]));
    let (high, low): (NamedValues, NamedValues) =
        frequencies.iter().partition(|&&value| value > HIGHEST_RATE);
    let is_split =
        |quantity: &&Quantity| quantity.values.len() > 1 && !ends_in(quantity.unit, &["sps", "k"]);
    let center = match quantities.iter().find(is_split) {
        Some(split) => split.values.clone(),
        None => first_given([high, in_hertz, with_unit(&|unit| ends_in(unit, &["m"]))]),
    };
    let slow = bare_kilo
        .into_iter()
        .filter(|&value| value <= HIGHEST_RATE)
        .collect();
    NameHints {
        perhaps_rate: low
            .into_iter()
            .filter(|value| !center.contains(value))
            .collect(),
        center,
        rate: first_given([in_samples, slow]),
        ..NameHints::default()
    }
}

/// The different values of those `quantities` whose unit `is_wanted`.
fn values_with_unit(quantities: &[Quantity], is_wanted: &dyn Fn(&str) -> bool) -> NamedValues {
    let mut values = NamedValues::new();
    let fitting = quantities
        .iter()
        .filter(|quantity| is_wanted(quantity.unit));
    for &value in fitting.flat_map(|quantity| &quantity.values) {
        if !values.contains(&value) {
            values.push(value);
        }
    }
    values
}

fn ends_in(unit: &str, ends: &[&str]) -> bool {
    ends.iter().any(|end| unit.to_lowercase().ends_with(end))
}

fn are_digits(text: &str, most: usize) -> bool {
    (1..=most).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn first_given<const N: usize>(readings: [NamedValues; N]) -> NamedValues {
    readings
        .into_iter()
        .find(|reading| !reading.is_empty())
        .unwrap_or_default()
}

fn quantities(stem: &str) -> Vec<Quantity<'_>> {
    let is_mark = |letter: char| !letter.is_alphanumeric() && !['.', ','].contains(&letter);
    let is_digit = |letter: char| letter.is_ascii_digit();
    let mut quantities = Vec::new();
    let mut start = 0;
    for word in stem.split_inclusive(is_mark) {
        let before = &stem[..start];
        start += word.len();
        let word = word.trim_end_matches(is_mark).trim_end_matches(',');
        let unit =
            word.trim_start_matches(|letter| is_digit(letter) || letter == '.' || letter == ',');
        let number = &word[..word.len() - unit.len()];
        // The unit may stand apart: `433.92 MHz`.
        let next = stem[start..].split(is_mark).next().unwrap_or("");
        let is_apart = unit.is_empty() && ends_in(next, &["hz", "sps"]);
        let unit = if is_apart { next } else { unit };
        let value = |number: &str| {
            format!("{}{unit}", number.replace(',', "."))
                .parse::<Hertz>()
                .ok()
        };
        let Some(plain) =
            value(number).filter(|_| !number.is_empty() && unit.starts_with(char::is_alphabetic))
        else {
            continue;
        };
        if unit == "m" && number.parse().is_ok_and(is_metres) {
            continue;
        }
        let joined =
            whole_part(before, number, unit).and_then(|whole| value(&format!("{whole}.{number}")));
        let values = joined.into_iter().chain([plain]).collect();
        quantities.push(Quantity { values, unit });
    }
    quantities
}

/// Whether a whole `number` with a small `m` is an amateur band, a distance or minutes, and not megahertz.
fn is_metres(number: u32) -> bool {
    number <= 160 && number != 144 || number.is_multiple_of(50) || number == 630
}

/// The number at the end of the text `before`, if `number` in `unit` may be its decimals.
fn whole_part<'a>(before: &'a str, number: &str, unit: &str) -> Option<&'a str> {
    let mut words = before.strip_suffix('_')?.rsplit(['_', ' ', '-']);
    let whole = words
        .next()
        .filter(|whole| are_digits(whole, 4) && !whole.starts_with('0'))?;
    // The end of a date or a time, as in `19-54-29_868MHz`.
    let ends_stamp = words.next().is_some_and(|word| are_digits(word, 4));
    let is_plausible = match unit.to_lowercase().as_str() {
        "m" | "mhz" => whole
            .parse()
            .is_ok_and(|whole: f64| whole >= LOWEST_SPLIT_MHZ),
        "msps" | "ghz" => whole.len() == 1,
        _ => false,
    };
    (is_plausible && !ends_stamp && are_digits(number, 3)).then_some(whole)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::recording::hints::typed;

    #[test]
    fn names_give_their_settings() {
        for (name, expected) in [
            ("2M/g001_433.92M_250k.cu8", "cu8 433.92M 250k"),
            ("G001_433.92M_250K.CU8.GZ", "cu8 433.92M 250k"),
            ("x-868.3MHZ-2Msps.CFILE", "cf32 868.3M 2M"),
            ("a_433920kHz_1024ksps.complex16s", "cs8 433.92M 1.024M"),
            ("meters_2555.904k.complex32s", "cs16  2.555904M"),
            ("20240101_12k8_4g.wav", "  "),
            (
                "RTL-SDR-20240525_195429-433_92MHz-1MSps-1MHz.complex16s",
                "cs8 433.92M 1M",
            ),
            (
                "HackRF-20240525_195429-2_402GHz-500KSps-2MHz (copy).complex",
                "cf32 2.402G 500k",
            ),
            ("USRP-868MHz-2MSps-2MHz.complex32s", "cs16 868M 2M"),
            ("gqrx_20240525_195429_7100000_96000_fc.raw", "cf32 7.1M 96k"),
            (
                "full_20240525_195429_144000000_2048000_fc.raw.zst",
                "cf32 144M 2.048M",
            ),
            (
                "my-file-f8.683000e+08-s1.000000e+06-t20240525195429.cfile",
                "cf32 868.3M 1M",
            ),
            (
                "2024-05-25_19-54-29_6000000SPS_1701300000Hz.f32",
                "cf32 1.7013G 6M",
            ),
            ("25-May-2024 195430.000 433.920MHz.wav", " 433.92M "),
            ("capture_19-54-29_868MHz_1Msps.s8", "cs8 868M 1M"),
            ("door 433,92 MHz 250 ksps.cu8", "cu8 433.92M 250k"),
            ("sensor_433.92M_250k_10m.cu8", "cu8 433.92M 250k"),
            ("ft8_20m_96k.cs16", "cs16  96k"),
            ("cw_160m_96k.cs16", "cs16  96k"),
            ("door_433m_250k.cu8", "cu8 433M 250k"),
            ("20240525T195429Z_7074000_site_iq.wav", " 7.074M "),
            ("hf_14.2M_96k_10m.cs16", "cs16 14.2M 96k"),
            ("lora_868.1M_125kHz_1Msps.cs16", "cs16 868.1M 1M"),
            ("lora_868.1M_1Msps_125k.cs16", "cs16 868.1M 1M"),
            ("remote_433.92MHz_2M.cs8", "cs8 433.92M "),
            ("test_2_433M_250k.cu8", "cu8 433M 250k"),
            ("x_433920k_250k.cu8", "cu8 433.92M 250k"),
            ("x_250k_433.92M", " 433.92M 250k"),
            ("lora_868.1M_250k_125k.cs16", "cs16 868.1M 250k|125k"),
            ("x_433M_868M_250k.cu8", "cu8 433M|868M 250k"),
            ("fob_433_92MHz_2_4Msps.cu8", "cu8 433.92M|92M 2.4M|4M"),
        ] {
            let named = read(Path::new(name));
            let listed =
                |reading: NamedValues| Vec::from_iter(reading.into_iter().map(typed)).join("|");
            let format = named
                .format
                .map_or(String::new(), |format| format.to_string());
            assert_eq!(
                [format, listed(named.center), listed(named.rate)].join(" "),
                expected,
                "{name}"
            );
        }
    }
}
