//! A datagram for each line of text, of hex digits or of JSON.

use std::io::{self, BufRead, Read, Write};

use tracing::error;

use super::jsonl;
use crate::link::{Datagram, MAX_DATAGRAM, Port};

/// No more of a line than this is kept. It is more than any datagram, even with each byte escaped.
const LONGEST_LINE: u64 = 8 * MAX_DATAGRAM as u64;
/// Some programs open a file of JSON with it.
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// How a line stands for bytes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Notation {
    Text,
    Hex,
    Json,
}

/// How the reading of the input ended.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum InputEnd {
    Whole,
    /// The link stopped, or the input failed, before this line was taken.
    Before(u64),
}

impl Notation {
    pub(super) fn from_hex(line: &[u8]) -> Result<Vec<u8>, String> {
        let digits = line.iter().filter(|byte| !byte.is_ascii_whitespace());
        let digits: Option<Vec<u32>> = digits
            .map(|&digit| char::from(digit).to_digit(16))
            .collect();
        let digits = digits
            .filter(|digits| digits.len().is_multiple_of(2))
            .ok_or("it is not pairs of hex digits")?;
        Ok(digits
            .chunks(2)
            .map(|pair| (pair[0] << 4 | pair[1]) as u8)
            .collect())
    }

    /// Offers the datagram in a `line` to `port`. A blank line of JSON has none.
    fn offer(self, line: &[u8], port: &Port) -> crate::Result<u64> {
        let json = line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line);
        match self {
            _ if line.len() as u64 >= LONGEST_LINE => port.send(line),
            Self::Text => port.send(line),
            Self::Hex => match Self::from_hex(line) {
                Ok(datagram) => port.send(&datagram),
                Err(problem) => port.refuse(port.usual_destination(), &problem),
            },
            Self::Json if json.trim_ascii().is_empty() => Ok(0),
            Self::Json => {
                port.await_receipts_taken();
                match jsonl::read(json) {
                    (to, Ok(datagram)) => port.send_to(to, &datagram),
                    (to, Err(problem)) => port.refuse(to, &problem),
                }
            }
        }
    }

    /// The line for `bytes`. Whatever they are, it is one line, and safe for a terminal.
    fn write(self, bytes: &[u8]) -> String {
        if self == Self::Hex {
            return in_hex(bytes, "");
        }
        let mut line = String::new();
        for chunk in bytes.utf8_chunks() {
            for character in chunk.valid().chars() {
                if is_safe(character) {
                    line.push(character)
                } else {
                    line += &in_hex(character.to_string().as_bytes(), "\\x")
                }
            }
            line += &in_hex(chunk.invalid(), "\\x");
        }
        line
    }
}

/// Two hex digits for each byte, each pair after `prefix`.
pub(super) fn in_hex(bytes: &[u8], prefix: &str) -> String {
    bytes
        .iter()
        .map(|byte| format!("{prefix}{byte:02x}"))
        .collect()
}

/// False for control codes, and for what ends a line or turns the direction of text.
pub(super) fn is_safe(character: char) -> bool {
    let is_layout = matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    character == '\t' || !(character.is_control() || is_layout)
}

/// Offers each line of `input` to `port`, for as long as the link runs and `goes_on` after each.
pub fn send_lines(
    mut input: impl BufRead,
    notation: Notation,
    port: &Port,
    mut goes_on: impl FnMut() -> bool,
) -> InputEnd {
    let mut number = 1;
    loop {
        match read_line(&mut input).map(|line| Some(notation.offer(&line?, port))) {
            Ok(None) => return InputEnd::Whole,
            Ok(Some(Ok(_))) => {}
            Ok(Some(Err(_))) if port.has_stopped() => return InputEnd::Before(number),
            Ok(Some(Err(refusal))) => error!("{refusal}"),
            Err(problem) => {
                error!("cannot read the input: {problem}");
                return InputEnd::Before(number);
            }
        }
        number += 1;
        if !goes_on() {
            return InputEnd::Before(number);
        }
    }
}

/// A line without its ending.
fn read_line(input: &mut impl BufRead) -> io::Result<Option<Vec<u8>>> {
    let mut line = Vec::new();
    if input.take(LONGEST_LINE).read_until(b'\n', &mut line)? == 0 {
        return Ok(None);
    }
    if line.pop_if(|last| *last == b'\n').is_some() {
        line.pop_if(|last| *last == b'\r');
    } else if line.len() as u64 == LONGEST_LINE {
        input.skip_until(b'\n')?;
    }
    Ok(Some(line))
}

/// Writes each datagram as a line until the link has stopped. One is confirmed only once it has
/// been written.
pub fn write_lines(mut output: impl Write, notation: Notation, port: &Port) -> io::Result<()> {
    let mut written = Ok(());
    let station = port.status().station;
    let mut write = |datagram: &Datagram| {
        let line = match notation {
            Notation::Json => jsonl::heard(datagram, station).map_err(io::Error::from),
            _ => Ok(notation.write(&datagram.bytes)),
        };
        written = line.and_then(|line| write_line(&mut output, &line));
        written.is_ok().then_some(())
    };
    while port.deliver(&mut write).is_some() {}
    written
}

pub(super) fn write_line(output: &mut impl Write, line: &str) -> io::Result<()> {
    output.write_all(format!("{line}\n").as_bytes())?;
    output.flush()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn control_codes_are_spelt_out() {
        let bytes = ["a\x1b[2J\r\n\u{9b}\u{202e}é\t\\".as_bytes(), &[0x9b]].concat();
        assert_eq!(
            Notation::Text.write(&bytes),
            "a\\x1b[2J\\x0d\\x0a\\xc2\\x9b\\xe2\\x80\\xaeé\t\\\\x9b"
        );
    }

    #[test]
    fn a_line_without_end_is_cut_and_the_next_is_whole() {
        let text = format!("{}\nnext\r\n\nlast", "x".repeat(1 << 20));
        let mut input = text.as_bytes();
        let lengths: Vec<usize> = std::iter::from_fn(|| read_line(&mut input).unwrap())
            .map(|line| line.len())
            .collect();
        assert_eq!(lengths, [LONGEST_LINE as usize, 4, 0, 4]);
    }

    proptest! {
        #![proptest_config(crate::seeded(1000))]

        #[test]
        fn any_bytes_make_one_harmless_line_and_hex_keeps_them(bytes: Vec<u8>) {
            prop_assert!(Notation::Text.write(&bytes).chars().all(|character| character == '\t' || !character.is_control()));
            prop_assert_eq!(Notation::from_hex(Notation::Hex.write(&bytes).as_bytes()), Ok(bytes));
        }

        #[test]
        fn plain_text_is_unchanged(text in "[ -~äß漢\t]*") {
            prop_assert_eq!(Notation::Text.write(text.as_bytes()), text);
        }
    }
}
