//! The one error type of idlehop's crates. Users name it `idlehop::Error`: this path and the macros
//! are outside the promise of compatibility.

/// What went wrong. The message names the value, the cause and the mend.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Bad usage or settings. The command exits with 2.
    #[error("{0}")]
    Settings(String),
    /// A failure at run time. The command exits with 1.
    #[error("{0}")]
    Runtime(String),
}

/// A result whose error is [`Error`].
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// An [`Error::Settings`] from a format string.
#[doc(hidden)]
#[macro_export]
macro_rules! invalid {
    ($($message:tt)*) => { $crate::error::Error::Settings(format!($($message)*)) };
}

/// An [`Error::Runtime`] from a format string.
#[doc(hidden)]
#[macro_export]
macro_rules! failed {
    ($($message:tt)*) => { $crate::error::Error::Runtime(format!($($message)*)) };
}

/// Returns an [`Error::Settings`] unless the condition holds.
#[doc(hidden)]
#[macro_export]
macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        match $condition {
            true => {}
            false => return Err($crate::error::invalid!($($message)*)),
        }
    };
}

pub use failed;
pub use invalid;
pub use require;
