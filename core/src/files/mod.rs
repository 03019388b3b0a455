//! How every command opens what it reads, and the one rule for what it writes.
//!
//! An output never replaces an input or a file of another kind, and has one owner at a time. What
//! it held before a kill or a full disk stays whole.

mod content;
mod input;
mod log_file;
mod owned;
mod paths;
mod pipe;
pub mod table;
mod unpack;
mod write_health;

pub use self::{
    input::Input,
    log_file::LogRotation,
    owned::{FileKind, check_writable, is_stream, write_whole},
    paths::{identity, is_stdout, require_apart},
    pipe::{LogPipe, Pipe, stop_waiting},
    table::{Cells, Table},
    write_health::WriteHealth,
};
pub(crate) use self::{
    log_file::LogFile,
    owned::{OwnedFile, unwritable},
    paths::is_stdio,
    pipe::is_stopping,
};
