//! IQ files as radios and their tools save them, and the logs of spectrum surveys.

#[cfg(test)]
pub(crate) mod damage;
mod format;
mod name;
mod power_rows;
mod reader;
mod sigmf;
mod sigmf_writer;
mod source;
mod sweep_log;
mod wav;

pub(crate) use format::Format;
pub(crate) use power_rows::PowerRows;
pub(crate) use reader::{Hints, Recording};
pub(crate) use sigmf_writer::SigmfWriter;
pub(crate) use sweep_log::{SweepLog, SweepRow};
