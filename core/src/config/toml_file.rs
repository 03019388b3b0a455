//! Reading a TOML file, with errors that give the line and the nearest valid name.

use std::path::Path;

use bytesize::ByteSize;
use serde::de::DeserializeOwned;

use crate::{
    Result,
    error::{invalid, require},
    text,
};

/// Far more than any config needs, so that a recording given by mistake is not read whole.
const LARGEST_FILE: ByteSize = ByteSize::mib(1);
/// An error quotes, and compares with the valid names, at most one terminal line of characters.
const LONGEST_QUOTE: usize = 80;

/// Reads the file at `path` into `T`, which should deny unknown fields.
pub fn load<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let text = text::read(path, LARGEST_FILE)?;
    let name = path.display().to_string();
    require!(!text.trim().is_empty(), "{name} is empty: was it saved?");
    parse(&text, &name)
}

/// Parses `text`. Errors call it `name`.
pub fn parse<T: DeserializeOwned>(text: &str, name: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let message = error.message().trim();
        let hint =
            nearest_name(message).map_or(String::new(), |name| format!("; did you mean `{name}`?"));
        match error.span().and_then(|span| text.get(..span.start)) {
            Some(before) => {
                let number = before.matches('\n').count();
                let line = quotable(text.lines().nth(number).unwrap_or(""));
                invalid!("{name}, line {} (`{line}`): {message}{hint}", number + 1)
            }
            None => invalid!("{name}: {message}{hint}"),
        }
    })
}

/// The valid name that is most like the unknown one that `message` complains of. serde words that
/// complaint as "unknown field `typo`, expected one of `a`, `b`".
fn nearest_name(message: &str) -> Option<&str> {
    let mut quoted = message
        .strip_prefix("unknown ")?
        .split('`')
        .skip(1)
        .step_by(2);
    let typed: String = quoted
        .next()?
        .to_lowercase()
        .chars()
        .take(LONGEST_QUOTE)
        .collect();
    quoted.min_by_key(|valid| strsim::damerau_levenshtein(&typed, valid))
}

/// The start of a `line` for an error, without what may be a password.
fn quotable(line: &str) -> String {
    let may_hold_secret = line.contains('@') || line.to_lowercase().contains("pass");
    match line.trim().split_once('=') {
        _ if !may_hold_secret => format!("{:.LONGEST_QUOTE$}", line.trim()),
        Some((key, _)) if !key.contains('@') => format!("{key:.LONGEST_QUOTE$}= …"),
        _ => "…".into(),
    }
}
