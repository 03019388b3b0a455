//! How every command opens what it reads, and the one rule for what it writes.
//!
//! An output never replaces an input or a file of another kind, and has one owner at a time. What
//! it held before a kill or a full disk stays whole.

mod content;
mod input;
mod log_file;
mod owned;
mod paths;
mod unpack;
mod write_health;

pub(crate) use self::{
    input::Input,
    log_file::{LogFile, LogRotation},
    owned::{FileKind, OwnedFile, check_writable, is_stream, unwritable, write_whole},
    paths::{identity, is_stdio, is_stdout, require_apart},
    write_health::WriteHealth,
};
