//! The commands, run as a user runs them.

mod detector;
mod recordings;
mod run;
mod scene;
mod sense;
mod survey;
mod telemetry;
mod tools;
