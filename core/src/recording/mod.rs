//! IQ files as radios and their tools save them.

mod container;
#[cfg(test)]
mod damage;
mod format;
mod guess;
mod hints;
mod name;
mod reader;
mod sigmf;
mod sigmf_archive;
mod sigmf_writer;
mod source;
mod wav;

pub use format::Format;
pub use hints::Taken;
pub(crate) use hints::{Hints, Purpose};
pub use reader::Recording;
pub use sigmf_writer::SigmfWriter;
pub use source::number_at;
