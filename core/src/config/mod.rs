//! The settings of a run: read from TOML, and checked.

pub mod channels;
pub mod scan;
pub mod settings;
pub mod toml_file;
