//! IQ files as radios and their tools save them, and the logs of spectrum surveys.

mod format;
mod name;
mod reader;
mod sigmf;
mod sigmf_writer;
mod source;
mod wav;

pub(crate) use format::Format;
pub(crate) use reader::{Hints, Recording};
pub(crate) use sigmf_writer::SigmfWriter;
