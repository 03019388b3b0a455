//! The commands, run as a user runs them.

mod detector;
mod evidence;
mod link;
mod paper;
mod recordings;
mod released;
mod run;
mod scene;
mod seated;
mod sense;
mod simulate;
mod survey;
mod telemetry;
mod tools;
mod worlds;
