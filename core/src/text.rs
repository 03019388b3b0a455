//! Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark.

use std::{
    fs::File,
    io::{self, BufRead, BufReader, Read},
    path::Path,
};

use bytesize::ByteSize;
use encoding_rs::{UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{
    Result,
    error::{invalid, require},
    units::Hertz,
};

/// Streams `source` as UTF-8 without its mark. Bytes of any other encoding pass unchanged.
pub(crate) fn decoded(source: impl Read) -> io::Result<impl BufRead> {
    let mut source = BufReader::new(source);
    let unmarked = match source.fill_buf()? {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => None,
    };
    let mut decoder = DecodeReaderBytesBuilder::new();
    decoder
        .encoding(unmarked)
        .utf8_passthru(true)
        .strip_bom(true);
    Ok(BufReader::new(decoder.build(source)))
}

/// Reads a whole text file of at most `limit`, with plain line ends.
pub(crate) fn read(path: &Path, limit: ByteSize) -> Result<String> {
    let name = path.display();
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(decoded)
        .and_then(|text| text.take(limit.0 + 1).read_to_end(&mut bytes))
        .map_err(|error| invalid!("cannot read {name}: {error}"))?;
    require!(
        bytes.len() as u64 <= limit.0,
        "{name} is larger than the limit of {limit}: is it the right file?"
    );
    let text = String::from_utf8(bytes).map_err(|error| {
        let valid = &error.as_bytes()[..error.utf8_error().valid_up_to()];
        let line = 1 + valid.iter().filter(|&&byte| byte == b'\n').count();
        invalid!("{name}, line {line}: the text is not UTF-8 or UTF-16; save the file as UTF-8")
    })?;
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}

/// The lines of a text, whether they end in LF, CR or CRLF.
pub struct Lines<R> {
    source: R,
    /// What messages call the text.
    pub name: String,
    longest: usize,
    line: Vec<u8>,
    /// Of the line at hand, from 1.
    pub number: u64,
    /// Whether the line at hand has its end. The last line of a file that was cut has none.
    pub is_whole: bool,
    is_after_return: bool,
}

impl<R: BufRead> Lines<R> {
    pub fn new(source: R, name: String, longest: usize) -> Self {
        Self {
            source,
            name,
            longest,
            line: Vec::new(),
            number: 0,
            is_whole: true,
            is_after_return: false,
        }
    }

    /// Moves to the next line. False at the end.
    pub fn advance(&mut self) -> Result<bool> {
        self.line.clear();
        self.number += 1;
        self.is_whole = false;
        while !self.is_whole {
            let chunk = self.source.fill_buf();
            let chunk = chunk.map_err(|error| invalid!("cannot read {}: {error}", self.name))?;
            if chunk.is_empty() {
                return Ok(!self.line.is_empty());
            }
            if std::mem::take(&mut self.is_after_return) && chunk[0] == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = memchr::memchr2(b'\n', b'\r', chunk);
            let length = end.unwrap_or(chunk.len());
            self.line.extend_from_slice(&chunk[..length]);
            self.is_whole = end.is_some();
            self.is_after_return = chunk.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(self.is_whole));
            require!(
                self.line.len() <= self.longest,
                "{}, line {} is over {} MiB long, which is the limit: is it the right file?",
                self.name,
                self.number,
                self.longest >> 20
            );
        }
        Ok(true)
    }

    /// The line at hand, without white space at its ends.
    pub fn line(&self) -> &[u8] {
        self.untrimmed().trim_ascii()
    }

    /// Files that were joined with `cat` have byte-order marks in the middle, which are left out.
    pub fn untrimmed(&self) -> &[u8] {
        self.line
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&self.line)
    }
}

/// Counts the lines of a file that could not be used, and remembers the first.
#[derive(Default)]
pub struct LeftOut {
    pub count: u64,
    /// Such as `line 7 is cut short`.
    pub first: Option<String>,
}

impl LeftOut {
    pub fn add(&mut self, line: u64, fault: &str) {
        self.count += 1;
        self.first
            .get_or_insert_with(|| format!("line {line} {fault}"));
    }

    /// What to tell the user of the file called `name`, if anything.
    pub fn note(&self, name: &str) -> Option<String> {
        let first = self.first.as_ref()?;
        Some(match self.count {
            1 => format!("{name}: {first} and was left out"),
            count => format!("{name}: {count} lines were left out; the first, {first}"),
        })
    }
}

/// A sample rate as engineers write it: `2.4 MS/s`.
pub fn sample_rate(rate: Hertz) -> String {
    rate.to_string().replace("Hz", "S/s")
}
