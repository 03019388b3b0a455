//! What only the program does, apart from its flags and its printing.

pub(crate) mod band_log;
pub(crate) mod calibrate;
pub(crate) mod emit;
pub(crate) mod init;
pub(crate) mod probe;
pub(crate) mod report;
pub(crate) mod scan;
pub mod sense;
mod starter;
pub(crate) mod survey;
pub(crate) mod sweep_log;

use idlehop_core::{jobs::radios::DeviceAccess, system::Stop};

/// What a job needs from the program that runs it.
pub struct Host {
    pub access: DeviceAccess,
    pub stop: Stop,
    /// Called with the number of steps done, and with their total if that is known.
    pub progress: Box<dyn Fn(u64, Option<u64>)>,
}

/// `path` as it is typed in a shell.
fn quoted(path: &std::path::Path) -> String {
    let text = path.to_string_lossy();
    shlex::try_quote(&text).unwrap_or_default().into()
}
