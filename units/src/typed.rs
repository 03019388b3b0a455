//! What every typed value shares: its error, and reading it from a config.

use std::{fmt, marker::PhantomData, str::FromStr};

use serde::de::{self, Deserializer, Visitor};

/// An error quotes no more of the text than this, so that its message stays short.
const MOST_QUOTED_CHARACTERS: usize = 60;

/// A value that could not be read. The message names it and shows a valid form.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}{suggestion}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
    suggestion: String,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        let text = text.trim().chars().take(MOST_QUOTED_CHARACTERS).collect();
        Self {
            text,
            expected,
            suggestion: String::new(),
        }
    }

    /// Suggests the text without its commas, or that with `unit` added, if either `is_valid`.
    pub(crate) fn with_suggestion(mut self, unit: &str, is_valid: impl Fn(&str) -> bool) -> Self {
        let number = without_commas(&self.text);
        let candidates = [number.clone(), number + unit];
        if let Some(valid) = candidates.iter().find(|candidate| is_valid(candidate)) {
            self.suggestion = format!("; did you mean {valid}?");
        }
        self
    }
}

/// Drops commas between thousands, as in `250,000`, and makes a point of a decimal comma, as in
/// `433,920M`.
fn without_commas(text: &str) -> String {
    let (_, after_comma) = text.split_once(',').unwrap_or_default();
    let digits = after_comma.chars().take_while(char::is_ascii_digit).count();
    let groups_thousands = digits == 3 && text.ends_with(|last: char| last.is_ascii_digit());
    text.replace(',', if groups_thousands { "" } else { "." })
}

/// Lower case without spaces, and with the minus sign that word processors type made plain.
pub(crate) fn normalised(text: &str) -> String {
    let unspaced: String = text.split_whitespace().collect();
    unspaced.to_lowercase().replace('−', "-")
}

/// Reads a string or a bare number through `T`'s parser, so flags and configs agree.
pub(crate) fn deserialize<'de, D, T>(deserializer: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: FromStr<Err = ParseError>,
{
    struct ParsingVisitor<T>(PhantomData<T>);

    impl<T: FromStr<Err = ParseError>> Visitor<'_> for ParsingVisitor<T> {
        type Value = T;

        fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
            f.write_str("a number, or a string with a unit")
        }
        fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
            text.parse().map_err(E::custom)
        }
        fn visit_f64<E: de::Error>(self, number: f64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
        fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
        fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
            self.visit_str(&number.to_string())
        }
    }

    deserializer.deserialize_any(ParsingVisitor(PhantomData))
}

/// Implements `Deserialize` for a type by [`deserialize`].
macro_rules! deserialize_by_parsing {
    ($unit:ty) => {
        impl<'de> serde::Deserialize<'de> for $unit {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                crate::typed::deserialize(deserializer)
            }
        }
    };
}
pub(crate) use deserialize_by_parsing;
