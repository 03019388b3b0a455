//! IQ files as radios and their tools save them, and the logs of spectrum surveys.

mod container;
#[cfg(test)]
pub(crate) mod damage;
mod format;
mod guess;
mod hints;
mod name;
mod power_rows;
mod reader;
mod sigmf;
mod sigmf_archive;
mod sigmf_writer;
mod source;
mod sweep_line;
mod sweep_log;
mod wav;

pub(crate) use format::Format;
pub(crate) use hints::{Hints, Purpose, Taken};
pub(crate) use power_rows::PowerRows;
pub(crate) use reader::Recording;
pub(crate) use sigmf_writer::SigmfWriter;
pub(crate) use sweep_log::{Scale, SweepLog, SweepRow};
