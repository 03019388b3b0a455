//! The commands, run as a user runs them.

mod detector;
mod evidence;
mod inputs;
mod link;
mod nothing_lost;
mod paper;
mod recordings;
mod released;
mod run;
mod scene;
mod seated;
mod sense;
mod simulate;
mod survey;
mod survey_truth;
mod telemetry;
mod tools;
mod watch;
mod worlds;
