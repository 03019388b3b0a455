//! The settings of a run: read from TOML, checked, and written as a first config.

pub(crate) mod band_log;
pub(crate) mod channels;
pub(crate) mod settings;
pub(crate) mod starter;
pub(crate) mod toml_file;
