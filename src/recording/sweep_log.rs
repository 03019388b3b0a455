//! Reading the CSV of rtl_power, hackrf_sweep and soapy_power, a row at a time.

use std::{
    io::{self, BufRead},
    path::Path,
};

use super::source::Source;
use crate::{
    Result,
    error::{failed, invalid, require},
    text,
    units::Hertz,
};

/// Room for the two million bins that rtl_power allows.
const LONGEST_LINE: usize = 20 << 20;
/// Titles and headers that may stand above the first row.
const MOST_HEADER_LINES: u64 = 50;
const COLUMNS: &str = "date, time, low Hz, high Hz, bin width, samples, dB, dB…";

/// One tuning of one sweep.
#[derive(Debug, Default)]
pub(crate) struct SweepRow {
    /// The lower edge of the first bin.
    pub low: Hertz,
    pub bin_width: Hertz,
    /// In dB, on the tool's own scale. NaN where it measured nothing.
    pub levels: Vec<f32>,
    /// The time has a fraction of a second, which only hackrf_sweep writes.
    pub fine_time: bool,
}

enum Flaw {
    /// Words where the numbers should be.
    Heading,
    /// Fewer values than its edges call for, or a last value that breaks off.
    Cut,
    Bad(String),
}

pub(crate) struct SweepLog {
    name: String,
    text: Box<dyn BufRead>,
    line: Vec<u8>,
    /// The line ends that have been passed, and the number of the line at hand.
    line_ends: u64,
    number: u64,
    after_return: bool,
    rows: u64,
    row: SweepRow,
}

impl SweepLog {
    /// Opens the file at `path`, or standard input for `-`.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let name = super::source::name_of(path);
        let text = text::decoded(Source::open(path)?.data)
            .map_err(|error| invalid!("cannot read {name}: {error}"))?;
        let (text, row) = (Box::new(text), SweepRow::default());
        Ok(Self {
            name,
            text,
            line: Vec::new(),
            line_ends: 0,
            number: 0,
            after_return: false,
            rows: 0,
            row,
        })
    }

    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The next row, or none at the end.
    pub(crate) fn next_row(&mut self) -> Result<Option<&SweepRow>> {
        while let Some(ended) = self.next_line()? {
            let flaw = match parse(&String::from_utf8_lossy(&self.line), ended, &mut self.row) {
                Ok(()) => {
                    self.rows += 1;
                    return Ok(Some(&self.row));
                }
                Err(flaw) => flaw,
            };
            let place = format!("{}, line {}", self.name, self.number);
            match flaw {
                Flaw::Heading | Flaw::Cut if self.rows == 0 && self.number <= MOST_HEADER_LINES => {
                }
                Flaw::Heading if self.rows > 0 => {}
                Flaw::Heading => break,
                Flaw::Bad(cause) if ended || self.rows == 0 => {
                    return Err(invalid!("{place}: {cause}"));
                }
                _ => {
                    require!(
                        self.next_line()?.is_none(),
                        "{place}: the row is cut short; delete it, or mend it to {COLUMNS}"
                    );
                    tracing::warn!("{place}: the last row is cut short, and is left out");
                }
            }
        }
        require!(
            self.rows > 0,
            "{} is not an rtl_power, hackrf_sweep or soapy_power log: no row has {COLUMNS}",
            self.name
        );
        Ok(None)
    }

    /// Reads a line that is not blank, however it ends, and says whether it did end.
    fn next_line(&mut self) -> Result<Option<bool>> {
        self.line.clear();
        loop {
            self.number = self.line_ends + 1;
            let unreadable = |error: io::Error| failed!("cannot read {}: {error}", self.name);
            let buffer = self.text.fill_buf().map_err(unreadable)?;
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let (exhausted, taken) = (buffer.is_empty(), end.unwrap_or(buffer.len()));
            self.line.extend_from_slice(&buffer[..taken]);
            if let Some(end) = end {
                self.line_ends +=
                    u64::from(!(buffer[end] == b'\n' && self.after_return && self.line.is_empty()));
                self.after_return = buffer[end] == b'\r';
            }
            self.text.consume(taken + usize::from(end.is_some()));
            require!(
                self.line.len() <= LONGEST_LINE,
                "{}, line {}: longer than the limit of {} MiB; is it a survey log?",
                self.name,
                self.number,
                LONGEST_LINE >> 20
            );
            if end.is_some() || exhausted {
                if self.line.iter().any(u8::is_ascii_alphanumeric) {
                    return Ok(Some(!exhausted));
                } else if exhausted {
                    return Ok(None);
                }
                self.line.clear();
            }
        }
    }
}

fn parse(line: &str, ended: bool, row: &mut SweepRow) -> Result<(), Flaw> {
    // Spreadsheets save with tabs, or with semicolons and then often with decimal commas.
    let separator = [';', '\t', '|']
        .into_iter()
        .find(|&separator| line.contains(separator))
        .unwrap_or(',');
    let padding =
        |letter: char| letter.is_whitespace() || matches!(letter, '"' | '\'' | '\0' | '\x1a');
    let line = line.trim_end_matches(|letter| letter == separator || padding(letter));
    let mut fields = line
        .split(separator)
        .map(|field| field.trim_matches(padding));
    let head: Vec<_> = fields.by_ref().take(6).collect();
    if line.starts_with('#')
        || !head
            .iter()
            .skip(1)
            .take(4)
            .any(|field| number(field).is_some() || field.contains(':'))
    {
        return Err(if head.len() < 3 && line.starts_with(char::is_numeric) {
            Flaw::Cut
        } else {
            Flaw::Heading
        });
    }
    let [_, time, low, high, bin_width, _] = head[..] else {
        return Err(Flaw::Cut);
    };
    let hertz = |field: &str| {
        let value = number(field).filter(|value| value.abs() <= 1e12);
        value.ok_or_else(|| {
            Flaw::Bad(format!(
                "`{field:.40}` is not a frequency in Hz; the columns are {COLUMNS}"
            ))
        })
    };
    let (low, high, bin_width) = (hertz(low)?, hertz(high)?, hertz(bin_width)?);
    let bins = ((high - low) / bin_width).round();
    if !(bin_width >= 0.01 && bins >= 1.0) {
        return Err(Flaw::Bad(format!(
            "bins of {bin_width} Hz do not fit from {low} to {high} Hz; the columns are {COLUMNS}"
        )));
    }

    row.levels.clear();
    let mut decimals = [None; 2];
    for field in fields {
        let lost = field.is_empty() || field.contains('#') || field.to_lowercase().contains("nan");
        let level = number(field).or(lost.then_some(f64::NAN));
        let level = level.ok_or_else(|| {
            Flaw::Bad(format!(
                "`{field:.40}` is not a level in dB; mend or delete the row"
            ))
        })?;
        row.levels.push(if level.abs() <= 300.0 {
            level as f32
        } else {
            f32::NAN
        });
        decimals = [
            decimals[1],
            level.is_finite().then(|| {
                field
                    .rsplit_once(['.', ','])
                    .map_or(0, |(_, tail)| tail.len())
            }),
        ];
    }
    // The bin width is printed rounded, and rtl_power crops by whole bins and repeats its last value.
    let (found, slack) = (row.levels.len() as f64, bins * 0.01 / bin_width);
    let broken_off =
        !ended && found <= bins && decimals[1].is_some_and(|last| last < decimals[0].unwrap_or(1));
    if found < bins - slack.round() - f64::from(u8::from(ended && bins > 16.0))
        || found == 0.0
        || broken_off
    {
        return Err(Flaw::Cut);
    }
    if found > bins + slack + 3.0 {
        return Err(Flaw::Bad(format!(
            "{found} levels are too many for {bins} bins; write decimals with a point"
        )));
    }
    row.levels.truncate(bins as usize);
    (row.low, row.bin_width, row.fine_time) =
        (Hertz(low), Hertz(bin_width), time.contains(['.', ',']));
    Ok(())
}

fn number(field: &str) -> Option<f64> {
    field
        .parse()
        .or_else(|_| field.replace(',', ".").replace('−', "-").parse())
        .ok()
}
