//! What every typed value shares: its error, and reading it from a config.

use std::{fmt, marker::PhantomData, str::FromStr};

use serde::de::{self, Deserializer, Visitor};

/// A value that could not be read. The message names it and shows a valid form.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("`{text}` is not {expected}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str) -> Self {
        let text = text.trim().chars().take(60).collect();
        Self { text, expected }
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
