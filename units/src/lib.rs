//! Frequencies, levels and times, parsed as radio users type them.
//!
//! ```
//! use idlehop_units::{Hertz, Span};
//!
//! assert_eq!("433.92 MHz".parse(), Ok(Hertz(433.92e6)));
//! assert_eq!("1.5s".parse::<Span>().unwrap().as_secs(), 1.5);
//! ```

#[doc(hidden)]
pub mod error;
mod frequency;
mod level;
mod time;
mod typed;
#[doc(hidden)]
pub mod words;

pub use frequency::{Band, Hertz};
pub use level::{Dbfs, Decibels};
pub use time::{Span, Time};
pub use typed::ParseError;
