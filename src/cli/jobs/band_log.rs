//! A user's own band for `simulate`: the event log of `sense`, or a table of 0s and 1s.

use std::{collections::BTreeMap, io::BufRead, path::Path};

use idlehop_core::{
    Error, Result, State,
    error::{invalid, require},
    files::{Input, Table},
    stored::HistoryRow,
    study::{LoggedStates, MOST_CHANNELS},
    telemetry::{LoggedEvent, read_events},
    text::Lines,
    units::{Hertz, words::counted},
};
use tracing::{info, warn};

/// A state (one channel in one slot) takes a byte, so this bounds the memory at 1 GiB.
const MOST_STATES: usize = 1 << 30;
/// In bytes. It bounds the memory that a file without line ends can take.
const LONGEST_ROW: usize = 1 << 20;
/// In a table's first rows, a number from this size on is a heading that gives a frequency.
const LEAST_HEADING_FREQUENCY: f64 = 1e3;
/// It takes `0, 1, 2` to tell headings that number the channels from the states `0, 1`.
const FEWEST_NUMBERED_HEADINGS: usize = 3;
/// How many characters of a bad field an error quotes.
const LONGEST_QUOTE: usize = 20;
/// Columns with these headings, or with none, number the rows.
const INDEX_HEADINGS: [&str; 5] = ["", "slot", "time", "index", "timestamp"];

pub(crate) fn load(path: &Path) -> Result<LoggedStates> {
    let mut input = Input::open(path)?;
    let name = input.name.clone();
    input.refuse_foreign("an event log or a table")?;
    require!(
        !HistoryRow::starts(&input.peek_text()?),
        "{name} is a history, which has no single slots: record those with `idlehop sense --events`"
    );
    let replay = if input.peek_text()?.trim_start().starts_with('{') {
        from_events(input)?
    } else {
        from_table(input.lines(LONGEST_ROW)?)?
    };
    require!(!replay.is_idle.is_empty(), "{name} holds no slots");
    let idle = replay.is_idle.iter().filter(|&&is_idle| is_idle).count();
    info!(
        "{name}: {} of {}, idle {:.1}% of the time",
        counted(replay.is_idle.len() / replay.channels, "slot"),
        counted(replay.channels, "channel"),
        100.0 * idle as f64 / replay.is_idle.len() as f64
    );
    Ok(replay)
}

/// Gathers events into rows of channels, in the order of their frequencies.
#[derive(Default)]
struct EventRows {
    /// The channels of the first slot in hertz, which every later slot must have too.
    frequencies: Vec<u64>,
    /// The finished rows, one after another.
    is_idle: Vec<bool>,
    /// The slot that is being gathered, and whether each of its frequencies is idle.
    slot: u64,
    row: BTreeMap<u64, bool>,
}

impl EventRows {
    fn take(&mut self, line: &LoggedEvent) -> Result<()> {
        require!(
            line.agent.is_none(),
            "this is a log of `run`, which has only the channels that were chosen: record one \
             with `idlehop sense --events`"
        );
        let frequency = line.freq_hz.round() as u64;
        if line.slot != self.slot || self.row.contains_key(&frequency) {
            self.end_row()?;
        }
        self.slot = line.slot;
        // An unknown slot counts as busy, since no agent would send in it.
        self.row.insert(frequency, line.state == State::Idle);
        require!(
            self.row.len() <= MOST_CHANNELS,
            "a slot has more than {MOST_CHANNELS} channels"
        );
        Ok(())
    }

    fn end_row(&mut self) -> Result<()> {
        // A rotated part may start within a slot, and that incomplete slot is left out.
        let is_second = self.is_idle.len() == self.frequencies.len();
        if is_second
            && self.row.len() > self.frequencies.len()
            && self.frequencies.iter().all(|it| self.row.contains_key(it))
        {
            self.is_idle.clear();
            self.frequencies = self.row.keys().copied().collect();
        }
        let lacking = self
            .frequencies
            .iter()
            .find(|known| !self.row.contains_key(known));
        let extra = self
            .row
            .keys()
            .find(|own| self.frequencies.binary_search(own).is_err());
        if let Some(&odd) = lacking.or(extra) {
            return Err(invalid!(
                "slot {} and the first slot do not both have {}: if a line is damaged, delete \
                 that slot; else keep only the part of the log with one set of channels",
                self.slot,
                Hertz(odd as f64)
            ));
        }
        require!(
            self.is_idle.len() < MOST_STATES,
            "the log has more than {MOST_STATES} states: split it"
        );
        self.is_idle
            .extend(std::mem::take(&mut self.row).into_values());
        Ok(())
    }
}

fn from_events(input: Input) -> Result<LoggedStates> {
    let name = input.name.clone();
    let mut rows = EventRows::default();
    if let Some(left_out) = read_events(input, |line| rows.take(line))? {
        warn!("{left_out}");
    }
    // A log that was cut off ends within a slot, and that incomplete slot is left out.
    if rows.row.len() >= rows.frequencies.len() {
        rows.end_row()
            .map_err(|error| invalid!("{name}: {error}"))?;
    }
    Ok(LoggedStates {
        channels: rows.frequencies.len(),
        is_idle: rows.is_idle,
    })
}

/// Whether a field says idle, if it is a state at all.
fn parse_is_idle(field: &str) -> Option<bool> {
    match field.to_ascii_lowercase().as_str() {
        "1" | "1.0" | "true" | "idle" => Some(true),
        "0" | "0.0" | "false" | "busy" | "unknown" => Some(false),
        _ => None,
    }
}

/// A row for each slot and a column for each channel, perhaps under headings.
fn from_table(lines: Lines<impl BufRead>) -> Result<LoggedStates> {
    let mut table = Table::new(lines);
    let mut replay = LoggedStates {
        channels: 0,
        is_idle: Vec::new(),
    };
    let mut index_columns = 0;
    while table.advance()? {
        let lines = &table.lines;
        let row = String::from_utf8_lossy(lines.untrimmed());
        require!(
            !row.starts_with('{'),
            "{} is JSON, but the file does not start with an event: remove what stands above it",
            position(lines)
        );
        let fields = Vec::from_iter(table.cells.iter());
        if is_comment(&row) {
            continue;
        }
        if replay.is_idle.is_empty() && is_heading(&fields, index_columns) {
            let leading = fields.iter().take_while(|field| is_index_heading(field));
            // A row of units may follow the headings, and must not undo what they said.
            index_columns = index_columns.max(leading.count());
        } else {
            let states = fields.get(index_columns..).unwrap_or_default();
            add_row(&mut replay, states)
                .map_err(|error| invalid!("{}: {error}", position(lines)))?;
        }
    }
    Ok(replay)
}

fn position(lines: &Lines<impl BufRead>) -> String {
    format!("{}, line {}", lines.name, lines.number)
}

fn is_index_heading(field: &str) -> bool {
    INDEX_HEADINGS.contains(&field.to_ascii_lowercase().as_str())
}

/// A comment starts with `#`. So does a spreadsheet's error, such as `#N/A`, which is bad data.
fn is_comment(row: &str) -> bool {
    let errors = [
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    ];
    row.starts_with('#') && !errors.iter().any(|error| row.starts_with(error))
}

/// Whether a row before the first slot names the channels: by words, by frequencies, or by their
/// numbers.
fn is_heading(fields: &[&str], index_columns: usize) -> bool {
    let names = fields.get(index_columns..).unwrap_or_default();
    let numbered = names.iter().skip_while(|field| is_name(field));
    let counts_up = numbered.clone().count() >= FEWEST_NUMBERED_HEADINGS
        && numbered
            .zip(0..)
            .all(|(field, number)| field.parse() == Ok(number));
    !names.is_empty() && (counts_up || names.iter().all(|field| is_name(field)))
}

/// Whether `field` is a word or a frequency, and so neither a state nor a channel's number.
fn is_name(field: &str) -> bool {
    let is_small_number = field
        .parse()
        .is_ok_and(|number: f64| number.abs() < LEAST_HEADING_FREQUENCY);
    parse_is_idle(field).is_none() && !is_small_number
}

fn add_row(replay: &mut LoggedStates, fields: &[&str]) -> Result<()> {
    if replay.is_idle.is_empty() {
        replay.channels = fields.len();
    }
    require!(
        fields.len() == replay.channels,
        "it has {} channels, and the first row has {}: give every row one 0 or 1 for each",
        fields.len(),
        replay.channels
    );
    require!(
        replay.is_idle.len() < MOST_STATES,
        "the table has more than {MOST_STATES} states: split it"
    );
    for field in fields {
        let is_idle = parse_is_idle(field).ok_or_else(|| not_a_state(field))?;
        replay.is_idle.push(is_idle);
    }
    Ok(())
}

fn not_a_state(field: &str) -> Error {
    let shown: String = field
        .chars()
        .take(LONGEST_QUOTE)
        .flat_map(char::escape_debug)
        .collect();
    invalid!(
        "`{shown}` is not a state: write 1 for idle and 0 for busy, and head a column of slot \
         numbers `slot`"
    )
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn from_table(text: &[u8]) -> Result<LoggedStates> {
        super::from_table(Lines::new(text, "t".into(), LONGEST_ROW))
    }

    #[test]
    fn a_spreadsheets_error_is_no_comment() {
        let error = from_table(b"# my band\n1,0\n#DIV/0!,1\n").unwrap_err();
        assert!(
            error.to_string().starts_with("t, line 3: `#DIV/0!`"),
            "{error}"
        );
    }

    #[test]
    fn a_row_of_units_keeps_the_slot_numbers_out_of_the_band() {
        let replay = from_table(&b"slot,a,b\nnumber,state,state\n0,1,0\n1,1,0\n"[..]).unwrap();
        assert_eq!(replay.is_idle, [true, false, true, false]);
    }

    #[test]
    fn events_under_a_title_are_not_taken_for_headings() {
        let error = from_table(&b"my band\n{\"slot\":0}\n"[..]).unwrap_err();
        assert!(
            error.to_string().starts_with("t, line 2 is JSON"),
            "{error}"
        );
    }

    /// Rows of states, all with the same number of channels.
    fn any_rows() -> impl Strategy<Value = Vec<Vec<bool>>> {
        (3..7usize).prop_flat_map(|channels| {
            prop::collection::vec(prop::collection::vec(any::<bool>(), channels), 1..9)
        })
    }

    /// What each heading starts with, before its channel's number.
    const HEADING_STEMS: &[&str] = &["ch", "868.1M", "86800000", ""];

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn a_table_is_read_however_it_is_laid_out(
            rows in any_rows(),
            separator in prop::sample::select(&[",", "; ", "\t", " "][..]),
            line_end in prop::sample::select(&["\n", "\r\n", "\r", "\n\n"][..]),
            headings in prop::option::of(prop::sample::select(HEADING_STEMS)),
            has_index: bool,
        ) {
            let channels = rows[0].len();
            let line = |index: String, fields: Vec<String>| {
                let index = (has_index && headings.is_some()).then_some(index);
                Vec::from_iter(index.into_iter().chain(fields)).join(separator) + line_end
            };
            let mut text = String::new();
            if let Some(stem) = headings {
                let names = (0..channels).map(|channel| format!("{stem}{channel}"));
                text += &line("Slot".into(), names.collect());
            }
            for (slot, row) in rows.iter().enumerate() {
                let states = row.iter().map(|&is_idle| u8::from(is_idle).to_string());
                text += &line(slot.to_string(), states.collect());
            }
            let expected = LoggedStates { channels, is_idle: rows.concat() };
            prop_assert_eq!(from_table(text.as_bytes()).unwrap(), expected);
        }

        #[test]
        fn damage_gives_whole_rows_or_names_a_line(text in "[01,;\\t\\r\\n a2\".#]{0,60}") {
            match from_table(text.as_bytes()) {
                Ok(replay) => prop_assert!(replay.is_idle.len().is_multiple_of(replay.channels)),
                Err(error) => prop_assert!(error.to_string().starts_with("t, line ")),
            }
        }
    }
}
