//! A user's own band for `simulate`: the event log of `sense`, or a table of 0s and 1s.

use std::{collections::BTreeMap, io::BufRead, path::Path};

use tracing::{info, warn};

use crate::{
    Result, State,
    error::{invalid, require},
    files::Input,
    study::{MOST_CHANNELS, Replay},
    telemetry::{LoggedEvent, read_events},
    text::Lines,
    units::Hertz,
};

/// Each takes a byte.
const MOST_STATES: usize = 1 << 30;
const LONGEST_ROW: usize = 1 << 20;
/// Columns with these headings, or with none, number the rows.
const INDEX_HEADINGS: [&str; 5] = ["", "slot", "time", "index", "timestamp"];

pub(crate) fn load(path: &Path) -> Result<Replay> {
    let mut input = Input::open(path)?;
    let name = input.name.clone();
    input.refuse_foreign("an event log or a table")?;
    let replay = match input.peek_text()?.trim_start().starts_with('{') {
        true => from_events(input)?,
        false => from_table(input.lines(LONGEST_ROW)?)?,
    };
    require!(!replay.is_idle.is_empty(), "{name} holds no slots");
    let idle = replay.is_idle.iter().filter(|&&is_idle| is_idle).count();
    info!(
        "{name}: {} slots of {} channels, which are idle {:.1}% of the time",
        replay.is_idle.len() / replay.channels,
        replay.channels,
        100.0 * idle as f64 / replay.is_idle.len() as f64
    );
    Ok(replay)
}

/// Gathers events into rows of channels, in the order of their frequencies.
#[derive(Default)]
struct Rows {
    frequencies: Vec<u64>,
    is_idle: Vec<bool>,
    slot: u64,
    /// The slot at hand, by frequency.
    row: BTreeMap<u64, bool>,
}

impl Rows {
    fn take(&mut self, line: &LoggedEvent) -> Result<()> {
        require!(
            line.agent.is_none(),
            "this is a log of `run`, which has only the channels that were chosen: record one with `idlehop sense --events`"
        );
        let frequency = line.freq_hz.round() as u64;
        if line.slot != self.slot || self.row.contains_key(&frequency) {
            self.end_row()?;
        }
        self.slot = line.slot;
        // No agent would send on a slot that is unknown.
        self.row.insert(frequency, line.state == State::Idle);
        require!(
            self.row.len() <= MOST_CHANNELS,
            "a slot has more than {MOST_CHANNELS} channels"
        );
        Ok(())
    }

    fn end_row(&mut self) -> Result<()> {
        if self.frequencies.is_empty() {
            self.frequencies.extend(self.row.keys());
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
                "slot {} and the first slot do not both have {}: if a line is damaged, delete that slot; else keep only the part of the log with one set of channels",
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

fn from_events(input: Input) -> Result<Replay> {
    let name = input.name.clone();
    let mut rows = Rows::default();
    if let Some(left_out) = read_events(input, |line| rows.take(line))? {
        warn!("{left_out}");
    }
    // A log that was cut off ends within a slot.
    if rows.row.len() >= rows.frequencies.len() {
        rows.end_row()
            .map_err(|error| invalid!("{name}: {error}"))?;
    }
    Ok(Replay {
        channels: rows.frequencies.len(),
        is_idle: rows.is_idle,
    })
}

/// Whether a field says idle, if it is a state at all.
fn state(field: &str) -> Option<bool> {
    match field.to_ascii_lowercase().as_str() {
        "1" | "1.0" | "true" | "idle" => Some(true),
        "0" | "0.0" | "false" | "busy" | "unknown" => Some(false),
        _ => None,
    }
}

fn fields(row: &str) -> Vec<&str> {
    let fields: Vec<&str> = match ['\t', ';', ',']
        .into_iter()
        .find(|&separator| row.contains(separator))
    {
        Some(separator) => row.split(separator).collect(),
        None => row.split_whitespace().collect(),
    };
    let mut fields: Vec<&str> = fields
        .into_iter()
        .map(|field| field.trim().trim_matches('"'))
        .collect();
    while fields.pop_if(|last| last.is_empty()).is_some() {}
    fields
}

/// A row for each slot and a column for each channel, perhaps under headings.
fn from_table(mut lines: Lines<impl BufRead>) -> Result<Replay> {
    let mut replay = Replay {
        channels: 0,
        is_idle: Vec::new(),
    };
    let mut index_columns = 0;
    while lines.advance()? {
        let place = || format!("{}, line {}", lines.name, lines.number);
        let row = String::from_utf8_lossy(lines.untrimmed());
        require!(
            !row.starts_with('{'),
            "{} is JSON, but the file does not start with an event: remove what stands above it",
            place()
        );
        let fields = fields(&row);
        if fields.is_empty() || is_comment(&row) {
            continue;
        }
        if replay.is_idle.is_empty() && is_heading(&fields, index_columns) {
            let is_index =
                |heading: &&&str| INDEX_HEADINGS.contains(&heading.to_ascii_lowercase().as_str());
            // A row of units may follow the headings.
            index_columns = index_columns.max(fields.iter().take_while(is_index).count());
        } else {
            let states = fields.get(index_columns..).unwrap_or_default();
            add_row(&mut replay, states).map_err(|error| invalid!("{}: {error}", place()))?;
        }
    }
    Ok(replay)
}

/// A spreadsheet's error, such as `#DIV/0!` or `#N/A`, starts as a comment does.
fn is_comment(row: &str) -> bool {
    let errors = [
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    ];
    row.starts_with('#') && !errors.iter().any(|error| row.starts_with(error))
}

/// Whether a row before the first slot names the channels: by words, by frequencies, or by their numbers.
fn is_heading(fields: &[&str], index_columns: usize) -> bool {
    let names = fields.get(index_columns..).unwrap_or_default();
    let is_name = |field: &&str| {
        state(field).is_none() && !field.parse().is_ok_and(|number: f64| number.abs() < 1e3)
    };
    let numbered = names.iter().skip_while(|field| is_name(field));
    let counts_up = numbered.clone().count() > 2
        && numbered
            .zip(0..)
            .all(|(field, number)| field.parse() == Ok(number));
    !names.is_empty() && (counts_up || names.iter().all(is_name))
}

fn add_row(replay: &mut Replay, fields: &[&str]) -> Result<()> {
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
        let shown: String = field
            .chars()
            .take(20)
            .flat_map(char::escape_debug)
            .collect();
        replay.is_idle.push(state(field).ok_or_else(|| {
            invalid!("`{shown}` is not a state: write 1 for idle and 0 for busy, and head a column of slot numbers `slot`")
        })?);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn from_table(text: &[u8]) -> Result<Replay> {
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

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn a_table_is_read_however_it_is_laid_out(
            rows in (3..7usize).prop_flat_map(|channels| prop::collection::vec(prop::collection::vec(any::<bool>(), channels), 1..9)),
            separator in prop::sample::select(&[",", "; ", "\t", " "][..]),
            line_end in prop::sample::select(&["\n", "\r\n", "\r", "\n\n"][..]),
            headings in prop::option::of(prop::sample::select(&["ch", "868.1M", "86800000", ""][..])),
            has_index: bool,
        ) {
            let channels = rows[0].len();
            let line = |index: String, fields: Vec<String>| {
                let index = (has_index && headings.is_some()).then_some(index);
                Vec::from_iter(index.into_iter().chain(fields)).join(separator) + line_end
            };
            let named = |stem| line("Slot".into(), (0..channels).map(|channel| format!("{stem}{channel}")).collect());
            let mut text = headings.map(named).unwrap_or_default();
            for (slot, row) in rows.iter().enumerate() {
                text += &line(slot.to_string(), row.iter().map(|&is_idle| u8::from(is_idle).to_string()).collect());
            }
            prop_assert_eq!(from_table(text.as_bytes()).unwrap(), Replay { channels, is_idle: rows.concat() });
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
