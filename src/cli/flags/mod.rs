//! The groups of flags that override a config or a study file. Most serve several commands.
//!
//! The doc comment of a flag is its help text. Defaults are written into it by hand, because a flag
//! that is not given must leave the file's value alone.

mod alerts;
mod band;
mod detector;
mod link;
mod policy;
mod run;
mod study;
mod telemetry;

pub(super) use self::{
    alerts::AlertFlags,
    band::{BandFlags, ConfigFlags, RadioFlags},
    detector::DetectorFlags,
    link::LinkFlags,
    run::RunFlags,
    study::StudyFlags,
    telemetry::TelemetryFlags,
};

/// Copies each of the named flags that was given into the setting of the same name.
macro_rules! overwrite {
    ($settings:expr, $flags:expr, $($name:ident),+) => { $(
        if let Some(value) = $flags.$name {
            $settings.$name = value.into();
        }
    )+ };
}

use overwrite;

/// Replaces a list of settings with the values of a flag, if that flag was given.
fn overwrite_list<T>(setting: &mut Vec<T>, given: Vec<T>) {
    if !given.is_empty() {
        *setting = given;
    }
}
