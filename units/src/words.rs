//! Numbers in sentences. This is outside the promise of compatibility.

use std::fmt;

/// Such as `1 file` and `20 files`.
pub fn counted(count: impl fmt::Display, noun: &str) -> String {
    match count.to_string().as_str() {
        "1" => format!("1 {noun}"),
        count => format!("{count} {noun}s"),
    }
}
