//! The one reader of tables, as programs write them and as spreadsheets save them again.

use std::io::BufRead;

use csv_core::{ReadRecordResult, Reader, ReaderBuilder, Terminator};

use crate::{Result, text::Lines};

/// Splits a line into cells.
pub struct Cells {
    /// Building one takes longer than a row does.
    reader: Box<Reader>,
    separator: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    text: String,
    /// Where each cell ends in `text`.
    bounds: Vec<usize>,
}

impl Default for Cells {
    fn default() -> Self {
        Self {
            reader: reader_for(b','),
            separator: b',',
            bytes: Vec::new(),
            ends: Vec::new(),
            text: String::new(),
            bounds: Vec::new(),
        }
    }
}

fn reader_for(separator: u8) -> Box<Reader> {
    let mut builder = ReaderBuilder::new();
    Box::new(
        builder
            .delimiter(separator)
            .terminator(Terminator::Any(b'\n'))
            .build(),
    )
}

impl Cells {
    /// Splits a `line` at the separator that it has outside quotes. Where a comma is the decimal point,
    /// another one parts the cells, so it comes last.
    pub fn split(&mut self, line: &[u8]) {
        let unquoted = || line.split(|&byte| byte == b'"').step_by(2);
        let has = |&mark: &u8| unquoted().any(|part| memchr::memchr(mark, part).is_some());
        self.split_at(line, b"\t;|,".iter().copied().find(has).unwrap_or(b' '));
    }

    pub fn split_at(&mut self, line: &[u8], separator: u8) {
        if std::mem::replace(&mut self.separator, separator) != separator {
            self.reader = reader_for(separator);
        }
        self.reader.reset();
        self.bytes.resize(line.len() + 1, 0);
        self.ends
            .resize(memchr::memchr_iter(separator, line).count() + 2, 0);
        let (_, _, length, count) = self
            .reader
            .read_record(line, &mut self.bytes, &mut self.ends);
        let (result, .., last) =
            (self.reader).read_record(&[], &mut self.bytes[length..], &mut self.ends[count..]);
        let count = count + last * usize::from(result == ReadRecordResult::Record);

        self.text.clear();
        self.bounds.clear();
        let mut start = 0;
        for &end in &self.ends[..count] {
            let cell =
                String::from_utf8_lossy(&self.bytes[std::mem::replace(&mut start, end)..end]);
            let cell = cell.trim_matches(is_padding);
            // Spaces that line columns up part nothing.
            if separator != b' ' || !cell.is_empty() {
                self.text += cell;
                self.bounds.push(self.text.len());
            }
        }
    }

    pub fn separator(&self) -> u8 {
        self.separator
    }

    /// How many there are, without the empty ones at the end.
    pub fn count(&self) -> usize {
        self.bounds.partition_point(|&end| end < self.text.len())
            + usize::from(!self.text.is_empty())
    }

    /// Empty beyond the last.
    pub fn get(&self, place: usize) -> &str {
        let start = place.checked_sub(1).and_then(|it| self.bounds.get(it));
        (self.bounds.get(place)).map_or("", |&end| &self.text[start.copied().unwrap_or(0)..end])
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator + Clone {
        (0..self.count()).map(|place| self.get(place))
    }

    /// The place of the one that reads `heading`, in either case.
    pub fn place_of(&self, heading: &str) -> Option<usize> {
        self.iter()
            .position(|cell| cell.eq_ignore_ascii_case(heading))
    }
}

fn is_padding(letter: char) -> bool {
    letter.is_whitespace() || matches!(letter, '\0' | '\x1a' | '\u{feff}')
}

/// Whether a `row` that lacks its line end has all that belongs under this `heading`.
pub(crate) fn is_whole_row(row: &[u8], heading: &[u8]) -> bool {
    let mut cells = Cells::default();
    cells.split(heading);
    let columns = cells.count();
    cells.split_at(row, cells.separator());
    let quotes = memchr::memchr_iter(b'"', row).count();
    cells.count() >= columns && quotes.is_multiple_of(2) && !row.ends_with(&[0])
}

/// A cell's number, with a decimal point or a decimal comma, and in any quotes.
pub fn number(cell: &str) -> Option<f64> {
    let tidied = || {
        cell.trim_matches(['"', '\''])
            .replace(',', ".")
            .replace('−', "-")
    };
    cell.parse().or_else(|_| tidied().parse()).ok()
}

/// A user's `text` as a cell, which no spreadsheet takes for a formula.
pub(crate) fn text_cell(text: &str) -> String {
    let guard = if text.starts_with(['=', '+', '-', '@', '\'']) {
        "'"
    } else {
        ""
    };
    format!("\"{guard}{}\"", text.replace('"', "\"\""))
}

/// The text that [`text_cell`] was given.
pub(crate) fn cell_text(cell: &str) -> &str {
    cell.strip_prefix('\'').unwrap_or(cell)
}

/// The rows of a file that hold anything.
pub struct Table<R> {
    pub lines: Lines<R>,
    pub cells: Cells,
}

impl<R: BufRead> Table<R> {
    pub fn new(lines: Lines<R>) -> Self {
        Self {
            lines,
            cells: Cells::default(),
        }
    }

    /// Moves to the next row. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        while self.lines.advance()? {
            self.cells.split(self.lines.untrimmed());
            if self.cells.count() > 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn any_text_comes_back_from_its_cell(
            texts in prop::collection::vec("[a=@'\",;|é]([a\",;| \t]{0,6}[a\"])?", 2..5),
            separator in "[,;\t|]",
        ) {
            let line = Vec::from_iter(texts.iter().map(|text| text_cell(text))).join(&separator);
            let mut cells = Cells::default();
            cells.split(line.as_bytes());
            prop_assert_eq!(Vec::from_iter(cells.iter().map(cell_text)), texts);
            prop_assert!(cells.iter().all(|cell| !cell.starts_with(['=', '@'])));
        }

        #[test]
        fn no_line_panics(line in prop::collection::vec(prop::sample::select(&b"a1 ,;\"\0\xff"[..]), 0..30)) {
            let mut cells = Cells::default();
            cells.split(&line);
            prop_assert!(cells.iter().next_back() != Some(""));
        }
    }
}
