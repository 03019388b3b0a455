//! The commands, run as a user runs them.

mod telemetry;
mod tools;
