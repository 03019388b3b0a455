//! Takes values out of a command's output, and fails the test if they are not there.

use serde_json::Value;
#[track_caller]
pub fn number(object: &Value, key: &str) -> f64 {
    match object[key].as_f64() {
        Some(number) => number,
        None => panic!("no number {key} in {object}"),
    }
}

#[track_caller]
pub fn array(value: &Value) -> &[Value] {
    match value.as_array() {
        Some(items) => items,
        None => panic!("not an array: {value}"),
    }
}

pub fn json_lines(text: &str) -> Vec<Value> {
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line}")))
        .collect()
}

/// The part of `text` after the first `start`, up to the next of `ends` or to the end of the text.
#[track_caller]
pub fn text_between<'a>(text: &'a str, start: &str, ends: &[char]) -> &'a str {
    let Some((_, rest)) = text.split_once(start) else {
        panic!("no `{start}` in {text}");
    };
    &rest[..rest.find(ends).unwrap_or(rest.len())]
}

/// The I and Q values of `cf32` samples, in turn.
pub fn f32_values(bytes: &[u8]) -> Vec<f32> {
    let (values, _) = bytes.as_chunks();
    values.iter().copied().map(f32::from_le_bytes).collect()
}
