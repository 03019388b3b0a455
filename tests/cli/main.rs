//! The commands, run as a user runs them.

mod run;
mod telemetry;
mod tools;
