//! The commands, run as a user runs them, and the library, as another program calls it.

mod detector;
mod inputs;
mod layers;
mod link;
mod manual;
mod nothing_lost;
mod paper;
mod recordings;
mod released;
mod run;
mod scan;
mod seated;
mod sense;
mod simulate;
mod stalls;
mod support;
mod survey;
mod survey_truth;
mod telemetry;
mod watch;
mod worlds;
