//! Datagrams and their fates as lines of JSON.

use std::io::{self, Write};

use serde::{Deserialize, Serialize};

use super::lines::{Notation, in_hex, write_line};
use crate::link::{Datagram, Port, Receipt};

/// A line of the input.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Offer {
    to: Option<u16>,
    text: Option<String>,
    hex: Option<String>,
}

/// A line of the output. `station` is the one that it happened at.
#[derive(Serialize)]
struct AtStation<T> {
    #[serde(flatten)]
    event: T,
    station: u16,
}

#[derive(Serialize)]
struct Heard<'a> {
    from: u16,
    to: Option<u16>,
    snr_db: f64,
    #[serde(flatten)]
    contents: Contents<'a>,
}

#[derive(Serialize)]
#[serde(rename_all = "lowercase")]
enum Contents<'a> {
    Text(&'a str),
    Hex(String),
}

/// The destination of the datagram in a `line`, and its bytes or what is wrong with it.
pub(super) fn read(line: &[u8]) -> (Option<u16>, Result<Vec<u8>, String>) {
    let offer: Offer = match serde_json::from_slice(line) {
        Ok(offer) => offer,
        Err(error) => {
            let problem = format!(r#"it is not like {{"to": 2, "text": "hello"}}: {error}"#);
            return (None, Err(problem.replace(char::is_control, " ")));
        }
    };
    let bytes = match (offer.text, offer.hex) {
        (Some(text), None) => Ok(text.into_bytes()),
        (None, Some(hex)) => Notation::from_hex(hex.as_bytes()),
        _ => Err("it must have either `text` or `hex`".into()),
    };
    (offer.to, bytes)
}

/// The line for a `datagram` that a `station` has heard.
pub(super) fn heard(datagram: &Datagram, station: u16) -> serde_json::Result<String> {
    let event = Heard {
        from: datagram.from,
        to: datagram.to,
        snr_db: datagram.snr_db(),
        contents: match str::from_utf8(&datagram.bytes) {
            Ok(text) => Contents::Text(text),
            Err(_) => Contents::Hex(in_hex(&datagram.bytes, "")),
        },
    };
    to_line(event, station)
}

/// JSON escapes only the lowest control codes. The others are escaped too, for a terminal's sake.
fn to_line(event: impl Serialize, station: u16) -> serde_json::Result<String> {
    let escaped = |character: char| match super::lines::is_safe(character) {
        true => character.to_string(),
        false => format!("\\u{:04x}", u32::from(character)),
    };
    let line = serde_json::to_string(&AtStation { event, station })?;
    Ok(line.chars().map(escaped).collect())
}

/// Writes the fate of each datagram of `port` as a line, until the link has stopped.
pub fn write_receipts(mut output: impl Write, port: &Port) -> io::Result<()> {
    let station = port.status().station;
    let mut receipts = std::iter::from_fn(|| port.await_receipt());
    receipts.try_for_each(|receipt: Receipt| write_line(&mut output, &to_line(receipt, station)?))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded(500))]

        #[test]
        fn any_text_is_one_harmless_line_that_reads_back(text: String, to: Option<u16>) {
            let line = to_line(json!({ "text": text }), 1).unwrap();
            prop_assert!(!line.contains(char::is_control));
            prop_assert_eq!(&serde_json::from_str::<Value>(&line).unwrap()["text"], &text);
            let offer = json!({ "to": to, "text": text }).to_string();
            prop_assert_eq!(read(offer.as_bytes()), (to, Ok(text.into_bytes())));
        }

        #[test]
        fn any_other_line_is_refused_in_harmless_words(key: String, bytes: Vec<u8>) {
            for line in [json!({ "text": "", format!("x{key}"): 1 }).to_string().into_bytes(), bytes] {
                prop_assert!(read(&line).1.is_err_and(|problem| !problem.contains(char::is_control)));
            }
        }
    }
}
