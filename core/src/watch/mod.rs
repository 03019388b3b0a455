//! Watching a band over time: how busy each channel is, and which one to use now. Pure.

mod advice;
mod advisor;
mod evidence;
mod heard;
mod meter;
mod periods;
#[cfg(test)]
mod tests;

pub use self::advice::Advice;
pub(crate) use self::{
    advice::{AdviceSettings, Outlook},
    advisor::Advisor,
    heard::{Heard, Levels},
    meter::OccupancyMeter,
    periods::Periods,
};
