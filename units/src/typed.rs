//! What every typed value shares: its error, and reading it from a config.

use std::{fmt, marker::PhantomData, str::FromStr};

use serde::de::{self, Deserializer, Visitor};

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
        let text = text.trim().chars().take(60).collect();
        Self {
            text,
            expected,
            suggestion: String::new(),
        }
    }

    /// Suggests the text with a decimal point for its comma, and with `unit` if it has none, if that `is_valid`.
    pub(crate) fn with_mend(mut self, unit: &str, is_valid: impl Fn(&str) -> bool) -> Self {
        let (_, fraction) = self.text.split_once(',').unwrap_or_default();
        let digits = fraction.chars().take_while(char::is_ascii_digit).count();
        let pointed = self.text.replace(',', ".");
        // `250,000` has a comma between thousands, and `433,920M` a decimal one.
        let is_grouped = digits == 3 && self.text.ends_with(|letter: char| letter.is_ascii_digit());
        let number = if is_grouped {
            self.text.replace(',', "")
        } else {
            pointed
        };
        let mends = [number.clone(), number + unit];
        if let Some(mend) = mends.iter().find(|mend| is_valid(mend)) {
            self.suggestion = format!("; did you mean {mend}?");
        }
        self
    }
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
    struct Typed<T>(PhantomData<T>);

    impl<T: FromStr<Err = ParseError>> Visitor<'_> for Typed<T> {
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

    deserializer.deserialize_any(Typed(PhantomData))
}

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
