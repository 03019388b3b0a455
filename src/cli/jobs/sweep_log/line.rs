//! One line of a survey log.

use idlehop_core::{
    calendar,
    files::{Cells, table::number},
    units::Hertz,
};

use super::SweepRow;

pub(super) const COLUMNS: &str = "date, time, low Hz, high Hz, bin width, samples, dB, dB…";

/// The tools print a bin's width to this precision.
pub(super) const PRINTED_STEP_HZ: f64 = 0.01;
/// A whole row of more bins than this may lack one, as rtl_power crops them.
const FEWEST_CROPPED_BINS: f64 = 16.0;
/// A row may have this many levels beyond its bins.
const MOST_EXTRA_LEVELS: f64 = 3.0;

pub(super) enum LineFlaw {
    /// A title, a heading, or a message of the tool.
    Words,
    /// What is wrong with a row, as it follows `line 7`.
    Damage(String),
}

fn cut() -> LineFlaw {
    LineFlaw::Damage("is cut short".into())
}

/// Reads the `cells` of a line that may lack its end. The row's values are as the log has them.
pub(super) fn parse_row(cells: &Cells, is_whole: bool) -> Result<SweepRow, LineFlaw> {
    // pandas numbers the rows, and the columns too.
    let is_date = |cell: &str| cell.split(['-', '/', '.']).count() == 3;
    let is_numbered = cells.get(0).parse::<u64>().is_ok() && is_date(cells.get(1));
    let counts_up = cells
        .iter()
        .skip_while(|it| it.is_empty())
        .take(3)
        .eq(["0", "1", "2"]);
    let mut fields = cells
        .iter()
        .skip(is_numbered.into())
        .map(|it| it.trim_matches(['"', '\'']));
    let head: Vec<&str> = fields.by_ref().take(6).collect();
    if cells.get(0).starts_with('#')
        || counts_up
        || cells.separator() == b' ' && cells.count() > 2
        || !cells.get(0).starts_with(char::is_numeric) && head.len() < 6
        || head.iter().any(is_words)
    {
        return Err(LineFlaw::Words);
    }
    let [date, time, low, high, bin_width, samples] = head[..] else {
        return Err(cut());
    };
    let [low, high, bin_width] = [hertz(low)?, hertz(high)?, hertz(bin_width)?];
    let bins = ((high - low) / bin_width).round();
    if !(bin_width >= PRINTED_STEP_HZ && bins >= 1.0) {
        return Err(LineFlaw::Damage(format!(
            "has bins of {bin_width} Hz, which do not fit from {low} to {high} Hz"
        )));
    }
    let mut values: Vec<f32> = fields.clone().map(value).collect::<Result<_, _>>()?;

    // The bin width is printed rounded, and rtl_power crops by whole bins and repeats its last
    // value.
    let found = values.len() as f64;
    let slack = bins * PRINTED_STEP_HZ / bin_width;
    let may_lack = slack.round() + f64::from(is_whole && bins > FEWEST_CROPPED_BINS);
    let is_broken_off = !is_whole && found <= bins && ends_short(fields);
    if found < bins - may_lack || values.is_empty() || is_broken_off {
        return Err(cut());
    }
    if found > bins + slack + MOST_EXTRA_LEVELS {
        return Err(LineFlaw::Damage(format!(
            "has {found} levels for {bins} bins; decimals need a point"
        )));
    }
    values.truncate(bins as usize);
    Ok(SweepRow {
        low: Hertz(low),
        bin_width: Hertz(bin_width),
        powers: values,
        time: calendar::parse(&format!("{} {time}", date.replace('/', "-"))),
        samples: number(samples).filter(|samples| *samples >= 1.0),
    })
}

/// Reads a line of rtl_power_fftw: a bin's centre and its level.
pub(super) fn parse_pair(line: &str) -> Option<(f64, f32)> {
    let mut fields = line.split_whitespace();
    let pair = (hertz(fields.next()?).ok()?, value(fields.next()?).ok()?);
    fields.next().is_none().then_some(pair)
}

/// A month's name has three letters, and `PM` two.
fn is_words(field: &&str) -> bool {
    field
        .split(|letter: char| !letter.is_alphabetic())
        .any(|word| word.len() > 3)
}

fn hertz(field: &str) -> Result<f64, LineFlaw> {
    let value = number(field).filter(|value| value.abs() <= 1e12);
    value.ok_or_else(|| {
        LineFlaw::Damage(format!(
            "has `{field:.40}` for a frequency in Hz; the columns are {COLUMNS}"
        ))
    })
}

/// NaN for a bin that was not measured.
fn value(field: &str) -> Result<f32, LineFlaw> {
    let is_lost =
        || field.is_empty() || field.contains('#') || field.to_lowercase().contains("nan");
    let value = field
        .parse()
        .ok()
        .or_else(|| number(field).map(|value| value as f32));
    let value = value.or_else(|| is_lost().then_some(f32::NAN));
    value.ok_or_else(|| LineFlaw::Damage(format!("has `{field:.40}` for a level")))
}

/// Whether the last level has fewer decimals than the one before it, as when the file ends within
/// it.
fn ends_short<'a>(fields: impl DoubleEndedIterator<Item = &'a str>) -> bool {
    let mut decimals = fields.rev().map(|field| {
        let is_level = number(field).is_some_and(f64::is_finite);
        is_level.then(|| {
            field
                .rsplit_once(['.', ','])
                .map_or(0, |(_, tail)| tail.len())
        })
    });
    let last = decimals.next().flatten();
    last.is_some_and(|last| last < decimals.next().flatten().unwrap_or(1))
}
