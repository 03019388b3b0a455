//! TOML and flags in, checked settings out.

pub(crate) mod band_log;
pub(crate) mod channels;
pub(crate) mod detector;
pub(crate) mod flags;
pub(crate) mod policy;
pub(crate) mod settings;
pub(crate) mod starter;
pub(crate) mod study;
pub(crate) mod telemetry;
pub(crate) mod toml_file;
