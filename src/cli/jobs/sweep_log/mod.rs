//! Reading the logs of rtl_power, hackrf_sweep, soapy_power and rtl_power_fftw, a row at a time.

mod line;

use std::{collections::VecDeque, io::BufRead};

use idlehop_core::{
    Result, calendar,
    error::{invalid, require},
    files::{Cells, Input},
    recording::number_at,
    text::{LeftOut, Lines},
    units::{Band, Hertz},
};

use self::line::{COLUMNS, LineFlaw, parse_pair, parse_row};

/// Room for the two million bins that rtl_power allows.
const LONGEST_LINE: usize = 20 << 20;
const MOST_BINS: usize = 1 << 21;
/// Titles and messages that may stand above the first row.
const MOST_HEADER_LINES: u64 = 200;
/// The scale is judged by about so many values.
const VALUES_AHEAD: usize = 4096;
/// No level in dB lies beyond this.
const HIGHEST_DB: f32 = 300.0;
/// Nor, where none is negative, beyond this many times their median.
const MOST_DB_OVER_MEDIAN: f32 = 30.0;
/// Two frequencies that are this many usual steps apart have a bin missing between them.
const MISSING_BIN_STEPS: f64 = 1.5;
/// The width of one of hackrf_sweep's rows.
const HACKRF_ROW_HZ: u64 = 5_000_000;
/// A line of this many bytes may be a row that goes on beyond what can be looked at.
const LONG_ROW_BYTES: usize = 1000;

/// One tuning of one sweep.
#[derive(Debug, Default)]
pub(crate) struct SweepRow {
    /// The lower edge of the first bin.
    pub low: Hertz,
    pub bin_width: Hertz,
    /// Linear, on the tool's own scale. NaN where it measured nothing.
    pub powers: Vec<f32>,
    /// Seconds since 1970 by the log's own clock, which is local time for most tools.
    pub time: Option<f64>,
    /// The count that the tool gives, whose meaning differs from tool to tool.
    pub samples: Option<f64>,
}

impl SweepRow {
    pub fn span(&self) -> Band {
        Band::between(
            self.low,
            self.low + self.bin_width * self.powers.len() as f64,
        )
    }

    /// hackrf_sweep's row is a quarter of one FFT, and it gives that FFT's size.
    pub fn is_from_hackrf(&self) -> bool {
        let quarter = self.samples.unwrap_or(0.0) / 4.0;
        (quarter - self.powers.len() as f64).abs() <= 1.0
            && (self.span().width.0 / HACKRF_ROW_HZ as f64 - 1.0).abs() < 0.1
    }
}

/// How a log gives its levels.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Scale {
    /// In decibels
    Db,
    /// As powers, as `soapy_power -l` and `rtl_power -L` write them
    Linear,
}

#[derive(Clone, Copy, PartialEq)]
enum LogLayout {
    /// A line for each tuning.
    Rows,
    /// A line for each bin, and a blank one after each tuning.
    Pairs,
}

pub(crate) struct SweepLog {
    lines: Lines<Box<dyn BufRead>>,
    cells: Cells,
    layout: LogLayout,
    scale: Scale,
    /// Rows that were read to judge the scale.
    ahead: VecDeque<SweepRow>,
    /// In a log of pairs, the time of the latest comment that gave one.
    time: Option<f64>,
    rows: u64,
    left_out: LeftOut,
    scale_note: Option<String>,
}

impl SweepLog {
    /// Whether `input` looks like a survey log, of any kind that [`open`](Self::open) reads or can
    /// name.
    pub(crate) fn starts(input: &mut Input) -> Result<bool> {
        let text = input.peek_text()?;

        Ok(layout(&text) == LogLayout::Pairs
            || text.split(['\n', '\r']).any(may_be_row)
            || binary_output(input.peek()?).is_some())
    }

    /// Without a `scale`, the log's first rows tell it.
    pub(crate) fn open(mut input: Input, scale: Option<Scale>) -> Result<Self> {
        input.refuse_foreign("a survey log")?;
        if let Some((tool, remedy)) = binary_output(input.peek()?) {
            return Err(invalid!(
                "{} is {tool}'s binary output: {remedy}",
                input.name
            ));
        }
        let mut log = Self {
            layout: layout(&input.peek_text()?),
            lines: input.lines(LONGEST_LINE)?,
            cells: Cells::default(),
            scale: scale.unwrap_or(Scale::Db),
            ahead: VecDeque::new(),
            time: None,
            rows: 0,
            left_out: LeftOut::default(),
            scale_note: None,
        };
        let mut values = Vec::new();
        while values.len() < VALUES_AHEAD
            && let Some(row) = log.read_row()?
        {
            values.extend_from_slice(&row.powers);
            log.ahead.push_back(row);
        }
        if scale.is_none() {
            log.judge_scale(values);
        }
        Ok(log)
    }

    pub(crate) fn first_row(input: Input) -> Option<SweepRow> {
        Self::open(input, Some(Scale::Db)).ok()?.ahead.pop_front()
    }

    pub(crate) fn name(&self) -> &str {
        &self.lines.name
    }

    /// What the user should know of how the log was read, once all of it has been.
    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        self.scale_note
            .clone()
            .into_iter()
            .chain(self.left_out.note(self.name()))
    }

    /// The next row, or none at the end.
    pub(crate) fn next_row(&mut self) -> Result<Option<SweepRow>> {
        let mut row = match self.ahead.pop_front() {
            None => self.read_row()?,
            ahead => ahead,
        };
        for value in row.iter_mut().flat_map(|row| &mut row.powers) {
            *value = match self.scale {
                Scale::Db if value.abs() <= HIGHEST_DB => {
                    (*value * (std::f32::consts::LN_10 / 10.0)).exp()
                }
                Scale::Linear if (1e-30..=1e30).contains(value) => *value,
                _ => f32::NAN,
            };
        }
        Ok(row)
    }

    /// No power is negative. A log in dB that has no negative level has its noise well above 0, and
    /// a narrow range.
    fn judge_scale(&mut self, mut values: Vec<f32>) {
        values.retain(|value| value.is_finite());
        values.sort_by(f32::total_cmp);
        let [least @ 0.0..=f32::MAX, .., most] = values[..] else {
            return;
        };
        let median = values[values.len() / 2];
        let is_linear = most > least
            && (median < 1.0 || most > HIGHEST_DB || most > MOST_DB_OVER_MEDIAN * median);
        let (scale, taken, other) = if is_linear {
            (Scale::Linear, "linear powers", "dB, pass --levels db")
        } else {
            (Scale::Db, "dB", "linear, pass --levels linear")
        };
        self.scale = scale;
        self.scale_note = Some(format!(
            "{}: no level is negative, and they are taken as {taken}. If they are {other}",
            self.name()
        ));
    }

    fn read_row(&mut self) -> Result<Option<SweepRow>> {
        let row = match self.layout {
            LogLayout::Rows => self.read_line()?,
            LogLayout::Pairs => self.read_pairs()?,
        };
        self.rows += u64::from(row.is_some());
        if row.is_some() || self.rows > 0 && self.rows >= self.left_out.count {
            return Ok(row);
        }
        let name = self.name();
        let tools = "rtl_power, hackrf_sweep or soapy_power";
        let first_fault = self.left_out.first.as_ref();
        require!(
            self.rows == 0,
            "most of {name} is damaged: {}",
            first_fault.map_or("", String::as_str)
        );
        Err(match first_fault {
            Some(fault) => invalid!("{name} is not an {tools} log: {fault}"),
            None => invalid!("{name} is not an {tools} log: no row has {COLUMNS}"),
        })
    }

    fn read_line(&mut self) -> Result<Option<SweepRow>> {
        while (self.rows > 0 || self.lines.number < MOST_HEADER_LINES) && self.lines.advance()? {
            self.cells.split(self.lines.line());
            match parse_row(&self.cells, self.lines.is_whole) {
                Ok(row) => return Ok(Some(row)),
                Err(LineFlaw::Words) => {}
                Err(LineFlaw::Damage(fault)) => self.left_out.add(self.lines.number, &fault),
            }
        }
        Ok(None)
    }

    fn read_pairs(&mut self) -> Result<Option<SweepRow>> {
        let mut pairs: Vec<(f64, f32)> = Vec::new();
        let mut time = self.time;
        while pairs.len() < MOST_BINS && self.lines.advance()? {
            let line = String::from_utf8_lossy(self.lines.line());
            match parse_pair(&line).filter(|_| self.lines.is_whole) {
                Some(pair) => pairs.push(pair),
                None if line.is_empty() || line.starts_with('#') => {
                    let started = line.split_once("Acquisition start:");
                    self.time = started
                        .and_then(|(_, stamp)| calendar::parse(stamp))
                        .or(self.time);
                    if pairs.len() > 1 {
                        break;
                    }
                    pairs.clear();
                    time = self.time;
                }
                None => self
                    .left_out
                    .add(self.lines.number, "is not a frequency and a level"),
            }
        }
        row_of(&pairs, time)
            .transpose()
            .map_err(|fault| invalid!("{}, line {}: {fault}", self.name(), self.lines.number))
    }
}

/// The row whose bins have the centres and values of `pairs`. One that a damaged line gave is left
/// unmeasured.
fn row_of(pairs: &[(f64, f32)], time: Option<f64>) -> Option<Result<SweepRow, &'static str>> {
    let [(first, _), .., (last, _)] = *pairs else {
        return None;
    };
    let mut steps: Vec<f64> = pairs.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
    steps.sort_by(f64::total_cmp);
    // Frequencies are printed with few digits, so single steps are rough.
    let mean_step = (last - first) / steps.len() as f64;
    let usual_step = steps[steps.len() / 2];
    let is_complete = steps[steps.len() - 1] < MISSING_BIN_STEPS * usual_step || usual_step == 0.0;
    let gaps = if is_complete {
        steps.len() as f64
    } else {
        ((last - first) / usual_step).round()
    };
    if !(mean_step >= line::PRINTED_STEP_HZ && steps[0] >= 0.0 && gaps < MOST_BINS as f64) {
        return Some(Err(
            "the frequencies above do not rise evenly: put a blank line after each tuning",
        ));
    }
    let bin_width = (last - first) / gaps;
    let mut powers = vec![f32::NAN; gaps as usize + 1];
    for (index, &(center, value)) in pairs.iter().enumerate() {
        let bin = if is_complete {
            index
        } else {
            ((center - first) / bin_width).round() as usize
        };
        powers[bin.min(gaps as usize)] = value;
    }
    Some(Ok(SweepRow {
        low: Hertz(first - bin_width / 2.0),
        bin_width: Hertz(bin_width),
        powers,
        time,
        samples: None,
    }))
}

fn may_be_row(line: &str) -> bool {
    let mut cells = Cells::default();
    cells.split(line.as_bytes());
    match parse_row(&cells, true) {
        Ok(_) => true,
        Err(LineFlaw::Damage(_)) => line.len() > LONG_ROW_BYTES && !line.starts_with('{'),
        Err(LineFlaw::Words) => false,
    }
}

fn layout(text: &str) -> LogLayout {
    let lines = text.split(['\n', '\r']).map(str::trim);
    let mut data = lines
        .filter(|line| line.starts_with(|letter: char| letter.is_ascii_digit()))
        .take(2);
    if data.clone().count() == 2 && data.all(|line| parse_pair(line).is_some()) {
        LogLayout::Pairs
    } else {
        LogLayout::Rows
    }
}

/// The tool whose binary output starts with `head`, and how to get text from it.
fn binary_output(head: &[u8]) -> Option<(&'static str, &'static str)> {
    // A record of hackrf_sweep gives its length and its two edges.
    let edges = number_at(head, 4, 8).zip(number_at(head, 12, 8));
    if head.starts_with(b"SDRFF") {
        Some(("soapy_power", "run it with -F rtl_power"))
    } else if edges.is_some_and(|(low, high)| high.wrapping_sub(low) == HACKRF_ROW_HZ) {
        Some(("hackrf_sweep", "run it without -B"))
    } else {
        None
    }
}
